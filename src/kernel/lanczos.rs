//! The extreme eigenvalues of a symmetric operator that is known only by its products.

use super::{add_scaled, dot, norm_squared, scale};
use crate::base::random::{Purpose, Random};

#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Extremes {
    pub(crate) least: f64,
    pub(crate) greatest: f64,
}

/// Lanczos' three-term recurrence. The caller multiplies, so a product may cross a network.
///
/// It does not reorthogonalize: that duplicates converged eigenvalues but leaves the extremes right.
pub(crate) struct Lanczos {
    vector: Vec<f64>,
    previous: Vec<f64>,
    diagonal: Vec<f64>,
    beside: Vec<f64>,
    found: Extremes,
    next_look: usize,
    most_steps: usize,
    both_ends: bool,
}

impl Lanczos {
    /// Seeks the greatest eigenvalue.
    pub(crate) fn greatest(dimension: usize) -> Self {
        Self::new(dimension, 1_000, false)
    }

    /// Seeks the greatest eigenvalue from a guess at its vector.
    pub(crate) fn from_start(mut vector: Vec<f64>) -> Self {
        let norm = norm_squared(&vector).sqrt();
        scale(&mut vector, 1.0 / norm);
        Self { previous: vec![0.0; vector.len()], vector, ..Self::greatest(0) }
    }

    /// A lower bound, after at least one product.
    pub(crate) fn greatest_so_far(&self) -> f64 {
        self.eigenvalue(self.diagonal.len() - 1)
    }

    /// Seeks both ends of the spectrum, in at most `most_steps` products.
    pub(crate) fn both(dimension: usize, most_steps: usize) -> Self {
        Self::new(dimension, most_steps, true)
    }

    fn new(dimension: usize, most_steps: usize, both_ends: bool) -> Self {
        let mut random = Random::new(0, Purpose::Probe);
        let mut vector: Vec<f64> = (0..dimension).map(|_| random.unit() - 0.4).collect();
        let norm = norm_squared(&vector).sqrt();
        scale(&mut vector, 1.0 / norm);
        let (diagonal, beside, found) = Default::default();
        Self { vector, previous: vec![0.0; dimension], diagonal, beside, found, next_look: 2, most_steps, both_ends }
    }

    /// The vector to multiply next.
    pub(crate) fn vector(&self) -> &[f64] {
        &self.vector
    }

    /// Takes the product with [`Self::vector`], and returns the answer once it has settled.
    pub(crate) fn absorb(&mut self, product: &mut [f64]) -> Option<Extremes> {
        let size = norm_squared(product).sqrt();
        add_scaled(product, -self.beside.last().unwrap_or(&0.0), &self.previous);
        let alpha = dot(product, &self.vector);
        add_scaled(product, -alpha, &self.vector);
        let beta = norm_squared(product).sqrt();
        self.diagonal.push(alpha);
        let steps = self.diagonal.len();
        if !size.is_finite() {
            return Some(Extremes { least: f64::NAN, greatest: f64::NAN });
        }
        let exhausted = beta <= 1e-13 * size || steps >= self.most_steps;
        if exhausted || steps == self.next_look {
            let before = self.found;
            let now = Extremes { least: self.eigenvalue(0), greatest: self.eigenvalue(steps - 1) };
            let close = |a: f64, b: f64| (a - b).abs() <= 1e-12 * now.greatest.abs().max(now.least.abs());
            if exhausted || close(before.greatest, now.greatest) && (!self.both_ends || close(before.least, now.least))
            {
                return Some(now);
            }
            self.found = now;
            self.next_look = steps + 2 + steps / 8;
        }
        self.beside.push(beta);
        std::mem::swap(&mut self.previous, &mut self.vector);
        super::set_scaled(&mut self.vector, 1.0 / beta, product);
        None
    }

    /// Runs to the end with `multiply(v, out)`, which adds the product to a zeroed `out`.
    pub(crate) fn run(mut self, mut multiply: impl FnMut(&[f64], &mut [f64])) -> Extremes {
        let mut product = vec![0.0; self.vector.len()];
        loop {
            product.fill(0.0);
            multiply(&self.vector, &mut product);
            if let Some(found) = self.absorb(&mut product) {
                return found;
            }
        }
    }

    /// The eigenvalue of the tridiagonal matrix that has `rank` others below it, by Sturm bisection.
    fn eigenvalue(&self, rank: usize) -> f64 {
        let largest = |values: &[f64]| values.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
        let radius = largest(&self.diagonal) + 2.0 * largest(&self.beside);
        let mut low = -radius;
        let mut high = radius;
        for _ in 0..60 {
            let middle = 0.5 * (low + high);
            let mut pivot = self.diagonal[0] - middle;
            let mut below = usize::from(pivot < 0.0);
            for (alpha, beta) in self.diagonal[1..].iter().zip(&self.beside) {
                pivot = alpha - middle - beta * beta / if pivot == 0.0 { f64::MIN_POSITIVE } else { pivot };
                below += usize::from(pivot < 0.0);
            }
            *(if below > rank { &mut high } else { &mut low }) = middle;
        }
        0.5 * (low + high)
    }
}
