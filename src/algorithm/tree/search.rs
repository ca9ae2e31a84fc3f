//! The safeguard on a step: it is shortened until J falls by enough.

use crate::base::record::recorded;
use crate::objective::Point;

#[derive(Default)]
pub(super) struct Search {
    /// The last point that passed its test; it has no weights before the first round.
    pub(super) from: Point,
    pub(super) direction: Vec<f64>,
    /// By how much J would fall over the whole step, if it kept its slope.
    pub(super) descent: f64,
    /// The share of the step that is being tried.
    pub(super) length: f64,
}

recorded!(Search { "from": from, "direction": direction, "descent": descent, "length": length });

/// A gradient's norm depends on the columns' units, so a tolerance on it is met only once J is also within this share of
/// its optimum. For columns of about unit size, the norm is the stricter test.
pub(super) fn share_for(tolerance: f64) -> f64 {
    tolerance.min(1e-3)
}

impl Search {
    pub(super) fn has_begun(&self) -> bool {
        !self.from.weights.is_empty()
    }

    pub(super) fn begin(&mut self, from: Point, direction: Vec<f64>, descent: f64) {
        *self = Self { from, direction, descent, length: 1.0 };
    }

    /// Moves to the least point of the parabola through the value that failed, within bounds.
    pub(super) fn shorten(&mut self, failed: f64) {
        let expected = self.length * self.descent;
        let share = 0.5 * expected / (failed - self.from.value + expected);
        self.length *= if share > 0.0 { share.clamp(0.05, 0.5) } else { 0.05 };
    }

    /// Whether what the step being tried could gain is lost in the rounding of J.
    pub(super) fn is_exhausted(&self) -> bool {
        self.length * self.descent <= f64::EPSILON * self.from.value.abs() || self.length < 1e-40
    }
}
