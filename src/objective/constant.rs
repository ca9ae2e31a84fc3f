//! The best model that ignores the features, which training starts from.

use super::loss::Loss;
use crate::data::Shard;
use crate::kernel::ExactSum;

#[derive(Clone, Copy)]
pub(crate) struct Constant {
    pub(crate) loss: Loss,
    pub(crate) outputs: usize,
}

impl Constant {
    /// For each output, the sum of one site's targets, which for a class are 1 in it and −1 outside.
    pub(crate) fn sums(self, shard: &Shard) -> Vec<f64> {
        if self.outputs == 1 {
            let mut sum = ExactSum::default();
            shard.targets.iter().for_each(|&target| sum.add(target));
            return vec![sum.total()];
        }
        let mut sums = vec![-(shard.len() as f64); self.outputs];
        shard.targets.iter().for_each(|&class| sums[class as usize] += 2.0);
        sums
    }

    /// Each output's score, from the `sums` over all `rows`.
    pub(crate) fn scores(self, sums: &[f64], rows: f64) -> Vec<f64> {
        let score = |sum: &f64| match self.loss {
            Loss::Squared | Loss::SquaredHinge => sum / rows,
            Loss::Hinge => f64::from(*sum > 0.0) - f64::from(*sum < 0.0),
            Loss::Logistic | Loss::SigmoidSquared => libm::log((rows + sum) / (rows - sum)),
            Loss::Softmax => libm::log((rows + sum) / (2.0 * rows)),
        };
        sums.iter().map(score).collect()
    }
}
