//! The negative binomial's sums at one θ. A count y with the mean μ = exp(z) has the variance μ + μ²/θ.

use super::expansion::{Axis, Expansion, SecondOrder, turn};
use super::rows::Rows;
use crate::base::record::recorded;
use crate::kernel::{Row, Symmetric, exp, simd};
use libm::{lgamma, log, log1p};
use serde::{Deserialize, Serialize};

/// What a round asks for besides the weights.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct ThetaRequest {
    pub(crate) theta: f64,
    /// The Hessian's expected value in place of itself, as standard errors have it in R.
    pub(crate) is_expected: bool,
}

recorded!(ThetaRequest { "theta": theta, "is_expected": is_expected });

/// Means over all rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct ThetaSums {
    /// The log-likelihood's first and second derivative in ln θ.
    pub(crate) slope: f64,
    pub(crate) curvature: f64,
    /// The log-likelihood of a model that fits every row exactly.
    pub(crate) saturated: f64,
}

impl ThetaSums {
    pub(crate) const NUMBERS: usize = 3;

    pub(crate) fn into_numbers(self) -> [f64; Self::NUMBERS] {
        [self.slope, self.curvature, self.saturated]
    }

    /// Takes them from the end.
    pub(crate) fn split_from(numbers: &mut Vec<f64>) -> Self {
        let [saturated, curvature, slope] = std::array::from_fn(|_| numbers.pop().unwrap_or_default());
        Self { slope, curvature, saturated }
    }
}

impl Rows {
    pub(super) fn expand_with_theta(
        &self,
        w: &[f64],
        which: SecondOrder,
        request: ThetaRequest,
        axes: &[Axis],
    ) -> (Expansion, ThetaSums) {
        let ThetaRequest { theta, is_expected } = request;
        let mean = |row: usize| exp(self.score(row, 0, self.shard.row(row).dot(w)));
        let slope = |mu: f64, y: f64| theta * (mu - y) / (theta + mu);
        let mut expansion = Expansion { value: 0.0, gradient: vec![0.0; w.len()], matrix: Symmetric::zeros(w.len()) };
        let mut sums = ThetaSums::default();
        let mut turned = vec![0.0; w.len()];
        for index in self.all() {
            let (mu, y) = (mean(index), self.shard.targets[index]);
            let share = self.shard.weight(index) / self.total_weight;
            let mut row = self.shard.row(index);
            if !axes.is_empty() {
                turned.fill(0.0);
                row.add_to(&mut turned, 1.0);
                turn(axes, &mut turned);
                row = Row::Dense(&turned);
            }
            let of_count = |x: f64| if y > 0.0 { y * log(x) } else { 0.0 };
            expansion.value += share * (of_count(y / mu) - (y + theta) * log_ratio(y + theta, mu + theta, y - mu));
            row.add_to(&mut expansion.gradient, share * slope(mu, y));
            if which == SecondOrder::Hessian {
                let information = theta * mu / (theta + mu);
                let curvature = if is_expected { information } else { information * (theta + y) / (theta + mu) };
                simd!(expansion.matrix.add_outer(row, share * curvature, 0, 0));
            }

            let [first, second] = log_gamma_derivatives_between(theta, y);
            let in_theta = theta * (first - log1p(mu / theta) + (mu - y) / (theta + mu));
            let bend = second + (mu * mu + theta * y) / (theta * (theta + mu) * (theta + mu));
            sums.slope += share * in_theta;
            sums.curvature += share * (theta * theta * bend + in_theta);
            let ways = lgamma(y + theta) - lgamma(theta) - lgamma(y + 1.0);
            sums.saturated += share * (ways - theta * log1p(y / theta) + of_count(y / (theta + y)));
        }
        if which == SecondOrder::GradientSpread {
            expansion.matrix = self.spread(w.len(), axes, &mut |row, gradient| {
                self.shard
                    .row(row)
                    .add_to(gradient, self.shard.weight(row) * slope(mean(row), self.shard.targets[row]));
            });
        }
        (expansion, sums)
    }
}

/// ln(above / below), given their difference, which keeps the digits where they are close.
fn log_ratio(above: f64, below: f64, difference: f64) -> f64 {
    if difference.abs() < 0.5 * below { log1p(difference / below) } else { log(above / below) }
}

/// ψ(θ + y) − ψ(θ) and ψ′(θ + y) − ψ′(θ), formed as differences term by term so that a large θ cancels no digits.
fn log_gamma_derivatives_between(theta: f64, y: f64) -> [f64; 2] {
    const ASYMPTOTIC_FROM: f64 = 16.0;
    /// The Bernoulli numbers B₂ to B₁₀.
    const BERNOULLI: [f64; 5] = [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0];
    let (mut first, mut second) = (0.0, 0.0);
    let mut low = theta;
    while low < ASYMPTOTIC_FROM {
        let gap = y / (low * (low + y));
        first += gap;
        second -= gap * (1.0 / low + 1.0 / (low + y));
        low += 1.0;
    }
    let (a, b) = (1.0 / low, 1.0 / (low + y));
    let gap = y * a * b;
    first += log1p(y / low) + gap / 2.0;
    second -= gap + gap * (a + b) / 2.0;
    let (mut power_a, mut power_b) = (1.0, 1.0);
    for (order, bernoulli) in (2..).step_by(2).zip(BERNOULLI) {
        (power_a, power_b) = (power_a * a * a, power_b * b * b);
        first += bernoulli / f64::from(order) * (power_a - power_b);
        second -= bernoulli * (power_a * a - power_b * b);
    }
    [first, second]
}

#[cfg(test)]
mod tests {
    #[test]
    fn differences_of_digammas_are_the_sums_that_whole_counts_make_them() {
        for theta in [1e-3, 0.7, 15.5, 40.0, 1e6] {
            for count in [0, 1, 7, 300] {
                let [first, second] = super::log_gamma_derivatives_between(theta, count.into());
                let sum = |power: i32| (0..count).map(|k| (theta + f64::from(k)).powi(-power)).sum::<f64>();
                assert!(
                    (first - sum(1)).abs() <= 1e-13 * sum(1) && (second + sum(2)).abs() <= 1e-12 * sum(2),
                    "{theta} {count}"
                );
            }
        }
    }
}
