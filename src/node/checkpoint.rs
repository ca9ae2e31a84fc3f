//! What a checkpoint holds, and when one is written. `stored/` has its bytes.

use super::attendance::Attendance;
use super::exchange::Participation;
use crate::base::error::Result;
use crate::base::record::Value;
use crate::collective::StopReason;
use crate::collective::closing::Outcome;
use crate::collective::setup::Agreement;
use crate::link::{Identity, SavedNeighbour};
use crate::model::Description;
use crate::secure::Credentials;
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
    /// The end of a job that only describes its rows.
    Described(Description),
}

impl Stage {
    pub(super) fn has_result(&self) -> bool {
        matches!(self, Self::Done(_) | Self::Described(_))
    }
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
    pub(crate) attendance: Attendance,
    pub(crate) neighbours: Vec<SavedNeighbour>,
}

impl Checkpoint {
    /// The rounds complete, or for a worker the last it heard of.
    pub(crate) fn round(&self) -> Option<u64> {
        self.machine.clone().take("progress")?.take_as("round")
    }

    /// Back to the rounds, with empty links.
    pub(super) fn reopen(&mut self) {
        self.stage = Stage::Ready;
        self.participation.fill(Participation::On { epoch: 0, from: 0 });
        for neighbour in &mut self.neighbours {
            *neighbour = SavedNeighbour { data: neighbour.data, ..SavedNeighbour::default() };
        }
    }

    /// Whether it has sums yet to mask, under keys of another release. It then keeps its set-up and repeats its rounds
    /// under new keys, since the sums in its links would not cancel with new masks.
    pub(super) fn needs_new_keys(&self, credentials: Option<&Credentials>) -> bool {
        let releases = self.agreement.keys.as_ref().zip(credentials);
        !self.stage.has_result() && releases.is_some_and(|(keys, own)| keys.release != own.release())
    }

    /// 0 or 1.
    pub(crate) fn slot(&self) -> usize {
        (self.serial % 2) as usize
    }
}
