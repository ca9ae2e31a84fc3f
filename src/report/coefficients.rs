//! The table of coefficients, as CSV and for people.

use super::folder::COEFFICIENTS;
use super::summary::Summary;
use crate::base::error::{At, Result};
use crate::base::files::{self, Access};
use crate::model::{Coefficient, INTERCEPT, WaldTest};
use crate::objective::Loss;
use std::fmt::Write;
use std::path::Path;

const HEADER: [&str; 7] = ["term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"];

/// Hands each row of a table to a function, in order.
pub(super) type Rows<'a> = &'a dyn Fn(&mut dyn FnMut(&Coefficient));

pub(super) fn write(path: &Path, rows: Rows) -> Result<()> {
    files::write_with(path, Access::Shared, |file| {
        let mut writer = csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(file);
        let mut record = csv::ByteRecord::new();
        let mut text = String::new();
        let mut written = Ok(());
        rows(&mut |row| {
            if record.is_empty() {
                written = writer.write_record(HEADER.into_iter().chain(row.class.as_ref().map(|_| "class")));
            }
            record.clear();
            record.push_field(files::inert(&row.term).as_bytes());
            for figure in [row.estimate, row.std_error, row.statistic, row.p_value, row.conf_low, row.conf_high] {
                text.clear();
                figure.iter().for_each(|figure| _ = write!(text, "{figure:?}"));
                record.push_field(text.as_bytes());
            }
            row.class.iter().for_each(|class| record.push_field(files::inert(class).as_bytes()));
            if written.is_ok() {
                written = writer.write_byte_record(&record);
            }
        });
        if record.is_empty() {
            written = writer.write_record(HEADER);
        }
        written.map_err(files::cause_of)?;
        writer.flush()
    })
}

pub(super) fn read(path: &Path, visit: &mut dyn FnMut(&Coefficient)) -> Result<()> {
    let mut reader = csv::Reader::from_reader(files::open(path)?);
    let mut record = csv::StringRecord::new();
    while reader.read_record(&mut record).at(path.display())? {
        let text = |place: usize| record.get(place).map(|cell| files::active(cell).to_owned());
        let [estimate, std_error, statistic, p_value, conf_low, conf_high] =
            std::array::from_fn(|place| record.get(1 + place)?.parse().ok());
        let (term, class) = (text(0).unwrap_or_default(), text(7));
        visit(&Coefficient { term, estimate, std_error, statistic, p_value, conf_low, conf_high, class });
    }
    Ok(())
}

/// The term, after its class if it has one.
pub(super) fn label(row: &Coefficient) -> String {
    row.class.as_ref().map_or_else(|| row.term.clone(), |class| format!("{class}: {}", row.term))
}

/// Four significant digits.
pub(super) fn shown(value: Option<f64>) -> String {
    match value.map(|value| (value, value.abs())) {
        None => String::new(),
        Some((_, 0.0)) => "0".into(),
        Some((value, size)) if (1e-3..1e6).contains(&size) => {
            format!("{value:.*}", (3 - size.log10().floor() as i32).max(0) as usize)
        }
        Some((value, _)) => format!("{value:.3e}"),
    }
}

/// The header and the rows, with odds or rate ratios where the loss has them.
pub(super) fn for_people<'a>(summary: &Summary, table: impl Iterator<Item = &'a Coefficient>) -> Vec<Vec<String>> {
    let loss = summary.settings.loss;
    let ratio = loss.and_then(|loss| loss.description().ratio_name);
    let has_errors = summary.fit.is_some();
    let statistic =
        if summary.fit.as_ref().is_some_and(|fit| !fit.robust) && loss.is_some_and(Loss::estimates_dispersion) {
            "t"
        } else {
            "z"
        };
    let mut header = vec!["term", "estimate"];
    header.extend(["std. error", statistic, "p"].iter().filter(|_| has_errors));
    header.extend(ratio);
    header.extend(has_errors.then_some("95% interval"));
    let line = |row: &Coefficient| {
        // An intercept's exponential is no ratio, but the odds or the rate where every feature is 0.
        let on_scale = |value: Option<f64>| shown(if ratio.is_some() { value.map(f64::exp) } else { value });
        let is_ratio = ratio.is_none() || row.term != INTERCEPT;
        let mut cells = vec![label(row), shown(row.estimate)];
        if has_errors {
            let p_value = row.p_value.map(shown_p);
            cells.extend([
                shown(row.std_error),
                row.statistic.map(|value| format!("{value:.2}")).unwrap_or_default(),
                p_value.unwrap_or_default(),
            ]);
        }
        cells.extend(ratio.map(|_| on_scale(row.estimate.filter(|_| is_ratio))));
        let interval = row
            .conf_low
            .filter(|_| is_ratio)
            .map(|_| format!("{} to {}", on_scale(row.conf_low), on_scale(row.conf_high)));
        cells.extend(has_errors.then(|| interval.unwrap_or_default()));
        cells
    };
    [header.into_iter().map(String::from).collect()].into_iter().chain(table.map(line)).collect()
}

fn shown_p(p: f64) -> String {
    if p < 1e-4 { "<0.0001".into() } else { format!("{p:.4}") }
}

/// The header and the rows, if there are any.
pub(super) fn tests_for_people(tests: &[WaldTest]) -> Option<Vec<Vec<String>>> {
    let header = ["joint Wald test", "χ²", "df", "p"].map(String::from).to_vec();
    let line = |test: &WaldTest| {
        vec![test.term.clone(), format!("{:.2}", test.chi_square), test.df.to_string(), shown_p(test.p_value)]
    };
    (!tests.is_empty()).then(|| [header].into_iter().chain(tests.iter().map(line)).collect())
}

/// Rows in columns, the first to the left and the others to the right.
pub(crate) fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cell = |(column, (text, &width)): (usize, (&String, &usize))| {
            let text = text.replace(char::is_control, " ");
            if column == 0 { format!("{text:<width$}") } else { format!("{text:>width$}") }
        };
        row.iter().zip(&widths).enumerate().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// The table and the joint tests as the terminal shows them, if they have standard errors.
pub(super) fn for_terminal(summary: &Summary, table: &[Coefficient]) -> Option<String> {
    const MOST_ROWS: usize = 120;
    let tests = tests_for_people(&summary.fit.as_ref()?.wald_tests);
    let tests = tests.map(|tests| format!("\n{}", aligned(&tests))).unwrap_or_default();
    let shown = aligned(&for_people(summary, table.iter().take(MOST_ROWS)));
    let more = table.len().saturating_sub(MOST_ROWS);
    Some(if more > 0 { format!("{shown}and {more} more terms in {COEFFICIENTS}\n") } else { shown } + &tests)
}
