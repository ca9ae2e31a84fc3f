//! Σ g·gᵀ over independent observations, which are clusters if the rows have any.
//!
//! Liang and Zeger, "Longitudinal data analysis using generalized linear models".

use super::expansion::{Axis, turn};
use super::rows::Rows;
use crate::kernel::{Row, Symmetric, simd};

impl Rows {
    /// This node's part of the mean. `add_gradient` adds a row's gradient, times its weight.
    pub(super) fn spread(
        &self,
        dimension: usize,
        axes: &[Axis],
        add_gradient: &mut dyn FnMut(usize, &mut [f64]),
    ) -> Symmetric {
        let mut matrix = Symmetric::zeros(dimension);
        let mut gradient = vec![0.0; dimension];
        let mut add = |rows: &[usize], copies: f64| {
            gradient.fill(0.0);
            rows.iter().for_each(|&row| add_gradient(row, &mut gradient));
            turn(axes, &mut gradient);
            simd!(matrix.add_outer(Row::Dense(&gradient), 1.0 / (copies * self.total_weight), 0, 0));
        };
        if self.shard.unshared.clusters.is_empty() {
            // A row that counts several times is that many observations, each with its share of the gradient.
            self.all().for_each(|row| add(&[row], if self.is_sample { 1.0 } else { self.shard.weight(row) }));
        } else {
            self.shard.unshared.rows_by_cluster().iter().for_each(|rows| add(rows, 1.0));
        }
        matrix
    }
}
