//! What a method's defaults are derived from.

use super::stats::ProblemStats;
use crate::codec::Codec;
use crate::data::{Scaling, Schema};
use crate::objective::{Loss, Penalty};
use crate::settings::{Batch, Step};
use crate::topology::Partners;

pub(crate) struct Problem<'a> {
    pub(crate) stats: &'a ProblemStats,
    pub(crate) partners: Option<&'a Partners>,
    pub(crate) penalty: Penalty,
    /// None for objectives of the user's own.
    pub(crate) loss: Option<Loss>,
    pub(crate) batch: Batch,
    pub(crate) compress: Option<Codec>,
    /// As the user gave it.
    pub(crate) step: Step,
    /// None for objectives of the user's own.
    pub(crate) features: Option<Features<'a>>,
}

/// What the weights stand for.
#[derive(Clone, Copy)]
pub(crate) struct Features<'a> {
    pub(crate) schema: &'a Schema,
    pub(crate) scaling: &'a Scaling,
}

impl Problem<'_> {
    /// L: the smoothness of J.
    pub(super) fn pooled_smoothness(&self) -> f64 {
        self.stats.smoothness + self.penalty.l2
    }

    /// The greatest smoothness of a node's part of J on a graph, where the parts average to J.
    pub(super) fn local_smoothness(&self) -> f64 {
        self.stats.nodes as f64 * self.stats.local_smoothness + self.penalty.l2
    }

    /// The smoothness that a step on `rows` drawn rows meets, with `load` times a fair share of the objective.
    pub(super) fn drawn_smoothness(&self, rows: f64, load: f64) -> f64 {
        let stats = self.stats;
        // Under a steep loss no single row may be allowed to overshoot.
        let squared_norm = match self.is_steep() {
            true => f64::max(2.0 * stats.mean_squared_norm, 0.5 * stats.max_squared_norm),
            false => stats.mean_squared_norm,
        };
        let one_row = self.curvature() * squared_norm;
        load * (one_row / rows + (1.0 - 1.0 / rows) * stats.smoothness) + self.penalty.l2
    }

    pub(super) fn is_steep(&self) -> bool {
        self.loss.is_some_and(|loss| loss.description().is_steep)
    }

    /// The loss's bound on its second derivative.
    pub(crate) fn curvature(&self) -> f64 {
        self.loss.map_or(1.0, |loss| loss.description().curvature)
    }

    /// Whether gradients are exact and vanish at the optimum, so that a constant step converges.
    pub(crate) fn is_steady(&self) -> bool {
        self.batch == Batch::Full && self.loss.is_none_or(Loss::is_smooth)
    }

    /// The user's step, or else this one.
    pub(super) fn step_or(&self, default: Step) -> Step {
        if self.step == Step::Auto { default } else { self.step }
    }

    /// A step that starts at `first` and dies down as fast as the penalty allows.
    pub(super) fn falling_step(&self, first: f64) -> Step {
        if self.penalty.l2 > 0.0 { Step::Decay(first) } else { Step::Sqrt(first) }
    }

    pub(crate) fn first_step(&self, step: Step) -> f64 {
        step.at(1, self.penalty.l2)
    }
}
