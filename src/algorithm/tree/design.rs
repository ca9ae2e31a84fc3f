//! What an unpenalized fit needs to know of its weights: their names, their units, and which are references.

use crate::algorithm::Features;
use crate::base::error::{Result, bail, input};
use crate::base::text::{quoted, suggest};
use crate::data::schema::{find_column, find_level};
use crate::data::{Column, Input, Words, is_among};
use std::ops::Range;

pub(super) struct Design {
    pub(super) terms: Vec<String>,
    pub(super) columns: Vec<DesignColumn>,
    /// Each feature's factor to the file's units.
    pub(super) factors: Vec<f64>,
    /// The factor on each of an output's weights in its intercept; None with no intercept.
    pub(super) intercept_factors: Option<Vec<f64>>,
    /// The weights that are held at 0, in rising order. Without them the others would not be determined.
    pub(super) references: Vec<usize>,
}

/// A table's column, or one feature of LIBSVM rows.
pub(super) struct DesignColumn {
    pub(super) name: String,
    pub(super) features: Range<usize>,
    pub(super) is_category: bool,
    pub(super) has_reference: bool,
}

impl Design {
    /// Under `softmax` one class is a reference too.
    pub(super) fn new(Features { schema, scaling }: Features, softmax: bool, wanted: &[Words]) -> Result<Self> {
        let features = schema.input.features();
        let width = features + usize::from(scaling.intercept);
        let classes = schema.target.classes();
        let mut levels = vec![0; schema.input.columns().len()];
        let mut class = 0;
        for choice in wanted.iter().flat_map(Words::assignments) {
            // A formula's variables have had their references chosen in set-up.
            let is_for_label =
                |label: &str| choice.split_once('=').is_some_and(|(name, _)| is_among(name, &[label.to_owned()]));
            if matches!(&schema.input, Input::Table { recipe: Some(_), label, .. } if !is_for_label(label)) {
                continue;
            }
            let Some((name, level)) = choice.split_once('=') else {
                bail!("--reference takes COLUMN=LEVEL, not {}", quoted(&choice))
            };
            let Input::Table { header, label, columns, .. } = &schema.input else { bail!("--reference is for tables") };
            let name = match schema.input.recipe() {
                Some(_) => label,
                None => &header[find_column(header, name.trim(), "--reference")?],
            };
            match columns.iter().enumerate().find(|(_, column)| column.name() == name) {
                Some((place, Column::Category { levels: known, .. })) => {
                    levels[place] = place_of(known, level.trim(), name)?
                }
                None if name == label && softmax => class = place_of(&classes, level.trim(), name)?,
                None if name == label => {
                    bail!("--reference: of two classes, --positive chooses the one that is modelled")
                }
                _ => bail!("--reference: column {} is not one of the model's columns of categories", quoted(name)),
            }
        }

        let mut reference_features = Vec::new();
        let mut first = 0;
        for (column, level) in schema.input.columns().iter().zip(levels) {
            reference_features.extend(matches!(column, Column::Category { .. }).then_some(first + level));
            first += column.width();
        }
        // With no intercept, the first column of categories takes its place.
        let reference_features = match schema.input.recipe() {
            Some(recipe) => recipe.reference_features(),
            None => reference_features.into_iter().skip(usize::from(!scaling.intercept)).collect(),
        };
        let is_reference =
            |place: &usize| softmax && place / width == class || reference_features.contains(&(place % width));
        let terms = schema.input.terms();
        let number = |feature: usize| DesignColumn {
            name: terms[feature].clone(),
            features: feature..feature + 1,
            is_category: false,
            has_reference: false,
        };
        let mut columns = Vec::new();
        let mut first = 0;
        for column in schema.input.columns() {
            let features = first..first + column.width();
            first = features.end;
            columns.push(DesignColumn {
                name: column.name().to_owned(),
                is_category: matches!(column, Column::Category { .. }),
                has_reference: reference_features.iter().any(|feature| features.contains(feature)),
                features,
            });
        }
        columns.extend((first..features).map(number));
        Ok(Self {
            terms,
            columns,
            factors: (0..features).map(|feature| scaling.factor.get(feature).copied().unwrap_or(1.0)).collect(),
            intercept_factors: scaling.intercept.then(|| scaling.intercept_factors(features)),
            references: (0..width * schema.target.outputs()).filter(is_reference).collect(),
        })
    }
}

fn place_of(levels: &[String], level: &str, column: &str) -> Result<usize> {
    find_level(levels, level).ok_or_else(|| {
        input!(
            "--reference: column {} has no value {}; {}",
            quoted(column),
            quoted(level),
            suggest(level, levels.iter().map(String::as_str))
        )
    })
}
