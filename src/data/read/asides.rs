//! Lines at the foot of a table that are no rows: footnotes, and a total.

use crate::base::{figures, parallel};
use crate::data::cell::{Cell, folded, number};
use crate::data::records::Records;
use std::ops::Range;

const TOTAL_WORDS: [&str; 4] = ["total", "totals", "sum", "grand total"];
/// With fewer rows above it, a row may be their sum by chance.
const LEAST_SUMMED_ROWS: usize = 5;

/// How many of the last records of the `body` are footnotes: text in the first column alone, where it cannot be a row's.
pub(super) fn footnotes(records: &Records, body: Range<usize>, width: usize) -> usize {
    let is_lone_text = |&record: &usize| {
        matches!(Cell::of(records.cell(record, 0)), Cell::Text(_)) && records.cells(record).skip(1).all(str::is_empty)
    };
    let count = body.clone().rev().take_while(is_lone_text).count();
    if width < 2 || count == 0 || count == body.len() {
        return 0;
    }
    let first = body.end - count;
    let follows_gap = records.empty_lines.iter().any(|empty| empty.line + 1 == records.line(first));
    let follows_numbers = number(records.cell(first - 1, 0)).is_some() && records.cell(first, 0).contains(' ');
    // A total of formulas that were never computed is lone text too.
    let has_total =
        ends_in_total(records, body.start..first) || count > 1 && ends_in_total(records, body.start..first + 1);
    if follows_gap || follows_numbers || has_total { count } else { 0 }
}

/// Whether the last record of the `body` is the total of those above it.
pub(super) fn ends_in_total(records: &Records, body: Range<usize>) -> bool {
    let Some(last) = body.clone().last() else { return false };
    let above = body.start..last;
    let word = folded(records.cell(last, 0));
    let is_named_total = TOTAL_WORDS.contains(&word.as_str())
        && !above.clone().any(|record| records.cell(record, 0).eq_ignore_ascii_case(&word));
    is_named_total || above.len() >= LEAST_SUMMED_ROWS && holds_sums(records, above, last)
}

figures::figures! {
    #[derive(Default)]
    struct ColumnSums {
        sum: f64,
        size: f64,
        nonzero: f64,
    }
}

impl ColumnSums {
    fn of(numbers: impl Iterator<Item = f64>) -> Self {
        numbers.fold(Self::default(), |Self { sum, size, nonzero }, number| Self {
            sum: sum + number,
            size: size + number.abs(),
            nonzero: nonzero + f64::from(number != 0.0),
        })
    }
}

/// Whether every number in the record `last` is its column's sum, and two of them cannot be a single row's.
fn holds_sums(records: &Records, above: Range<usize>, last: usize) -> bool {
    const BLOCK: usize = 1 << 16;
    let mut telling = 0;
    for (column, cell) in records.cells(last).enumerate() {
        let Some(total) = number(cell) else { continue };
        let sums = |first: usize| {
            ColumnSums::of(
                (first..above.end.min(first + BLOCK)).filter_map(|record| number(records.cell(record, column))),
            )
        };
        let ColumnSums { sum, size, nonzero } =
            figures::total(parallel::map(above.clone().step_by(BLOCK), sums).into_iter()).unwrap_or_default();
        // The total may be shown with fewer decimals than it has.
        let decimals = cell.split_once('.').map(|(_, fraction)| fraction.len() as i32);
        let rounding = decimals.map_or(0.0, |decimals| 0.5 * libm::exp10(-f64::from(decimals)));
        if (sum - total).abs() > rounding.min(1e-3 * size) + 1e-9 * size {
            return false;
        }
        telling += usize::from(nonzero >= LEAST_SUMMED_ROWS as f64 && total.abs() > 2.0 * size / nonzero);
    }
    telling >= 2
}
