//! How a formula's terms make the model's columns out of its variables, once the sites have agreed on their categories.

use super::column::Column;
use super::level_index::{LevelFinder, find_level};
use crate::base::error::{Result, bail, ensure, input};
use crate::base::limits;
use crate::base::text::{quoted, suggest};
use crate::data::cell::folded;
use crate::data::formula::{Coded, Form, Formula, Frame};
use crate::data::parsed::{Entry, ParsedColumn, ParsedTable};
use std::ops::Range;

/// A model keeps it, so that it can read raw rows.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Recipe {
    pub(crate) formula: Formula,
    /// The columns that `.` stands for.
    pub(crate) dot: Vec<String>,
    pub(crate) frame: Frame,
    /// One for each of the frame's.
    pub(crate) variables: Vec<AgreedVariable>,
    pub(crate) site: Site,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AgreedVariable {
    pub(crate) column: Column,
    /// The place of the category that the others are compared with.
    pub(crate) reference: usize,
    /// A spline's boundary knots.
    pub(crate) boundary: Option<[f64; 2]>,
}

/// What `site` meant in training.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Site {
    Column,
    /// The node's name, which is the value of this column if one file was dealt by it.
    Node {
        dealt_by: Option<String>,
    },
}

/// One term, and the model's columns that it makes.
pub(crate) struct MadeTerm {
    pub(crate) name: String,
    /// The variable, if the term is one variable that needs no more than to be read.
    pub(crate) plain: Option<usize>,
    /// Otherwise, the names of its columns.
    pub(crate) products: Vec<String>,
    coded: Vec<Coded>,
}

impl MadeTerm {
    pub(crate) fn variables(&self) -> impl Iterator<Item = usize> + '_ {
        self.coded.iter().map(|coded| coded.variable)
    }
}

impl AgreedVariable {
    /// Reads the `--reference` choices for it. Each names a variable, or the column that it is made from.
    pub(crate) fn choose_references(all: &mut [Self], frame: &Frame, choices: &[String]) -> Result<()> {
        for choice in choices {
            // A variable's name may hold the sign itself.
            let ways =
                || choice.match_indices('=').map(|(place, _)| (folded(&choice[..place]), choice[place + 1..].trim()));
            ensure!(ways().next().is_some(), "--reference takes COLUMN=LEVEL, not {}", quoted(choice));
            let mut is_used = ways().any(|(name, _)| name == folded(frame.response.name()));
            for (variable, agreed) in
                frame.variables.iter().zip(&mut *all).filter(|(_, agreed)| !agreed.column.levels().is_empty())
            {
                let is_meant = |name: &str| {
                    name == folded(&variable.name)
                        || variable.value.as_column().is_some_and(|column| name == folded(column))
                };
                let Some((_, level)) = ways().find(|(name, _)| is_meant(name)) else { continue };
                let levels = agreed.column.levels();
                agreed.reference = find_level(levels, level).ok_or_else(|| {
                    let hint = suggest(level, levels.iter().map(String::as_str));
                    input!("--reference: {} has no value {}; {hint}", quoted(&variable.name), quoted(level))
                })?;
                is_used = true;
            }
            ensure!(is_used, "--reference: {} names none of the formula's variables of categories", quoted(choice));
        }
        Ok(())
    }
}

impl Recipe {
    /// Refuses what a damaged file or too wide a formula would make of it.
    pub(crate) fn checked(self) -> Result<Self> {
        ensure!(self.variables.len() == self.frame.variables.len(), "its variables are not those of its formula");
        for (variable, agreed) in self.frame.variables.iter().zip(&self.variables) {
            let levels = agreed.column.levels().len();
            let fill = if let Column::Category { fill, .. } = agreed.column { fill + 1 } else { 0 };
            ensure!(
                agreed.reference < levels.max(1) && fill <= levels,
                "the categories of {} are damaged",
                quoted(&variable.name)
            );
            if let Form::Spline(spline) = &variable.form {
                let boundary = agreed.boundary.filter(|_| levels == 0).ok_or_else(|| input!("it needs numbers"));
                boundary
                    .and_then(|boundary| spline.basis(boundary))
                    .map_err(|error| error.at(quoted(&variable.name)))?;
            }
        }
        let width = |term: &Vec<Coded>| term.iter().map(|&coded| self.parts(coded).len() as f64).product::<f64>();
        let columns: f64 = self.codings().iter().map(width).sum();
        ensure!(
            columns <= limits::FORMULA_COLUMNS as f64,
            "--formula makes {columns} columns, above the limit of {}; merge categories, or leave out interactions",
            limits::FORMULA_COLUMNS
        );
        Ok(self)
    }

