//! Finds the table among a file's records: the titles above it, its header, and the lines in it that are not rows.

use super::asides;
use crate::base::error::{Error, Result, bail, ensure, input};
use crate::base::limits;
use crate::base::text::{listed, quoted};
use crate::data::cell::{Cell, folded, marks_missing_number};
use crate::data::guesses::Guesses;
use crate::data::records::{EmptyLine, Records};
use crate::data::table::{Ambiguities, Cells, Table, UNTITLED, unnamed};
use crate::data::{Dialect, Header};
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

/// Records that the guesses look at.
pub(super) const SAMPLE: usize = 500;

/// `reading` says how the records were split, for an error about their lengths.
pub(super) fn find_table(records: Records, dialect: &Dialect, reading: &str, guesses: &mut Guesses) -> Result<Table> {
    ensure!(records.len() > 0, "it holds no rows");
    let outline = Outline::new(&records, reading)?;
    let evidence = dialect.header.map_or_else(|| outline.header_evidence(), |header| Ok(Evidence::Clear(header)))?;
    let has_header = evidence != Evidence::Clear(Header::No);
    let ambiguities = Ambiguities {
        header_may_be_row: !matches!(evidence, Evidence::Clear(_)),
        header: (evidence == Evidence::OnlyWords).then_some(outline.first),
        empty_columns: if has_header { 0 } else { outline.usual_length - outline.width },
    };
    if let Some(record) = ambiguities.header.filter(|_| records.len() > 1) {
        let line = records.line(record);
        guesses.notes.push(format!(
            "line {line} looks like a header, though all columns hold words; --header no makes it a row"
        ));
    }
    outline.skip_titles(has_header, &mut guesses.notes)?;
    let Body { rows, end_line } = outline.body(has_header, dialect.keep_all_rows == Some(true), guesses)?;
    let names = outline.names(has_header);
    let empty_rows = outline.empty_rows(has_header, end_line);
    Ok(Table {
        names,
        cells: Arc::new(Cells::Written(records)),
        rows,
        kinds: Arc::default(),
        faults: Arc::default(),
        ambiguities,
        empty_rows,
        numerals: None,
    })
}

/// R's `write.table` starts each row with its name, and gives that column no place in the header.
pub(super) fn indent_short_header(records: &mut Records, notes: &mut Vec<String>) {
    let body = 1..records.len().min(SAMPLE);
    if body.is_empty() {
        return;
    }
    let width = records.cells(0).len() + 1;
    let is_word = |cell| matches!(Cell::of(cell), Cell::Text(_));
    let mut row_names = HashSet::new();
    let starts_with_name = |record| {
        let name = records.cell(record, 0);
        records.cells(record).len() == width && (is_word(name) || name.parse::<u64>().is_ok()) && row_names.insert(name)
    };
    let second_is_header =
        records.cells(1).all(is_word) && body.clone().any(|record| !records.cells(record).all(is_word));
    let ends_empty = body.clone().all(|record| records.cell(record, width - 1).is_empty());
    if width > 2
        && records.cells(0).all(is_word)
        && !second_is_header
        && !ends_empty
        && body.into_iter().all(starts_with_name)
    {
        records.indent(0);
        notes.push("the header is one name short, as R writes it, so the first column holds the rows' names".into());
    }
}

/// A header is looked for below at most this many lines of titles.
const MOST_TITLES: usize = 20;

struct Body {
    rows: Vec<usize>,
    /// The line of the total or the footnotes below them, if there are any.
    end_line: usize,
}

struct Outline<'a> {
    records: &'a Records,
    reading: &'a str,
    /// The commonest number of cells, and that number without the columns at the right that are always empty.
    usual_length: usize,
    width: usize,
    /// The header, or the first row.
    first: usize,
}

