//! The loss over one node's rows, and the one loop that every gradient comes from.

use super::description::Description;
use super::row_loss::RowLoss;
use crate::base::random::Random;
use crate::data::Shard;
use crate::kernel::{ExactSum, Row, simd};

/// (1/N)·Σ loss over one node's rows, with N the rows of all nodes, each counted by its weight. Weights are laid out class by class.
pub(crate) struct Rows {
    pub(crate) shard: Shard,
    pub(crate) loss: RowLoss,
    /// What each output's score is at w = 0.
    pub(crate) baseline: Vec<f64>,
    pub(crate) total_weight: f64,
    /// This node's rows over N: the factor that makes one drawn row's gradient unbiased.
    pub(crate) fraction: f64,
    /// Its weights are inverse probabilities of being sampled, and not counts of equal rows.
    pub(crate) is_sample: bool,
}

/// The derivative of one row's loss in one of its scores. Times the row, it is that output's gradient.
#[derive(Clone, Copy)]
pub(crate) struct RowSlope {
    pub(crate) row: usize,
    pub(crate) output: usize,
    pub(crate) slope: f64,
}

/// Rows that are scored together, so that their exponentials and their cache misses overlap.
const BLOCK: usize = 16;

impl Rows {
    /// The slope of one row under a loss with one output, given w·x.
    #[inline(always)]
    pub(crate) fn slope(&self, row: usize, product: f64) -> f64 {
        self.shard.weight(row) * self.loss.slope(self.score(row, 0, product), self.shard.targets[row])
    }

    /// A row's score, given w·x.
    #[inline(always)]
    pub(crate) fn score(&self, row: usize, output: usize, product: f64) -> f64 {
        self.score_above(self.baseline[output], row, product)
    }

    /// [`Self::score`], for a caller that holds the baseline already.
    #[inline(always)]
    pub(crate) fn score_above(&self, baseline: f64, row: usize, product: f64) -> f64 {
        product + (baseline + self.shard.offset(row))
    }

    /// A row's score at w = 0.
    #[inline(always)]
    pub(super) fn base_score(&self, row: usize, output: usize) -> f64 {
        self.baseline[output] + self.shard.offset(row)
    }

    /// By how much a row's second derivative may exceed the loss's curvature.
    pub(crate) fn stiffness(&self, row: usize) -> f64 {
        self.shard.weight(row) * self.loss.stiffness(self.base_score(row, 0), self.shard.targets[row])
    }

    /// The bound on a row's second derivative in J.
    pub(crate) fn curvature(&self, row: usize) -> f64 {
        self.description().curvature / self.total_weight * self.stiffness(row)
    }

