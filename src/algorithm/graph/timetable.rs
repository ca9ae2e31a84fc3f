//! Which rounds a node on a graph takes alone, and what follows them. Real nodes and the simulator both go by this.

use crate::algorithm::{Next, Plan};
use std::ops::Range;

/// Rounds that do not communicate; there may be none.
pub(crate) struct Stretch {
    pub(crate) alone: Range<u64>,
    /// After [`Next::Exchange`], the round `alone.end` communicates.
    pub(crate) then: Next,
}

impl Stretch {
    /// What follows the round `done`, as far as the round `until` and the next check allow.
    #[inline]
    pub(crate) fn after(plan: &Plan, done: u64, next_check: u64, until: u64) -> Self {
        let last = until.min(plan.rounds).min(next_check).max(done);
        let exchange = if done < last { plan.schedule.first_exchange(plan.seed, done + 1..=last) } else { None };
        let then = match exchange {
            Some(_) => Next::Exchange,
            None if last == next_check => Next::Check,
            None if last == plan.rounds => Next::Finished,
            None => Next::Pause,
        };
        Self { alone: done + 1..exchange.unwrap_or(last + 1), then }
    }
}
