//! Decimal commas and digit grouping: which a table uses, and its numbers rewritten with plain points.

use super::cell::Cell;
use super::dialect::{Decimal, Delimiter};
use super::records::Records;
use crate::base::error::{Result, bail};
use crate::base::parallel;
use crate::base::text::quoted;

/// `cell` as a plain number, if it is a number under this decimal mark.
pub(super) fn plain(cell: &str, mark: Decimal) -> Option<String> {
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

/// A table's cells as they were written, and what each column says of the decimal mark.
#[derive(Debug, serde::Serialize)]
pub(super) struct Numerals {
    written: Records,
    given: Option<Decimal>,
    /// None for a column of words.
    columns: Vec<Option<Evidence>>,
    /// The mark that all columns together speak for, if there is one.
    common: Option<Decimal>,
}

/// The first cell, with its line, that can be read only with a point, only with a comma, and either way.
#[derive(Debug, Default, serde::Serialize)]
struct Evidence {
    point: Option<String>,
    comma: Option<String>,
    either: Option<String>,
}

/// The records with plain numbers. Unless they had them already, it also gives what is needed to think again.
pub(super) fn normalize(records: Records, given: Option<Decimal>, delimiter: Delimiter) -> (Records, Option<Numerals>) {
    let numeric = numeric_columns(&records);
    let cells = |record| {
        records
            .cells(record)
            .zip(&numeric)
            .enumerate()
            .filter(|(_, (_, numeric))| **numeric)
            .map(|(column, (cell, _))| (column, cell))
    };
    let unusual = |cell: &str| {
        let is_simple = cell.bytes().all(|byte| byte.is_ascii() && !matches!(byte, b',' | b' ' | b'\''));
        !is_simple && plain_either(cell)
    };
    let all_usual = || {
        const BLOCK: usize = 4096;
        let has_unusual = |first: usize| {
            (first..records.len().min(first + BLOCK)).any(|record| cells(record).any(|(_, cell)| unusual(cell)))
        };
        !parallel::map((0..records.len()).step_by(BLOCK), has_unusual).contains(&true)
    };
    if given != Some(Decimal::Comma) && delimiter != Delimiter::Semicolon && all_usual() {
        return (records, None);
    }
    let mut columns: Vec<Option<Evidence>> = numeric.iter().map(|&numeric| numeric.then(Evidence::default)).collect();
    for record in (0..records.len()).filter(|_| given.is_none()) {
        for (column, cell) in cells(record) {
            let Some(evidence) = &mut columns[column] else { continue };
            let first = match (plain(cell, Decimal::Point), plain(cell, Decimal::Comma)) {
                (Some(_), None) => &mut evidence.point,
                (None, Some(_)) => &mut evidence.comma,
                (Some(a), Some(b)) if a != b && (cell.contains(',') || delimiter == Delimiter::Semicolon) => {
                    &mut evidence.either
                }
                _ => continue,
            };
            first.get_or_insert_with(|| format!("{} on line {}", quoted(cell), records.line(record)));
        }
    }
    let mut numerals = Numerals { written: records, given, columns, common: None };
    numerals.common = numerals.mark(&(0..numeric.len()).collect::<Vec<_>>()).ok();
    (numerals.rewritten(numerals.common), Some(numerals))
}

impl Numerals {
    /// The records as the `used` columns alone would be read, if that differs from how all were.
    pub(super) fn for_columns(&self, used: &[usize]) -> Result<Option<Records>> {
        let mark = self.mark(used).or_else(|unclear| self.common.ok_or(unclear))?;
        Ok((Some(mark) != self.common).then(|| self.rewritten(Some(mark))))
    }

    /// With no mark given, the cells that can be read only one way decide it.
    fn mark(&self, used: &[usize]) -> Result<Decimal> {
        let first = |of: fn(&Evidence) -> &Option<String>| {
            used.iter().find_map(|&column| of(self.columns.get(column)?.as_ref()?).as_ref())
        };
        match (self.given, first(|seen| &seen.point), first(|seen| &seen.comma), first(|seen| &seen.either)) {
            (Some(mark), ..) => Ok(mark),
            (_, Some(point), Some(comma), _) => bail!(
                "{point} has a decimal point and {comma} a decimal comma; mend one, or pass --decimal point or comma"
            ),
            (_, None, Some(_), _) => Ok(Decimal::Comma),
            (_, None, None, Some(cell)) => {
                bail!("{cell} may hold a decimal mark or a thousands mark; pass --decimal point or comma")
            }
            _ => Ok(Decimal::Point),
        }
    }

    /// With no `mark`, each cell is read by whichever fits, which is enough for finding the header.
    fn rewritten(&self, mark: Option<Decimal>) -> Records {
        let rewrite = |(column, cell): (usize, &str)| {
            let number = match mark {
                _ if self.columns.get(column).is_none_or(Option::is_none) => None,
                Some(mark) => plain(cell, mark),
                None => plain(cell, Decimal::Point).or_else(|| plain(cell, Decimal::Comma)),
            };
            number.unwrap_or_else(|| cell.to_owned())
        };
        let mut records = Records::default();
        for record in 0..self.written.len() {
            records.push(self.written.line(record), self.written.cells(record).enumerate().map(rewrite));
        }
        records.empty_lines.clone_from(&self.written.empty_lines);
        records
    }
}

/// For each column, whether at least half of its filled cells are numbers under either mark, over a sample of rows.
fn numeric_columns(records: &Records) -> Vec<bool> {
    let mut balance: Vec<i64> = Vec::new();
    for record in (0..records.len()).step_by(records.len() / 1000 + 1) {
        balance.resize(balance.len().max(records.cells(record).len()), 0);
        for (balance, cell) in
            balance.iter_mut().zip(records.cells(record)).filter(|(_, cell)| Cell::of(cell) != Cell::Missing)
        {
            *balance += if plain_either(cell) { 1 } else { -1 };
        }
    }
    balance.into_iter().map(|balance| balance >= 0).collect()
}

/// To end an error about a word that is no number. Typed text is read by a decimal comma only if the flag says so.
pub(super) fn comma_hint(word: &str) -> &'static str {
    if word.contains(',') && plain(word, Decimal::Comma).is_some() {
        "; for a decimal comma, pass --decimal comma"
    } else {
        ""
    }
}

fn plain_either(cell: &str) -> bool {
    plain(cell, Decimal::Point).or_else(|| plain(cell, Decimal::Comma)).is_some()
}

/// Whether a cell is a number with something around it, such as `$12`, `5 %`, `61 kg`, `(3.5)` or `7-`.
pub(super) fn is_dressed_number(cell: &str) -> bool {
    let bare = cell.replace(['$', '€', '£', '¥', '%', '(', ')'], "");
    let bare = bare.trim().trim_end_matches('-').trim_start_matches('\'');
    let without_code = ["EUR", "USD", "GBP", "CHF"]
        .iter()
        .fold(bare, |bare, code| bare.trim_start_matches(code).trim_end_matches(code));
    let is_unit = |unit: &str| unit.chars().count() <= 3 && !unit.contains(|c: char| c.is_ascii_digit());
    plain_either(without_code.trim())
        || bare.rsplit_once(' ').is_some_and(|(number, unit)| is_unit(unit) && plain_either(number))
}
