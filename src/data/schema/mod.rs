//! How rows become numbers: decided once from all sites' surveys, and kept in the model.

mod columns;
mod encode;
mod labels;
mod scaling;
mod survey;

pub(crate) use columns::{Column, ColumnSurvey, Layout, LevelSurvey};
pub(crate) use encode::Labels;
pub(crate) use labels::{ClassCount, LabelSurvey, Target, Task};
pub use scaling::Scale;
pub(crate) use scaling::Scaling;
pub(crate) use survey::Survey;

use super::Words;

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
        /// Words that mark a missing value besides the usual ones.
        missing: Option<Words>,
    },
}

impl Input {
    pub(crate) fn features(&self) -> usize {
        match self {
            Self::Libsvm { features, .. } => *features,
            Self::Table { columns, .. } => columns.iter().map(Column::width).sum(),
        }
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
