//! The best model that ignores the features, which training starts from.

use super::loss::{Loss, RowLoss};
use crate::data::Shard;
use crate::kernel::{ExactSum, exp};

#[derive(Clone, Copy)]
pub(crate) struct Constant {
    pub(crate) loss: Loss,
    pub(crate) outputs: usize,
}

impl Constant {
    /// For each output, the weighted sum of one site's targets, which for a class are 1 in it and −1 outside. Last comes
    /// that of the offsets, or for counts of the exposures.
    pub(crate) fn sums(self, shard: &Shard) -> Vec<f64> {
        let total = |term: &dyn Fn(usize) -> f64| {
            let mut sum = ExactSum::default();
            (0..shard.len()).for_each(|row| sum.add(shard.weight(row) * term(row)));
            sum.total()
        };
        let mut sums = vec![-shard.total_weight(); self.outputs];
        match self.outputs {
            1 => sums[0] = total(&|row| shard.targets[row]),
            _ => shard
                .targets
                .iter()
                .enumerate()
                .for_each(|(row, &class)| sums[class as usize] += 2.0 * shard.weight(row)),
        }
        sums.push(total(&|row| if self.loss == Loss::Poisson { exp(shard.offset(row)) } else { shard.offset(row) }));
        sums
    }

    /// Each output's score, from the `sums` over all sites, whose rows weigh `total`.
    pub(crate) fn scores(self, sums: &[f64], total: f64) -> Vec<f64> {
        let Some((offsets, sums)) = sums.split_last() else { return Vec::new() };
        let score = |sum: &f64| match self.loss {
            Loss::Squared | Loss::SquaredHinge => (sum - offsets) / total,
            Loss::Hinge => f64::from(*sum > 0.0) - f64::from(*sum < 0.0) - offsets / total,
            Loss::Logistic | Loss::SigmoidSquared => libm::log((total + sum) / (total - sum)) - offsets / total,
            Loss::Softmax => libm::log((total + sum) / (2.0 * total)),
            Loss::Poisson => libm::log(sum / offsets),
        };
        sums.iter().map(score).collect()
    }

    /// One site's first and second derivative in a single output's `score`. With offsets, the logistic loss has no
    /// closed form, and its score is refined by Newton steps.
    pub(crate) fn derivatives(self, shard: &Shard, score: f64) -> Vec<f64> {
        let loss = RowLoss { loss: self.loss, outputs: 1, rounding: 0.0 };
        let mut sums = vec![0.0; 2];
        for (row, &target) in shard.targets.iter().enumerate() {
            let z = score + shard.offset(row);
            let slope = loss.slope(z, target);
            sums[0] += shard.weight(row) * slope;
            sums[1] += shard.weight(row) * loss.second_derivative(z, slope);
        }
        sums
    }
}
