//! In tests of faults: which nodes are dead and which links cut, and what that does to a frame.

use crate::base::random::Random;
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Life {
    Alive,
    Dead { back_at: Option<Duration> },
}

pub(super) struct Conditions {
    pub(super) random: Random,
    pub(super) lives: Vec<Life>,
    pub(super) cuts: Vec<[usize; 2]>,
    /// A frame is held up by at most this many seconds.
    pub(super) delay: f64,
    /// For each direction of a link, when its last frame arrives. As on TCP, none overtakes another.
    pub(super) arrivals: BTreeMap<[usize; 2], Duration>,
}

impl Conditions {
    pub(super) fn is_dead(&self, node: usize) -> bool {
        self.lives[node] != Life::Alive
    }

    /// When a frame arrives, if it does.
    pub(super) fn fate(&mut self, from: usize, to: usize, arrival: Duration) -> Option<Duration> {
        if self.is_dead(to) || self.cuts.contains(&[from.min(to), from.max(to)]) {
            return None;
        }
        let last = self.arrivals.entry([from, to]).or_default();
        *last = (arrival + Duration::from_secs_f64(self.delay * self.random.unit().powi(4))).max(*last);
        Some(*last)
    }
}
