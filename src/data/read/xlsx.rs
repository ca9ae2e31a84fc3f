//! One sheet of an Excel workbook. Like a text file, it may have titles above its table and a total below.

use super::archive::Archive;
use super::outline::find_table;
use crate::base::error::{At, Result, input};
use crate::base::limits;
use crate::base::text::{listed, quoted, suggest};
use crate::data::Dialect;
use crate::data::cell::folded;
use crate::data::records::Records;
use crate::data::table::Table;
use bytes::Bytes;
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use std::io::Cursor;

const UNREADABLE: &str = "this workbook cannot be read";

struct FilledCell {
    row: usize,
    column: usize,
    text: String,
}

pub(super) fn read(archive: Archive, dialect: &Dialect, notes: &mut Vec<String>) -> Result<Table> {
    let mut workbook = Xlsx::new(archive.within_limit()?).at(UNREADABLE)?;
    let sheet = choose_sheet(&workbook, dialect.sheet.as_ref().map(ToString::to_string), notes)?;
    let place = format!("sheet {}", quoted(&sheet));
    let records = records(filled_cells(&mut workbook, &sheet)?).map_err(|error| error.at(&place))?;
    find_table(records, dialect.header, "in this sheet", notes).map_err(|error| error.at(&place))
}

fn choose_sheet(workbook: &Xlsx<Cursor<Bytes>>, wanted: Option<String>, notes: &mut Vec<String>) -> Result<String> {
    let sheets: Vec<_> = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet).collect();
    if let Some(wanted) = wanted {
        let by_name = sheets.iter().find(|sheet| folded(&sheet.name) == folded(&wanted));
        let found = by_name.or_else(|| sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?));
        return found.map(|sheet| sheet.name.clone()).ok_or_else(|| {
            input!(
                "--sheet: there is no sheet {}; {}",
                quoted(&wanted),
                suggest(&wanted, sheets.iter().map(|sheet| sheet.name.as_str()))
            )
        });
    }
    let first = sheets
        .iter()
        .find(|sheet| sheet.visible == SheetVisible::Visible)
        .ok_or_else(|| input!("it has no visible sheet"))?;
    if sheets.len() > 1 {
        let all = listed(sheets.iter().map(|sheet| quoted(&sheet.name)), 8);
        notes.push(format!("of the sheets {all}, {} was read; --sheet names another", quoted(&first.name)));
    }
    Ok(first.name.clone())
}

fn filled_cells(workbook: &mut Xlsx<Cursor<Bytes>>, sheet: &str) -> Result<Vec<FilledCell>> {
    let mut reader = workbook.worksheet_cells_reader(sheet).at(UNREADABLE)?;
    let mut cells = Vec::new();
    let mut bytes = 0;
    while let Some(cell) = reader.next_cell().at(UNREADABLE)? {
        let (row, column) = cell.get_position();
        let text = spelling(cell.get_value());
        // One long string may be shared by every cell.
        bytes += text.len() as u64;
        limits::check_table_size(bytes)?;
        if !text.is_empty() {
            cells.push(FilledCell { row: row as usize, column: column as usize, text });
        }
    }
    cells.sort_by_key(|cell| (cell.row, cell.column));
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

/// The rectangle that the cells fill. Its lines are the sheet's row numbers.
fn records(cells: Vec<FilledCell>) -> Result<Records> {
    let left = cells.iter().map(|cell| cell.column).min().unwrap_or(0);
    let width = cells.iter().map(|cell| cell.column + 1 - left).max().unwrap_or(0);
    let height = cells.last().map_or(0, |cell| cell.row + 1);
    limits::check_table_size(8 * width as u64 * height as u64)
        .at(format_args!("its cells span {height} rows and {width} columns"))?;
    let mut records = Records::default();
    let mut next_row = 0;
    for filled in cells.chunk_by(|a, b| a.row == b.row) {
        let row = filled[0].row;
        (next_row..row).for_each(|empty| records.push_empty(empty + 1, true));
        let mut texts = vec![""; width];
        filled.iter().for_each(|cell| texts[cell.column - left] = &cell.text);
        records.push(row + 1, texts);
        next_row = row + 1;
    }
    Ok(records)
}
