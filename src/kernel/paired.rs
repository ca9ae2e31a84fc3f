//! Two vectors that are always written together, in one pass.
//!
//! They are kept apart: interleaving them by cache line doubles what a dot product must keep in cache, and measures slower.

use super::{Row, add_scaled};
use crate::base::record::recorded;

#[derive(Clone, Default)]
pub(crate) struct Paired {
    first: Vec<f64>,
    second: Vec<f64>,
}

recorded!(Paired { "first": first, "second": second });

/// A vector with the factor on it.
#[derive(Clone, Copy)]
pub(crate) struct Term<'a> {
    pub(crate) factor: f64,
    pub(crate) vector: &'a [f64],
}

impl Paired {
    pub(crate) fn zeros(length: usize) -> Self {
        Self { first: vec![0.0; length], second: vec![0.0; length] }
    }

    /// The last entry of the first.
    #[inline(always)]
    pub(crate) fn last(&self) -> f64 {
        self.first[self.first.len() - 1]
    }

    /// Adds `a` to the last entry of the first, and `b` to that of the second.
    #[inline(always)]
    pub(crate) fn add_to_last(&mut self, a: f64, b: f64) {
        let last = self.first.len() - 1;
        self.first[last] += a;
        self.second[last] += b;
    }

    /// first·row
    #[inline(always)]
    pub(crate) fn dot(&self, row: Row) -> f64 {
        row.dot(&self.first)
    }

    /// first += a·row; second += b·row
    #[inline(always)]
    pub(crate) fn add(&mut self, row: Row, a: f64, b: f64) {
        let first = &mut self.first[..];
        let second = &mut self.second[..];
        match row {
            _ if b == 0.0 => row.add_to(first, a),
            Row::Dense(x) => {
                add_scaled(first, a, x);
                add_scaled(second, b, x);
            }
            Row::Sparse { indices, values } => {
                let second = &mut second[..first.len()];
                for (&i, x) in indices.iter().zip(values) {
                    first[i as usize] += a * x;
                    second[i as usize] += b * x;
                }
            }
        }
    }

    /// second += carried·first; then first = kept·first + a + b.
    #[inline(always)]
    pub(crate) fn blend(&mut self, carried: f64, kept: f64, [a, b]: [Term; 2]) {
        for (((first, second), x), y) in self.first.iter_mut().zip(&mut self.second).zip(a.vector).zip(b.vector) {
            *second += carried * *first;
            *first = kept * *first + a.factor * x + b.factor * y;
        }
    }

    /// first += a + b
    #[inline(always)]
    pub(crate) fn add_two(&mut self, [a, b]: [Term; 2]) {
        for ((first, x), y) in self.first.iter_mut().zip(a.vector).zip(b.vector) {
            *first = *first + a.factor * x + b.factor * y;
        }
    }

    /// [`Self::blend`] with nothing to add.
    pub(crate) fn rescale(&mut self, carried: f64, kept: f64) {
        for (first, second) in self.first.iter_mut().zip(&mut self.second) {
            *second += carried * *first;
            *first *= kept;
        }
    }

    /// out = entry(first, second), entry by entry.
    #[inline(always)]
    pub(crate) fn read(&self, out: &mut [f64], entry: impl Fn(f64, f64) -> f64) {
        for ((out, &first), &second) in out.iter_mut().zip(&self.first).zip(&self.second) {
            *out = entry(first, second);
        }
    }
}
