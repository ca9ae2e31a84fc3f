//! Scaling by statistics of all sites' rows, and the intercept's constant feature.

use crate::base::spelling::named;
use crate::data::matrix::{Matrix, Shard, Sparse};
use crate::kernel::{Row, dot, norm_squared, scale, simd};

named! {
    /// How features are scaled before training. The model is written in the file's own units.
    Scale {
        /// As they are.
        None = "none",
        /// Each row to norm 1.
        UnitRows = "unit-rows",
        /// Each feature to mean 0 and variance 1; the indicators of categories stay 0 and 1.
        Standard = "standard",
        /// Each feature into [−1, 1], which keeps sparse rows sparse.
        MaxAbs = "max-abs",
    }
}

/// x′ = (x − shift)·factor for each feature. An empty vector changes nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scaling {
    pub(crate) unit_rows: bool,
    pub(crate) shift: Vec<f64>,
    pub(crate) factor: Vec<f64>,
    pub(crate) intercept: bool,
    /// The value of the intercept's feature, if it is not 1.
    pub(crate) constant: Option<f64>,
    /// The factor on each row's weight, if it is not 1.
    pub(crate) row_weight: Option<f64>,
}

impl Shard {
    /// What sparse rows would store, so that lent rows round as a file's do.
    fn nonzeros(row: Row<'_>) -> impl Iterator<Item = (usize, f64)> {
        row.entries().filter(move |&(_, value)| value != 0.0 || matches!(row, Row::Sparse { .. }))
    }

    /// Folds each column's stored values with their rows' weights, starting from 0.
    pub(crate) fn fold_columns(&self, fold: impl Fn(f64, f64, f64) -> f64) -> Vec<f64> {
        let mut folded = vec![0.0; self.width];
        for (index, row) in self.rows().enumerate() {
            let weight = self.weight(index);
            match row {
                Row::Dense(values) => folded.iter_mut().zip(values).for_each(|(folded, &value)| {
                    *folded = if value != 0.0 { fold(*folded, value, weight) } else { *folded };
                }),
                _ => row.entries().for_each(|(column, value)| folded[column] = fold(folded[column], value, weight)),
            }
        }
        folded
    }

    /// Σ weight·(x − mean)² for each column, the zeros that are not stored included.
    pub(crate) fn squared_deviations(&self, means: &[f64]) -> Vec<f64> {
        let stored = self.fold_columns(|stored, _, weight| stored + weight);
        let total = self.total_weight();
        let mut sums: Vec<f64> =
            means.iter().zip(stored).map(|(mean, stored)| (total - stored).max(0.0) * mean * mean).collect();
        for (index, row) in self.rows().enumerate() {
            let weight = self.weight(index);
            Self::nonzeros(row).for_each(|(j, value)| sums[j] += weight * (value - means[j]) * (value - means[j]));
        }
        sums
    }
}

impl Scaling {
    pub(crate) fn standardize(&mut self, means: &[f64], variances: &[f64], measurements: &[bool]) {
        let column = |((&mean, &variance), &measured): ((&f64, &f64), &bool)| match measured {
            false => (0.0, 1.0),
            // A constant column's deviations are rounding, which must not be blown up to 1.
            true if variance.sqrt() <= 1e-12 * mean.abs() => (0.0, 0.0),
            true => (mean, 1.0 / variance.sqrt()),
        };
        (self.shift, self.factor) = means.iter().zip(variances).zip(measurements).map(column).unzip();
    }

    pub(crate) fn limit_to_one(&mut self, largest: &[f64]) {
        self.factor =
            largest.iter().map(|&largest| if largest >= f64::MIN_POSITIVE { 1.0 / largest } else { 1.0 }).collect();
    }

    /// The features that every row has once it is shifted.
    pub(crate) fn shifted(&self) -> Vec<usize> {
        (0..self.shift.len()).filter(|&j| self.shift[j] != 0.0).collect()
    }

