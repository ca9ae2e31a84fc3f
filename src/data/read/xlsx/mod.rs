//! One sheet of an Excel workbook. Like a text file, it may have titles above its table and a total below.

mod area;
mod cells;
mod parts;

use super::archive::Archive;
use super::outline::find_table;
use crate::base::error::{At, Result, bail, input};
use crate::base::limits;
use crate::base::text::{listed, quoted, suggest};
use crate::data::cell::folded;
use crate::data::guesses::Guesses;
use crate::data::records::Records;
use crate::data::table::{Fault, Table};
use crate::data::{Dialect, Header};
use area::{Area, Place};
use calamine::{Dimensions, Reader, SheetType, SheetVisible, Xlsx};
use cells::{FilledCell, Origin, UNREADABLE, Workbook};
use parts::ExcelTable;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

/// A cell with more empty columns before it is no part of the table.
const WIDEST_GAP: usize = 100;

pub(super) fn read(mut archive: Archive, dialect: &Dialect, guesses: &mut Guesses) -> Result<Table> {
    let mut workbook = Xlsx::new(archive.clone().within_limit()?).at(UNREADABLE)?;
    let sheet = choose_sheet(&workbook, dialect.sheet.as_ref().map(ToString::to_string), &mut guesses.notes)?;
    read_sheet(&mut workbook, &mut archive, &sheet, dialect, guesses)
        .map_err(|error| error.at(format_args!("sheet {}", quoted(&sheet))))
}

fn read_sheet(
    workbook: &mut Workbook,
    archive: &mut Archive,
    sheet: &str,
    dialect: &Dialect,
    guesses: &mut Guesses,
) -> Result<Table> {
    let mut dialect = dialect.clone();
    let mut cells = cells::read(workbook, sheet, dialect.decimal)?;
    fill_merged(&mut cells, &workbook.merge_cells_by_sheet_name(sheet).at(UNREADABLE)?, &mut guesses.notes)?;
    if let Some(range) = &dialect.range {
        let area =
            Area::parse(range).ok_or_else(|| input!("--range: {} is not a range such as A1:E91", quoted(range)))?;
        cells.retain(|cell| area.contains(cell.place));
    } else if let Some(table) = parts::tables(archive, sheet)
        .unwrap_or_default()
        .iter()
        .max_by_key(|table| table.area.last.row.saturating_sub(table.area.first.row))
    {
        keep_table(&mut cells, table, guesses);
        dialect.header = dialect.header.or(Some(if table.has_header { Header::Yes } else { Header::No }));
    }
    cells.sort_by_key(|cell| (cell.place.row, cell.place.column));
    refuse_strays(&cells)?;
    if let Some(cell) = cells.iter().find(|cell| cell.origin == Origin::Duration) {
        guesses.notes.push(format!("durations, as in cell {}, are read in days", cell.place));
    }
    let left = cells.iter().map(|cell| cell.place.column).min().unwrap_or(0);
    let table = find_table(records(&cells, left)?, &dialect, "in this sheet", guesses);
    if let Ok(table) = &table {
        // A formula in a title or a total does no harm. A row of nothing else may be why it seems to be no row.
        let lines: HashSet<usize> = table.rows.iter().map(|&record| table.line(record)).collect();
        let first = lines.iter().copied().min().unwrap_or(0);
        let with_text: HashSet<usize> =
            cells.iter().filter(|cell| !cell.text.is_empty()).map(|cell| cell.place.row + 1).collect();
        let may_be_row = |line: usize| lines.contains(&line) || line + 1 >= first && !with_text.contains(&line);
        cells.retain(|cell| may_be_row(cell.place.row + 1));
    }
    let faults = formula_faults(&cells, left, parts::asks_for_calculation(archive), &mut guesses.warnings);
    match (table, faults.first()) {
        (Ok(table), _) => Ok(Table { faults: faults.into(), ..table }),
        // The cells that lack their values are the likelier cause.
        (Err(_), Some(fault)) => bail!("{}", fault.reason),
        (Err(error), None) => Err(error),
    }
}

