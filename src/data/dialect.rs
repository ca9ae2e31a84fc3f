//! Finds how a table was saved: its delimiter, the lines above it, and whether it has a header.

use super::table::{Cell, Doubts, Records, Table, folded, unnamed};
use super::{Delimiter, Dialect, Header, numerals};
use crate::base::error::{Result, bail, ensure, input};
use crate::base::limits;
use crate::base::spelling::{line_of, listed, quoted};
use std::collections::{BTreeMap, HashSet};

/// Records that the guesses look at.
const SAMPLE: usize = 500;

impl Delimiter {
    pub(super) fn byte(self) -> u8 {
        match self {
            Self::Tab => b'\t',
            Self::Semicolon => b';',
            Self::Pipe => b'|',
            Self::Comma => b',',
            Self::Space => b' ',
        }
    }
}

/// In order of preference when they fit equally: a comma may also be a decimal mark.
const MARKS: [Delimiter; 4] = [Delimiter::Tab, Delimiter::Semicolon, Delimiter::Pipe, Delimiter::Comma];

pub(super) fn read(text: &str, dialect: &Dialect, notes: &mut Vec<String>) -> Result<Table> {
    let text = text.trim_end_matches(['\u{1a}', '\n']);
    if let Some(line) = text.split('\n').position(|line| line.len() > limits::LINE_BYTES) {
        bail!("line {} is longer than the limit of {} MiB", line + 1, limits::LINE_BYTES >> 20);
    }
    // Excel's `sep=;` line names the delimiter.
    let hinted = text
        .strip_prefix("sep=")
        .and_then(|rest| MARKS.into_iter().find(|mark| rest.bytes().next() == Some(mark.byte())));
    let text = if hinted.is_some() { &text[5..] } else { text };
    let delimiter = dialect.delimiter.or(hinted).unwrap_or_else(|| likeliest_delimiter(text));
    let records = numerals::normalize(split(text, delimiter, usize::MAX)?, dialect.decimal, delimiter)?;
    ensure!(records.len() > 0, "it holds no rows");

    let filled = |record| records.cells(record).rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
    let (usual, _) = usual_length(&records);
    let width =
        (0..records.len()).filter(|&record| records.cells(record).len() == usual).map(filled).max().unwrap_or(0);
    ensure!(width <= limits::COLUMNS, "{width} columns are above the limit of {}", limits::COLUMNS);
    let fits = |record| records.cells(record).len() >= width && filled(record) <= width;
    let is_note =
        |record| width > 1 && filled(record) == 1 && matches!(Cell::of(records.cell(record, 0), None), Cell::Text(_));
    let ragged = |record: usize| {
        let (line, cells) = (records.line(record), records.cells(record).len());
        input!("line {line} has {cells} cell(s) where the other rows have {width} (read with --delimiter {delimiter})")
    };
    let first = (0..records.len()).find(|&record| fits(record) && !is_note(record)).unwrap_or(0);
    let sample: Vec<usize> =
        (first + 1..records.len()).filter(|&record| !repeats(&records, record, first)).take(SAMPLE).collect();
    let evidence = dialect
        .header
        .map_or_else(|| header_evidence(&records, first, &sample, width), |header| Ok(Evidence::Clear(header)))?;
    let has_header = evidence != Evidence::Clear(Header::No);
    let doubts = Doubts {
        header: (evidence == Evidence::OnlyWords).then_some(first),
        empty_columns: if has_header { 0 } else { usual - width },
    };
    if doubts.header.is_some() {
        notes.push(format!(
            "line {} looks like a header, though all columns hold words; --header no makes it a row",
            records.line(first)
        ));
    }
    let is_comment = |record| records.cell(record, 0).starts_with('#');
    if let Some(record) = (0..first).find(|&record| !has_header && !is_note(record) && !is_comment(record)) {
        return Err(ragged(record));
    }
    if first > 0 {
        notes.push(format!("skipped {first} title line(s) above line {}", records.line(first)));
    }
    let is_total = |record| {
        record + 1 == records.len()
            && ["total", "totals", "sum", "grand total"].contains(&&*folded(records.cell(record, 0)))
    };
    let is_aside = |&record: &usize| {
        is_comment(record) && (!fits(record) || records.cell(record, 0).starts_with("# "))
            || is_total(record)
            || has_header && repeats(&records, record, first)
    };
    let (asides, rows): (Vec<usize>, Vec<usize>) = (first + usize::from(has_header)..records.len()).partition(is_aside);
    if !asides.is_empty() {
        notes.push(format!(
            "skipped a comment, a total or a repeated header on line {}",
            listed(asides.iter().map(|&record| records.line(record)), 5)
        ));
    }
    if let Some(&record) = rows.iter().find(|&&record| !fits(record)) {
        return Err(ragged(record));
    }

    let name = |column| match records.cell(first, column) {
        name if has_header && !name.is_empty() => name.to_owned(),
        _ if has_header => format!("{UNTITLED}{}", column + 1),
        _ => unnamed(column),
    };
    let names: Vec<String> = (0..width).map(name).collect();
    let mut seen = HashSet::new();
    if let Some(twice) = names.iter().find(|name| !seen.insert(folded(name))) {
        bail!("line {}: two columns are named {}; rename one", records.line(first), quoted(twice));
    }
    Ok(Table { names, records: records.into(), rows, doubts })
}

