//! Writing CSV in which the users' text stays text.

use super::write::{Access, write_with};
use crate::base::error::Result;
use std::borrow::Cow;
use std::io::{self, Write};
use std::path::Path;

/// A CSV cell that a spreadsheet shows as text, not as a formula.
pub(crate) fn inert(cell: &str) -> Cow<'_, str> {
    let formula = cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    if formula && !cell.parse::<f64>().is_ok_and(f64::is_finite) { format!("'{cell}").into() } else { cell.into() }
}

/// The cell that [`inert`] made this one of.
pub(crate) fn active(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| inert(rest) == cell).unwrap_or(cell)
}

pub(crate) fn cause_of(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(cause) => cause,
        other => io::Error::other(format!("{other:?}")),
    }
}

/// Rows as CSV, every cell [`inert`].
pub(crate) fn csv_into(out: &mut dyn Write, rows: impl IntoIterator<Item = Vec<String>>) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    for row in rows {
        writer.write_record(row.iter().map(|cell| inert(cell).into_owned())).map_err(cause_of)?;
    }
    writer.flush()
}

pub(crate) fn write_csv(path: &Path, rows: impl IntoIterator<Item = Vec<String>>) -> Result<()> {
    write_with(path, Access::Shared, |file| csv_into(file, rows))
}
