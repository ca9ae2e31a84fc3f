//! What a message over the spanning tree is about, for logs and for the audit.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Subject {
    #[default]
    Census,
    ColumnNames,
    CellCounts,
    Sketches,
    ColumnSums,
    CategoryNames,
    CategoryCounts,
    Scaling,
    StartingModel,
    StepSizes,
    Round,
    Check,
    Closing,
}
