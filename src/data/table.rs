//! A table whose columns have no meaning yet.

use super::cell::{Cell, folded};
use super::dialect::{Decimal, Delimiter, Dialect, Header};
use super::numerals::Numerals;
use super::records::Records;
use super::typed::{TypedColumns, Values};
use crate::base::error::{Result, bail, ensure};
use crate::base::files::inert;
use crate::base::limits;
use crate::base::text::quoted;
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};
use std::io::{self, Write};
use std::sync::Arc;

/// What a file itself says of a column.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ColumnKind {
    Plain,
    /// Its numbers are categories.
    Codes,
    /// It names the rows, as a frame's index does.
    Index,
    /// It holds lists, which are not read.
    Lists,
    /// Its site neither uses nor names it. It is there so that positions count it.
    Withheld,
}

/// A reason why a column cannot be used. It matters only if it is.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub(super) column: usize,
    pub(super) reason: String,
}

#[derive(Debug)]
pub(crate) enum Cells {
    /// Text, in which numbers and missing values are told by their spelling.
    Written(Records),
    /// Columns that come with their types.
    Typed(TypedColumns),
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    /// From the header, or [`unnamed`].
    pub(crate) names: Vec<String>,
    pub(crate) cells: Arc<Cells>,
    /// The records that are this table's rows.
    pub(crate) rows: Vec<usize>,
    /// For each column; empty if the file says nothing of them.
    pub(crate) kinds: Arc<[ColumnKind]>,
    pub(super) faults: Arc<[Fault]>,
    pub(super) ambiguities: Ambiguities,
    /// The lines of the rows whose cells are all empty. Training skips them, and prediction does not.
    pub(super) empty_rows: Arc<[usize]>,
    /// Present until it is known which columns are used, if that can change how numbers are read.
    pub(super) numerals: Option<Arc<Numerals>>,
}

/// What a file alone leaves open, and a model's columns can settle.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ambiguities {
    /// The record that was taken as the header only because its words do not recur.
    pub(super) header: Option<usize>,
    /// For that or another reason, the names may be the cells of a row.
    pub(super) header_may_be_row: bool,
    /// With no header: columns at the right that are empty in every row.
    pub(super) empty_columns: usize,
}

/// The name of a column that has none, counting from 0.
pub(super) fn unnamed(column: usize) -> String {
    format!("column_{}", column + 1)
}

/// How the name starts of a column that a header leaves blank, as pandas and R do for row numbers.
pub(super) const UNTITLED: &str = "untitled_";

/// Replaces the names and kinds of all columns but those that are `kept`.
pub(super) fn withhold(
    names: &mut [String],
    kinds: &[ColumnKind],
    is_kept: impl Fn(usize) -> bool,
) -> Arc<[ColumnKind]> {
    let kind = |(column, name): (usize, &mut String)| {
        if is_kept(column) {
            return kinds.get(column).copied().unwrap_or(ColumnKind::Plain);
        }
        *name = format!("withheld_{}", column + 1);
        ColumnKind::Withheld
    };
    names.iter_mut().enumerate().map(kind).collect()
}

impl Table {
    pub(super) fn typed(names: Vec<String>, columns: Vec<Values>) -> Result<Self> {
        let rows = columns.first().map_or(0, Values::len);
        for (name, values) in names.iter().zip(&columns) {
            ensure!(
                values.len() == rows,
                "column {} has {} values, and column {} has {rows}",
                quoted(name),
                values.len(),
                quoted(&names[0])
            );
        }
        let kind =
            |values: &Values| if matches!(values, Values::Codes(_)) { ColumnKind::Codes } else { ColumnKind::Plain };
        Self::of_columns(names, columns.iter().map(kind).collect(), TypedColumns::in_memory(columns), rows)
    }

    pub(super) fn of_columns(
        names: Vec<String>,
        kinds: Arc<[ColumnKind]>,
        columns: TypedColumns,
        rows: usize,
    ) -> Result<Self> {
        ensure!(names.len() <= limits::COLUMNS, "{} columns are above the limit of {}", names.len(), limits::COLUMNS);
        let titled = |(name, number): (String, usize)| {
            if name.trim().is_empty() { format!("{UNTITLED}{number}") } else { name.trim().to_owned() }
        };
        Ok(Self {
            names: names.into_iter().zip(1..).map(titled).collect(),
            kinds,
            faults: Arc::default(),
            cells: Arc::new(Cells::Typed(columns)),
            rows: (0..rows).collect(),
            ambiguities: Ambiguities::default(),
            empty_rows: Arc::default(),
            numerals: None,
        })
    }

