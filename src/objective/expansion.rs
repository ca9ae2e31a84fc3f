//! An objective around one point: what a round over the tree sums.

use crate::base::record::recorded;
use crate::kernel::{Symmetric, dot};
use serde::{Deserialize, Serialize};

/// The matrix that is asked for besides the value and the gradient.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SecondOrder {
    Hessian,
    /// Σ g·gᵀ over the gradients of the independent observations.
    GradientSpread,
}

/// A direction along which derivatives are taken in place of one weight's.
///
/// The curvature along a difference of columns that nearly cancels is lost in the rounding of their own entries in the
/// Hessian. Taking the difference in each row first keeps it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Axis {
    pub(crate) coordinate: usize,
    pub(crate) direction: Vec<f64>,
    /// About how large the second derivative along it is.
    pub(crate) curvature: f64,
}

recorded!(Axis { "coordinate": coordinate, "direction": direction, "curvature": curvature });

/// Replaces each axis's coordinate of `slopes` by the slope along it.
pub(super) fn turn(axes: &[Axis], slopes: &mut [f64]) {
    let along: Vec<f64> = axes.iter().map(|axis| dot(&axis.direction, slopes)).collect();
    axes.iter().zip(along).for_each(|(axis, slope)| slopes[axis.coordinate] = slope);
}

/// Each part adds up over the sites.
pub(crate) struct Expansion {
    pub(crate) value: f64,
    pub(crate) gradient: Vec<f64>,
    /// It has no entries if none was asked for.
    pub(crate) matrix: Symmetric,
}

impl Expansion {
    /// As it travels.
    pub(crate) fn into_numbers(self) -> Vec<f64> {
        let mut numbers = self.matrix.entries;
        numbers.extend(self.gradient);
        numbers.push(self.value);
        numbers
    }

    /// The inverse of [`Self::into_numbers`].
    pub(crate) fn from_numbers(mut numbers: Vec<f64>, dimension: usize) -> Self {
        let value = numbers.pop().unwrap_or_default();
        let gradient = numbers.split_off(numbers.len() - dimension);
        Self { value, gradient, matrix: Symmetric { entries: numbers } }
    }
}
