use super::{add_scaled, dot, norm_squared, prefetch};

/// One row of data. A sparse row's indices rise.
#[derive(Clone, Copy)]
pub(crate) enum Row<'a> {
    Dense(&'a [f64]),
    Sparse { indices: &'a [u32], values: &'a [f64] },
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub(crate) fn values(self) -> &'a [f64] {
        match self {
            Self::Dense(values) | Self::Sparse { values, .. } => values,
        }
    }

    /// (index, value) for each stored entry.
    pub(crate) fn entries(self) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.values().iter().enumerate().map(move |(k, &value)| match self {
            Self::Dense(_) => (k, value),
            Self::Sparse { indices, .. } => (indices[k] as usize, value),
        })
    }

    pub(crate) fn norm_squared(self) -> f64 {
        norm_squared(self.values())
    }

    #[inline(always)]
    pub(crate) fn dot(self, w: &[f64]) -> f64 {
        match self {
            Self::Dense(values) => dot(values, w),
            Self::Sparse { indices, values } => {
                let (index_pairs, last_index) = indices.as_chunks::<2>();
                let (value_pairs, last_value) = values.as_chunks::<2>();
                let mut even = 0.0;
                let mut odd = 0.0;
                for (&[i, j], &[x, y]) in index_pairs.iter().zip(value_pairs) {
                    even += x * w[i as usize];
                    odd += y * w[j as usize];
                }
                if let ([i], [x]) = (last_index, last_value) {
                    even += x * w[*i as usize];
                }
                even + odd
            }
        }
    }

    /// w += a·row
    #[inline(always)]
    pub(crate) fn add_to(self, w: &mut [f64], a: f64) {
        match self {
            Self::Dense(values) => add_scaled(w, a, values),
            Self::Sparse { indices, values } => {
                for (&i, x) in indices.iter().zip(values) {
                    w[i as usize] += a * x;
                }
            }
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch(self) {
        prefetch(self.values());
        if let Self::Sparse { indices, .. } = self {
            prefetch(indices);
        }
    }
}
