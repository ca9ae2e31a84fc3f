//! Sums over a node's rows of a factor times x·xᵀ: the Hessian, and the spread of the rows' gradients.

use super::description::Link;
use super::expansion::SecondOrder;
use super::rows::Rows;
use crate::kernel::{Row, Symmetric, Term, simd};

/// Dense rows that are added in one pass over the matrix.
const BLOCK: usize = 4;

impl Rows {
    /// Adds this node's part of the mean over all rows.
    pub(super) fn add_second_order(&self, which: SecondOrder, w: &[f64], matrix: &mut Symmetric) {
        simd!(self.second_order_pass(which, w, matrix));
    }

    #[inline(always)]
    fn second_order_pass(&self, which: SecondOrder, w: &[f64], matrix: &mut Symmetric) {
        let width = self.shard.width;
        let outputs = self.loss.outputs;
        let mut scores = vec![0.0; outputs];
        let mut slopes = vec![0.0; outputs];
        let mut waiting = Vec::with_capacity(BLOCK);
        for index in self.all() {
            let row = self.shard.row(index);
            let target = self.shard.targets[index];
            for (output, score) in scores.iter_mut().enumerate() {
                *score = self.score(index, output, row.dot(&w[output * width..][..width]));
            }
            slopes.copy_from_slice(&scores);
            self.loss.differentiate::<false>(&mut slopes, target);
            let weight = self.shard.weight(index) / self.total_weight;
            let probability = |class: usize| slopes[class] + f64::from(class as f64 == target);
            for a in 0..outputs {
                for b in 0..=a {
                    let factor = match which {
                        SecondOrder::GradientSpread => slopes[a] * slopes[b],
                        SecondOrder::Hessian if a == b => self.loss.second_derivative(scores[a], slopes[a]),
                        SecondOrder::Hessian if self.description().link == Link::Softmax => {
                            -probability(a) * probability(b)
                        }
                        SecondOrder::Hessian => 0.0,
                    };
                    match row {
                        _ if factor == 0.0 => {}
                        Row::Dense(vector) if outputs == 1 => waiting.push(Term { factor: weight * factor, vector }),
                        _ => matrix.add_outer(row, weight * factor, a * width, b * width),
                    }
                }
            }
            if let Ok(block) = <[_; BLOCK]>::try_from(&waiting[..]) {
                matrix.add_four_outers(block);
                waiting.clear();
            }
        }
        for term in waiting {
            matrix.add_outer(Row::Dense(term.vector), term.factor, 0, 0);
        }
    }
}
