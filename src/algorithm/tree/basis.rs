//! The axes along which Newton's method takes its derivatives: the weights' own, but for columns that nearly depend on others.
//!
//! With T the matrix of the axes, the nodes sum TᵀHT and Tᵀ∇J. Choosing T from one Cholesky factor and factoring again
//! recovers the digits that forming H loses, as a second pass of Gram-Schmidt does.

use crate::algorithm::{Request, Verdict};
use crate::base::record::recorded;
use crate::kernel::{Cholesky, Symmetric, add_scaled, dot};
use crate::objective::{Axis, Expansion, Penalty, Point};

/// Each axis costs about two gradients a round.
const MOST_AXES: usize = 64;

#[derive(Default)]
pub(super) struct Basis {
    axes: Vec<Axis>,
}

recorded!(Basis { "axes": axes });

impl Basis {
    pub(super) fn request(&self, weights: Vec<f64>, spread: bool) -> Verdict {
        let request = Request { weights, spread };
        if self.axes.is_empty() { Verdict::Next(request) } else { Verdict::NextAlong(request, self.axes.clone()) }
    }

    pub(super) fn is_turned(&self, coordinate: usize) -> bool {
        self.axes.iter().any(|axis| axis.coordinate == coordinate)
    }

    /// T·step: a step along the axes as a change of the weights.
    pub(super) fn in_weights(&self, step: &[f64]) -> Vec<f64> {
        let mut change = step.to_vec();
        self.axes.iter().for_each(|axis| change[axis.coordinate] = 0.0);
        self.axes.iter().for_each(|axis| add_scaled(&mut change, step[axis.coordinate], &axis.direction));
        change
    }

    /// Tᵀ·slopes: the slopes of a function of the weights, along the axes.
    pub(super) fn along_axes(&self, slopes: &[f64]) -> Vec<f64> {
        let mut along = slopes.to_vec();
        self.axes.iter().for_each(|axis| along[axis.coordinate] = dot(&axis.direction, slopes));
        along
    }

    /// J and its Hessian from those of the losses. The point's gradient is along the axes too.
    pub(super) fn add_penalty(&self, weights: Vec<f64>, losses: Expansion, penalty: Penalty) -> (Point, Symmetric) {
        let Expansion { value, mut gradient, mut matrix } = losses;
        let penalty_gradient = |at: &[f64]| {
            let mut gradient = Vec::new();
            penalty.start_gradient(at, &mut gradient);
            self.along_axes(&gradient)
        };
        add_scaled(&mut gradient, 1.0, &penalty_gradient(&weights));
        let mut diagonal = vec![0.0; weights.len()];
        penalty.add_curvature(&mut diagonal);
        for axis in &self.axes {
            diagonal[axis.coordinate] = 0.0;
            // The l2 term is quadratic, so its gradient at a direction is its Hessian times that direction.
            for (place, entry) in penalty_gradient(&axis.direction).into_iter().enumerate() {
                if place <= axis.coordinate || !self.is_turned(place) {
                    *matrix.entry_mut(axis.coordinate, place) += entry;
                }
            }
        }
        matrix.add_diagonal(&diagonal);
        (Point { value: value + penalty.value(&weights), weights, gradient }, matrix)
    }

    pub(super) fn has_room_for(&self, factor: &Cholesky) -> bool {
        self.axes.len() + factor.weak.iter().filter(|column| !self.is_turned(column.coordinate)).count() <= MOST_AXES
    }

    /// Turns each weak column's axis to what the columns before it leave unexplained, and says `step` anew in those axes.
    pub(super) fn turn(&mut self, factor: &Cholesky, hessian: &Symmetric, step: &mut [f64]) {
        let mut turned = Vec::new();
        for column in factor.weak.iter().rev() {
            let coordinate = column.coordinate;
            let remainder = factor.remainder(column, step.len());
            let length = step[coordinate];
            add_scaled(step, -length, &remainder);
            step[coordinate] = length;
            let curvature = column.pivot.max(f64::EPSILON) * hessian.get(coordinate, coordinate);
            turned.push(Axis { coordinate, direction: self.in_weights(&remainder), curvature });
        }
        turned.iter().for_each(|axis| self.remove(axis.coordinate));
        self.axes.extend(turned);
    }

    pub(super) fn remove(&mut self, coordinate: usize) {
        self.axes.retain(|axis| axis.coordinate != coordinate);
    }
}