    /// In typed columns, rewrites the text that is a number under the decimal `mark` with a plain point.
    pub(super) fn read_numerals(&mut self, mark: Decimal) {
        if let Cells::Typed(columns) = &*self.cells {
            self.cells = Arc::new(Cells::Typed(columns.with_decimal(mark)));
        }
    }

    /// Settles what could wait until the `used` columns were known. The others may hold anything.
    pub(super) fn settle(&mut self, used: &[usize]) -> Result<()> {
        let used_names: HashSet<String> =
            used.iter().filter_map(|&column| self.names.get(column)).map(|name| folded(name)).collect();
        let mut seen = HashSet::new();
        if let Some(twice) =
            self.names.iter().find(|name| used_names.contains(&folded(name)) && !seen.insert(folded(name)))
        {
            bail!("two columns are named {}; rename one", quoted(twice));
        }
        if let Some(fault) = self.faults.iter().find(|fault| used.contains(&fault.column)) {
            bail!("{}", fault.reason);
        }
        self.decode(used.iter().copied())?;
        if let Some(numerals) = self.numerals.take()
            && let Some(records) = numerals.for_columns(used)?
        {
            self.cells = Arc::new(Cells::Written(records));
        }
        Ok(())
    }

    /// Makes the cells of these columns ready to be read, if they are still in a Parquet file.
    pub(super) fn decode(&self, wanted: impl IntoIterator<Item = usize>) -> Result<()> {
        if let Cells::Typed(columns) = &*self.cells { columns.decode(wanted) } else { Ok(()) }
    }

    /// Each column's place, by its folded name.
    pub(super) fn places(&self) -> HashMap<String, usize> {
        self.names.iter().map(|name| folded(name)).zip(0..).collect()
    }

    pub(super) fn has_names(&self) -> bool {
        self.names.iter().enumerate().any(|(column, name)| *name != unnamed(column))
    }

    pub(super) fn cell(&self, record: usize, column: usize) -> Cell<'_> {
        match &*self.cells {
            Cells::Written(records) => Cell::of(records.cell(record, column)),
            Cells::Typed(columns) => match columns.column(column) {
                Values::Text(words) => words[record].as_deref().map_or(Cell::Missing, Cell::Text),
                Values::Numbers(numbers) | Values::Codes(numbers) => match numbers[record] {
                    number if number.is_nan() => Cell::Missing,
                    number if number.is_infinite() => Cell::Text("inf"),
                    number => Cell::Number(number + 0.0),
                },
            },
        }
    }

    /// The line of a text file, or else the row counting from 1.
    pub(super) fn line(&self, record: usize) -> usize {
        if let Cells::Written(records) = &*self.cells { records.line(record) } else { record + 1 }
    }

    /// A cell as a text file would hold it.
    pub(super) fn spelling(&self, record: usize, column: usize) -> String {
        match &*self.cells {
            Cells::Written(records) => records.cell(record, column).to_owned(),
            Cells::Typed(_) => self.cell(record, column).word().unwrap_or_default(),
        }
    }

    /// Writes CSV that reads back the same under `dialect`, if the cells were text.
    pub(super) fn write_csv(&self, out: &mut dyn Write, dialect: &Dialect) -> io::Result<()> {
        let delimiter = dialect.delimiter.unwrap_or(Delimiter::Comma).byte();
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(out);
        if dialect.header != Some(Header::No) {
            // A header of numbers is only known as one by the flag, which then comes with the shard.
            writer.write_record(self.names.iter().map(|name| inert(name).into_owned()))?;
        }
        let spell = |cell: &str| match (Cell::of(cell), dialect.decimal) {
            (Cell::Number(_), Some(Decimal::Comma)) => cell.replace('.', ","),
            _ => inert(cell).into_owned(),
        };
        for &record in &self.rows {
            writer.write_record((0..self.names.len()).map(|column| spell(&self.spelling(record, column))))?;
        }
        writer.flush()
    }
}