    /// Scales a shard and adds the intercept's feature, in place if its rows are dense.
    pub(crate) fn apply(&self, shard: &mut Shard) {
        match &mut shard.matrix {
            Matrix::Dense(values) => self.apply_to_dense(values, shard.width),
            Matrix::Sparse(rows) => self.apply_to_sparse(rows, shard.width),
        }
        if let Some(factor) = self.row_weight {
            scale(&mut shard.weights, factor);
        }
        shard.width += usize::from(self.intercept);
    }

    fn apply_to_dense(&self, values: &mut Vec<f64>, width: usize) {
        let rows = values.len() / width;
        let stride = width + usize::from(self.intercept);
        values.resize(rows * stride, 0.0);
        let shift = if self.shift.is_empty() { &vec![0.0; self.factor.len()] } else { &self.shift };
        let mut nonzeros = Vec::new();
        // From the back, since each row moves to make room for the intercept's feature.
        simd!(for place in (0..rows).rev() {
            if self.intercept {
                values.copy_within(place * width..(place + 1) * width, place * stride);
                values[place * stride + width] = self.constant.unwrap_or(1.0);
            }
            let row = &mut values[place * stride..][..width];
            if self.unit_rows {
                nonzeros.clear();
                nonzeros.extend(row.iter().filter(|&&value| value != 0.0));
                scale(row, to_unit_norm(&nonzeros));
            }
            for ((value, shift), factor) in row.iter_mut().zip(shift).zip(&self.factor) {
                *value = (*value - shift) * factor;
            }
        });
    }

    fn apply_to_sparse(&self, rows: &mut Sparse, width: usize) {
        if self.unit_rows {
            for row in 0..rows.len() {
                let span = rows.span(row);
                let factor = to_unit_norm(&rows.values[span.clone()]);
                scale(&mut rows.values[span], factor);
            }
        }
        if !self.factor.is_empty() {
            for (&j, value) in rows.indices.iter().zip(&mut rows.values) {
                *value = (*value - self.shift.get(j as usize).unwrap_or(&0.0)) * self.factor[j as usize];
            }
        }
        let mut added: Vec<(usize, f64)> =
            self.shifted().into_iter().map(|j| (j, -self.shift[j] * self.factor[j])).collect();
        added.extend(self.intercept.then_some((width, self.constant.unwrap_or(1.0))));
        if added.is_empty() {
            return;
        }
        let mut merged = Sparse::with_capacity(rows.len(), rows.values.len() + rows.len());
        for row in 0..rows.len() {
            let mut added = added.iter().peekable();
            for (j, value) in rows.row(row).entries() {
                while let Some(&(k, fill)) = added.next_if(|entry| entry.0 < j) {
                    merged.push(k, fill);
                }
                added.next_if(|entry| entry.0 == j);
                merged.push(j, value);
            }
            added.for_each(|&(k, fill)| merged.push(k, fill));
            merged.end_row();
        }
        *rows = merged;
    }

    /// The factor on each of an output's trained weights in its intercept, in the file's units.
    pub(crate) fn intercept_factors(&self, features: usize) -> Vec<f64> {
        let shifted = (0..features).map(|j| self.shift.get(j).map_or(0.0, |shift| -shift * self.factor[j]));
        shifted.chain(self.intercept.then(|| self.constant.unwrap_or(1.0))).collect()
    }

    /// One output's weights in the file's units, and its intercept.
    pub(crate) fn unscale(&self, trained: &[f64]) -> (Vec<f64>, f64) {
        let (weights, intercept) = trained.split_at(trained.len() - usize::from(self.intercept));
        let weights: Vec<f64> =
            weights.iter().enumerate().map(|(j, weight)| weight * self.factor.get(j).unwrap_or(&1.0)).collect();
        let intercept = intercept.first().unwrap_or(&0.0) * self.constant.unwrap_or(1.0) - dot(&self.shift, &weights);
        (weights, intercept)
    }
}

/// A norm that overflows is left for set-up to report.
fn to_unit_norm(values: &[f64]) -> f64 {
    let norm = norm_squared(values).sqrt();
    if norm > 0.0 && norm.is_finite() { 1.0 / norm } else { 1.0 }
}
