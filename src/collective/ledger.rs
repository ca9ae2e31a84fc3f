//! What set-up knows of the other entries of a study.

use crate::base::binary::Digest;
use crate::base::error::Result;
use crate::data::schema::UsedRows;
use std::sync::Arc;

/// Another entry, whose columns may have been summed.
#[derive(Clone)]
pub(crate) struct Sibling {
    pub(crate) name: String,
    pub(crate) job: Digest,
    /// For each of the group's nodes.
    pub(crate) rows: Arc<[UsedRows]>,
}

pub(crate) trait RowLedger: Send + Sync {
    /// One for each job, in the order of their digests.
    fn siblings(&self) -> Vec<Sibling>;

    /// Notes this entry's rows at each of the group's nodes, and returns once that would survive a crash.
    fn keep(&self, rows: Vec<UsedRows>) -> Result<()>;
}
