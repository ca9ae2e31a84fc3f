use super::Audit;
use super::checkpoint::Checkpointing;
use crate::collective::RowLedger;
use crate::secure::Credentials;
use std::sync::Arc;

/// What a driver gives a node besides its job, its data and its links.
pub(crate) struct Equipment {
    pub(crate) checkpointing: Option<Checkpointing>,
    /// Under `--secure`.
    pub(crate) credentials: Option<Credentials>,
    pub(crate) audit: Option<Arc<dyn Audit>>,
    /// In a study.
    pub(crate) ledger: Option<Box<dyn RowLedger>>,
}
