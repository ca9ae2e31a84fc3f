//! Sums over a node's rows of a factor times x·xᵀ: the Hessian, and the spread of the rows' gradients.

use super::description::Link;
use super::expansion::{Axis, Expansion, SecondOrder};
use super::rows::Rows;
use crate::data::Matrix;
use crate::kernel::{PANEL_ROWS, Panel, Symmetric, dot, simd};

/// Under one output, so many dense rows are summed before they are added. The model's last bits depend on it.
const GROUP: usize = 4;

/// One row's derivatives in its scores.
struct RowDerivatives {
    scores: Vec<f64>,
    slopes: Vec<f64>,
}

impl Rows {
    /// Adds this node's part of the mean over all rows.
    pub(super) fn add_second_order(&self, which: SecondOrder, w: &[f64], matrix: &mut Symmetric) {
        match self.shard.matrix {
            Matrix::Dense(_) => simd!(self.add_dense_rows(which, w, matrix)),
            Matrix::Sparse(_) => simd!(self.add_sparse_rows(which, w, matrix)),
        }
    }

    #[inline(always)]
    fn add_sparse_rows(&self, which: SecondOrder, w: &[f64], matrix: &mut Symmetric) {
        let width = self.shard.width;
        let outputs = self.loss.outputs;
        let mut derivatives = RowDerivatives { scores: vec![0.0; outputs], slopes: vec![0.0; outputs] };
        for index in self.all() {
            self.differentiate(index, w, &mut derivatives);
            for a in 0..outputs {
                for b in 0..=a {
                    let factor = self.factor(which, index, &derivatives, [a, b]);
                    if factor != 0.0 {
                        matrix.add_outer(self.shard.row(index), factor, a * width, b * width);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn add_dense_rows(&self, which: SecondOrder, w: &[f64], matrix: &mut Symmetric) {
        let width = self.shard.width;
        let outputs = self.loss.outputs;
        let blocks: Vec<[usize; 2]> = (0..outputs).flat_map(|a| (0..=a).map(move |b| [a, b])).collect();
        let mut derivatives = RowDerivatives { scores: vec![0.0; outputs], slopes: vec![0.0; outputs] };
        let mut panel = Panel::new(width);
        // Of the panel's rows: their places, and for each block their factors.
        let mut taken = Vec::with_capacity(PANEL_ROWS);
        let mut factors = vec![[0.0; PANEL_ROWS]; blocks.len()];
        let mut rows = self.all();
        while !rows.is_empty() {
            panel.clear();
            taken.clear();
            while taken.len() < PANEL_ROWS
                && let Some(index) = rows.next()
            {
                self.differentiate(index, w, &mut derivatives);
                for (factors, &block) in factors.iter_mut().zip(&blocks) {
                    factors[taken.len()] = self.factor(which, index, &derivatives, block);
                }
                if factors.iter().any(|factors| factors[taken.len()] != 0.0) {
                    panel.push(self.shard.row(index).values());
                    taken.push(index);
                }
            }
            if let [factors] = &factors[..] {
                let grouped = taken.len() / GROUP * GROUP;
                panel.add_to::<GROUP>(matrix, &factors[..grouped], [0, 0]);
                for (&index, &factor) in taken.iter().zip(factors).skip(grouped) {
                    matrix.add_outer(self.shard.row(index), factor, 0, 0);
                }
                continue;
            }
            for (factors, &[a, b]) in factors.iter().zip(&blocks) {
                let factors = &factors[..taken.len()];
                if factors.iter().any(|&factor| factor != 0.0) {
                    panel.add_to::<1>(matrix, factors, [a * width, b * width]);
                }
            }
        }
    }

    /// Replaces the derivatives in each axis's coordinate by those along its direction.
    pub(super) fn set_along(&self, axes: &[Axis], which: SecondOrder, w: &[f64], expansion: &mut Expansion) {
        if axes.is_empty() {
            return;
        }
        let width = self.shard.width;
        let outputs = self.loss.outputs;
        let mut derivatives = RowDerivatives { scores: vec![0.0; outputs], slopes: vec![0.0; outputs] };
        // For each axis: how it moves the row's scores, and its products with the weights' own axes.
        let mut moves = vec![vec![0.0; outputs]; axes.len()];
        let mut with_weights = vec![vec![0.0; w.len()]; axes.len()];
        let mut with_axes = Symmetric::zeros(axes.len());
        let mut slopes = vec![0.0; axes.len()];
        for index in self.all() {
            let row = self.shard.row(index);
            self.differentiate(index, w, &mut derivatives);
            for (k, axis) in axes.iter().enumerate() {
                for (moved, direction) in moves[k].iter_mut().zip(axis.direction.chunks_exact(width)) {
                    *moved = row.dot(direction);
                }
                slopes[k] += self.shard.weight(index) / self.total_weight * dot(&derivatives.slopes, &moves[k]);
                for a in 0..outputs {
                    let pull: f64 =
                        (0..outputs).map(|b| self.factor(which, index, &derivatives, [a, b]) * moves[k][b]).sum();
                    row.add_to(&mut with_weights[k][a * width..][..width], pull);
                    (0..=k).for_each(|other| *with_axes.entry_mut(k, other) += pull * moves[other][a]);
                }
            }
        }
        for (k, axis) in axes.iter().enumerate() {
            expansion.gradient[axis.coordinate] = slopes[k];
            for (place, &entry) in with_weights[k].iter().enumerate() {
                *expansion.matrix.entry_mut(axis.coordinate, place) = entry;
            }
            for (other, earlier) in axes[..=k].iter().enumerate() {
                *expansion.matrix.entry_mut(axis.coordinate, earlier.coordinate) = with_axes.get(k, other);
            }
        }
    }

    /// The spread of the clusters' gradients.
    pub(super) fn spread_of_clusters(&self, w: &[f64], axes: &[Axis]) -> Symmetric {
        let outputs = self.loss.outputs;
        let mut derivatives = RowDerivatives { scores: vec![0.0; outputs], slopes: vec![0.0; outputs] };
        self.spread(w.len(), axes, &mut |row, gradient| {
            self.differentiate(row, w, &mut derivatives);
            for (part, slope) in gradient.chunks_exact_mut(self.shard.width).zip(&derivatives.slopes) {
                self.shard.row(row).add_to(part, self.shard.weight(row) * slope);
            }
        })
    }

    /// Pearson's statistic: Σ weight·(label − mean)²/variance, under a loss with one output.
    pub(crate) fn pearson(&self, w: &[f64]) -> f64 {
        let mut derivatives = RowDerivatives { scores: vec![0.0], slopes: vec![0.0] };
        let term = |index: usize| {
            self.differentiate(index, w, &mut derivatives);
            let slope = derivatives.slopes[0];
            self.shard.weight(index) * slope * slope / self.loss.second_derivative(derivatives.scores[0], slope)
        };
        self.all().map(term).sum()
    }

    #[inline(always)]
    fn differentiate(&self, index: usize, w: &[f64], RowDerivatives { scores, slopes }: &mut RowDerivatives) {
        let width = self.shard.width;
        for (output, score) in scores.iter_mut().enumerate() {
            *score = self.score(index, output, self.shard.row(index).dot(&w[output * width..][..width]));
        }
        slopes.copy_from_slice(scores);
        self.loss.differentiate::<false>(slopes, self.shard.targets[index]);
    }

    /// The factor on a row's x·xᵀ in the block of the outputs `a` and `b`.
    #[inline(always)]
    fn factor(
        &self,
        which: SecondOrder,
        index: usize,
        RowDerivatives { scores, slopes }: &RowDerivatives,
        [a, b]: [usize; 2],
    ) -> f64 {
        let weight = self.shard.weight(index);
        let probability = |class: usize| slopes[class] + f64::from(class as f64 == self.shard.targets[index]);
        let factor = match which {
            // A row that stands for several is one observation, whose gradient is that many times as large.
            SecondOrder::GradientSpread if self.is_sample => weight * slopes[a] * slopes[b],
            SecondOrder::GradientSpread => slopes[a] * slopes[b],
            SecondOrder::Hessian if a == b => self.loss.second_derivative(scores[a], slopes[a]),
            SecondOrder::Hessian if self.description().link == Link::Softmax => -probability(a) * probability(b),
            SecondOrder::Hessian => 0.0,
        };
        weight / self.total_weight * factor
    }
}
