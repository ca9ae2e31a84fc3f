//! Going on from a finished run, for more rounds. No method's steps depend on the run's length.

use super::checkpoint::{Checkpoint, Stage};
use crate::collective::StopReason;
use crate::link::Identity;
use std::sync::Arc;

const LENGTH_KEYS: [&str; 2] = ["rounds", "epochs"];

pub(super) fn differs_in_length_alone(stored: &Identity, own: &Identity) -> bool {
    let without_length = |identity: &Identity| {
        let mut identity = Identity { on_failure: None, ..identity.clone() };
        identity.settings.retain(|key, _| !LENGTH_KEYS.contains(&key.as_str()));
        identity
    };
    without_length(stored) == without_length(own)
}

fn number(identity: &Identity, key: &str) -> Option<f64> {
    identity.settings.get(key)?.parse().ok()
}

/// The checkpoint that the longer job would have had in the same round, with empty links. The error says why not.
pub(super) fn extend(mut checkpoint: Checkpoint, own: &Identity) -> Result<Checkpoint, String> {
    let stored = &checkpoint.identity;
    let another_job =
        format!("it is from another job: {}", own.difference(stored, "now", "in the checkpoint").unwrap_or_default());
    // A node that has not finished may still need what this one sent in the closing.
    let all_finished = checkpoint.neighbours.iter().all(|neighbour| neighbour.finished);
    let Stage::Done(outcome) = &checkpoint.stage else {
        return Err(format!("{another_job}. A run can be extended once it has finished"));
    };
    let rounds = number(own, "rounds").map(|rounds| rounds as u64);
    let epochs = number(own, "epochs");
    let is_longer =
        rounds > Some(outcome.figures.rounds) || number(stored, "epochs").is_some_and(|before| epochs > Some(before));
    if !is_longer {
        return Err(another_job);
    } else if !all_finished || !outcome.figures.missing.is_empty() {
        return Err(format!(
            "{another_job}. A run can be extended once every node has finished it; run the old commands once more"
        ));
    }
    let settings = &mut Arc::make_mut(&mut checkpoint.agreement).settings;
    let had_default_tolerance = settings.tolerance.is_some() && number(own, "tolerance").is_none();
    if had_default_tolerance {
        settings.tolerance = None;
    }
    settings.rounds = rounds;
    settings.epochs = epochs;
    if outcome.figures.stop == StopReason::Rounds || had_default_tolerance {
        checkpoint.reopen();
    }
    Ok(Checkpoint { identity: own.clone(), ..checkpoint })
}
