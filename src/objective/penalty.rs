//! The penalty (l2/2)·‖w‖² + l1·‖w‖₁. Every method and the reference solver apply it through these functions.

use crate::kernel::{add_scaled, norm_l1, norm_squared, shrink};
use std::ops::Range;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Penalty {
    pub(crate) l2: f64,
    pub(crate) l1: f64,
    /// If the intercepts are free: the number of weights an output, of which the intercept is the last.
    pub(crate) free_every: Option<usize>,
}

impl Penalty {
    /// The places of the free intercepts among `dimension` weights.
    #[inline(always)]
    pub(crate) fn free(self, dimension: usize) -> impl Iterator<Item = usize> {
        let width = self.free_every.unwrap_or(usize::MAX);
        (width - 1..dimension).step_by(width)
    }

    /// The runs of weights between them.
    #[inline(always)]
    fn penalized(self, dimension: usize) -> impl Iterator<Item = Range<usize>> {
        let width = self.free_every.unwrap_or(dimension + 1);
        (0..dimension).step_by(width).map(move |start| start..start + width - 1)
    }

    pub(crate) fn value(self, w: &[f64]) -> f64 {
        self.penalized(w.len())
            .map(|run| 0.5 * self.l2 * norm_squared(&w[run.clone()]) + self.l1 * norm_l1(&w[run]))
            .sum()
    }

    pub(crate) fn is_zero(self) -> bool {
        self.l2 == 0.0 && self.l1 == 0.0
    }

    /// One of `parts` equal parts of the l2 term. The l1 term stays whole, since it is applied once, to the sum.
    pub(crate) fn divided(self, parts: usize) -> Self {
        Self { l2: self.l2 / parts as f64, ..self }
    }

    /// Adds the l2 term's gradient.
    pub(crate) fn add_gradient(self, w: &[f64], gradient: &mut [f64]) {
        self.penalized(w.len()).for_each(|run| add_scaled(&mut gradient[run.clone()], self.l2, &w[run]));
    }

    /// Sets `gradient` to the l2 term's.
    pub(crate) fn start_gradient(self, w: &[f64], gradient: &mut Vec<f64>) {
        gradient.clear();
        gradient.extend(w.iter().map(|w| self.l2 * w));
        self.free(w.len()).for_each(|place| gradient[place] = 0.0);
    }

    /// Adds the l2 term's second derivatives.
    pub(crate) fn add_curvature(self, diagonal: &mut [f64]) {
        self.penalized(diagonal.len()).flatten().for_each(|place| diagonal[place] += self.l2);
    }

    /// The factor by which a gradient step on the l2 term multiplies a weight that is not free.
    #[inline(always)]
    pub(crate) fn decay(self, step: f64) -> f64 {
        1.0 - step * self.l2
    }

    /// The proximal step of the l1 term.
    #[inline(always)]
    pub(crate) fn shrink(self, w: &mut [f64], step: f64) {
        if self.l1 > 0.0 {
            for run in self.penalized(w.len()) {
                w[run].iter_mut().for_each(|w| *w = shrink(*w, step * self.l1));
            }
        }
    }

    /// The l1 term's slope as a step along `direction` arrives at `w`.
    pub(crate) fn arriving_slope(self, w: &[f64], direction: &[f64]) -> f64 {
        let slope =
            |place: usize| if w[place] == 0.0 { -direction[place].abs() } else { direction[place] * w[place].signum() };
        self.l1 * (0..w.len()).filter(|&place| self.has_corner(place)).map(slope).sum::<f64>()
    }

    /// Whether the l1 term acts on this weight.
    pub(crate) fn has_corner(self, place: usize) -> bool {
        self.l1 > 0.0 && self.free_every.is_none_or(|width| place % width != width - 1)
    }

    /// J's subgradient of least norm, given the gradient of all of J but the l1 term.
    pub(crate) fn least_subgradient(self, w: &[f64], smooth: &[f64]) -> Vec<f64> {
        let least = |(&w, &slope): (&f64, &f64)| match w == 0.0 {
            true => shrink(slope, self.l1),
            false => slope + self.l1.copysign(w),
        };
        let mut slopes: Vec<f64> = w.iter().zip(smooth).map(least).collect();
        self.free(w.len()).for_each(|place| slopes[place] = smooth[place]);
        slopes
    }

    /// The norm of J's least subgradient, given the sum of the local objectives' gradients.
    pub(crate) fn gradient_norm(self, w: &[f64], mut gradient: Vec<f64>) -> f64 {
        self.add_gradient(w, &mut gradient);
        self.least_subgradient(w, &gradient).iter().map(|slope| slope * slope).sum::<f64>().sqrt()
    }
}
