//! What a checkpoint holds, when one is written, and which of two to resume from. `stored/` has its bytes.

use super::exchange::Participation;
use super::extension;
use crate::base::error::{Result, ensure, input};
use crate::base::record::Value;
use crate::base::text::quoted;
use crate::collective::StopReason;
use crate::collective::closing::Outcome;
use crate::collective::setup::Agreement;
use crate::link::{Identity, SavedNeighbour};
use std::sync::Arc;

/// Two places for checkpoints, written in turn.
pub(crate) trait Store: Send {
    /// Replaces the checkpoint in its slot, whole or not at all, and returns once it would survive a crash.
    fn write(&mut self, checkpoint: &Checkpoint) -> Result<()>;

    /// Whether the last write is long enough ago for another to cost only a small share of the time.
    fn is_rested(&self) -> bool {
        true
    }
}

/// When checkpoints are written, besides when the driver asks.
#[derive(Clone, Copy)]
pub(crate) struct CheckpointInterval {
    pub(crate) rounds: u64,
    /// The user gave `rounds`, so it does not wait until the store is rested.
    pub(crate) is_given: bool,
    /// Taken from one link. The neighbour holds about three times as much for this node.
    pub(crate) bytes: usize,
}

impl CheckpointInterval {
    /// Long messages get more room, since each checkpoint also writes a state of about their length.
    pub(super) fn bytes_for(self, message_length: usize) -> usize {
        self.bytes.max((16 * 8 * message_length).min(256 << 20))
    }
}

/// Where checkpoints go, and when.
pub(crate) struct Checkpointing {
    pub(crate) store: Box<dyn Store>,
    pub(crate) interval: CheckpointInterval,
}

#[derive(Clone, Debug)]
pub(crate) enum Stage {
    /// Between rounds.
    Ready,
    /// It has sent its message for this round, and has taken none of the answers.
    Awaiting(u64),
    Closing(StopReason),
    Done(Outcome),
}

/// A node between two steps of its program.
#[derive(Clone)]
pub(crate) struct Checkpoint {
    /// How many this node wrote before it.
    pub(crate) serial: u64,
    pub(crate) identity: Identity,
    pub(crate) agreement: Arc<Agreement>,
    pub(crate) stage: Stage,
    pub(crate) machine: Value,
    pub(crate) participation: Vec<Participation>,
    pub(crate) neighbours: Vec<SavedNeighbour>,
}

impl Checkpoint {
    /// The rounds complete, or for a worker the last it heard of.
    pub(crate) fn round(&self) -> Option<u64> {
        self.machine.clone().take("progress")?.take_as("round")
    }

    /// 0 or 1.
    pub(crate) fn slot(&self) -> usize {
        (self.serial % 2) as usize
    }
}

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
