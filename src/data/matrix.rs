//! Rows of numbers, held dense or sparse.

use super::unshared::Unshared;
use crate::base::parallel;
use crate::kernel::{Lanczos, Row, add_scaled, prefetch, simd};

/// Compressed sparse rows.
#[derive(Clone, Debug)]
pub(crate) struct Sparse {
    pub(crate) starts: Vec<usize>,
    pub(crate) indices: Vec<u32>,
    pub(crate) values: Vec<f64>,
}

impl Default for Sparse {
    fn default() -> Self {
        Self { starts: vec![0], indices: Vec::new(), values: Vec::new() }
    }
}

impl Sparse {
    pub(super) fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, indices: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    /// The entries that are not zero, with indices from `first` on.
    pub(super) fn of_dense(values: &[f64], width: usize, first: usize) -> Self {
        let mut rows = Self::default();
        for row in values.chunks_exact(width) {
            row.iter()
                .zip(first..)
                .filter(|(value, _)| **value != 0.0)
                .for_each(|(&value, index)| rows.push(index, value));
            rows.end_row();
        }
        rows
    }

    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub(super) fn span(&self, row: usize) -> std::ops::Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> Row<'_> {
        Row::Sparse { indices: &self.indices[self.span(row)], values: &self.values[self.span(row)] }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, index: usize, value: f64) {
        self.indices.push(index as u32);
        self.values.push(value);
    }

    pub(super) fn end_row(&mut self) {
        self.starts.push(self.values.len());
    }

    pub(super) fn append(&mut self, other: &Self) {
        let offset = self.values.len();
        self.starts.extend(other.starts[1..].iter().map(|start| start + offset));
        self.indices.extend_from_slice(&other.indices);
        self.values.extend_from_slice(&other.values);
    }

    pub(super) fn clear(&mut self) {
        self.starts.truncate(1);
        self.indices.clear();
        self.values.clear();
    }

    /// Deals each row to `owners[row]`, keeping their order.
    pub(super) fn deal(mut self, owners: &[u32], parts: usize) -> Vec<Self> {
        if parts == 1 {
            return vec![self];
        }
        let mut dealt = vec![Self::default(); parts];
        for (row, &owner) in owners.iter().enumerate() {
            let starts = &mut dealt[owner as usize].starts;
            starts.push(starts[starts.len() - 1] + self.span(row).len());
        }
        let mut ends: Vec<usize> = dealt.iter().map(|part| part.starts[part.len()]).collect();
        for (part, &entries) in dealt.iter_mut().zip(&ends) {
            part.indices = vec![0; entries];
            part.values = vec![0.0; entries];
        }
        // From the back, handing memory over as it goes, so that the rows are never held twice.
        for (row, &owner) in owners.iter().enumerate().rev() {
            let from = self.span(row);
            let part = &mut dealt[owner as usize];
            let end = &mut ends[owner as usize];
            let to = *end - from.len()..*end;
            *end = to.start;
            part.indices[to.clone()].copy_from_slice(&self.indices[from.clone()]);
            part.values[to].copy_from_slice(&self.values[from.clone()]);
            if self.values.len() - from.start > 1 << 19 {
                self.indices.truncate(from.start);
                self.values.truncate(from.start);
                self.indices.shrink_to_fit();
                self.values.shrink_to_fit();
            }
        }
        dealt
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Matrix {
    Dense(Vec<f64>),
    Sparse(Sparse),
}

/// One node's rows and their targets: ±1 for two classes, the class's number for more, or the value itself.
#[derive(Clone, Debug)]
pub(crate) struct Shard {
    pub(crate) matrix: Matrix,
    pub(crate) width: usize,
    pub(crate) targets: Vec<f64>,
    /// What is added to each row's score, and how many times each row counts. Both may be empty.
    pub(crate) offsets: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) unshared: Unshared,
}

impl Shard {
    pub(crate) fn new(matrix: Matrix, width: usize, targets: Vec<f64>) -> Self {
        Self { matrix, width, targets, offsets: Vec::new(), weights: Vec::new(), unshared: Unshared::default() }
    }

