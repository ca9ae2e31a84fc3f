//! Symmetric matrices and their Cholesky factors, in a fixed order of operations.

use super::dense::{add_scaled, dot};
use super::paired::Term;
use super::row::Row;
use super::simd;
use crate::base::record::{Recorded, Value};

/// The lower triangle, row after row.
#[derive(Clone, Default)]
pub(crate) struct Symmetric {
    pub(crate) entries: Vec<f64>,
}

impl Recorded for Symmetric {
    fn to_value(&self) -> Value {
        self.entries.to_value()
    }

    fn load(&mut self, value: Value) -> Option<()> {
        self.entries.load(value)
    }
}

#[inline(always)]
fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Symmetric {
    pub(crate) fn entries_for(size: usize) -> usize {
        row_start(size)
    }

    pub(crate) fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let entry = &entry;
        Self { entries: (0..size).flat_map(|i| (0..=i).map(move |j| entry(i, j))).collect() }
    }

    pub(crate) fn zeros(size: usize) -> Self {
        Self { entries: vec![0.0; row_start(size)] }
    }

    #[inline(always)]
    pub(crate) fn get(&self, a: usize, b: usize) -> f64 {
        self.entries[row_start(a.max(b)) + a.min(b)]
    }

    pub(crate) fn add_diagonal(&mut self, diagonal: &[f64]) {
        diagonal.iter().enumerate().for_each(|(j, entry)| self.entries[row_start(j) + j] += entry);
    }

    /// Adds factor·x·xᵀ to the block whose corner is at (`top`, `left`), which is on the diagonal or wholly below it.
    #[inline(always)]
    pub(crate) fn add_outer(&mut self, x: Row, factor: f64, top: usize, left: usize) {
        let reach = |entry: usize| if top == left { entry + 1 } else { x.values().len() };
        match x {
            Row::Dense(values) => {
                for (i, value) in values.iter().enumerate() {
                    add_scaled(&mut self.entries[row_start(top + i) + left..][..reach(i)], factor * value, values);
                }
            }
            Row::Sparse { indices, values } => {
                for (entry, (&i, value)) in indices.iter().zip(values).enumerate() {
                    let part = Row::Sparse { indices: &indices[..reach(entry)], values: &values[..reach(entry)] };
                    part.add_to(&mut self.entries[row_start(top + i as usize) + left..], factor * value);
                }
            }
        }
    }

    /// Adds factor·x·xᵀ of four dense vectors in one pass.
    #[inline(always)]
    pub(crate) fn add_four_outers(&mut self, [a, b, c, d]: [Term; 4]) {
        for i in 0..a.vector.len() {
            let [p, q, r, s] =
                [a.factor * a.vector[i], b.factor * b.vector[i], c.factor * c.vector[i], d.factor * d.vector[i]];
            let row = &mut self.entries[row_start(i)..][..=i];
            for ((((entry, w), x), y), z) in row.iter_mut().zip(a.vector).zip(b.vector).zip(c.vector).zip(d.vector) {
                *entry += (p * w + q * x) + (r * y + s * z);
            }
        }
    }

    pub(crate) fn times(&self, v: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; v.len()];
        simd!(for (i, &factor) in v.iter().enumerate() {
            let row = &self.entries[row_start(i)..][..=i];
            add_scaled(&mut product[..i], factor, row);
            product[i] += dot(row, v);
        });
        product
    }

    /// vᵀAv
    pub(crate) fn quadratic(&self, v: &[f64]) -> f64 {
        dot(v, &self.times(v))
    }
}

/// The factor of a matrix's part on some coordinates, scaled to a unit diagonal.
pub(crate) struct Cholesky {
    /// The coordinates in the factor, in its order, and each one's 1/√diagonal.
    kept: Vec<usize>,
    scales: Vec<f64>,
    factor: Vec<f64>,
    /// The coordinates whose columns depend on those before them, and are left out.
    pub(crate) dependent: Vec<usize>,
}

/// A column depends on others when they leave less than this share of it unexplained.
const LEAST_PIVOT: f64 = 1e-11;

impl Cholesky {
    /// Takes `coordinates` in the order given.
    pub(crate) fn new(matrix: &Symmetric, coordinates: impl IntoIterator<Item = usize>) -> Self {
        let mut this = Self { kept: Vec::new(), scales: Vec::new(), factor: Vec::new(), dependent: Vec::new() };
        let mut row = Vec::new();
        for coordinate in coordinates {
            let scale = 1.0 / matrix.get(coordinate, coordinate).sqrt();
            row.clear();
            row.extend(
                this.kept
                    .iter()
                    .zip(&this.scales)
                    .map(|(&other, theirs)| matrix.get(coordinate, other) * scale * theirs),
            );
            this.solve_lower(&mut row);
            let pivot = 1.0 - dot(&row, &row);
            if scale.is_finite() && pivot > LEAST_PIVOT {
                this.factor.extend_from_slice(&row);
                this.factor.push(pivot.sqrt());
                this.kept.push(coordinate);
                this.scales.push(scale);
            } else {
                this.dependent.push(coordinate);
            }
        }
        this
    }

    fn solve_lower(&self, x: &mut [f64]) {
        simd!(for i in 0..x.len() {
            let row = &self.factor[row_start(i)..][..=i];
            x[i] = (x[i] - dot(&row[..i], x)) / row[i];
        });
    }

    /// The x with Ax = b on the factor's coordinates, and 0 on all others.
    pub(crate) fn solve(&self, b: &[f64]) -> Vec<f64> {
        let mut x: Vec<f64> =
            self.kept.iter().zip(&self.scales).map(|(&coordinate, scale)| b[coordinate] * scale).collect();
        self.solve_lower(&mut x);
        simd!(for i in (0..x.len()).rev() {
            let row = &self.factor[row_start(i)..][..=i];
            x[i] /= row[i];
            let solved = x[i];
            add_scaled(&mut x[..i], -solved, row);
        });
        let mut solution = vec![0.0; b.len()];
        for ((&coordinate, scale), x) in self.kept.iter().zip(&self.scales).zip(x) {
            solution[coordinate] = x * scale;
        }
        solution
    }
}