    fn codings(&self) -> Vec<Vec<Coded>> {
        self.frame.codings(&self.variables.iter().map(|agreed| !agreed.column.levels().is_empty()).collect::<Vec<_>>())
    }

    /// The names of the columns that a variable brings to a term.
    fn parts(&self, Coded { variable, has_reference }: Coded) -> Vec<String> {
        let AgreedVariable { column, reference, .. } = &self.variables[variable];
        match (column, &self.frame.variables[variable].form) {
            (Column::Category { name, levels, .. }, _) => {
                let kept = levels.iter().enumerate().filter(|(place, _)| !has_reference || place != reference);
                kept.map(|(_, level)| format!("{name}={level}")).collect()
            }
            (_, Form::Spline(spline)) => {
                (1..=spline.width()).map(|number| format!("{}{number}", column.name())).collect()
            }
            _ => vec![column.name().to_owned()],
        }
    }

    pub(crate) fn terms(&self) -> Vec<MadeTerm> {
        let made = |coded: Vec<Coded>| {
            let names: Vec<&str> = coded.iter().map(|one| self.variables[one.variable].column.name()).collect();
            let plain = match coded[..] {
                [Coded { variable, .. }] if self.variables[variable].boundary.is_none() => Some(variable),
                _ => None,
            };
            // As in R, the first variable's parts change fastest.
            let products = coded.iter().map(|&one| self.parts(one)).reduce(|earlier, parts| {
                parts.iter().flat_map(|part| earlier.iter().map(move |before| format!("{before}:{part}"))).collect()
            });
            let products = products.filter(|_| plain.is_none()).unwrap_or_default();
            MadeTerm { name: names.join(":"), plain, products, coded }
        };
        self.codings().into_iter().map(made).collect()
    }

    /// Whether these are the columns of its terms.
    pub(crate) fn makes(&self, columns: &[Column]) -> bool {
        let mut columns = columns.iter();
        let fits = |term: MadeTerm| match term.plain {
            Some(variable) => columns.next().is_some_and(|column| {
                let is_sound = !matches!(column, Column::Category { levels, fill, .. } if *fill >= levels.len());
                is_sound && column.levels() == self.variables[variable].column.levels()
            }),
            None => term.products.iter().all(|_| matches!(columns.next(), Some(Column::Number { .. }))),
        };
        self.terms().into_iter().all(fits) && columns.next().is_none()
    }

    /// Each term with its features, of which a plain variable of categories has one for every level.
    pub(crate) fn features_by_term(&self) -> Vec<(MadeTerm, Range<usize>)> {
        let mut first = 0;
        let placed = |term: MadeTerm| {
            let width = term.plain.map_or(term.products.len(), |variable| self.variables[variable].column.width());
            first += width;
            (term, first - width..first)
        };
        self.terms().into_iter().map(placed).collect()
    }

    /// As `variable=level`, for each variable that some term compares with its reference.
    pub(crate) fn reference_levels(&self) -> Vec<String> {
        let codings = self.codings();
        let is_compared =
            |variable: usize| codings.iter().flatten().any(|coded| coded.variable == variable && coded.has_reference);
        let reference = |(variable, agreed): (usize, &AgreedVariable)| {
            let level = agreed.column.levels().get(agreed.reference).filter(|_| is_compared(variable))?;
            Some(format!("{}={level}", agreed.column.name()))
        };
        self.variables.iter().enumerate().filter_map(reference).collect()
    }