    #[inline(always)]
    pub(crate) fn offset(&self, row: usize) -> f64 {
        self.offsets.get(row).copied().unwrap_or(0.0)
    }

    #[inline(always)]
    pub(crate) fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    pub(crate) fn total_weight(&self) -> f64 {
        if self.weights.is_empty() { self.len() as f64 } else { self.weights.iter().sum() }
    }

    pub(crate) fn len(&self) -> usize {
        self.targets.len()
    }

    /// Stored entries.
    pub(crate) fn entries(&self) -> usize {
        match &self.matrix {
            Matrix::Dense(values) | Matrix::Sparse(Sparse { values, .. }) => values.len(),
        }
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> Row<'_> {
        match &self.matrix {
            Matrix::Dense(values) => Row::Dense(&values[row * self.width..][..self.width]),
            Matrix::Sparse(sparse) => sparse.row(row),
        }
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.len()).map(|row| self.row(row))
    }

    /// Asks for what must be read to find a row, ahead of asking for the row.
    #[inline(always)]
    pub(crate) fn prefetch_place(&self, row: usize) {
        prefetch(&self.targets[row..=row]);
        if let Matrix::Sparse(sparse) = &self.matrix {
            prefetch(&sparse.starts[row..row + 2]);
        }
    }

    pub(crate) fn make_sparse(&mut self) {
        if let Matrix::Dense(values) = &self.matrix {
            self.matrix = Matrix::Sparse(Sparse::of_dense(values, self.width, 0));
        }
    }

    pub(crate) fn make_dense(&mut self) {
        if matches!(self.matrix, Matrix::Dense(_)) {
            return;
        }
        let mut values = vec![0.0; self.len() * self.width];
        for (row, dense) in self.rows().zip(values.chunks_exact_mut(self.width)) {
            row.add_to(dense, 1.0);
        }
        self.matrix = Matrix::Dense(values);
    }

    /// out += XᵀDX·v, where D has `factor(row)` on its diagonal.
    pub(crate) fn add_gram_product(&self, factor: impl Fn(usize) -> f64, v: &[f64], out: &mut [f64]) {
        simd!(for index in 0..self.len() {
            let row = self.row(index);
            row.add_to(out, factor(index) * row.dot(v));
        });
    }

    /// The greatest eigenvalue of XᵀDX.
    pub(crate) fn gram_norm(&self, factor: impl Fn(usize) -> f64) -> f64 {
        Lanczos::greatest(self.width).run(|v, out| self.add_gram_product(&factor, v, out)).greatest
    }

    /// Adds the diagonal of XᵀDX.
    pub(crate) fn add_column_squares(&self, factor: impl Fn(usize) -> f64, out: &mut [f64]) {
        for (index, row) in self.rows().enumerate() {
            let factor = factor(index);
            row.entries().for_each(|(column, value)| out[column] += factor * value * value);
        }
    }
}

/// ρ²: the greatest eigenvalue of XᵀX/N with the rows at unit norm. It never forms the matrix.
pub(crate) fn rho_squared(shards: &[&Shard]) -> f64 {
    let rows: Vec<Row> = shards.iter().flat_map(|shard| shard.rows()).collect();
    let weight =
        |row: &Row| Some(1.0 / (row.norm_squared() * rows.len() as f64)).filter(|w| w.is_finite()).unwrap_or(0.0);
    let weights: Vec<f64> = rows.iter().map(weight).collect();
    let width = shards[0].width;
    let part = rows.len().div_ceil(4);
    let product = |v: &[f64], out: &mut [f64]| {
        let multiply = |(rows, weights): (&[Row], &[f64])| {
            let mut sum = vec![0.0; width];
            simd!(for (row, weight) in rows.iter().zip(weights) {
                row.add_to(&mut sum, weight * row.dot(v));
            });
            sum
        };
        let sums: Vec<Vec<f64>> = parallel::map(rows.chunks(part).zip(weights.chunks(part)), multiply);
        sums.iter().for_each(|sum| add_scaled(out, 1.0, sum));
    };
    Lanczos::greatest(width).run(product).greatest
}
