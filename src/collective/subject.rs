//! What a message is about, for logs and for the audit. `docs/privacy.md` lists these for users.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Subject {
    Notice,
    #[default]
    Greeting,
    Error,
    PublicKeys,
    Census,
    ColumnNames,
    GreatestIndex,
    Refusals,
    SmallCounts,
    CellCounts,
    /// Which of a study's entries have been summed.
    Entries,
    Sketches,
    ColumnSums,
    CategoryNames,
    CategoryCounts,
    GroupSums,
    RareValues,
    JointCounts,
    WeightedMeans,
    Scaling,
    StartingModel,
    StepSizes,
    Round,
    Check,
    /// Who is still there, under `continue`.
    Membership,
    Closing,
}

impl Subject {
    /// Under `--secure`, all that is summed, with what its totals hold.
    pub(crate) const TOTALS: [(Self, &str); 15] = [
        (Self::GreatestIndex, "for LIBSVM, how many sites reach each index"),
        (Self::Refusals, "for each reason to refuse the job, how many sites have it"),
        (Self::SmallCounts, "for each count that is guarded, the sum of the sites' own, each cut off at --min-count"),
        (
            Self::CellCounts,
            "each column's cells by kind (numbers, fractions, neither 0 nor 1, true or false, marks of a gap, words, numbers with a unit, dates); \
             the sites that have only numbers, only words, both, or too many values in it; the sum of the sites' distinct values; \
             the sites with rows; the rows left out; the clusters",
        ),
        (Self::ColumnSums, "each column's rows, missing cells and sum"),
        (Self::CategoryCounts, "each category's and class's rows, and each other column's squared deviations"),
        (
            Self::GroupSums,
            "for a description with by, each column's filled cells, sum, squared deviations and categories' rows in each group",
        ),
        (
            Self::RareValues,
            "for each column of numbers, how many sites have more than two values; where none has, its rows and sum",
        ),
        (
            Self::JointCounts,
            "for any two categories, classes, conditions of a formula or values of two-valued columns, the rows that have both",
        ),
        (Self::WeightedMeans, "with weights, each column's weight and weighted sum, and each category's weight"),
        (Self::Scaling, "the weight of all rows, and each feature's weighted sum and squares"),
        (
            Self::StartingModel,
            "the weighted sums of the labels and the offsets; the cells that are not 0; the starting loss, and with offsets its slope and curvature; \
             for counts, the likelihood of a perfect fit",
        ),
        (Self::StepSizes, "each feature's squares, weighted by the loss's curvature at the start"),
        (
            Self::Round,
            "each round's loss, gradient and Hessian, which only the root of the tree learns; all learn the weights that it asks about, \
             the relations of columns that nearly repeat each other, and the estimates' covariance, whose inverse is the last Hessian. Under negative-binomial, also the likelihood and its slope and curvature in θ",
        ),
        (Self::Closing, "the model, its loss, for counts Pearson's statistic, the rows, and the bytes sent"),
    ];

    /// Whether a site's own part may go unmasked under `--secure`.
    pub(super) fn is_disclosed(self) -> bool {
        matches!(self, Self::PublicKeys | Self::Census | Self::Entries | Self::ColumnNames | Self::CategoryNames)
    }
}

/// What an audit may show of a message.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    Masked,
    /// Called only if there is an audit.
    Clear(&'a dyn Fn() -> serde_json::Value),
}
