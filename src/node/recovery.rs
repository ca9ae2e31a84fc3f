//! Which of a store's two checkpoints to resume from.

use super::checkpoint::Checkpoint;
use super::extension;
use crate::base::error::{Result, ensure, input};
use crate::base::text::quoted;
use crate::link::Identity;

/// What a node finds in its store at the start.
#[derive(Default)]
pub(crate) struct Recovered {
    pub(crate) newest: Option<Checkpoint>,
    /// A checkpoint was unreadable, and may have been the newer one.
    pub(crate) damaged: bool,
}

impl Recovered {
    /// Picks the newest sound checkpoint; a damaged one is None. One of another job, node or shard is an error, so
    /// that it is not overwritten.
    pub(crate) fn choose(found: Vec<Option<Checkpoint>>, own: &Identity) -> Result<Self> {
        let damaged = found.iter().filter(|checkpoint| checkpoint.is_none()).count();
        // Nothing is promised to the neighbours before the second checkpoint, so the first can be done without.
        ensure!(damaged < 2, "both checkpoints are damaged; restore them, or start every node with --fresh");
        let newest = found.into_iter().flatten().max_by_key(|checkpoint| checkpoint.serial);
        let newest = newest.map(|newest| for_this_job(newest, own)).transpose().map_err(|reason| {
    input!("the checkpoint here cannot be resumed, and was left as it is: {reason}. Use another --out, or --fresh on every node to set it aside and start anew")
})?;
        Ok(Self { newest, damaged: damaged > 0 })
    }
}

/// The error says why the checkpoint is not this job's.
fn for_this_job(checkpoint: Checkpoint, own: &Identity) -> Result<Checkpoint, String> {
    let stored = &checkpoint.identity;
    if stored.name != own.name {
        return Err(format!("it is node {}'s", quoted(&stored.name)));
    }
    match own.difference(stored, "now", "in the checkpoint") {
        Some(_) if extension::differs_in_length_alone(stored, own) => extension::extend(checkpoint, own),
        Some(difference) => Err(format!("it is from another job: {difference}")),
        None if stored.data != own.data => Err("it was made with other data".to_owned()),
        None => Ok(checkpoint),
    }
}
