//! The clock picks how many threads the rounds use, and how often they look up. Neither changes a bit of the result.

use std::time::Duration;

/// Below this much work between two exchanges, waking other threads cannot pay.
const WORTH_SHARING: Duration = Duration::from_micros(50);
/// How often the run looks up, to report progress and notice an interrupt or a divergence.
const GLANCE: Duration = Duration::from_millis(40);

pub(super) struct Pacer {
    /// Rounds until the next look.
    pub(super) stride: u64,
    /// Whether the nodes of a pass are shared out among the threads.
    pub(super) shared_out: bool,
    /// The time so far, as if on one thread.
    pub(super) work: Duration,
    threads: u32,
    /// The shortest that a pass has taken on one thread. Other load on the machine only ever adds to it.
    alone: Duration,
    looks_alone: u32,
}

impl Pacer {
    pub(super) fn new(threads: usize) -> Self {
        Self {
            stride: 1,
            shared_out: false,
            work: Duration::ZERO,
            threads: threads as u32,
            alone: Duration::MAX,
            looks_alone: 0,
        }
    }

    /// Takes note of `rounds` rounds, made in `passes` passes over the nodes.
    pub(super) fn adapt(&mut self, took: Duration, passes: u32, rounds: u64) {
        let pass = took / passes.max(1);
        self.work += if self.shared_out { took * self.threads } else { took };
        if rounds > 0 && self.threads > 1 {
            if self.shared_out {
                // Back to one thread for a look, if sharing seems to gain nothing.
                self.shared_out = pass < self.alone || self.alone > 20 * WORTH_SHARING;
            } else {
                // Passes grow with the stride while rounds between exchanges are being added to them.
                let growing = passes <= 2 && rounds >= self.stride;
                self.alone = if growing || self.looks_alone.is_multiple_of(8) { pass } else { self.alone.min(pass) };
                self.looks_alone += 1;
                self.shared_out = self.alone > WORTH_SHARING;
            }
        }
        if took < GLANCE && rounds >= self.stride {
            self.stride *= 2;
        } else if took > 6 * GLANCE {
            self.stride = rounds.div_ceil(2).max(1);
        }
    }
}
