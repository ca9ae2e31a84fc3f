use serde::{Deserialize, Serialize};

/// The entries of a vector that are not 0, by rising index. A sum of such vectors has the bits of the dense ones'.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SparseVector(Vec<(usize, f64)>);

impl SparseVector {
    pub(crate) fn of(dense: &[f64]) -> Self {
        Self(dense.iter().copied().enumerate().filter(|&(_, value)| value != 0.0).collect())
    }

    pub(crate) fn add(&mut self, other: &Self) {
        let mut others = other.0.iter().copied().peekable();
        let mut sum = Vec::with_capacity(self.0.len().max(other.0.len()));
        for &(index, value) in &self.0 {
            sum.extend(std::iter::from_fn(|| others.next_if(|entry| entry.0 < index)));
            sum.push((index, others.next_if(|entry| entry.0 == index).map_or(value, |entry| value + entry.1)));
        }
        sum.extend(others);
        self.0 = sum;
    }

    /// Entries beyond the `length` are left out.
    pub(crate) fn dense(&self, length: usize) -> Vec<f64> {
        let mut dense = vec![0.0; length];
        self.0.iter().filter(|entry| entry.0 < length).for_each(|&(index, value)| dense[index] = value);
        dense
    }
}
