//! How rows become numbers. The model keeps it.

use super::column::Column;
use super::extras::{Extra, ExtraKind};
use super::labels::Target;
use super::recipe::Recipe;
use crate::data::missing::MissingWords;
use std::ops::Range;

/// What stands before the index in the name of a LIBSVM feature.
pub(crate) const NUMBERED_TERM: &str = "x";

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Input {
    Libsvm {
        index_base: u32,
        features: usize,
    },
    Table {
        /// Every column of the training file in order, for files with no header.
        header: Vec<String>,
        label: String,
        columns: Vec<Column>,
        extras: Vec<Extra>,
        missing: MissingWords,
        /// How a formula makes `columns`, the label and the offset. Without one, they are the file's own.
        recipe: Option<Box<Recipe>>,
    },
}

impl Input {
    pub(crate) fn features(&self) -> usize {
        match self {
            Self::Libsvm { features, .. } => *features,
            Self::Table { columns, .. } => columns.iter().map(Column::width).sum(),
        }
    }

    /// Each feature's name, such as `age` or `region=north`; for LIBSVM, `x` and its index.
    pub(crate) fn terms(&self) -> Vec<String> {
        let of_column = |column: &Column| match column {
            Column::Number { name, .. } => vec![name.clone()],
            Column::Category { name, levels, .. } => levels.iter().map(|level| format!("{name}={level}")).collect(),
        };
        match self {
            Self::Libsvm { index_base, features } => {
                (0..*features).map(|feature| format!("{NUMBERED_TERM}{}", feature + *index_base as usize)).collect()
            }
            Self::Table { columns, .. } => columns.iter().flat_map(of_column).collect(),
        }
    }

    pub(crate) fn columns(&self) -> &[Column] {
        if let Self::Table { columns, .. } = self { columns } else { &[] }
    }

    pub(crate) fn extras(&self) -> &[Extra] {
        if let Self::Table { extras, .. } = self { extras } else { &[] }
    }

    pub(crate) fn recipe(&self) -> Option<&Recipe> {
        if let Self::Table { recipe, .. } = self { recipe.as_deref() } else { None }
    }

    /// Each term's name and features.
    pub(crate) fn features_by_term(&self) -> Vec<(String, Range<usize>)> {
        if let Some(recipe) = self.recipe() {
            return recipe.features_by_term().into_iter().map(|(term, features)| (term.name, features)).collect();
        }
        let mut end = 0;
        let placed = |column: &Column| {
            end += column.width();
            (column.name().to_owned(), end - column.width()..end)
        };
        self.columns().iter().map(placed).collect()
    }

    /// Whether each row is a number of trials, with the share of successes as its label.
    pub(crate) fn has_trials(&self) -> bool {
        self.extras().iter().any(|extra| extra.kind == ExtraKind::Trials)
    }

    pub(crate) fn has_offset(&self) -> bool {
        self.extras().iter().any(|extra| !extra.kind.is_weight())
    }

    pub(crate) fn has_weights(&self) -> bool {
        self.extras().iter().any(|extra| extra.kind.is_weight())
    }

    /// Whether the rows have probability weights.
    pub(crate) fn is_sample(&self) -> bool {
        self.extras().iter().any(|extra| extra.kind == ExtraKind::ProbabilityWeight)
    }

    /// For each feature, whether it is a measurement and not a category's indicator.
    pub(crate) fn measurements(&self) -> Vec<bool> {
        match self {
            Self::Libsvm { features, .. } => vec![true; *features],
            Self::Table { columns, .. } => columns
                .iter()
                .flat_map(|column| vec![matches!(column, Column::Number { .. }); column.width()])
                .collect(),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Schema {
    pub(crate) input: Input,
    pub(crate) target: Target,
}