/// How the name starts of a column that a header leaves blank, as pandas and R do for row numbers.
pub(super) const UNTITLED: &str = "untitled_";

/// The first `most` records that are not blank.
fn split(text: &str, delimiter: Delimiter, most: usize) -> Result<Records> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter.byte())
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let (mut records, mut record) = (Records::default(), csv::StringRecord::new());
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
        if record.iter().any(|cell| !tidy(cell).is_empty()) {
            let cells = record.iter().filter(|cell| delimiter != Delimiter::Space || !cell.is_empty());
            records.push(line + blank_lines, cells.map(tidy));
        }
    }
    Ok(records)
}

/// Without spaces, quotes that followed a space, or the apostrophe that keeps a spreadsheet from seeing a formula.
fn tidy(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}');
    let cell = cell.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).map_or(cell, str::trim);
    cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])).unwrap_or(cell)
}

/// The commonest number of cells, and how many records have it.
fn usual_length(records: &Records) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    (0..records.len()).for_each(|record| *counts.entry(records.cells(record).len()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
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

fn repeats(records: &Records, record: usize, other: usize) -> bool {
    records.cells(record).eq(records.cells(other))
}

#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    Clear(Header),
    /// There are no numbers to go by, and the first row's words do not recur.
    OnlyWords,
}

/// A header has words above the columns of numbers, and words that do not recur above the others.
fn header_evidence(records: &Records, first: usize, body: &[usize], width: usize) -> Result<Evidence> {
    let top = |column| records.cell(first, column);
    let (mut worded, mut numbered, mut recurring, mut odd_one) = (0, 0, 0, 0);
    for column in 0..width {
        let cells: Vec<Cell> = body.iter().map(|&record| Cell::of(records.cell(record, column), None)).collect();
        let numbers = cells.iter().filter(|cell| matches!(cell, Cell::Number(_))).count();
        let words: Vec<String> = cells
            .iter()
            .filter_map(|cell| if let Cell::Text(text) = cell { Some(folded(text)) } else { None })
            .collect();
        match Cell::of(top(column), None) {
            Cell::Missing => {}
            Cell::Text(_) if numbers > words.len() => worded += 1,
            Cell::Number(_) if numbers >= words.len() => numbered += 1,
            _ if words.contains(&folded(top(column))) => recurring += 1,
            _ => odd_one += usize::from(words.len() > 3 * words.iter().collect::<HashSet<_>>().len()),
        }
    }
    let counts_up = |from: usize| width > 2 && (0..width).all(|column| top(column) == (column + from).to_string());
    let unclear = numbered > 0 && (worded > 0 || odd_one > recurring)
        || counts_up(0)
        || counts_up(1) && width > 4
        || top(0).parse().is_ok_and(|year| (1800..2200).contains(&year) && counts_up(year));
    if unclear {
        let word = (0..width).map(top).find(|cell| matches!(Cell::of(cell, None), Cell::Text(_))).unwrap_or(top(0));
        bail!(
            "line {} (with {}) could be a header or a row of data; mend it, or pass --header yes or --header no",
            records.line(first),
            quoted(word)
        );
    }
    Ok(match (worded, numbered + recurring) {
        (0, 0) if !body.is_empty() => Evidence::OnlyWords,
        (0, _) => Evidence::Clear(Header::No),
        _ => Evidence::Clear(Header::Yes),
    })
}
