//! What methods remember of their past iterates.

use super::Plan;
use crate::base::record::recorded;
use crate::kernel::{add_scaled, set_scaled};

/// The running mean of dense iterates.
#[derive(Default)]
pub(super) struct Mean {
    sum: Vec<f64>,
    weight: f64,
}

recorded!(Mean { "sum": sum, "weight": weight });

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
#[derive(Default)]
pub(crate) struct RecentSteps {
    squares: Vec<f64>,
    next: usize,
}

recorded!(RecentSteps { "squares": squares, "next": next });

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
pub(super) struct Guard {
    /// What is left of the threshold.
    pub(super) factor: f64,
    /// Steps before this window, and in it. Windows grow with the run, so that slow progress still shows.
    before: u64,
    count: u64,
    sum: f64,
    /// The mean squared step in the window before, and in the one before that.
    last_mean: f64,
    earlier_mean: f64,
}

recorded!(Guard {
    "factor": factor, "before": before, "count": count, "sum": sum, "last_mean": last_mean, "earlier_mean": earlier_mean,
});

impl Default for Guard {
    fn default() -> Self {
        Self { factor: 1.0, before: 0, count: 0, sum: 0.0, last_mean: f64::INFINITY, earlier_mean: f64::INFINITY }
    }
}

impl Guard {
    pub(super) fn observe(&mut self, step_squared: f64) {
        self.count += 1;
        self.sum += step_squared;
        if self.count >= (self.before / 4).max(32) {
            let mean = self.sum / self.count as f64;
            if mean > 0.0 && mean >= self.last_mean.max(self.earlier_mean) * (1.0 - 1e-6) {
                self.factor /= 2.0;
            }
            self.before += std::mem::take(&mut self.count);
            self.sum = 0.0;
            self.earlier_mean = std::mem::replace(&mut self.last_mean, mean);
        }
    }
}
