//! What methods remember of their past iterates.

use super::Plan;
use crate::kernel::{add_scaled, set_scaled};
use serde::{Deserialize, Serialize};

/// The running mean of dense iterates.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Mean {
    sum: Vec<f64>,
    weight: f64,
}

impl Mean {
    /// Adds the iterate that `round` starts from.
    pub(super) fn add(&mut self, plan: &Plan, round: u64, iterate: &[f64]) {
        let weight = plan.average.weight(round);
        if weight > 0.0 {
            self.sum.resize(iterate.len(), 0.0);
            add_scaled(&mut self.sum, weight, iterate);
            self.weight += weight;
        }
    }

    pub(super) fn or(&self, last: &[f64]) -> Vec<f64> {
        let mut mean = last.to_vec();
        set_scaled(&mut mean, 1.0 / self.weight, &self.sum);
        mean
    }
}

/// The squared lengths of the last few steps; those before the start count as zero.
#[derive(Serialize, Deserialize)]
pub(super) struct RecentSteps {
    squares: Vec<f64>,
    next: usize,
}

impl RecentSteps {
    pub(super) fn new(window: usize) -> Self {
        Self { squares: vec![0.0; window], next: 0 }
    }

    pub(super) fn push(&mut self, square: f64) {
        self.squares[self.next] = square;
        self.next = (self.next + 1) % self.squares.len();
    }

    pub(super) fn sum(&self) -> f64 {
        self.squares.iter().sum()
    }
}

/// Lowers a threshold for withholding messages while the steps fail to shrink.
///
/// A converging descent's steps get shorter. Stale information can instead keep it circling, and halving the
/// threshold each time that shows ends, at worst, in a method that sends everything.
#[derive(Serialize, Deserialize)]
pub(super) struct Guard {
    /// What is left of the threshold.
    pub(super) factor: f64,
    /// Steps before this window, and in it. Windows grow with the run, so that slow progress still shows.
    before: u64,
    count: u64,
    sum: f64,
    /// The mean squared step in the two windows before.
    earlier: [f64; 2],
}

impl Guard {
    pub(super) fn new() -> Self {
        Self { factor: 1.0, before: 0, count: 0, sum: 0.0, earlier: [f64::INFINITY; 2] }
    }

    pub(super) fn observe(&mut self, step_squared: f64) {
        (self.count, self.sum) = (self.count + 1, self.sum + step_squared);
        if self.count >= (self.before / 4).max(32) {
            let mean = self.sum / self.count as f64;
            if mean > 0.0 && mean >= self.earlier[0].max(self.earlier[1]) * (1.0 - 1e-6) {
                self.factor /= 2.0;
            }
            (self.before, self.count, self.sum, self.earlier) =
                (self.before + self.count, 0, 0.0, [mean, self.earlier[0]]);
        }
    }
}
