//! Text as programs write it, with no quotes, blank lines or spaces around its cells. Its cells are used where they lie.

use crate::base::parallel;
use crate::data::records::Records;

const PART_BYTES: usize = 1 << 20;

/// Runs of whole lines, for threads to share.
pub(super) fn parts(text: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut rest = text;
    while !rest.is_empty() {
        let after = rest.as_bytes().get(PART_BYTES..).and_then(|after| memchr::memchr(b'\n', after));
        let part;
        (part, rest) = rest.split_at(after.map_or(rest.len(), |place| PART_BYTES + place + 1));
        parts.push(part);
    }
    parts
}

/// A cell that starts and ends with such bytes has nothing to trim.
#[inline]
pub(super) fn is_plain(byte: u8) -> bool {
    byte.is_ascii_graphic() && byte != b'"' && byte != b'\''
}

/// One thread's lines, and its share of the lists.
struct Part<'a> {
    bytes: &'a [u8],
    first_byte: usize,
    first_cell: usize,
    cell_ends: &'a mut [usize],
    record_ends: &'a mut [usize],
}

impl Part<'_> {
    /// False if a cell needs trimming, or a line has only empty cells.
    fn fill(self, delimiter: u8) -> bool {
        // Without a branch for each byte: every place is written, and kept only if a cell ends there.
        let mut cells = 0;
        for (place, &byte) in self.bytes.iter().enumerate() {
            self.cell_ends[cells] = self.first_byte + place;
            cells += usize::from(byte == delimiter) | usize::from(byte == b'\n');
        }
        let (mut start, mut records, mut is_filled, mut is_tidy) = (0, 0, false, true);
        for (cell, end) in (self.first_cell + 1..).zip(self.cell_ends.iter().map(|end| end - self.first_byte)) {
            is_tidy &= start == end || is_plain(self.bytes[start]) && is_plain(self.bytes[end - 1]);
            is_filled |= start < end;
            start = end + 1;
            if self.bytes[end] == b'\n' {
                is_tidy &= std::mem::take(&mut is_filled);
                self.record_ends[records] = cell;
                records += 1;
            }
        }
        is_tidy
    }
}

/// `text` has no quotes and ends in a line break. It comes back if it is not tidy.
pub(super) fn split(text: String, delimiter: u8) -> Result<Records, String> {
    let parts = parts(&text);
    let count = |part: &&str| [delimiter, b'\n'].map(|byte| memchr::memchr_iter(byte, part.as_bytes()).count());
    let counts = parallel::map(&parts, count);
    let mut cell_ends = vec![0; counts.iter().flatten().sum()];
    let mut record_ends = vec![0; counts.iter().map(|[_, lines]| lines).sum()];
    let (mut cells_left, mut records_left) = (&mut cell_ends[..], &mut record_ends[..]);
    let (mut first_byte, mut first_cell) = (0, 0);
    let mut shares = Vec::new();
    for (part, [delimiters, lines]) in parts.iter().zip(counts) {
        let (cell_ends, record_ends);
        (cell_ends, cells_left) = cells_left.split_at_mut(delimiters + lines);
        (record_ends, records_left) = records_left.split_at_mut(lines);
        shares.push(Part { bytes: part.as_bytes(), first_byte, first_cell, cell_ends, record_ends });
        first_byte += part.len();
        first_cell += delimiters + lines;
    }
    // A text that is untidy mostly shows it at once.
    let others = shares.split_off(shares.len().min(1));
    let is_tidy = |shares: Vec<Part>| !parallel::map(shares, |part| part.fill(delimiter)).contains(&false);
    if is_tidy(shares) && is_tidy(others) { Ok(Records::of_lines(text, cell_ends, record_ends)) } else { Err(text) }
}
