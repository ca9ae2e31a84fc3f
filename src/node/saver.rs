//! Writing a running node's checkpoints, and telling when the next is due.

use super::checkpoint::{Checkpoint, Checkpointing};
use super::state::SharedState;
use crate::base::error::Result;

pub(super) struct Saver {
    checkpointing: Checkpointing,
    pub(super) next_serial: u64,
    /// The round of the last checkpoint.
    pub(super) saved_round: u64,
}

/// What a node has done since its last checkpoint.
pub(super) struct Unsaved {
    pub(super) round: u64,
    /// The most bytes that it has taken from one link.
    pub(super) link_bytes: usize,
    pub(super) message_length: usize,
}

impl Saver {
    pub(super) fn new(checkpointing: Checkpointing) -> Self {
        Self { checkpointing, next_serial: 0, saved_round: 0 }
    }

    /// The first round after this one at which a checkpoint is planned.
    pub(super) fn next_planned(&self, round: u64) -> u64 {
        let period = self.checkpointing.interval.rounds;
        (round / period + 1).saturating_mul(period)
    }

    pub(super) fn is_due(&self, shared: &SharedState, unsaved: Unsaved) -> bool {
        let Checkpointing { interval, store } = &self.checkpointing;
        let by_rounds = unsaved.round >= self.next_planned(self.saved_round);
        let by_time = shared.lock().status.checkpoint_due && unsaved.round > self.saved_round;
        let by_bytes = unsaved.link_bytes > interval.bytes_for(unsaved.message_length);
        let cannot_wait = by_bytes || by_rounds && interval.is_given;
        cannot_wait || (by_rounds || by_time) && store.is_rested()
    }

    /// Writes the checkpoint of `round`, and then lets the links promise the neighbours what it covers.
    pub(super) fn write(&mut self, shared: &SharedState, checkpoint: &Checkpoint, round: u64) -> Result<()> {
        if let Some(failure) = shared.lock().audit_failure.clone() {
            return Err(failure);
        }
        self.checkpointing.store.write(checkpoint)?;
        self.next_serial += 1;
        self.saved_round = round;
        let mut state = shared.lock();
        for (link, neighbour) in checkpoint.neighbours.iter().enumerate() {
            state.endpoint.link(link).checkpointed(&neighbour.link);
        }
        state.status.checkpoints += 1;
        state.status.checkpoint_due = false;
        Ok(())
    }
}
