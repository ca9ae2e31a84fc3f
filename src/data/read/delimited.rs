//! Text with a delimiter between its cells, such as CSV.

use super::outline::{SAMPLE, find_table, indent_short_header, usual_length};
use super::tidy_text;
use crate::base::error::{Result, bail, ensure, input};
use crate::base::files::active;
use crate::base::limits;
use crate::base::parallel;
use crate::base::text::line_of;
use crate::data::cell::unquoted;
use crate::data::guesses::Guesses;
use crate::data::records::Records;
use crate::data::table::Table;
use crate::data::{Decimal, Delimiter, Dialect, Header, numerals};
use std::sync::Arc;

/// In order of preference when they fit equally: a comma may also be a decimal mark.
const MARKS: [Delimiter; 4] = [Delimiter::Tab, Delimiter::Semicolon, Delimiter::Pipe, Delimiter::Comma];

pub(crate) fn read(mut text: String, dialect: &Dialect, guesses: &mut Guesses) -> Result<Table> {
    text.truncate(text.trim_end_matches(['\u{1a}', '\n']).len());
    check_lines(&text)?;
    // Excel's `sep=;` line names the delimiter.
    let hinted = text
        .strip_prefix("sep=")
        .and_then(|rest| MARKS.into_iter().find(|mark| rest.bytes().next() == Some(mark.byte())));
    if hinted.is_some() {
        text.drain(..5);
    }
    let delimiter = dialect.delimiter.or(hinted).unwrap_or_else(|| likeliest_delimiter(&text));
    let has_quotes = memchr::memchr2(b'"', b'\r', text.as_bytes()).is_some() || delimiter == Delimiter::Space;
    // Then no cell can hold a decimal comma or a mark between its digits.
    let has_plain_numbers = !has_quotes
        && delimiter == Delimiter::Comma
        && dialect.decimal != Some(Decimal::Comma)
        && text.is_ascii()
        && memchr::memchr2(b' ', b'\'', text.as_bytes()).is_none();
    let mut records = match has_quotes {
        true => split(&text, delimiter, usize::MAX)?,
        false => tidy_text::split(text + "\n", delimiter.byte())
            .unwrap_or_else(|text| split_unquoted(&text[..text.len() - 1], delimiter)),
    };
    if dialect.header != Some(Header::No) {
        indent_short_header(&mut records, &mut guesses.notes);
    }
    let (records, numerals) =
        if has_plain_numbers { (records, None) } else { numerals::normalize(records, dialect.decimal, delimiter) };
    let table = find_table(records, dialect, &format!("read with --delimiter {delimiter}"), guesses)?;
    Ok(Table { numerals: numerals.map(Arc::new), ..table })
}

fn check_lines(text: &str) -> Result<()> {
    let mut start = 0;
    let mut ends =
        memchr::memchr_iter(b'\n', text.as_bytes()).chain([text.len()]).take_while(|_| text.len() > limits::LINE_BYTES);
    match ends.position(|end| end - std::mem::replace(&mut start, end + 1) > limits::LINE_BYTES) {
        Some(line) => bail!("line {} is longer than the limit of {} MiB", line + 1, limits::LINE_BYTES >> 20),
        None => Ok(()),
    }
}

/// The first `most` records that are not blank.
fn split(text: &str, delimiter: Delimiter, most: usize) -> Result<Records> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter.byte())
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut records = Records::default();
    let mut record = csv::StringRecord::new();
    while records.len() < most && reader.read_record(&mut record).map_err(|cause| input!("{cause}"))? {
        let (start, line) = record.position().map_or((0, 1), |at| (at.byte() as usize, at.line() as usize));
        let source = &text.as_bytes()[start..reader.position().byte() as usize];
        let blank_lines = source.iter().take_while(|&&byte| byte == b'\n').count();
        // The parser is lenient, and would let a stray quote swallow the rows up to the next one.
        let well_quoted = |cell: &str| {
            memchr::memmem::find(source, format!("\"{}\"", cell.replace('"', "\"\"")).as_bytes()).is_some()
        };
        ensure!(
            record.iter().all(|cell| !cell.contains('\n') || well_quoted(cell)),
            "line {}: a quote is opened and never closed",
            line_of(text, start + blank_lines)
        );
        (line..line + blank_lines).for_each(|blank| records.push_empty(blank, false));
        if record.iter().any(|cell| !tidy(cell).is_empty()) {
            let cells = record.iter().filter(|cell| delimiter != Delimiter::Space || !cell.is_empty());
            records.push(line + blank_lines, cells.map(tidy));
        } else {
            records.push_empty(line + blank_lines, record.len() > 1 && delimiter != Delimiter::Space);
        }
    }
    Ok(records)
}

/// [`split`] of a text in which every line is a record, so that threads can share it.
fn split_unquoted(text: &str, delimiter: Delimiter) -> Records {
    let mut line = 1;
    let mut parts = Vec::new();
    for part in tidy_text::parts(text) {
        parts.push((line, part));
        line += memchr::memchr_iter(b'\n', part.as_bytes()).count();
    }
    let read = |&(first, part): &(usize, &str)| {
        let mut records = Records::default();
        let mut cells = Vec::new();
        for (line, text) in (first..).zip(part.split_terminator('\n')) {
            cells.clear();
            let mut start = 0;
            for end in memchr::memchr_iter(delimiter.byte(), text.as_bytes()).chain([text.len()]) {
                cells.push(tidy(&text[start..end]));
                start = end + 1;
            }
            match cells.iter().any(|cell| !cell.is_empty()) {
                true => records.push(line, &cells),
                false => records.push_empty(line, cells.len() > 1),
            }
        }
        records
    };
    // A few parts at a time, so that the text is not held a third time.
    let mut all = Records::default();
    let mut ready = Vec::new();
    for group in parts.chunks(4 * rayon::current_num_threads()).chain([&[][..]]) {
        let append = || ready.iter().for_each(|records| all.append(records));
        ready = rayon::join(append, || parallel::map(group, read)).1;
    }
    all
}

/// Without spaces, quotes that followed a space, or the apostrophe that we put before a formula.
#[inline]
fn tidy(cell: &str) -> &str {
    let bare = cell.trim_ascii();
    let is_plain = |byte: Option<&u8>| byte.is_none_or(|&byte| tidy_text::is_plain(byte));
    if is_plain(bare.as_bytes().first()) && is_plain(bare.as_bytes().last()) { bare } else { tidy_further(cell) }
}

fn tidy_further(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}');
    let cell = cell.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).map_or(cell, str::trim);
    if unquoted(cell) == cell { active(cell) } else { cell }
}

fn likeliest_delimiter(text: &str) -> Delimiter {
    let fit = |mark: Delimiter| {
        let Ok(records) = split(text, mark, SAMPLE) else {
            // Let the full reading report the open quote.
            return text.as_bytes().contains(&mark.byte()).then_some(0);
        };
        let (length, agreeing) = usual_length(&records);
        let torn =
            (0..records.len()).filter(|&r| records.cells(r).any(|cell| cell.matches('"').count() % 2 == 1)).count();
        (length > 1).then(|| (2 * agreeing).saturating_sub(torn))
    };
    let fits = MARKS.into_iter().rev().filter_map(|mark| Some((mark, fit(mark)?)));
    fits.max_by_key(|&(_, fit)| fit).map_or(Delimiter::Space, |(mark, _)| mark)
}