    /// The features that are held at 0 in a fit with no penalty.
    pub(crate) fn reference_features(&self) -> Vec<usize> {
        let reference = |(term, features): (MadeTerm, Range<usize>)| {
            let agreed = &self.variables[term.plain?];
            (term.coded[0].has_reference && !agreed.column.levels().is_empty())
                .then_some(features.start + agreed.reference)
        };
        self.features_by_term().into_iter().filter_map(reference).collect()
    }

    /// Replaces the table's variables by the terms' columns. A missing cell is filled in before it is multiplied.
    pub(super) fn expand(&self, table: &mut ParsedTable) -> Result<()> {
        let terms = self.terms();
        let rows = table.lines.len();
        let products: usize = terms.iter().map(|term| term.products.len()).sum();
        limits::fits_in_memory((2 * size_of::<Entry>() * rows * products) as f64, || {
            format!("--formula's {products} products")
        })?;
        let mut made = Vec::new();
        for term in &terms {
            if term.plain.is_none() {
                let mut factors = term.coded.iter().map(|&coded| self.values(coded, table));
                let first = factors.next().unwrap_or(Ok(Vec::new()));
                let columns = factors.fold(first, |earlier, parts| Ok(multiplied(&earlier?, &parts?)))?;
                if let Some(row) = columns.iter().find_map(|column| column.iter().position(|value| !value.is_finite()))
                {
                    bail!("line {}: {} overflows", table.lines[row], quoted(&term.name));
                }
                made.push(columns.iter().map(|column| ParsedColumn::of_labels(column)).collect::<Vec<_>>());
            }
        }
        let mut variables: Vec<ParsedColumn> = table.columns.drain(..self.variables.len()).collect();
        let mut made = made.into_iter();
        let columns = terms.iter().flat_map(|term| match term.plain {
            Some(variable) => vec![std::mem::take(&mut variables[variable])],
            None => made.next().unwrap_or_default(),
        });
        table.columns.splice(..0, columns);
        Ok(())
    }

    /// The values of [`Self::parts`].
    fn values(&self, Coded { variable, has_reference }: Coded, table: &ParsedTable) -> Result<Vec<Vec<f64>>> {
        let AgreedVariable { column, reference, boundary } = &self.variables[variable];
        let parsed = &table.columns[variable];
        let (name, fill) = match column {
            Column::Number { name, fill } => (name, *fill),
            Column::Category { levels, fill, .. } => {
                let mut finder = LevelFinder::new(levels, parsed);
                let level = |&entry: &Entry| if entry == Entry::Missing { Some(*fill) } else { finder.level(entry) };
                let found: Vec<Option<usize>> = parsed.entries.iter().map(level).collect();
                let kept = (0..levels.len()).filter(|place| !has_reference || place != reference);
                return Ok(kept
                    .map(|place| found.iter().map(|&level| f64::from(level == Some(place))).collect())
                    .collect());
            }
        };
        let number = |(&entry, line): (&Entry, &usize)| match parsed.number(entry) {
            Ok(number) => Ok(number.unwrap_or(fill)),
            Err(word) => {
                Err(input!("line {line}: {} is not a number, and column {} holds numbers", quoted(word), quoted(name)))
            }
        };
        let numbers: Vec<f64> = parsed.entries.iter().zip(&table.lines).map(number).collect::<Result<_>>()?;
        let (Form::Spline(spline), Some(boundary)) = (&self.frame.variables[variable].form, boundary) else {
            return Ok(vec![numbers]);
        };
        let basis = spline.basis(*boundary)?;
        let mut columns = vec![Vec::new(); spline.width()];
        for number in numbers {
            columns.iter_mut().zip(basis.at(number)).for_each(|(column, value)| column.push(value));
        }
        Ok(columns)
    }
}

fn multiplied(earlier: &[Vec<f64>], parts: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let product = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b + 0.0).collect();
    parts.iter().flat_map(|part| earlier.iter().map(move |before| product(before, part))).collect()
}
