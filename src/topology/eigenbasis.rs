//! P = QΛQᵀ, for a graph small enough to hold Q.

use super::Mixing;
use nalgebra::DMatrix;

pub(crate) struct Eigenbasis {
    pub(crate) values: Vec<f64>,
    /// Q by rows: each node's part in every mode.
    rows: Vec<f64>,
}

impl Eigenbasis {
    pub(crate) fn new(mixing: &Mixing) -> Self {
        let nodes = mixing.len();
        let mut p = DMatrix::<f64>::identity(nodes, nodes);
        for a in 0..nodes {
            for (&b, &weight) in mixing.neighbours(a).iter().zip(mixing.weights(a)) {
                p[(a, b)] = weight;
                p[(a, a)] -= weight;
            }
        }
        let mut q = p.clone().symmetric_eigen().eigenvectors;
        let mut nearly_diagonal = q.transpose() * p * &q;
        polish(&mut nearly_diagonal, &mut q);
        // The mean must neither grow nor fade over many rounds.
        let values =
            nearly_diagonal.diagonal().iter().map(|&value| if value > 1.0 - 1e-12 { 1.0 } else { value }).collect();
        Self { values, rows: q.transpose().as_slice().to_vec() }
    }

    pub(crate) fn row(&self, node: usize) -> &[f64] {
        &self.rows[node * self.values.len()..][..self.values.len()]
    }
}

/// Jacobi rotations, since nalgebra's vectors can be far off where eigenvalues repeat, as they do on symmetric graphs.
fn polish(matrix: &mut DMatrix<f64>, q: &mut DMatrix<f64>) {
    let rotate_columns = |matrix: &mut DMatrix<f64>, a: usize, b: usize, sin: f64, cos: f64| {
        for row in 0..matrix.nrows() {
            let [x, y] = [matrix[(row, a)], matrix[(row, b)]];
            matrix[(row, a)] = cos * x - sin * y;
            matrix[(row, b)] = sin * x + cos * y;
        }
    };
    let size = matrix.nrows();
    for _ in 0..8 {
        for (a, b) in (0..size).flat_map(|b| (0..b).map(move |a| (a, b))) {
            if matrix[(a, b)].abs() > 1e-14 {
                let (sin, cos) = (0.5 * (2.0 * matrix[(a, b)] / (matrix[(b, b)] - matrix[(a, a)])).atan()).sin_cos();
                rotate_columns(q, a, b, sin, cos);
                rotate_columns(matrix, a, b, sin, cos);
                for column in 0..size {
                    let [x, y] = [matrix[(a, column)], matrix[(b, column)]];
                    matrix[(a, column)] = cos * x - sin * y;
                    matrix[(b, column)] = sin * x + cos * y;
                }
            }
        }
    }
}
