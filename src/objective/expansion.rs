//! An objective around one point: what a round over the tree sums.

use crate::kernel::Symmetric;

/// The matrix that is asked for besides the value and the gradient.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SecondOrder {
    Hessian,
    /// Σ g·gᵀ over the gradients of the independent observations.
    GradientSpread,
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
