//! What a table's columns are: the label, numbers, or categories. Sites survey their own and add the surveys up.

use crate::base::error::{Error, Result, ensure, input};
use crate::base::limits;
use crate::base::text::{quoted, suggest};
use crate::data::read::numerals::is_dressed_number;
use crate::data::read::outline::UNTITLED;
use crate::data::table::{Cell, Table, folded};
use crate::data::{ColumnOptions, LabelSurvey, Words};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The part that each of the agreed columns plays, by position.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub(super) names: Vec<String>,
    pub(crate) label: usize,
    features: Vec<usize>,
    categorical: Vec<usize>,
}

/// A column's position from its name, or from its number counting from 1.
pub(super) fn find(names: &[String], wanted: &str, flag: &str) -> Result<usize> {
    let by_name = names.iter().position(|name| folded(name) == folded(wanted));
    let by_number =
        || wanted.parse::<usize>().ok().filter(|number| (1..=names.len()).contains(number)).map(|number| number - 1);
    by_name.or_else(by_number).ok_or_else(|| {
        let hint = suggest(wanted, names.iter().map(String::as_str));
        input!("{flag}: there is no column {} (positions run from 1 to {}); {hint}", quoted(wanted), names.len())
    })
}

impl Layout {
    pub(crate) fn decide(names: &[String], column_options: &ColumnOptions, notes: &mut Vec<String>) -> Result<Self> {
        let all = |words: &Option<Words>, flag| -> Result<Vec<usize>> {
            words.iter().flat_map(Words::each).map(|word| find(names, word, flag)).collect()
        };
        let mut ignored = all(&column_options.ignore, "--ignore")?;
        let categorical = all(&column_options.categorical, "--categorical")?;
        let label = match &column_options.label {
            Some(label) => find(names, &label.0, "--label")?,
            None => {
                let last = (0..names.len()).rfind(|column| !ignored.contains(column)).unwrap_or(0);
                notes.push(format!("the label is the last column, {}; --label names another", quoted(&names[last])));
                last
            }
        };
        ensure!(!ignored.contains(&label), "the label column {} is also in --ignore", quoted(&names[label]));
        if label != 0 && names[0].starts_with(UNTITLED) && !ignored.contains(&0) {
            notes.push("the first column has no name in the header and is ignored as row numbers".into());
            ignored.push(0);
        }
        let features: Vec<usize> =
            (0..names.len()).filter(|column| *column != label && !ignored.contains(column)).collect();
        ensure!(
            !features.is_empty(),
            "the table has no column but the label; if its cells run together, pass --delimiter"
        );
        Ok(Self { names: names.to_vec(), label, features, categorical })
    }

    /// The feature columns, then the label.
    fn used(&self) -> impl Iterator<Item = usize> + '_ {
        self.features.iter().copied().chain([self.label])
    }

    pub(super) fn cells<'a>(
        &self,
        table: &'a Table,
        column: usize,
        options: &'a ColumnOptions,
    ) -> impl Iterator<Item = (usize, Cell<'a>)> + use<'a> {
        table.column(
            table.position(&self.names[column]).expect("the sites' columns were compared"),
            options.missing.as_ref(),
        )
    }
}

/// A feature column, as the model keeps it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Column {
    /// One feature. `fill`, the mean, stands in for a missing value.
    Number { name: String, fill: f64 },
    /// One feature a level. `fill` is the place of the commonest.
    Category { name: String, levels: Vec<String>, fill: usize },
}

