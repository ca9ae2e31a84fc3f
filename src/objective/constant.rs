//! The best model that ignores the features, which training starts from.

use super::description::{Definition, LabelSums, Link};
use super::loss::{Loss, with_definition};
use super::row_loss::RowLoss;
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
        let has_exposures = self.loss.description().link == Link::Log;
        sums.push(total(&|row| if has_exposures { exp(shard.offset(row)) } else { shard.offset(row) }));
        sums
    }

    /// Each output's score, from the `sums` over all sites, whose rows weigh `total`.
    pub(crate) fn scores(self, sums: &[f64], total: f64) -> Vec<f64> {
        let Some((&offsets, sums)) = sums.split_last() else { return Vec::new() };
        let score = |&labels: &f64| with_definition!(self.loss, Chosen => Chosen::best_constant(LabelSums { rows: total, labels, offsets }));
        sums.iter().map(score).collect()
    }

    /// One site's first and second derivative in a single output's `score`. With offsets, the logistic loss has no
    /// closed form, and its score is refined by Newton steps.
    pub(crate) fn derivatives(self, shard: &Shard, score: f64) -> [f64; 2] {
        let loss = RowLoss::new(self.loss, 1);
        let mut sums = [0.0; 2];
        for (row, &target) in shard.targets.iter().enumerate() {
            let z = score + shard.offset(row);
            let slope = loss.slope(z, target);
            sums[0] += shard.weight(row) * slope;
            sums[1] += shard.weight(row) * loss.second_derivative(z, slope);
        }
        sums
    }
}
