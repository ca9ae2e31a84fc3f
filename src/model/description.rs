//! The table that a paper starts with: what each column holds, in all rows and in each group of them.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Description {
    /// The column that makes the groups.
    pub(crate) by: Option<String>,
    /// All rows first. A row that lacks `by` is in no other.
    pub(crate) groups: Vec<RowGroup>,
    pub(crate) columns: Vec<DescribedColumn>,
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RowGroup {
    /// None for all rows.
    pub(crate) name: Option<String>,
    pub(crate) rows: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DescribedColumn {
    pub(crate) name: String,
    /// Empty for a column of numbers.
    pub(crate) levels: Vec<String>,
    pub(crate) by_group: Vec<ColumnFigures>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ColumnFigures {
    pub(crate) missing: u64,
    pub(crate) mean: Option<f64>,
    /// The sample's, with n − 1.
    pub(crate) std_deviation: Option<f64>,
    /// The rows of each level.
    pub(crate) counts: Vec<u64>,
}

impl ColumnFigures {
    /// Of the rows that have a value.
    pub(crate) fn share(&self, level: usize) -> Option<f64> {
        let present: u64 = self.counts.iter().sum();
        (present > 0).then(|| self.counts[level] as f64 / present as f64)
    }
}
