//! One node's part of the objective, without the penalty.

use super::{Objective, RowLoss};
use crate::base::random::Random;
use crate::data::Shard;
use crate::kernel::{ExactSum, Row, add_scaled, simd};
use std::sync::Arc;

/// (1/N)·Σ loss over one node's rows, with N the rows of all nodes. Weights are laid out class by class.
pub(crate) struct Rows {
    pub(crate) shard: Shard,
    pub(crate) loss: RowLoss,
    pub(crate) total_rows: f64,
    /// This node's part of all rows: the weight that makes one drawn row's gradient unbiased for the share's.
    pub(crate) fraction: f64,
}

pub(crate) enum Share {
    Rows(Rows),
    Custom(Arc<dyn Objective>),
    /// A hub's.
    Nothing,
}

/// Rows that are scored together, so that their exponentials and their cache misses overlap.
const BLOCK: usize = 16;

impl Rows {
    /// Over `count` rows from `pick`: adds `weight`·∇loss of each to `gradient` if there is one, and returns
    /// Σ loss if `VALUE`.
    #[inline(always)]
    fn pass<const VALUE: bool>(
        &self,
        loss: RowLoss,
        (count, mut pick): (usize, impl FnMut(usize) -> usize),
        w: &[f64],
        mut gradient: Option<(f64, &mut [f64])>,
        scores: &mut Vec<f64>,
    ) -> f64 {
        let (shard, mut sum) = (&self.shard, ExactSum::default());
        if loss.outputs > 1 {
            scores.resize(loss.outputs, 0.0);
            for place in 0..count {
                let index = pick(place);
                let row = shard.row(index);
                for (score, w) in scores.iter_mut().zip(w.chunks_exact(shard.width)) {
                    *score = row.dot(w);
                }
                sum.add(loss.differentiate::<VALUE>(scores, shard.targets[index]));
                if let Some((weight, gradient)) = &mut gradient {
                    for (slope, gradient) in scores.iter().zip(gradient.chunks_exact_mut(shard.width)) {
                        row.add_to(gradient, *weight * slope);
                    }
                }
            }
            return sum.total();
        }
        let (mut rows, mut margins, mut targets) = ([Row::Dense(&[]); BLOCK], [0.0; BLOCK], [0.0; BLOCK]);
        for first in (0..count).step_by(BLOCK) {
            let block = BLOCK.min(count - first);
            for k in 0..block {
                let index = pick(first + k);
                (rows[k], targets[k]) = (shard.row(index), shard.targets[index]);
            }
            for k in 0..block {
                margins[k] = rows[k].dot(w);
            }
            if VALUE {
                for k in 0..block {
                    sum.add(loss.value(margins[k], targets[k]));
                }
            }
            let Some((weight, gradient)) = &mut gradient else { continue };
            loss.slopes(&mut margins, &targets);
            for k in 0..block {
                if margins[k] != 0.0 {
                    rows[k].add_to(gradient, *weight * margins[k]);
                }
            }
            margins.fill(0.0);
        }
        sum.total()
    }

    /// The share's value, with its gradient added to `gradient`, under a hinge whose corner is `rounding` wide.
    pub(super) fn evaluate(&self, w: &[f64], rounding: f64, gradient: Option<&mut [f64]>) -> f64 {
        let (loss, gradient) = (RowLoss { rounding, ..self.loss }, gradient.map(|out| (1.0 / self.total_rows, out)));
        simd!(self.pass::<true>(loss, (self.shard.len(), |row| row), w, gradient, &mut Vec::new())) / self.total_rows
    }

    /// Adds `factor` times the gradient's estimate from `batch` rows drawn with replacement.
    pub(crate) fn add_drawn_gradient(
        &self,
        w: &[f64],
        batch: usize,
        mut random: Random,
        factor: f64,
        out: &mut [f64],
        scratch: &mut Vec<f64>,
    ) {
        let (rows, gradient) = (self.shard.len(), Some((factor * self.fraction / batch as f64, out)));
        simd!(self.pass::<false>(self.loss, (batch, |_| random.below(rows)), w, gradient, scratch));
    }
}

impl Share {
    pub(crate) fn rows(&self) -> Option<&Rows> {
        if let Self::Rows(rows) = self { Some(rows) } else { None }
    }

    /// Adds `factor` times the gradient to `out`. `scratch` is reused so that rounds do not allocate.
    pub(crate) fn add_gradient(&self, w: &[f64], factor: f64, out: &mut [f64], scratch: &mut Vec<f64>) {
        match self {
            Self::Rows(rows) => {
                let gradient = Some((factor / rows.total_rows, out));
                simd!(rows.pass::<false>(rows.loss, (rows.shard.len(), |row| row), w, gradient, scratch));
            }
            Self::Custom(objective) => {
                scratch.clear();
                scratch.resize(w.len(), 0.0);
                objective.evaluate(w, scratch);
                add_scaled(out, factor, scratch);
            }
            Self::Nothing => {}
        }
    }

    pub(crate) fn gradient(&self, w: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; w.len()];
        self.add_gradient(w, 1.0, &mut gradient, &mut Vec::new());
        gradient
    }

    pub(crate) fn value(&self, w: &[f64]) -> f64 {
        self.evaluate(w, 0.0, None)
    }

    /// See [`Rows::evaluate`].
    pub(super) fn evaluate(&self, w: &[f64], rounding: f64, gradient: Option<&mut [f64]>) -> f64 {
        match self {
            Self::Rows(rows) => rows.evaluate(w, rounding, gradient),
            Self::Custom(objective) => {
                let mut own = vec![0.0; w.len()];
                let value = objective.evaluate(w, &mut own);
                gradient.into_iter().for_each(|gradient| add_scaled(gradient, 1.0, &own));
                value
            }
            Self::Nothing => 0.0,
        }
    }

    /// About how many multiplications a full gradient takes.
    pub(crate) fn work(&self) -> usize {
        match self {
            Self::Rows(rows) => (rows.shard.entries() + 16 * rows.shard.len()) * rows.loss.outputs,
            Self::Custom(objective) => 16 * objective.dimension(),
            Self::Nothing => 0,
        }
    }
}
