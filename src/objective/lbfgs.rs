//! Limited-memory BFGS, orthant-wise under an l1 penalty. The caller evaluates, so an evaluation may cross a network.
//!
//! Nocedal, "Updating Quasi-Newton Matrices with Limited Storage"; Andrew and Gao, "Scalable Training of
//! L1-Regularized Log-Linear Models".

use super::penalty::Penalty;
use crate::base::record::recorded;
use crate::kernel::{add_scaled, dot, scale, simd};

/// A point at which J was evaluated.
#[derive(Clone, Default)]
pub(crate) struct Point {
    pub(crate) weights: Vec<f64>,
    pub(crate) value: f64,
    /// Of all of J but the l1 term.
    pub(crate) gradient: Vec<f64>,
}

impl Point {
    /// From the sums of the local objectives' values and gradients.
    pub(crate) fn new(weights: Vec<f64>, loss: f64, mut gradient: Vec<f64>, penalty: Penalty) -> Self {
        penalty.add_gradient(&weights, &mut gradient);
        Self { value: loss + penalty.value(&weights), weights, gradient }
    }

    pub(crate) fn least_subgradient(&self, penalty: Penalty) -> Vec<f64> {
        penalty.least_subgradient(&self.weights, &self.gradient)
    }
}

/// A step, the change in the gradient along it, and their product.
#[derive(Default)]
struct Pair {
    step: Vec<f64>,
    change: Vec<f64>,
    product: f64,
}

/// The recent steps, from which the inverse Hessian is estimated.
pub(crate) struct Lbfgs {
    /// Newest first.
    pairs: Vec<Pair>,
    memory: usize,
    /// The estimate's diagonal before any pair.
    preconditioner: Vec<f64>,
    penalty: Penalty,
}

recorded!(Point { "weights": weights, "value": value, "gradient": gradient });
recorded!(Pair { "step": step, "change": change, "product": product });
recorded!(Lbfgs { "pairs": pairs } skip { memory, preconditioner, penalty });

impl Lbfgs {
    pub(crate) fn new(memory: usize, preconditioner: Vec<f64>, penalty: Penalty) -> Self {
        Self { pairs: Vec::new(), memory, preconditioner, penalty }
    }

    pub(crate) fn forget(&mut self) {
        self.pairs.clear();
    }

    pub(crate) fn remember(&mut self, from: &Point, to: &Point) {
        let step = difference(&to.weights, &from.weights);
        let mut change = difference(&to.gradient, &from.gradient);
        if self.penalty.l1 > 0.0 {
            // Coordinates that the l1 term holds at zero take no part in the curvature.
            change.iter_mut().zip(&step).filter(|(_, step)| **step == 0.0).for_each(|(change, _)| *change = 0.0);
        }
        let product = dot(&step, &change);
        if product > 0.0 {
            self.pairs.truncate(self.memory - 1);
            self.pairs.insert(0, Pair { step, change, product });
        }
    }

    /// The two-loop recursion, given J's least subgradient.
    pub(crate) fn direction(&self, slopes: &[f64]) -> Vec<f64> {
        let mut direction: Vec<f64> = slopes.iter().map(|slope| -slope).collect();
        let mut parts = Vec::with_capacity(self.pairs.len());
        simd!(for pair in &self.pairs {
            let part = dot(&pair.step, &direction) / pair.product;
            add_scaled(&mut direction, -part, &pair.change);
            parts.push(part);
        });
        direction.iter_mut().zip(&self.preconditioner).for_each(|(entry, inverse)| *entry *= inverse);
        if let Some(newest) = self.pairs.first() {
            let squares =
                newest.change.iter().zip(&self.preconditioner).map(|(change, inverse)| change * change * inverse);
            scale(&mut direction, newest.product / squares.sum::<f64>());
        }
        simd!(for (pair, part) in self.pairs.iter().zip(parts).rev() {
            let back = dot(&pair.change, &direction) / pair.product;
            add_scaled(&mut direction, part - back, &pair.step);
        });
        direction
    }

    /// `length` along `direction`. Under an l1 penalty a weight stops at zero, and leaves it only downhill.
    pub(crate) fn trial(&self, from: &[f64], slopes: &[f64], direction: &[f64], length: f64) -> Vec<f64> {
        let moved = |j: usize| {
            let next = from[j] + length * direction[j];
            let side = if from[j] == 0.0 { -slopes[j] } else { from[j] };
            if next * side <= 0.0 && self.penalty.has_corner(j) { 0.0 } else { next }
        };
        (0..from.len()).map(moved).collect()
    }
}

/// Armijo's test, with room for rounding.
pub(crate) fn descends_enough(from: &Point, slopes: &[f64], to: &Point) -> bool {
    let expected = dot(slopes, &difference(&to.weights, &from.weights)).min(0.0);
    to.value <= from.value + 1e-4 * expected + 4.0 * f64::EPSILON * from.value.abs()
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}
