//! Symmetric matrices, with a fixed order of operations.

use super::dense::{add_scaled, dot};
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
pub(super) fn row_start(row: usize) -> usize {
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

    pub(crate) fn entry_mut(&mut self, a: usize, b: usize) -> &mut f64 {
        &mut self.entries[row_start(a.max(b)) + a.min(b)]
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