impl<'a> Outline<'a> {
    fn new(records: &'a Records, reading: &'a str) -> Result<Self> {
        let (usual_length, _) = usual_length(records);
        let mut outline = Self { records, reading, usual_length, width: 0, first: 0 };
        let usual = (0..records.len()).filter(|&record| records.cells(record).len() == usual_length);
        let widths = usual.map(|record| outline.filled(record));
        outline.width = widths.clone().find(|&width| width == usual_length).or_else(|| widths.max()).unwrap_or(0);
        ensure!(
            outline.width <= limits::COLUMNS,
            "{} columns are above the limit of {}",
            outline.width,
            limits::COLUMNS
        );
        let first_that_fits = || (0..records.len()).find(|&record| outline.fits(record) && !outline.is_title(record));
        outline.first = outline.header_below_titles().or_else(first_that_fits).unwrap_or(0);
        Ok(outline)
    }

    /// The cells up to the last that is not empty.
    fn filled(&self, record: usize) -> usize {
        self.records.cells(record).rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    fn fits(&self, record: usize) -> bool {
        let cells = self.records.cells(record).len();
        cells == self.width || cells > self.width && self.filled(record) <= self.width
    }

    fn is_title(&self, record: usize) -> bool {
        self.width > 1 && self.filled(record) == 1 && matches!(Cell::of(self.records.cell(record, 0)), Cell::Text(_))
    }

    /// A word for every column with numbers right below, under titles of a few cells such as `Exported` and a date.
    fn header_below_titles(&self) -> Option<usize> {
        let Self { records, width, .. } = *self;
        let cells = |record: usize| records.cells(record).take(width).map(Cell::of);
        let header = (0..records.len().min(MOST_TITLES)).find(|&record| self.filled(record) >= width)?;
        let above = header.checked_sub(1)?;
        let is_header = self.fits(header) && cells(header).all(|cell| matches!(cell, Cell::Text(_)));
        let has_numbers_below =
            header + 1 < records.len() && cells(header + 1).any(|cell| matches!(cell, Cell::Number(_)));
        let stands_apart = records.line(above) + 1 < records.line(header) || self.filled(above) + 1 < width;
        (is_header && has_numbers_below && stands_apart).then_some(header)
    }

    fn is_comment(&self, record: usize) -> bool {
        let start = self.records.cell(record, 0);
        start.starts_with("# ") || start.starts_with('#') && (record < self.first || !self.fits(record))
    }

    fn repeats_first(&self, record: usize) -> bool {
        self.records.cells(record).eq(self.records.cells(self.first))
    }

    fn ragged(&self, record: usize) -> Error {
        let line = self.records.line(record);
        let cells = self.records.cells(record).len();
        input!("line {line} has {cells} cell(s) where the other rows have {} ({})", self.width, self.reading)
    }

    /// Anything may stand above a header, but above bare rows only what cannot be a broken row.
    fn skip_titles(&self, has_header: bool, notes: &mut Vec<String>) -> Result<()> {
        let broken = (0..self.first).find(|&record| !has_header && !self.is_title(record) && !self.is_comment(record));
        broken.map_or(Ok(()), |record| Err(self.ragged(record)))?;
        if self.first > 0 {
            notes.push(format!("skipped {} title line(s) above line {}", self.first, self.records.line(self.first)));
        }
        Ok(())
    }

    fn body(&self, has_header: bool, keeps_all_rows: bool, guesses: &mut Guesses) -> Result<Body> {
        let records = self.records;
        let body = self.first + usize::from(has_header)..records.len();
        let mut doubtful = Vec::new();
        if !keeps_all_rows {
            let last_row = body.clone().rfind(|&record| !self.is_comment(record)).map_or(body.start, |last| last + 1);
            let mut end = last_row - asides::footnotes(records, body.start..last_row, self.width);
            end -= usize::from(asides::ends_in_total(records, body.start..end));
            doubtful.extend(end..last_row);
        }
        let end_line = doubtful.first().map_or(usize::MAX, |&record| records.line(record));
        let foot = doubtful.clone();
        let mut rows = Vec::with_capacity(body.len());
        let mut skipped = Vec::new();
        let header_start = records.cell(self.first, 0).bytes().next();
        for record in body.filter(|record| !foot.contains(record)) {
            let start = records.cell(record, 0).bytes().next();
            if start != Some(b'#') && start != header_start && self.fits(record) {
                rows.push(record);
                continue;
            }
            let is_comment = self.is_comment(record);
            if has_header && self.repeats_first(record) && !keeps_all_rows || is_comment && !self.fits(record) {
                skipped.push(record);
            } else if is_comment && !keeps_all_rows {
                doubtful.push(record);
            } else if self.fits(record) {
                rows.push(record);
            } else {
                return Err(self.ragged(record));
            }
        }
        let lines = |asides: &[usize]| listed(asides.iter().map(|&record| records.line(record)), 5);
        if !skipped.is_empty() {
            guesses.notes.push(format!("skipped a comment or a repeated header on line {}", lines(&skipped)));
        }
        if !doubtful.is_empty() {
            doubtful.sort_unstable();
            guesses.warnings.push(format!(
                "skipped {} row(s) as a total, a footnote or a comment, on line {}; --keep-all-rows keeps them",
                doubtful.len(),
                lines(&doubtful)
            ));
        }
        Ok(Body { rows, end_line })
    }

    fn names(&self, has_header: bool) -> Vec<String> {
        let name = |column| match self.records.cell(self.first, column) {
            name if has_header && !name.is_empty() => name.to_owned(),
            _ if has_header => format!("{UNTITLED}{}", column + 1),
            _ => unnamed(column),
        };
        (0..self.width).map(name).collect()
    }

    /// In a table of one column, a blank line is such a row too.
    fn empty_rows(&self, has_header: bool, end_line: usize) -> Arc<[usize]> {
        let after = if has_header || self.first > 0 { self.records.line(self.first) } else { 0 };
        let is_row =
            |empty: &&EmptyLine| (after + 1..end_line).contains(&empty.line) && (empty.has_cells || self.width == 1);
        self.records.empty_lines.iter().filter(is_row).map(|empty| empty.line).collect()
    }

    /// A header has words above the columns of numbers, and words that do not recur above the others.
    fn header_evidence(&self) -> Result<Evidence> {
        let Self { records, first, width, .. } = *self;
        let body: Vec<usize> =
            (first + 1..records.len()).filter(|&record| !self.repeats_first(record)).take(SAMPLE).collect();
        let top = |column| records.cell(first, column);
        let mut worded = 0;
        let mut numbered = 0;
        let mut recurring = 0;
        let mut odd_one = 0;
        for column in 0..width {
            let cells: Vec<Cell> = body.iter().map(|&record| Cell::of(records.cell(record, column))).collect();
            let numbers = cells.iter().filter(|cell| matches!(cell, Cell::Number(_))).count();
            let words: Vec<String> = cells
                .iter()
                .filter_map(|cell| {
                    if let Cell::Text(text) = cell
                        && !marks_missing_number(text)
                    {
                        Some(folded(text))
                    } else {
                        None
                    }
                })
                .collect();
            match Cell::of(top(column)) {
                Cell::Missing => {}
                Cell::Text(word) if marks_missing_number(word) => {}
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
            let word = (0..width).map(top).find(|cell| matches!(Cell::of(cell), Cell::Text(_))).unwrap_or(top(0));
            bail!(
                "line {} (with {}) could be a header or a row of data; mend it, or pass --header yes or --header no",
                records.line(first),
                quoted(word)
            );
        }
        Ok(match (worded, numbered + recurring) {
            (0, 0) if !body.is_empty() || (0..width).any(|column| matches!(Cell::of(top(column)), Cell::Text(_))) => {
                Evidence::OnlyWords
            }
            (0, _) => Evidence::Clear(Header::No),
            _ if recurring > 0 => Evidence::Mixed,
            _ => Evidence::Clear(Header::Yes),
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    Clear(Header),
    /// There are no numbers to go by, and the first row's words do not recur.
    OnlyWords,
    /// A word stands above numbers, as in a header, and another recurs below, as in a row.
    Mixed,
}

/// The commonest number of cells, and how many records have it.
pub(super) fn usual_length(records: &Records) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    let mut lengths = (0..records.len()).map(|record| records.cells(record).len()).peekable();
    while let Some(length) = lengths.next() {
        *counts.entry(length).or_insert(0) += 1 + std::iter::from_fn(|| lengths.next_if_eq(&length)).count();
    }
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
}
