//! The LIBSVM format, read in blocks on all threads.

use crate::base::error::{Result, bail, ensure, input};
use crate::base::files::Reader;
use crate::base::limits;
use crate::base::parallel;
use crate::base::text::quoted;
use crate::data::indexed::Indexed;
use std::io::{self, Read, Write};

const BLOCK_BYTES: usize = 1 << 19;

#[derive(Default)]
struct Block {
    text: Vec<u8>,
    parsed: Indexed,
    /// Lines read; after a fault, those before it.
    lines: usize,
    fault: Option<String>,
}

pub(crate) fn read(mut reader: Reader) -> Result<Indexed> {
    let batch = || -> Vec<Block> { (0..2 * rayon::current_num_threads().min(8)).map(|_| Block::default()).collect() };
    let mut parsing = batch();
    let mut moving = batch();
    let mut all = Indexed::default();
    let mut lines = 0;
    let mut carried = Vec::new();
    loop {
        // One batch is parsed while the other is emptied and filled again.
        let turn_over = || -> Result<()> {
            for block in &moving {
                if let Some(fault) = &block.fault {
                    bail!("line {}: {fault}", lines + block.lines + 1);
                }
                all.unlabelled = all.unlabelled.or(block.parsed.unlabelled.map(|line| lines + line));
                all.labels.extend_from_slice(&block.parsed.labels);
                all.rows.append(&block.parsed.rows);
                lines += block.lines;
            }
            let bytes = 12 * all.rows.values.len() + 16 * all.labels.len();
            limits::fits_in_memory(1.1 * bytes as f64, || format!("its first {lines} lines"))?;
            moving.iter_mut().try_for_each(|block| fill(&mut reader, &mut carried, &mut block.text))
        };
        rayon::join(turn_over, || parallel::for_each(&mut parsing, Block::parse)).0?;
        if parsing[0].text.is_empty() && moving[0].text.is_empty() {
            return Ok(all);
        }
        std::mem::swap(&mut parsing, &mut moving);
    }
}

/// Fills `text` with whole lines, and carries the start of the next one over.
fn fill(reader: &mut Reader, carried: &mut Vec<u8>, text: &mut Vec<u8>) -> Result<()> {
    text.clear();
    text.append(carried);
    loop {
        let start = text.len();
        text.reserve(BLOCK_BYTES);
        let read =
            reader.take(BLOCK_BYTES as u64).read_to_end(text).map_err(|cause| input!("cannot be read: {cause}"))?;
        if read < BLOCK_BYTES {
            return Ok(());
        }
        // A final `\r` may be half of a line end.
        let fresh = &text[start..text.len() - 1];
        let end = memchr::memrchr(b'\n', &text[start..]).or_else(|| memchr::memrchr(b'\r', fresh));
        if let Some(end) = end {
            carried.extend(text.drain(start + end + 1..));
            return Ok(());
        }
        ensure!(
            text.len() <= limits::LINE_BYTES,
            "a line is longer than the limit of {} MiB",
            limits::LINE_BYTES >> 20
        );
    }
}

impl Block {
    fn parse(&mut self) {
        self.parsed.labels.clear();
        self.parsed.rows.clear();
        self.lines = 0;
        self.parsed.unlabelled = None;
        let mut rest = &self.text[..];
        while !rest.is_empty() {
            let end = memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
            if let Err(fault) = self.parsed.push_line(&rest[..end], self.lines + 1) {
                self.fault = Some(fault);
                return;
            }
            self.lines += 1;
            rest = &rest[(end + 1 + usize::from(rest[end..].starts_with(b"\r\n"))).min(rest.len())..];
        }
    }
}

fn is_gap(byte: u8) -> bool {
    byte == b' ' || byte == b'\t' || byte == b'#'
}

/// What follows the spaces at the front, or nothing if a comment does. 0x1A ends files from DOS.
#[inline(always)]
fn next_field(mut text: &[u8]) -> &[u8] {
    loop {
        match text {
            [b' ' | b'\t' | 0x1a, rest @ ..] => text = rest,
            [b'#', ..] => return &[],
            _ => return text,
        }
    }
}

fn field(text: &[u8]) -> &[u8] {
    &text[..text.iter().position(|&byte| is_gap(byte)).unwrap_or(text.len())]
}

fn shown(text: &[u8]) -> String {
    quoted(&String::from_utf8_lossy(field(text)))
}

/// A finite number that fills the field at the front, and what follows it.
#[inline(always)]
fn number(text: &[u8]) -> Option<(f64, &[u8])> {
    let (value, used): (f64, usize) = fast_float2::parse_partial(text).ok()?;
    let rest = &text[used..];
    (value.is_finite() && rest.first().is_none_or(|&byte| is_gap(byte))).then_some((value, rest))
}

