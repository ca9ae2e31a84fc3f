//! A sheet's filled cells, as a text file would spell them.

use super::area::Place;
use crate::base::error::{At, Result};
use crate::base::limits;
use crate::data::{Decimal, numerals};
use bytes::Bytes;
use calamine::{DataRef, Xlsx};
use std::io::Cursor;

pub(super) const UNREADABLE: &str = "this workbook cannot be read";

pub(super) type Workbook = Xlsx<Cursor<Bytes>>;

#[derive(Clone)]
pub(super) struct FilledCell {
    pub(super) place: Place,
    pub(super) text: String,
    pub(super) origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Typed,
    Duration,
    Formula,
    /// A formula that was saved without its value.
    Uncomputed,
}

/// Numbers that were typed as text are read by the `decimal` mark, if one is given.
pub(super) fn read(workbook: &mut Workbook, sheet: &str, decimal: Option<Decimal>) -> Result<Vec<FilledCell>> {
    let mut reader = workbook.worksheet_cells_reader(sheet).at(UNREADABLE)?;
    let mut cells = Vec::new();
    let mut bytes = 0;
    while let Some(cell) = reader.next_cell_with_formula_metadata().at(UNREADABLE)? {
        let mut text = spelling(&cell.value);
        if let (DataRef::String(_) | DataRef::SharedString(_), Some(mark)) = (&cell.value, decimal) {
            text = numerals::plain(&text, mark).unwrap_or(text);
        }
        let origin = match (&cell.value, &cell.formula) {
            (DataRef::Empty, Some(_)) => Origin::Uncomputed,
            (DataRef::DateTime(time), _) if time.is_duration() => Origin::Duration,
            (_, Some(_)) => Origin::Formula,
            (_, None) => Origin::Typed,
        };
        if !text.is_empty() || origin == Origin::Uncomputed {
            // One long string may be shared by every cell.
            bytes += (text.len() + size_of::<Place>()) as u64;
            limits::check_table_size(bytes)?;
            cells.push(FilledCell {
                place: Place { row: cell.pos.0 as usize, column: cell.pos.1 as usize },
                text,
                origin,
            });
        }
    }
    Ok(cells)
}

/// A number is spelled so that it reads back to the same bits. A date is text, never its serial number.
fn spelling(value: &DataRef) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.trim().to_owned(),
        DataRef::SharedString(text) => text.trim().to_owned(),
        DataRef::Bool(truth) => truth.to_string().to_uppercase(),
        DataRef::DateTime(time) if time.is_duration() => time.as_f64().to_string(),
        DataRef::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}
