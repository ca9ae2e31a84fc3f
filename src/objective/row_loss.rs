//! A loss over all of a row's scores: one, or one for each class.

use super::description::{Definition, Link, Scored};
use super::loss::{Loss, sigmoid, softplus, with_definition};
use crate::kernel::{exp, simd};

/// Turns scores into the softmax's probabilities, and returns the logarithm of its normalizer.
#[inline(always)]
fn softmax(scores: &mut [f64]) -> f64 {
    let top = scores.iter().copied().fold(f64::MIN, f64::max);
    scores.iter_mut().for_each(|score| *score = exp((*score - top).clamp(-600.0, 0.0)));
    let total: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score /= total);
    top + libm::log(total)
}

impl Link {
    /// Each class's probability, under the links that define one.
    pub(crate) fn probabilities(self, scores: &[f64]) -> Option<Vec<f64>> {
        let mut scores = match (self, scores) {
            (Self::Softmax, _) => scores.to_vec(),
            (Self::Logit, &[z]) => vec![0.0, z],
            // One against the rest: the sigmoids, normalized.
            (Self::Logit, _) => scores.iter().map(|&z| -softplus(-z)).collect(),
            (Self::Margin | Self::Identity | Self::Log, _) => return None,
        };
        softmax(&mut scores);
        Some(scores)
    }

    /// The quantity that a score predicts.
    pub(crate) fn quantity(self, score: f64) -> f64 {
        match self {
            Self::Log => libm::exp(score),
            Self::Logit => sigmoid(score),
            Self::Identity | Self::Margin | Self::Softmax => score,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RowLoss {
    pub(crate) loss: Loss,
    pub(crate) outputs: usize,
    /// The width over which the hinge's corner is rounded; 0 except in the reference solver.
    pub(crate) rounding: f64,
}

impl RowLoss {
    pub(crate) fn new(loss: Loss, outputs: usize) -> Self {
        Self { loss, outputs, rounding: 0.0 }
    }

    #[inline]
    pub(crate) fn value(self, z: f64, y: f64) -> f64 {
        with_definition!(self.loss, Chosen => Chosen::value(Scored { z, y, rounding: self.rounding }))
    }

    /// The derivative in z.
    #[inline]
    pub(crate) fn slope(self, z: f64, y: f64) -> f64 {
        with_definition!(self.loss, Chosen => Chosen::slope(Scored { z, y, rounding: self.rounding }))
    }

    /// The second derivative in z of a convex loss, given the slope there.
    pub(crate) fn second_derivative(self, z: f64, slope: f64) -> f64 {
        with_definition!(self.loss, Chosen => Chosen::second_derivative(z, slope))
    }

    /// See [`Definition::stiffness`].
    pub(super) fn stiffness(self, z: f64, y: f64) -> f64 {
        with_definition!(self.loss, Chosen => Chosen::stiffness(Scored { z, y, rounding: self.rounding }))
    }

    /// [`Self::slope`] of several rows, in place.
    #[inline(never)]
    pub(crate) fn slopes<const N: usize>(self, margins: &mut [f64; N], targets: &[f64; N]) {
        // With the loss known inside the loop, the exponentials run four to an instruction.
        simd!(with_definition!(self.loss, Chosen => for (z, &y) in margins.iter_mut().zip(targets) {
            *z = Chosen::slope(Scored { z: *z, y, rounding: self.rounding });
        }))
    }

    /// Replaces the scores by the derivatives in them. Returns the loss if `VALUE`, and otherwise 0.
    #[inline(never)]
    pub(crate) fn differentiate<const VALUE: bool>(self, scores: &mut [f64], target: f64) -> f64 {
        if self.loss.description().link == Link::Softmax {
            let own = scores[target as usize];
            let value = simd!(softmax(scores)) - own;
            scores[target as usize] -= 1.0;
            return if VALUE { value } else { 0.0 };
        }
        let mut value = 0.0;
        for (class, z) in scores.iter_mut().enumerate() {
            let y = match self.outputs {
                1 => target,
                _ if class as f64 == target => 1.0,
                _ => -1.0,
            };
            value += if VALUE { self.value(*z, y) } else { 0.0 };
            *z = self.slope(*z, y);
        }
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use clap::ValueEnum;

    #[test]
    fn slopes_and_curvatures_match_finite_differences() {
        for &loss in Loss::value_variants() {
            let is_of_counts = loss.description().link == Link::Log;
            let (outputs, label) = if is_of_counts {
                (1, 2.0)
            } else if loss == Loss::Binomial {
                (1, 0.3)
            } else {
                (3, 0.0)
            };
            let row = RowLoss { loss, outputs, rounding: 0.0 };
            let at = |z: f64| {
                let mut scores = [z, 0.3, -0.8];
                (row.differentiate::<true>(&mut scores[..outputs], label), scores[0])
            };
            for z in (-40..40).map(|step| f64::from(step) / 10.0 + 0.013) {
                let (before, after) = (at(z - 1e-5), at(z + 1e-5));
                assert!(((after.0 - before.0) / 2e-5 - at(z).1).abs() < 1e-7, "{loss} at {z}");
                let second = (after.1 - before.1) / 2e-5;
                let bound = if loss.is_smooth() { loss.description().curvature } else { 0.0 };
                assert!(is_of_counts || second.abs() <= bound + 1e-7, "{loss} at {z}");
                assert!(
                    !loss.is_convex() || (second - row.second_derivative(z, at(z).1)).abs() < 1e-7,
                    "{loss} at {z}"
                );
            }
        }
    }
}
