//! The results of past calls, which a node with patience keeps for a neighbour that was cut off or starts again.

use crate::peer::message::{Decision, Purpose, Reply, Verdict, Wish};
use std::collections::BTreeMap;

/// A program's first calls before it mixes, which a node that returns will make again.
pub const SET_UP_CALLS: u64 = 16;
/// Of the other results, the last of any size is kept, and this many of up to `SMALL_BYTES`.
const RECENT_CALLS: u64 = 64;
const SMALL_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct History {
    pub(super) last: Option<Decision>,
    kept: BTreeMap<u64, Verdict>,
    /// Of set-up's large means only this one is kept, since a loop that never mixes would pile them up.
    first_large_mean: Option<u64>,
    /// The calls in set-up that were of the model, for which the model as it now stands is given.
    of_model: Vec<u64>,
    /// How many calls were finished at the first and at the last `mix`.
    pub(super) at_first_mix: Option<u64>,
    pub(super) at_last_mix: u64,
}

/// What can be done for a neighbour's wish.
pub(super) enum Lookup {
    Reply(Reply),
    NeedsModel,
    NotYet,
}

impl History {
    /// How many calls are finished.
    pub(super) fn calls(&self) -> u64 {
        self.last.map_or(0, |last| last.call + 1)
    }

    fn is_set_up(&self, verdict: &Verdict) -> bool {
        let is_early = verdict.decision.call < self.at_first_mix.unwrap_or(u64::MAX).min(SET_UP_CALLS);
        let is_large_mean = !is_small(verdict) && verdict.signature.purpose == Purpose::Mean;
        is_early && (!is_large_mean || self.first_large_mean == Some(verdict.decision.call))
    }

    pub(super) fn keep(&mut self, verdict: Verdict) {
        let call = verdict.decision.call;
        let replaces_large = !is_small(&verdict);
        if replaces_large && verdict.signature.purpose == Purpose::Mean {
            self.first_large_mean.get_or_insert(call);
        }
        self.forget(|old| old.decision.call + RECENT_CALLS < call || replaces_large && !is_small(old));
        self.kept.insert(call, verdict);
    }

    /// Every neighbour has finished the calls before this one.
    pub(super) fn forget_large_before(&mut self, call: u64) {
        self.forget(|old| old.decision.call < call && !is_small(old));
    }

    fn forget(&mut self, is_stale: impl Fn(&Verdict) -> bool) {
        let stale = self.kept.iter().filter(|(_, old)| is_stale(old) && !self.is_set_up(old));
        for call in stale.map(|(&call, _)| call).collect::<Vec<_>>() {
            self.kept.remove(&call);
        }
    }

    pub(super) fn stand_in_for(&mut self, call: u64) {
        self.kept.remove(&call);
        self.of_model.push(call);
    }

    pub(super) fn look_up(&self, wish: Wish) -> Lookup {
        let call = match wish {
            Wish::Model => return Lookup::NeedsModel,
            Wish::Missed(call) | Wish::Repeated(call) if self.of_model.contains(&call) => return Lookup::NeedsModel,
            // Its program is past set-up without having mixed: it skipped the loop, as the steps were all taken.
            Wish::Repeated(call) if Some(call) == self.at_first_mix => self.at_last_mix,
            Wish::Missed(call) | Wish::Repeated(call) => call,
        };
        match self.kept.get(&call) {
            Some(verdict) => Lookup::Reply(Reply::Result(verdict.clone())),
            None if call >= self.calls() => Lookup::NotYet,
            None => Lookup::Reply(Reply::Forgotten),
        }
    }
}

fn is_small(verdict: &Verdict) -> bool {
    verdict.outcome.vector.bytes() <= SMALL_BYTES
}
