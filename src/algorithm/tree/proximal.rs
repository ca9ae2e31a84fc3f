//! Newton's step under an l1 penalty: the d that minimizes gᵀd + ½dᵀHd + l1·‖w + d‖₁.
//!
//! Lee, Sun and Saunders, "Proximal Newton-Type Methods for Minimizing Composite Functions". Coordinate descent finds
//! which weights are zero, and a linear solve the others, which it would only creep toward where columns are alike.

use crate::kernel::{Cholesky, Symmetric, add_scaled, shrink};
use crate::objective::{Penalty, Point};

const SWEEPS: usize = 10;
const MOST_SOLVES: usize = 40;

struct Model<'a> {
    hessian: &'a Symmetric,
    penalty: Penalty,
    /// w + d, and the quadratic's gradient there.
    weights: Vec<f64>,
    gradient: Vec<f64>,
}

/// Returns w + d, so that its zeros are exact.
pub(super) fn minimize(from: &Point, hessian: &Symmetric, penalty: Penalty) -> Vec<f64> {
    let mut model = Model { hessian, penalty, weights: from.weights.clone(), gradient: from.gradient.clone() };
    let mut first_gain = None;
    for _ in 0..MOST_SOLVES {
        let gain: f64 = (0..SWEEPS).map(|_| model.sweep()).sum();
        if gain <= 1e-14 * *first_gain.get_or_insert(gain) {
            break;
        }
        model.solve_on_support();
    }
    model.weights
}

impl Model<'_> {
    /// Minimizes along each coordinate in turn. Returns about twice what that gained.
    fn sweep(&mut self) -> f64 {
        let mut gain = 0.0;
        for j in 0..self.weights.len() {
            let curvature = self.hessian.get(j, j);
            let threshold = if self.penalty.has_corner(j) { self.penalty.l1 / curvature } else { 0.0 };
            let next = if curvature > 0.0 {
                shrink(self.weights[j] - self.gradient[j] / curvature, threshold)
            } else {
                self.weights[j]
            };
            let change = next - std::mem::replace(&mut self.weights[j], next);
            if change != 0.0 {
                self.gradient.iter_mut().enumerate().for_each(|(i, slope)| *slope += change * self.hessian.get(i, j));
                gain += curvature * change * change;
            }
        }
        gain
    }

    /// Minimizes over the weights that are not zero, as far as none changes its sign.
    fn solve_on_support(&mut self) {
        let support = (0..self.weights.len()).filter(|&j| self.weights[j] != 0.0 || !self.penalty.has_corner(j));
        let uphill =
            Cholesky::new(self.hessian, support).solve(&self.penalty.least_subgradient(&self.weights, &self.gradient));
        let reach =
            |j: usize| Some(self.weights[j] / uphill[j]).filter(|&reach| reach > 0.0 && self.penalty.has_corner(j));
        let length = (0..uphill.len()).filter_map(reach).fold(1.0, f64::min);
        let next: Vec<f64> = (0..uphill.len())
            .map(|j| if reach(j) == Some(length) { 0.0 } else { self.weights[j] - length * uphill[j] })
            .collect();
        add_scaled(&mut self.gradient, -length, &self.hessian.times(&uphill));
        self.weights = next;
    }
}