    /// What the loss says of itself.
    pub(crate) fn description(&self) -> &'static Description {
        self.loss.loss.description()
    }

    /// Goes through the rows `picks`, where `product(row, output)` is w·x. Returns Σ loss if `VALUE`, and hands
    /// `each` the slopes that are not zero if `SLOPES`.
    #[inline(always)]
    pub(crate) fn pass<const VALUE: bool, const SLOPES: bool>(
        &self,
        loss: RowLoss,
        mut picks: impl ExactSizeIterator<Item = usize>,
        scores: &mut Vec<f64>,
        product: impl Fn(Row, usize) -> f64,
        mut each: impl FnMut(Row, RowSlope),
    ) -> f64 {
        let shard = &self.shard;
        let mut sum = ExactSum::default();
        if loss.outputs > 1 {
            scores.resize(loss.outputs, 0.0);
            for index in picks {
                let row = shard.row(index);
                for (output, score) in scores.iter_mut().enumerate() {
                    *score = self.score(index, output, product(row, output));
                }
                let weight = shard.weight(index);
                sum.add(weight * loss.differentiate::<VALUE>(scores, shard.targets[index]));
                for (output, &slope) in scores.iter().enumerate() {
                    if SLOPES && slope != 0.0 {
                        each(row, RowSlope { row: index, output, slope: weight * slope });
                    }
                }
            }
            return sum.total();
        }
        let mut indices = [0; BLOCK];
        let mut rows = [Row::Dense(&[]); BLOCK];
        let mut targets = [0.0; BLOCK];
        while picks.len() > 0 {
            let block = picks.len().min(BLOCK);
            for k in 0..block {
                indices[k] = picks.next().unwrap_or_default();
                rows[k] = shard.row(indices[k]);
                targets[k] = shard.targets[indices[k]];
            }
            let mut margins = [0.0; BLOCK];
            for k in 0..block {
                margins[k] = self.score(indices[k], 0, product(rows[k], 0));
            }
            if VALUE {
                for k in 0..block {
                    sum.add(shard.weight(indices[k]) * loss.value(margins[k], targets[k]));
                }
            }
            if SLOPES {
                loss.slopes(&mut margins, &targets);
                for k in 0..block {
                    if margins[k] != 0.0 {
                        each(
                            rows[k],
                            RowSlope { row: indices[k], output: 0, slope: shard.weight(indices[k]) * margins[k] },
                        );
                    }
                }
            }
        }
        sum.total()
    }

    /// [`Self::pass`] at the weights `w`.
    #[inline(always)]
    fn pass_at<const VALUE: bool, const SLOPES: bool>(
        &self,
        loss: RowLoss,
        picks: impl ExactSizeIterator<Item = usize>,
        scores: &mut Vec<f64>,
        w: &[f64],
        each: impl FnMut(Row, RowSlope),
    ) -> f64 {
        let width = self.shard.width;
        self.pass::<VALUE, SLOPES>(
            loss,
            picks,
            scores,
            #[inline(always)]
            |row, output| row.dot(&w[output * width..][..width]),
            each,
        )
    }

    /// Shows `each` the slopes at `w` that are not zero.
    pub(crate) fn each_slope(&self, loss: RowLoss, w: &[f64], each: &mut dyn FnMut(RowSlope)) {
        self.pass_at::<false, true>(loss, self.all(), &mut Vec::new(), w, |_, slope| each(slope));
    }

    /// Adds `weight`·∇loss of each of the rows `picks` to `gradient`, and returns Σ loss if `VALUE`.
    pub(super) fn add_gradient<const VALUE: bool>(
        &self,
        loss: RowLoss,
        picks: impl ExactSizeIterator<Item = usize>,
        scores: &mut Vec<f64>,
        w: &[f64],
        weight: f64,
        gradient: &mut [f64],
    ) -> f64 {
        let width = self.shard.width;
        simd!(self.pass_at::<VALUE, true>(
            loss,
            picks,
            scores,
            w,
            #[inline(always)]
            |row, RowSlope { output, slope, .. }| row.add_to(&mut gradient[output * width..][..width], weight * slope),
        ))
    }

    pub(crate) fn all(&self) -> std::ops::Range<usize> {
        0..self.shard.len()
    }

    /// `batch` rows, drawn with replacement.
    #[inline(always)]
    pub(crate) fn drawn(
        &self,
        batch: usize,
        mut random: Random,
    ) -> impl ExactSizeIterator<Item = usize> + Clone + use<> {
        let rows = self.shard.len();
        (0..batch).map(move |_| random.below(rows))
    }

    /// The value, with its gradient added to `gradient`, under a hinge whose corner is `rounding` wide.
    pub(super) fn evaluate(&self, w: &[f64], rounding: f64, gradient: Option<&mut [f64]>) -> f64 {
        let loss = RowLoss { rounding, ..self.loss };
        let scores = &mut Vec::new();
        let sum = match gradient {
            Some(gradient) => self.add_gradient::<true>(loss, self.all(), scores, w, 1.0 / self.total_weight, gradient),
            None => simd!(self.pass_at::<true, false>(loss, self.all(), scores, w, |_, _| {})),
        };
        sum / self.total_weight
    }

    /// Adds `factor` times the gradient's estimate from `batch` rows drawn with replacement.
    pub(crate) fn add_drawn_gradient(
        &self,
        w: &[f64],
        batch: usize,
        random: Random,
        factor: f64,
        out: &mut [f64],
        scratch: &mut Vec<f64>,
    ) {
        let weight = factor * self.fraction / batch as f64;
        self.add_gradient::<false>(self.loss, self.drawn(batch, random), scratch, w, weight, out);
    }
}
