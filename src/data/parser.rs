//! The one path from a cell of any format to its entry.

use super::cell::{Cell, days, number, unquoted, without_point_zero};
use super::missing::{Mark, is_spreadsheet_error};
use super::parsed::{Entry, ParsedColumn, ParsedTable, Word};
use super::table::{Cells, Table};
use foldhash::HashMap;

/// A column to be read.
#[derive(Clone, Copy)]
pub(super) struct Wanted<'a> {
    /// In the table.
    pub(super) place: usize,
    /// In the job.
    pub(super) name: &'a str,
    /// It holds categories, in which `250.10` need not be `250.1`.
    pub(super) keeps_spelling: bool,
}

/// Why a cell has its entry.
#[derive(Clone, Copy)]
enum Reason {
    Plain,
    Empty,
    UsualMark,
    /// By the mark's place.
    Marked(usize),
    SpreadsheetError,
    Duration,
}

/// Whether a cell's source says what is text and what is missing, or only its spelling does.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    Written,
    Typed,
}

struct Parser<'a> {
    wanted: &'a Wanted<'a>,
    all_marks: &'a [Mark],
    /// The places of those that are for this column.
    marks: Vec<usize>,
    column: ParsedColumn,
    /// Each spelling that is no plain number.
    known: HashMap<&'a str, (Entry, Reason)>,
}

impl<'a> Parser<'a> {
    #[inline]
    fn push(&mut self, table: &'a Table, record: usize) {
        let entry = match &*table.cells {
            Cells::Written(records) => {
                let text = records.cell(record, self.wanted.place);
                self.column.seen.leading_zeros += u64::from(is_code(text));
                let may_be_number = !self.wanted.keeps_spelling && text.starts_with(|first: char| first <= '9');
                match may_be_number.then(|| number(text)).flatten() {
                    Some(number) if self.marks.is_empty() => Entry::Number(number),
                    Some(number) => self.of_number(number, Some(text)),
                    None => self.of_text(text, Source::Written),
                }
            }
            Cells::Typed(_) => match table.cell(record, self.wanted.place) {
                Cell::Missing => Entry::Missing,
                Cell::Number(number) => self.of_number(number, None),
                Cell::Text(text) => self.of_text(text, Source::Typed),
            },
        };
        self.column.entries.push(entry);
    }

    fn of_number(&mut self, number: f64, spelling: Option<&str>) -> Entry {
        let is_code = |&place: &usize| self.all_marks[place].is_missing && self.all_marks[place].matches_number(number);
        let Some(place) = self.marks.iter().copied().find(is_code) else { return Entry::Number(number) };
        self.count(Reason::Marked(place), &spelling.map_or_else(|| number.to_string(), str::to_owned));
        Entry::Missing
    }

    #[inline(always)]
    fn of_text(&mut self, spelling: &'a str, source: Source) -> Entry {
        let (entry, reason) = self.known.get(spelling).copied().unwrap_or_else(|| {
            let read = self.read(spelling, source);
            self.known.insert(spelling, read);
            read
        });
        self.count(reason, spelling);
        entry
    }

    #[cold]
    fn read(&mut self, spelling: &str, source: Source) -> (Entry, Reason) {
        let (text, cell) = match source {
            Source::Written => (unquoted(spelling), Cell::of(spelling)),
            Source::Typed => (spelling, Cell::Text(spelling)),
        };
        let mark = self.marks.iter().copied().find(|&place| self.all_marks[place].matches_word(text));
        match (cell, mark) {
            (_, Some(place)) if self.all_marks[place].is_missing => (Entry::Missing, Reason::Marked(place)),
            (Cell::Number(number), _) => {
                let is_plain = !self.wanted.keeps_spelling || without_point_zero(text) == number.to_string();
                (if is_plain { Entry::Number(number) } else { self.new_word(text) }, Reason::Plain)
            }
            (_, Some(place)) => (self.new_word(text), Reason::Marked(place)),
            (Cell::Missing, None) => (Entry::Missing, if text.is_empty() { Reason::Empty } else { Reason::UsualMark }),
            (Cell::Text(_), None) if is_spreadsheet_error(text) => (Entry::Missing, Reason::SpreadsheetError),
            (Cell::Text(_), None) => match days(text) {
                Some(days) if !self.wanted.keeps_spelling => (Entry::Number(days), Reason::Duration),
                _ => (self.new_word(text), Reason::Plain),
            },
        }
    }

    fn new_word(&mut self, text: &str) -> Entry {
        self.column.words.push(Word::new(text));
        Entry::Word(self.column.words.len() as u32 - 1)
    }

    #[inline]
    fn count(&mut self, reason: Reason, spelling: &str) {
        let seen = &mut self.column.seen;
        match reason {
            Reason::Plain => {}
            Reason::Empty => seen.empty += 1,
            Reason::UsualMark => seen.usual_marks += 1,
            Reason::Duration => seen.durations += 1,
            Reason::SpreadsheetError => {
                seen.spreadsheet_errors += 1;
                seen.reread += 1;
            }
            Reason::Marked(place) => {
                seen.marked.resize(self.all_marks.len(), 0);
                seen.marked[place] += 1;
                seen.reread += u64::from(!self.all_marks[place].given.eq_ignore_ascii_case(unquoted(spelling)));
            }
        }
    }
}

#[inline]
fn is_code(text: &str) -> bool {
    text.len() > 1 && text.starts_with('0') && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The `wanted` columns, in that order.
pub(super) fn parse(table: &Table, wanted: &[Wanted], marks: &[Mark]) -> ParsedTable {
    let mut parsers = Vec::new();
    for wanted in wanted {
        parsers.push(Parser {
            wanted,
            all_marks: marks,
            marks: (0..marks.len()).filter(|&place| marks[place].is_for(wanted.name)).collect(),
            column: ParsedColumn { entries: Vec::with_capacity(table.rows.len()), ..ParsedColumn::default() },
            known: HashMap::default(),
        });
    }
    for (place, &record) in table.rows.iter().enumerate() {
        if let (Cells::Written(records), Some(&[near, far])) = (&*table.cells, table.rows.get(place + 4..place + 6)) {
            records.prefetch(near, far);
        }
        parsers.iter_mut().for_each(|parser| parser.push(table, record));
    }
    ParsedTable {
        columns: parsers.into_iter().map(|parser| parser.column).collect(),
        lines: table.rows.iter().map(|&record| table.line(record)).collect(),
        ..ParsedTable::default()
    }
}
