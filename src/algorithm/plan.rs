//! What all methods read of a job, once set-up has resolved every default.

use super::stats::ProblemStats;
use crate::codec::Codec;
use crate::objective::{Likelihood, Loss, Penalty};
use crate::settings::{Algorithm, Average, Batch, Engine, Schedule, Step};
use crate::topology::Partners;
use std::sync::Arc;

/// An `Option` here is something that a job may go without, never a default that is still open.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    /// Never `auto`.
    pub(crate) algorithm: Algorithm,
    pub(crate) stats: ProblemStats,
    /// None for objectives of the user's own.
    pub(crate) loss: Option<Loss>,
    pub(crate) penalty: Penalty,
    pub(crate) batch: Batch,
    pub(crate) average: Average,
    pub(crate) schedule: Schedule,
    pub(crate) step_rule: Step,
    pub(crate) rounds: u64,
    pub(crate) tolerance: Option<f64>,
    pub(crate) seed: u64,
    pub(crate) compress: Option<Codec>,
    pub(crate) link_failure: Option<f64>,
    pub(crate) engine: Engine,
    pub(crate) partners: Option<Arc<Partners>>,
    pub(crate) lag_test: Option<LagTest>,
}

/// LAG's test for an upload: the last `window` squared steps (D), each with the weight `threshold` (ξ).
#[derive(Clone, Copy, Debug)]
pub(crate) struct LagTest {
    pub(crate) window: usize,
    pub(crate) threshold: f64,
}

impl Plan {
    #[inline]
    pub(crate) fn step(&self, round: u64) -> f64 {
        self.step_rule.at(round, self.penalty.l2)
    }

    pub(crate) fn likelihood(&self) -> Option<Likelihood> {
        self.loss?.description().likelihood
    }

    /// Whether the optimum may lie at infinity.
    pub(crate) fn can_separate(&self) -> bool {
        self.penalty.is_zero() && self.loss.is_some_and(|loss| loss.description().can_separate)
    }

    /// The smoothness Lₘ of each worker's part of J, on the hub.
    pub(crate) fn worker_smoothness(&self) -> impl Iterator<Item = f64> + '_ {
        let penalty = self.penalty.divided(self.stats.data_nodes);
        self.stats.worker_smoothness.iter().map(move |own| own + penalty.l2)
    }

    /// When the tolerance is next checked. The gaps grow, so checks cost little and overshoot by a sixteenth at most.
    pub(crate) fn next_check(&self, round: u64) -> u64 {
        if self.tolerance.is_some() { round + (round / 16).max(10) } else { u64::MAX }
    }
}
