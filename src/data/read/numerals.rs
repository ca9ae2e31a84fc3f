//! Decimal commas and digit grouping: which a table uses, and its numbers rewritten with plain points.

use crate::base::error::{Result, bail};
use crate::base::text::quoted;
use crate::data::table::{Cell, Records};
use crate::data::{Decimal, Delimiter};

/// `cell` as a plain number, if it is a number under this decimal mark.
fn plain(cell: &str, mark: Decimal) -> Option<String> {
    let (point, group) = if mark == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (sign, digits) = cell.strip_prefix(['-', '−']).map_or(("", cell.trim_start_matches('+')), |rest| ("-", rest));
    if !digits.starts_with(|c: char| c.is_ascii_digit() || c == point) {
        return None;
    }
    let (whole, fraction) =
        digits.split_once(point).map_or((digits, None), |(whole, fraction)| (whole, Some(fraction)));
    let groups: Vec<&str> = whole.split([group, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let is_group = |group: &&str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
    let well_grouped =
        (1..=3).contains(&groups[0].len()) && !whole.starts_with('0') && groups[1..].iter().all(is_group);
    let text =
        format!("{sign}{}{}", groups.concat(), fraction.map(|fraction| format!(".{fraction}")).unwrap_or_default());
    ((groups.len() == 1 || well_grouped) && text.parse::<f64>().is_ok()).then_some(text)
}

/// Rewrites the numbers. With no mark given, the cells that can be read only one way decide it.
pub(crate) fn normalize(records: Records, given: Option<Decimal>, delimiter: Delimiter) -> Result<Records> {
    let numeric = numeric_columns(&records);
    let in_numbers = |record| {
        records.cells(record).zip(&numeric).filter(|(_, numeric)| **numeric).map(move |(cell, _)| (record, cell))
    };
    let cells = || (0..records.len()).flat_map(in_numbers);
    let unusual = |cell: &str| cell.contains([',', ' ', '\u{a0}', '\u{202f}', '\'', '’', '−']) && plain_either(cell);
    if given != Some(Decimal::Comma) && delimiter != Delimiter::Semicolon && !cells().any(|(_, cell)| unusual(cell)) {
        return Ok(records);
    }
    let mut points = None;
    let mut commas = None;
    let mut either = None;
    for (record, cell) in cells().filter(|_| given.is_none()) {
        let evidence = match (plain(cell, Decimal::Point), plain(cell, Decimal::Comma)) {
            (Some(_), None) => &mut points,
            (None, Some(_)) => &mut commas,
            (Some(a), Some(b)) if a != b && (cell.contains(',') || delimiter == Delimiter::Semicolon) => &mut either,
            _ => continue,
        };
        evidence.get_or_insert_with(|| format!("{} on line {}", quoted(cell), records.line(record)));
    }
    let mark = match (given, points, commas, either) {
        (Some(mark), ..) => mark,
        (_, Some(point), Some(comma), _) => {
            bail!("{point} has a decimal point and {comma} a decimal comma; mend one, or pass --decimal point or comma")
        }
        (_, None, Some(_), _) => Decimal::Comma,
        (_, None, None, Some(cell)) => {
            bail!("{cell} may hold a decimal mark or a thousands mark; pass --decimal point or comma")
        }
        _ => Decimal::Point,
    };
    let mut rewritten = Records::default();
    for record in 0..records.len() {
        let rewrite = |(column, cell): (usize, &str)| {
            plain(cell, mark).filter(|_| numeric.get(column) == Some(&true)).unwrap_or_else(|| cell.to_owned())
        };
        rewritten.push(records.line(record), records.cells(record).enumerate().map(rewrite));
    }
    Ok(rewritten)
}

/// For each column, whether at least half of its filled cells are numbers under either mark, over a sample of rows.
fn numeric_columns(records: &Records) -> Vec<bool> {
    let mut balance: Vec<i64> = Vec::new();
    for record in (0..records.len()).step_by(records.len() / 1000 + 1) {
        balance.resize(balance.len().max(records.cells(record).len()), 0);
        for (balance, cell) in
            balance.iter_mut().zip(records.cells(record)).filter(|(_, cell)| Cell::of(cell, None) != Cell::Missing)
        {
            *balance += if plain_either(cell) { 1 } else { -1 };
        }
    }
    balance.into_iter().map(|balance| balance >= 0).collect()
}

fn plain_either(cell: &str) -> bool {
    plain(cell, Decimal::Point).or_else(|| plain(cell, Decimal::Comma)).is_some()
}

/// Whether a cell is a number with something around it, such as `$12`, `5 %`, `61 kg`, `(3.5)` or `7-`.
pub(crate) fn is_dressed_number(cell: &str) -> bool {
    let bare = cell.replace(['$', '€', '£', '¥', '%', '(', ')'], "");
    let bare = bare.trim().trim_end_matches('-').trim_start_matches('\'');
    let without_code = ["EUR", "USD", "GBP", "CHF"]
        .iter()
        .fold(bare, |bare, code| bare.trim_start_matches(code).trim_end_matches(code));
    let is_unit = |unit: &str| unit.chars().count() <= 3 && !unit.contains(|c: char| c.is_ascii_digit());
    plain_either(without_code.trim())
        || bare.rsplit_once(' ').is_some_and(|(number, unit)| is_unit(unit) && plain_either(number))
}
