//! A site's cells or LIBSVM entries as rows of features.

use super::column::Column;
use super::level_index::LevelFinder;
use crate::base::error::{Result, bail, ensure};
use crate::base::text::{listed, quoted};
use crate::data::indexed::Indexed;
use crate::data::matrix::{Matrix, Sparse};
use crate::data::numerals::comma_hint;
use crate::data::parsed::{Entry, ParsedColumn, ParsedTable, Word};

/// The note that counts each column's `missing` cells, if there are any.
pub(crate) fn filled_note(columns: &[Column], missing: &[f64]) -> Option<String> {
    let filled = || columns.iter().zip(missing).filter(|(_, missing)| **missing > 0.0);
    filled().next()?;
    let counts = listed(filled().map(|(column, missing)| format!("{missing} in {}", quoted(column.name()))), 20);
    let in_text = filled().any(|(column, _)| matches!(column, Column::Category { .. }));
    let hint = if in_text { "; in training, --not-missing NA keeps a mark such as NA as a word" } else { "" };
    Some(format!("missing cells were filled in with the mean or the commonest category: {counts}{hint}"))
}

/// LIBSVM rows whose indices count from `base`, for a model with so many `features`.
pub(super) fn of_indexed(
    Indexed { mut rows, width, .. }: Indexed,
    base: u32,
    features: usize,
    notes: &mut Vec<String>,
) -> Result<Sparse> {
    if let Some(width) = width {
        ensure!(width == features, "its rows have {width} features, and the model has {features}");
    }
    let base = if width.is_some() { 1 } else { base };
    let mut greatest = 0;
    for index in &mut rows.indices {
        *index = index.wrapping_sub(base);
        greatest = greatest.max(*index);
    }
    ensure!(greatest != u32::MAX, "it has the index 0, and the model's indices count from 1; pass --index-base 0");
    if greatest as usize >= features {
        let mut kept = Sparse::default();
        for row in 0..rows.len() {
            rows.row(row)
                .entries()
                .filter(|entry| entry.0 < features)
                .for_each(|(index, value)| kept.push(index, value));
            kept.end_row();
        }
        let dropped = rows.values.len() - kept.values.len();
        notes.push(format!("{dropped} entries lie beyond the model's {features} features and are not used"));
        rows = kept;
    }
    Ok(rows)
}

/// How a table's features are held.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Storage {
    Sparse,
    Dense,
}

pub(super) struct TableFeatures {
    pub(super) rows: Matrix,
    /// For each column, the cells that were filled in.
    pub(super) missing: Vec<f64>,
    /// On the categories that the model does not know.
    pub(super) notes: Vec<String>,
}

pub(super) fn of_table(table: &ParsedTable, columns: &[Column], storage: Storage) -> Result<TableFeatures> {
    let mut finders: Vec<LevelFinder> =
        columns.iter().zip(&table.columns).map(|(column, parsed)| LevelFinder::new(column.levels(), parsed)).collect();
    let mut missing = vec![0.0; columns.len()];
    let mut unseen = vec![0; columns.len()];
    let count = table.lines.len();
    let width: usize = columns.iter().map(Column::width).sum();
    let mut rows = match storage {
        Storage::Sparse => Matrix::Sparse(Sparse::with_capacity(count, count * columns.len())),
        Storage::Dense => {
            // With room for the intercept's feature.
            let mut values = vec![0.0; count * (width + 1)];
            values.truncate(count * width);
            Matrix::Dense(values)
        }
    };
    for (row, line) in table.lines.iter().enumerate() {
        let mut push = |feature: usize, value: f64| match &mut rows {
            Matrix::Sparse(rows) => rows.push(feature, value),
            Matrix::Dense(values) => values[row * width + feature] = value,
        };
        let mut feature = 0;
        for (place, (column, parsed)) in columns.iter().zip(&table.columns).enumerate() {
            let entry = parsed.entries[row];
            missing[place] += f64::from(entry == Entry::Missing);
            match column {
                Column::Number { name, fill } => match parsed.number(entry) {
                    Ok(Some(0.0)) => {}
                    Ok(number) => push(feature, number.unwrap_or(*fill)),
                    Err(word) => bail!(
                        "line {line}: {} is not a number, and column {} holds numbers{}",
                        quoted(word),
                        quoted(name),
                        comma_hint(word)
                    ),
                },
                Column::Category { fill, .. } if entry == Entry::Missing => push(feature + fill, 1.0),
                Column::Category { .. } => match finders[place].level(entry) {
                    Some(level) => push(feature + level, 1.0),
                    None => unseen[place] += 1,
                },
            }
            feature += column.width();
        }
        if let Matrix::Sparse(rows) = &mut rows {
            rows.end_row();
        }
    }
    let mut notes = Vec::new();
    for (column, unseen) in columns.iter().zip(unseen).filter(|(_, unseen)| *unseen > 0) {
        notes.push(format!(
            "{unseen} rows have a category in column {} that training never saw; it counts for nothing",
            quoted(column.name())
        ));
    }
    Ok(TableFeatures { rows, missing, notes })
}

/// A note if a column's numbers are all far larger, or all far smaller, than their mean in training.
pub(super) fn other_units(column: &Column, parsed: &ParsedColumn) -> Option<String> {
    let Column::Number { name, fill: mean } = column else { return None };
    let ratios = parsed.numbers().map(|number| number / mean);
    let least = ratios.clone().fold(f64::INFINITY, f64::min);
    let greatest = ratios.clone().fold(0.0, f64::max);
    let is_off = least > 0.0 && least < greatest && greatest.is_finite() && (least > 5.0 || greatest < 0.2);
    (is_off && ratios.count() >= 5).then(|| {
        format!(
            "column {} runs from {:.4} to {:.4}, and its mean in training was {mean:.4}; check its units",
            quoted(name),
            least * mean,
            greatest * mean
        )
    })
}

/// Fills in the missing cells of a formula's `variables`, and says how many there were.
pub(super) fn fill_variables(table: &mut ParsedTable, variables: &[Column], notes: &mut Vec<String>) -> u64 {
    let mut missing = Vec::new();
    for (variable, parsed) in variables.iter().zip(&mut table.columns) {
        let fill = match variable {
            Column::Number { fill, .. } => Entry::Number(*fill),
            Column::Category { levels, fill, .. } => {
                parsed.words.push(Word::new(&levels[*fill]));
                Entry::Word(parsed.words.len() as u32 - 1)
            }
        };
        let gaps = parsed.entries.iter_mut().filter(|entry| **entry == Entry::Missing);
        missing.push(gaps.map(|entry| *entry = fill).count() as f64);
        let mut finder = LevelFinder::new(variable.levels(), parsed);
        let is_unseen = |&&entry: &&Entry| !variable.levels().is_empty() && finder.level(entry).is_none();
        let unseen = parsed.entries.iter().filter(is_unseen).count();
        if unseen > 0 {
            notes.push(format!(
                "{unseen} rows have a value of {} that training never saw, which counts for nothing in any term",
                quoted(variable.name())
            ));
        }
    }
    notes.extend(filled_note(variables, &missing));
    missing.iter().sum::<f64>() as u64
}
