//! What a message is about, for logs and for the audit. `docs/privacy.md` lists these for users.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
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
    CellCounts,
    Sketches,
    ColumnSums,
    CategoryNames,
    CategoryCounts,
    RareValues,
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
    /// Whether a site's own part may go unmasked under `--secure`.
    pub(super) fn is_disclosed(self) -> bool {
        matches!(self, Self::PublicKeys | Self::Census | Self::ColumnNames | Self::CategoryNames)
    }
}

/// What an audit may show of a message.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    Masked,
    /// Called only if there is an audit.
    Clear(&'a dyn Fn() -> serde_json::Value),
}
