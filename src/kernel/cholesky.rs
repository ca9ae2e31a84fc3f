//! Cholesky's factor in a fixed order of operations, which also says how nearly each column depends on those before it.

use super::dense::{add_scaled, dot};
use super::simd;
use super::symmetric::{Symmetric, row_start};

/// The factor of a matrix's part on some coordinates, scaled to a unit diagonal.
pub(crate) struct Cholesky {
    /// The coordinates in the factor, in its order, and each one's 1/√diagonal.
    kept: Vec<usize>,
    scales: Vec<f64>,
    factor: Vec<f64>,
    /// The coordinates whose columns depend on those before them, and are left out.
    pub(crate) dependent: Vec<usize>,
    /// Those of them that are not all zero, and the coordinates that are kept with few digits, in the factor's order.
    pub(crate) weak: Vec<WeakColumn>,
}

/// A column that those before it all but explain.
pub(crate) struct WeakColumn {
    pub(crate) coordinate: usize,
    /// The share of its diagonal entry that they leave.
    pub(crate) pivot: f64,
    scale: f64,
    /// Its row of the factor, without the diagonal.
    row: Vec<f64>,
}

/// Below this pivot, rounding takes half the digits of what is solved for.
const WEAK_PIVOT: f64 = 1e-8;

/// A column depends on others when they leave less than this share of it unexplained.
const LEAST_PIVOT: f64 = 1e-11;

impl Cholesky {
    /// Takes `coordinates` in the order given.
    pub(crate) fn new(matrix: &Symmetric, coordinates: impl IntoIterator<Item = usize>) -> Self {
        let mut this =
            Self { kept: Vec::new(), scales: Vec::new(), factor: Vec::new(), dependent: Vec::new(), weak: Vec::new() };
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
            if scale.is_finite() && pivot < WEAK_PIVOT {
                this.weak.push(WeakColumn { coordinate, pivot, scale, row: row.clone() });
            }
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
        self.solve_upper(x, b.len())
    }

    /// The column less what those before it explain: a vector of this `length` that has 1 at its coordinate.
    pub(crate) fn remainder(&self, column: &WeakColumn, length: usize) -> Vec<f64> {
        let mut remainder = self.solve_upper(column.row.iter().map(|entry| -entry / column.scale).collect(), length);
        remainder[column.coordinate] = 1.0;
        remainder
    }

    /// Solves with the transpose of the factor's first rows, and gives the result in the matrix's coordinates.
    fn solve_upper(&self, mut x: Vec<f64>, length: usize) -> Vec<f64> {
        simd!(for i in (0..x.len()).rev() {
            let row = &self.factor[row_start(i)..][..=i];
            x[i] /= row[i];
            let solved = x[i];
            add_scaled(&mut x[..i], -solved, row);
        });
        let mut solution = vec![0.0; length];
        for ((&coordinate, scale), x) in self.kept.iter().zip(&self.scales).zip(x) {
            solution[coordinate] = x * scale;
        }
        solution
    }
}
