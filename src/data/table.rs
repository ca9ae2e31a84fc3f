//! A table whose columns have no meaning yet.

use super::{Decimal, Delimiter, Dialect, Header, Words};
use crate::base::files::inert;
use std::io::{self, Write};
use std::sync::Arc;
use unicode_normalization::UnicodeNormalization;

/// All records of a text file, which may differ in length. Their cells are trimmed, and have decimal points.
#[derive(Debug, Default)]
pub(crate) struct Records {
    text: String,
    cell_ends: Vec<usize>,
    record_ends: Vec<usize>,
    lines: Vec<usize>,
}

impl Records {
    pub(super) fn push<S: AsRef<str>>(&mut self, line: usize, cells: impl IntoIterator<Item = S>) {
        for cell in cells {
            self.text.push_str(cell.as_ref());
            self.cell_ends.push(self.text.len());
        }
        self.record_ends.push(self.cell_ends.len());
        self.lines.push(line);
    }

    pub(super) fn len(&self) -> usize {
        self.lines.len()
    }

    pub(super) fn line(&self, record: usize) -> usize {
        self.lines[record]
    }

    fn span(ends: &[usize], item: usize) -> std::ops::Range<usize> {
        item.checked_sub(1).map_or(0, |before| ends[before])..ends[item]
    }

    pub(crate) fn cells(&self, record: usize) -> impl ExactSizeIterator<Item = &str> + DoubleEndedIterator {
        Self::span(&self.record_ends, record).map(|cell| &self.text[Self::span(&self.cell_ends, cell)])
    }

    /// Empty past the end of the record.
    pub(super) fn cell(&self, record: usize, column: usize) -> &str {
        let cell = Self::span(&self.record_ends, record).nth(column);
        cell.map_or("", |cell| &self.text[Self::span(&self.cell_ends, cell)])
    }
}

/// One column of a table in memory; see [`Data::from_columns`](crate::Data::from_columns).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Values {
    /// A quantity. NaN is a missing value.
    Numbers(Vec<f64>),
    /// Categories. `None` is a missing value.
    Text(Vec<Option<String>>),
}

#[derive(Debug)]
pub(crate) enum Cells {
    /// Text, in which numbers and missing values are told by their spelling.
    Written(Records),
    /// Columns that come with their types.
    Typed(Vec<Values>),
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    /// From the header, or [`unnamed`].
    pub(crate) names: Vec<String>,
    pub(crate) cells: Arc<Cells>,
    /// The records that are this table's rows.
    pub(crate) rows: Vec<usize>,
    pub(super) ambiguities: Ambiguities,
}

/// What a file alone leaves open, and a model's columns can settle.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ambiguities {
    /// The record that was taken as the header only because its words do not recur.
    pub(super) header: Option<usize>,
    /// With no header: columns at the right that are empty in every row.
    pub(super) empty_columns: usize,
}

/// The name of a column that has none, counting from 0.
pub(super) fn unnamed(column: usize) -> String {
    format!("column_{}", column + 1)
}

/// Names, labels and categories are matched whatever their letter case, inner spacing and Unicode form.
pub(super) fn folded(text: &str) -> String {
    let composed: Option<String> = (!text.is_ascii()).then(|| text.nfkc().collect());
    let text = composed.as_deref().unwrap_or(text);
    text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell<'a> {
    Missing,
    Number(f64),
    Text(&'a str),
}

impl<'a> Cell<'a> {
    pub(super) fn of(text: &'a str, also_missing: Option<&Words>) -> Self {
        const MISSING: [&str; 7] = ["", "?", "NA", "N/A", "#N/A", "NaN", "null"];
        let is = |word: &str| word.eq_ignore_ascii_case(text);
        if also_missing.is_some_and(|words| words.each().any(is)) {
            return Self::Missing;
        }
        match fast_float2::parse::<f64, _>(text) {
            Ok(number) if number.is_finite() => Self::Number(number + 0.0),
            _ if MISSING.into_iter().any(is) => Self::Missing,
            _ => Self::Text(text),
        }
    }

    /// As a label or a category, in which `1` and `1.0` are the same.
    pub(super) fn word(self) -> Option<String> {
        match self {
            Self::Missing => None,
            Self::Number(number) => Some(number.to_string()),
            Self::Text(text) => Some(text.to_owned()),
        }
    }
}

impl Table {
    pub(super) fn has_names(&self) -> bool {
        self.names.iter().enumerate().any(|(column, name)| *name != unnamed(column))
    }

    pub(super) fn position(&self, name: &str) -> Option<usize> {
        let name = folded(name);
        self.names.iter().position(|other| folded(other) == name)
    }

    pub(super) fn cell(&self, record: usize, column: usize, also_missing: Option<&Words>) -> Cell<'_> {
        match &*self.cells {
            Cells::Written(records) => Cell::of(records.cell(record, column), also_missing),
            Cells::Typed(columns) => match &columns[column] {
                Values::Numbers(numbers) if numbers[record].is_nan() => Cell::Missing,
                Values::Numbers(numbers) => Cell::Number(numbers[record] + 0.0),
                Values::Text(words) => words[record].as_deref().map_or(Cell::Missing, Cell::Text),
            },
        }
    }

    /// The line of a text file, or else the row counting from 1.
    pub(super) fn line(&self, record: usize) -> usize {
        if let Cells::Written(records) = &*self.cells { records.line(record) } else { record + 1 }
    }

    /// A column's cells, each with its line.
    pub(super) fn column<'a>(
        &'a self,
        column: usize,
        also_missing: Option<&'a Words>,
    ) -> impl Iterator<Item = (usize, Cell<'a>)> {
        self.rows.iter().map(move |&record| (self.line(record), self.cell(record, column, also_missing)))
    }

    /// A cell as a text file would hold it.
    pub(super) fn spelling(&self, record: usize, column: usize) -> String {
        match &*self.cells {
            Cells::Written(records) => records.cell(record, column).to_owned(),
            Cells::Typed(_) => self.cell(record, column, None).word().unwrap_or_default(),
        }
    }

    /// Writes CSV that reads back the same under `dialect`.
    pub(super) fn write(&self, out: &mut dyn Write, dialect: &Dialect) -> io::Result<()> {
        let delimiter = dialect.delimiter.unwrap_or(Delimiter::Comma).byte();
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(out);
        if dialect.header != Some(Header::No) {
            // A header of numbers is only known as one by the flag, which then comes with the shard.
            writer.write_record(self.names.iter().map(|name| inert(name)))?;
        }
        let spell = |cell: &str| match (Cell::of(cell, None), dialect.decimal) {
            (Cell::Number(_), Some(Decimal::Comma)) => cell.replace('.', ","),
            _ => inert(cell),
        };
        for &record in &self.rows {
            writer.write_record((0..self.names.len()).map(|column| spell(&self.spelling(record, column))))?;
        }
        writer.flush()
    }
}
