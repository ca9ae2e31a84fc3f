use crate::base::spelling::named;
use crate::kernel::exp;

named! {
    /// The loss of one row, with z = w·x and, for two classes, y = ±1.
    Loss {
        /// max(0, 1 − yz): a support vector machine.
        Hinge = "hinge",
        /// max(0, 1 − yz)².
        SquaredHinge = "squared-hinge",
        /// ln(1 + exp(−yz)).
        Logistic = "logistic",
        /// ½(z − y)², for a quantity.
        Squared = "squared",
        /// ½(σ(z) − y)² with y = 0 or 1; not convex.
        SigmoidSquared = "sigmoid-squared",
        /// Cross-entropy over three or more classes.
        Softmax = "softmax",
        /// exp(z) − yz, less its least value, for a count y.
        Poisson = "poisson",
    }
}

#[inline(always)]
fn sigmoid(z: f64) -> f64 {
    // Below e⁻⁶⁰⁰ the product with a step and a row would be subnormal, which is very slow.
    1.0 / (1.0 + exp((-z).clamp(-600.0, 600.0)))
}

/// Turns scores into the softmax's probabilities, and returns the logarithm of its normalizer.
#[inline(always)]
fn softmax(scores: &mut [f64]) -> f64 {
    let top = scores.iter().copied().fold(f64::MIN, f64::max);
    scores.iter_mut().for_each(|score| *score = exp((*score - top).clamp(-600.0, 0.0)));
    let total: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score /= total);
    top + libm::log(total)
}

/// Each class's probability, under the losses that define one.
pub(crate) fn probabilities(loss: Loss, scores: &[f64]) -> Option<Vec<f64>> {
    let mut scores = match (loss, scores) {
        (Loss::Softmax, _) => scores.to_vec(),
        (Loss::Logistic | Loss::SigmoidSquared, &[z]) => vec![0.0, z],
        // One against the rest: the sigmoids, normalized.
        (Loss::Logistic | Loss::SigmoidSquared, _) => scores.iter().map(|&z| -softplus(-z)).collect(),
        _ => return None,
    };
    softmax(&mut scores);
    Some(scores)
}

#[inline(always)]
fn softplus(z: f64) -> f64 {
    z.max(0.0) + libm::log1p(exp(-z.abs()))
}

impl Loss {
    /// Whether its slope is continuous, so that the gradient falls to 0 at the optimum.
    pub(crate) fn is_smooth(self) -> bool {
        self != Self::Hinge
    }

    /// Whether it tells classes apart, and so cannot fit a quantity.
    pub(crate) fn classifies(self) -> bool {
        !matches!(self, Self::Squared | Self::Poisson)
    }

    pub(crate) fn is_convex(self) -> bool {
        self != Self::SigmoidSquared
    }

    /// The bound on the second derivative in z, which default steps come from. The hinge has none, but a step of
    /// 1/‖x‖² moves a margin by its whole width. Poisson's differs from row to row; see `Rows::stiffness`.
    pub(crate) fn curvature(self) -> f64 {
        match self {
            Self::Hinge | Self::Squared | Self::Poisson => 1.0,
            Self::SquaredHinge => 2.0,
            Self::Logistic => 0.25,
            Self::SigmoidSquared => 0.0771,
            Self::Softmax => 0.5,
        }
    }

    /// Whether the slope grows with z, so that too long a step makes the iterates explode.
    pub(crate) fn is_steep(self) -> bool {
        matches!(self, Self::Squared | Self::SquaredHinge | Self::Poisson)
    }

    /// Whether it is a negative log-likelihood, so that its Hessian gives standard errors.
    pub(crate) fn is_likelihood(self) -> bool {
        matches!(self, Self::Squared | Self::Logistic | Self::Softmax | Self::Poisson)
    }

    /// Whether it only nears its least value as z grows, so that with no penalty there may be no optimum.
    pub(crate) fn can_separate(self) -> bool {
        matches!(self, Self::Logistic | Self::Softmax | Self::Poisson | Self::SigmoidSquared)
    }

    /// What exp(weight) is called, if it means anything.
    pub(crate) fn ratio_name(self) -> Option<&'static str> {
        match self {
            Self::Logistic | Self::Softmax => Some("odds ratio"),
            Self::Poisson => Some("rate ratio"),
            _ => None,
        }
    }
}