#[inline(always)]
fn entry(text: &[u8]) -> Option<(usize, f64, &[u8])> {
    let mut index = 0usize;
    let mut digits = 0;
    while let Some(digit @ b'0'..=b'9') = text.get(digits) {
        index = index.wrapping_mul(10).wrapping_add(usize::from(digit - b'0'));
        digits += 1;
    }
    let (value, rest) = number(text[digits..].strip_prefix(b":")?)?;
    ((1..=18).contains(&digits) && index <= limits::FEATURES).then_some((index, value, rest))
}

#[cold]
fn entry_fault(text: &[u8]) -> String {
    match String::from_utf8_lossy(field(text)).split_once(':') {
        Some((index, value)) if !index.is_empty() && index.bytes().all(|byte| byte.is_ascii_digit()) => {
            match index.parse().is_ok_and(|index: usize| index <= limits::FEATURES) {
                true if value.contains(',') => {
                    format!("{} holds a comma; LIBSVM files use a decimal point", shown(text))
                }
                true => format!("the value in {} is not a finite number", shown(text)),
                false => format!("the index {index:.30} is above the limit of {} features", limits::FEATURES),
            }
        }
        _ => format!("expected index:value, found {}", shown(text)),
    }
}

impl Indexed {
    fn push_line(&mut self, line: &[u8], line_number: usize) -> Result<(), String> {
        // A byte-order mark also starts each part of files that were joined.
        let mut rest = next_field(line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line));
        if rest.is_empty() {
            return Ok(());
        }
        match number(rest) {
            Some((label, after)) => {
                self.labels.push(label + 0.0);
                rest = next_field(after);
            }
            None if field(rest).contains(&b':') => {
                self.labels.push(f64::NAN);
                self.unlabelled.get_or_insert(line_number);
            }
            None if field(rest).contains(&b',') => {
                return Err(format!(
                    "{} is several labels; multi-label rows are not supported, so keep one a row",
                    shown(rest)
                ));
            }
            None => return Err(format!("the label {} is not a finite number", shown(rest))),
        }
        if rest.get(..4).is_some_and(|start| start.eq_ignore_ascii_case(b"qid:")) {
            rest = next_field(&rest[field(rest).len()..]);
        }
        let start = self.rows.values.len();
        let mut least_next = 0;
        let mut rising = true;
        while !rest.is_empty() {
            let (index, value, after) = entry(rest).ok_or_else(|| entry_fault(rest))?;
            rising &= index >= least_next;
            least_next = index + 1;
            self.rows.push(index, value);
            rest = next_field(after);
        }
        if !rising {
            let mut entries: Vec<(u32, f64)> =
                self.rows.indices.drain(start..).zip(self.rows.values.drain(start..)).collect();
            entries.sort_by_key(|entry| entry.0);
            if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
                return Err(format!("the index {} appears twice (a duplicate index)", pair[0].0));
            }
            entries.into_iter().for_each(|(index, value)| self.rows.push(index as usize, value));
        }
        self.rows.end_row();
        Ok(())
    }

    /// Writes each number so that it reads back to the same bits.
    pub(crate) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        struct Exact(f64);
        impl std::fmt::Display for Exact {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                let plain = self.0 == 0.0 || (1e-5..1e16).contains(&self.0.abs());
                if plain { write!(f, "{}", self.0) } else { write!(f, "{:e}", self.0) }
            }
        }
        for (row, &label) in self.labels.iter().enumerate() {
            write!(out, "{}", Exact(label))?;
            self.rows.row(row).entries().try_for_each(|(index, value)| write!(out, " {index}:{}", Exact(value)))?;
            out.write_all(b"\n")?;
        }
        Ok(())
    }
}

/// Whether the start of a file holds a line that only LIBSVM would.
pub(crate) fn recognizes(head: &[u8]) -> bool {
    let is_entry = |field: &str| {
        field.split_once(':').is_some_and(|(index, value)| {
            (index == "qid" || index.parse::<u64>().is_ok()) && !value.contains([':', ',', ';', '|'])
        })
    };
    String::from_utf8_lossy(head).split(['\n', '\r']).take(200).any(|line| {
        let fields: Vec<&str> = line.split('#').next().unwrap_or_default().split_whitespace().collect();
        // The last field may be cut short where the sample ends.
        let whole = &fields[..if fields.len() > 2 { fields.len() - 1 } else { fields.len() }];
        let starts_well = |first: &str| first.replace(',', "").parse::<f64>().is_ok() || is_entry(first);
        whole.len() > 1 && starts_well(whole[0]) && whole[1..].iter().all(|field| is_entry(field))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_counted_across_blocks_under_every_line_end() {
        for end in ["\n", "\r\n", "\r"] {
            let text = format!("1 1:0.5 20:1{end}").repeat(300_000);
            let read = |text: String| read(Box::new(io::Cursor::new(text)));
            assert_eq!(read(text.clone()).unwrap().rows.values.len(), 600_000);
            let fault = read(text + "1 3:x").unwrap_err().to_string();
            assert!(fault.starts_with("line 300001:"), "{end:?}: {fault}");
        }
    }
}
