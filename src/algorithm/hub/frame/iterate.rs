//! The step that all hub methods share. With Δ the sum of a round's uploads: θ ← prox(θ − α(h + Δ)) and h ← h + βΔ.
//!
//! β = 0 is gradient descent, β = 1 keeps a sum of stale gradients, and between lie GD-SEC's state variables.

use crate::algorithm::history::{Guard, RecentSteps};
use crate::algorithm::{Context, Plan};
use crate::base::record::recorded;
use crate::kernel::distance_squared;
use crate::settings::Downlink;

/// How one hub method's step and rounds differ from another's.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    /// β.
    pub(crate) memory: f64,
    /// The uploads already hold the step length.
    pub(crate) uploads_are_steps: bool,
    pub(crate) downlink: Downlink,
    /// How many past steps are remembered.
    pub(crate) window: usize,
    /// Thresholds are lowered while the steps fail to shrink.
    pub(crate) guarded: bool,
    /// The share of workers that upload in a round, in turn.
    pub(crate) participation: f64,
    /// The ledger counts entries by coordinate.
    pub(crate) counts_coordinates: bool,
}

impl Rules {
    /// Gradient descent's.
    pub(crate) const PLAIN: Self = Self {
        memory: 0.0,
        uploads_are_steps: false,
        downlink: Downlink::Dense,
        window: 1,
        guarded: false,
        participation: 1.0,
        counts_coordinates: false,
    };

    pub(super) fn has_turn(&self, plan: &Plan, worker: usize, round: u64) -> bool {
        let workers = plan.stats.data_nodes as u64;
        let group = (self.participation * workers as f64 - 1e-9).ceil().max(1.0) as u64;
        let first = (round - 1) % workers * group % workers;
        (worker as u64 + workers - first) % workers < group
    }
}

/// The hub's model, or a worker's copy of it.
pub(crate) struct Iterate {
    pub(crate) theta: Vec<f64>,
    pub(crate) previous: Vec<f64>,
    pub(crate) steps: RecentSteps,
    guard: Guard,
    h: Vec<f64>,
    pub(crate) rules: Rules,
}

recorded!(Iterate { "theta": theta, "previous": previous, "steps": steps, "guard": guard, "h": h } skip { rules });

impl Iterate {
    pub(super) fn new(cx: &Context, rules: Rules) -> Self {
        let steps = RecentSteps::new(rules.window);
        Self { theta: cx.start(), previous: cx.start(), steps, guard: Guard::default(), h: cx.zeros(), rules }
    }

    /// The factor on a threshold for withholding uploads. All who follow the model find the same.
    pub(crate) fn threshold_factor(&self) -> f64 {
        if self.rules.guarded { self.guard.factor } else { 1.0 }
    }

    pub(super) fn step(&mut self, plan: &Plan, round: u64, uploads: &[f64]) {
        let step = if self.rules.uploads_are_steps { 1.0 } else { plan.step(round) };
        let memory = self.rules.memory;
        for (((next, theta), h), sum) in self.previous.iter_mut().zip(&self.theta).zip(&mut self.h).zip(uploads) {
            *next = theta - step * (*h + sum);
            *h += memory * sum;
        }
        plan.penalty.shrink(&mut self.previous, step);
        self.adopt_next();
    }

    pub(super) fn replace(&mut self, theta: &[f64]) {
        self.previous.copy_from_slice(theta);
        self.adopt_next();
    }

    /// Makes the new model, which was built in `previous`, the current one.
    fn adopt_next(&mut self) {
        std::mem::swap(&mut self.theta, &mut self.previous);
        let step_squared = distance_squared(&self.theta, &self.previous);
        self.steps.push(step_squared);
        self.guard.observe(step_squared);
    }
}