/// A loss over all of a row's scores: one, or one for each class.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowLoss {
    pub(crate) loss: Loss,
    pub(crate) outputs: usize,
    /// The width over which the hinge's corner is rounded; 0 except in the reference solver.
    pub(crate) rounding: f64,
}

impl RowLoss {
    #[inline(always)]
    pub(crate) fn value(self, z: f64, y: f64) -> f64 {
        let shortfall = (1.0 - y * z).max(0.0);
        match self.loss {
            Loss::Hinge if shortfall < self.rounding => 0.5 * shortfall * shortfall / self.rounding,
            Loss::Hinge => shortfall - 0.5 * self.rounding,
            Loss::SquaredHinge => shortfall * shortfall,
            Loss::Logistic | Loss::Softmax => softplus(-y * z),
            Loss::Squared => 0.5 * (z - y) * (z - y),
            Loss::Poisson if y > 0.0 => (exp(z) - y) - y * (z - libm::log(y)),
            Loss::Poisson => exp(z),
            Loss::SigmoidSquared => 0.5 * sigmoid(-y * z) * sigmoid(-y * z),
        }
    }

    /// The derivative in z.
    #[inline(always)]
    pub(crate) fn slope(self, z: f64, y: f64) -> f64 {
        let shortfall = (1.0 - y * z).max(0.0);
        match self.loss {
            Loss::Hinge if shortfall == 0.0 => 0.0,
            Loss::Hinge if shortfall < self.rounding => -y * shortfall / self.rounding,
            Loss::Hinge => -y,
            Loss::SquaredHinge => -2.0 * y * shortfall,
            Loss::Logistic | Loss::Softmax => -y * sigmoid(-y * z),
            Loss::Squared => z - y,
            Loss::Poisson => exp(z) - y,
            Loss::SigmoidSquared => {
                let miss = sigmoid(-y * z);
                -y * miss * miss * (1.0 - miss)
            }
        }
    }

    /// The second derivative in z of a convex loss, given the slope there.
    #[inline(always)]
    pub(crate) fn second_derivative(self, z: f64, slope: f64) -> f64 {
        match self.loss {
            Loss::Squared => 1.0,
            Loss::Poisson => exp(z),
            Loss::SquaredHinge => 2.0 * f64::from(slope != 0.0),
            Loss::Logistic | Loss::Softmax => slope.abs() * (1.0 - slope.abs()),
            Loss::Hinge | Loss::SigmoidSquared => 0.0,
        }
    }

    /// [`Self::slope`] of several rows, in place.
    #[inline(always)]
    pub(crate) fn slopes<const N: usize>(self, margins: &mut [f64; N], targets: &[f64; N]) {
        // With the loss known inside the loop, the exponentials run four to an instruction.
        if self.loss == Loss::Logistic {
            for (z, &y) in margins.iter_mut().zip(targets) {
                *z = Self { loss: Loss::Logistic, ..self }.slope(*z, y);
            }
        } else {
            for (z, &y) in margins.iter_mut().zip(targets) {
                *z = self.slope(*z, y);
            }
        }
    }

    /// Replaces the scores by the derivatives in them. Returns the loss if `VALUE`, and otherwise 0.
    #[inline(always)]
    pub(crate) fn differentiate<const VALUE: bool>(self, scores: &mut [f64], target: f64) -> f64 {
        if self.loss == Loss::Softmax {
            let own = scores[target as usize];
            let value = softmax(scores) - own;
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
            let outputs = if loss == Loss::Poisson { 1 } else { 3 };
            let row = RowLoss { loss, outputs, rounding: 0.0 };
            let at = |z: f64| {
                let mut scores = [z, 0.3, -0.8];
                (row.differentiate::<true>(&mut scores[..outputs], (3 - outputs) as f64), scores[0])
            };
            for z in (-40..40).map(|step| f64::from(step) / 10.0 + 0.013) {
                let (before, after) = (at(z - 1e-5), at(z + 1e-5));
                assert!(((after.0 - before.0) / 2e-5 - at(z).1).abs() < 1e-7, "{loss} at {z}");
                let second = (after.1 - before.1) / 2e-5;
                let bound = if loss.is_smooth() { loss.curvature() } else { 0.0 };
                assert!(loss == Loss::Poisson || second.abs() <= bound + 1e-7, "{loss} at {z}");
                assert!(
                    !loss.is_convex() || (second - row.second_derivative(z, at(z).1)).abs() < 1e-7,
                    "{loss} at {z}"
                );
            }
        }
    }
}