impl Column {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Number { name, .. } | Self::Category { name, .. } => name,
        }
    }

    pub(crate) fn width(&self) -> usize {
        match self {
            Self::Number { .. } => 1,
            Self::Category { levels, .. } => levels.len(),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Tally {
    numbers: u64,
    sum: f64,
    words: u64,
    /// Words that are numbers with a unit or a sign around them.
    dressed: u64,
    /// The first word, with its file and line.
    example: Option<String>,
}

/// For each column in use, how many cells are numbers and how many are words.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ColumnSurvey(Vec<Tally>);

/// For each column in use, its distinct words if it is a category.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct LevelSurvey(Vec<Option<LabelSurvey>>);

fn stray(example: &str, column: &str) -> Error {
    input!(
        "{example} is not a plain number, and column {} holds numbers. Mend the cell, or pass --missing WORD if it marks a \
         missing value, or --categorical {column} if the column holds categories",
        quoted(column)
    )
}

impl ColumnSurvey {
    pub(super) fn of(table: Option<(&Table, &str)>, layout: &Layout, column_options: &ColumnOptions) -> Self {
        let survey = |column| {
            let mut tally = Tally::default();
            let Some((table, origin)) = table else { return tally };
            for (line, cell) in layout.cells(table, column, column_options) {
                match cell {
                    Cell::Missing => {}
                    Cell::Number(number) => (tally.numbers, tally.sum) = (tally.numbers + 1, tally.sum + number),
                    Cell::Text(word) => {
                        tally.words += 1;
                        tally.dressed +=
                            u64::from(word.contains(|c: char| c.is_ascii_digit()) && is_dressed_number(word));
                        tally.example.get_or_insert_with(|| format!("{origin}: line {line}: {}", quoted(word)));
                    }
                }
            }
            tally
        };
        Self(layout.used().map(survey).collect())
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (mine, theirs) in self.0.iter_mut().zip(other.0) {
            mine.numbers += theirs.numbers;
            mine.sum += theirs.sum;
            mine.words += theirs.words;
            mine.dressed += theirs.dressed;
            mine.example = mine.example.take().or(theirs.example);
        }
    }

    /// This site's levels in the columns that all sites together make categories.
    pub(super) fn levels(
        &self,
        table: Option<&Table>,
        layout: &Layout,
        column_options: &ColumnOptions,
    ) -> Result<LevelSurvey> {
        let survey = |(column, tally): (usize, &Tally)| {
            let declared = layout.categorical.contains(&column);
            if let Some(example) = tally
                .example
                .as_ref()
                .filter(|_| !declared && 2 * (tally.numbers + tally.dressed) >= tally.numbers + tally.words)
            {
                return Err(stray(example, &layout.names[column]));
            }
            Ok((column != layout.label && (declared || tally.words > 0)).then(|| {
                let mut counts = BTreeMap::<String, u64>::new();
                for (_, cell) in table.into_iter().flat_map(|table| layout.cells(table, column, column_options)) {
                    cell.word().into_iter().for_each(|word| *counts.entry(word).or_default() += 1);
                }
                let mut levels = LabelSurvey::default();
                counts.into_iter().for_each(|(word, count)| levels.add(word, count, limits::CATEGORIES));
                levels
            }))
        };
        layout.used().zip(&self.0).map(survey).collect::<Result<_>>().map(LevelSurvey)
    }

    pub(crate) fn decide(&self, levels: &LevelSurvey, layout: &Layout, notes: &mut Vec<String>) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for ((&column, tally), levels) in layout.features.iter().zip(&self.0).zip(&levels.0) {
            let name = layout.names[column].clone();
            let place = format!("column {}", quoted(&layout.names[column]));
            let Some(survey) = levels.as_ref().filter(|_| tally.numbers + tally.words > 0) else {
                notes.extend((tally.numbers == 0).then(|| format!("{place} is empty")));
                columns.push(Column::Number { name, fill: tally.sum / tally.numbers.max(1) as f64 });
                continue;
            };
            let (levels, counts): (Vec<String>, Vec<u64>) = survey.sorted().into_iter().unzip();
            ensure!(
                levels.len() <= limits::CATEGORIES,
                "{place} has more than {} distinct values, the limit for categories; leave it out with --ignore {name}",
                limits::CATEGORIES
            );
            let numbers = levels.iter().filter(|level| matches!(Cell::of(level, None), Cell::Number(_))).count();
            if let Some(example) = tally
                .example
                .as_ref()
                .filter(|_| numbers > levels.len() - numbers && !layout.categorical.contains(&column))
            {
                return Err(stray(example, &name));
            }
            survey.note_respelling(&place, notes);
            if levels.len() > 20 && 2 * levels.len() as u64 > tally.numbers + tally.words {
                notes.push(format!(
                    "{place} has {} categories, nearly one a row; if it is an id or a date, pass --ignore {name}",
                    levels.len()
                ));
            }
            let fill = (0..counts.len()).rev().max_by_key(|&level| counts[level]).unwrap_or(0);
            columns.push(Column::Category { name, levels, fill });
        }
        Ok(columns)
    }
}

impl LevelSurvey {
    pub(crate) fn merge(&mut self, other: Self) {
        for (mine, theirs) in self.0.iter_mut().zip(other.0) {
            if let (Some(mine), Some(theirs)) = (mine, theirs) {
                mine.merge_within(theirs, limits::CATEGORIES);
            }
        }
    }
}