fn choose_sheet(workbook: &Workbook, wanted: Option<String>, notes: &mut Vec<String>) -> Result<String> {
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

/// Cells that are merged down a column show their one value in every row.
fn fill_merged(cells: &mut Vec<FilledCell>, merged: &[Dimensions], notes: &mut Vec<String>) -> Result<()> {
    let last_row = cells.iter().map(|cell| cell.place.row).max().unwrap_or(0);
    let ends: HashMap<(usize, usize), usize> = merged
        .iter()
        .map(|area| ((area.start.0 as usize, area.start.1 as usize), last_row.min(area.end.0 as usize)))
        .collect();
    let mut copies = Vec::new();
    let mut bytes = 0;
    for cell in cells.iter() {
        let Place { row: top, column } = cell.place;
        let Some(&bottom) = ends.get(&(top, column)) else { continue };
        bytes += (bottom.saturating_sub(top) * (cell.text.len() + size_of::<FilledCell>())) as u64;
        limits::check_table_size(bytes)?;
        copies.extend((top + 1..=bottom).map(|row| FilledCell { place: Place { row, column }, ..cell.clone() }));
    }
    if !copies.is_empty() {
        notes.push(format!("{} merged cells have the value of the cell above them", copies.len()));
    }
    cells.extend(copies);
    Ok(())
}

/// Keeps the table's own cells, without its totals.
fn keep_table(cells: &mut Vec<FilledCell>, table: &ExcelTable, guesses: &mut Guesses) {
    let ExcelTable { area, totals_rows, .. } = *table;
    let totals = if totals_rows > 0 { ", without its totals row" } else { "" };
    guesses.notes.push(format!("the Excel table {} ({area}) was read{totals}", quoted(&table.name)));
    let mut in_row = HashMap::<usize, usize>::new();
    cells.iter().for_each(|cell| *in_row.entry(cell.place.row).or_default() += 1);
    let is_title = |cell: &FilledCell| cell.place.row < area.first.row && in_row[&cell.place.row] == 1;
    let is_lost = |cell: &&FilledCell| !area.contains(cell.place) && !is_title(cell);
    if let Some(first) = cells.iter().find(is_lost) {
        guesses.warnings.push(format!(
            "{} cell(s) outside the Excel table, from {} on, are not read; --range names the cells that are",
            cells.iter().filter(is_lost).count(),
            first.place
        ));
    }
    cells.retain(|cell| area.contains(cell.place) && cell.place.row + totals_rows <= area.last.row);
}

/// A note far to the right would make thousands of empty columns, and be the label.
fn refuse_strays(cells: &[FilledCell]) -> Result<()> {
    let columns: Vec<usize> = cells.iter().map(|cell| cell.place.column).collect::<BTreeSet<_>>().into_iter().collect();
    let Some(&[right, far]) = columns.windows(2).find(|pair| pair[1] - pair[0] > WIDEST_GAP) else { return Ok(()) };
    let stray = cells.iter().find(|cell| cell.place.column == far).map_or(cells[0].place, |cell| cell.place);
    let first = Place { row: cells[0].place.row, column: columns[0] };
    let last = Place { row: cells[cells.len() - 1].place.row, column: right };
    bail!(
        "cell {stray} is {} columns from the table, above the limit of {WIDEST_GAP}; delete it, or pass --range {}",
        far - right,
        Area { first, last }
    )
}

/// The columns whose formulas were never computed. Programs that write a workbook leave their values out, or write 0.
fn formula_faults(
    cells: &[FilledCell],
    left: usize,
    asks_for_calculation: bool,
    warnings: &mut Vec<String>,
) -> Vec<Fault> {
    const REMEDY: &str =
        "open the workbook in a spreadsheet program and save it, or leave the cells out with --ignore or --range";
    let mut by_column = BTreeMap::<usize, Vec<&FilledCell>>::new();
    for cell in cells.iter().filter(|cell| matches!(cell.origin, Origin::Formula | Origin::Uncomputed)) {
        by_column.entry(cell.place.column).or_default().push(cell);
    }
    let is_zero = |cell: &&FilledCell| cell.text == "0";
    let mut faults = Vec::new();
    for (column, formulas) in &by_column {
        let reason = match formulas.iter().find(|cell| cell.origin == Origin::Uncomputed) {
            Some(cell) => format!("cell {} has a formula whose value was not saved; {REMEDY}", cell.place),
            None if asks_for_calculation && formulas.iter().all(is_zero) => format!(
                "cell {} and the other formulas of its column have the value 0 in place of one that was never computed; {REMEDY}",
                formulas[0].place
            ),
            None => continue,
        };
        faults.push(Fault { column: column - left, reason });
    }
    let formulas: Vec<&FilledCell> = by_column.into_values().flatten().collect();
    if faults.is_empty() && formulas.len() > 1 && formulas.iter().all(is_zero) {
        warnings.push(format!(
            "all {} formulas, from cell {} on, have the value 0; if they were never computed, {REMEDY}",
            formulas.len(),
            formulas[0].place
        ));
    }
    faults
}

/// The rectangle that the cells fill, from the column `left` on. Its lines are the sheet's row numbers.
fn records(cells: &[FilledCell], left: usize) -> Result<Records> {
    let width = cells.iter().map(|cell| cell.place.column + 1 - left).max().unwrap_or(0);
    let height = cells.last().map_or(0, |cell| cell.place.row + 1);
    limits::check_table_size(8 * width as u64 * height as u64)
        .at(format_args!("its cells span {height} rows and {width} columns"))?;
    let mut records = Records::default();
    let mut next_row = 0;
    for filled in cells.chunk_by(|a, b| a.place.row == b.place.row) {
        let row = filled[0].place.row;
        (next_row..row).for_each(|empty| records.push_empty(empty + 1, true));
        let mut texts = vec![""; width];
        filled.iter().for_each(|cell| texts[cell.place.column - left] = &cell.text);
        records.push(row + 1, texts);
        next_row = row + 1;
    }
    Ok(records)
}
