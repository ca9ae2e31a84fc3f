//! A dense matrix that stays with its owner until each node copies its own rows.

use super::matrix::{Matrix, Shard};
use crate::base::error::{Result, bail};
use crate::kernel::is_finite;
use std::sync::Arc;

/// A matrix of another language's, whose rows can be asked for.
pub trait RowSource: Send + Sync {
    /// Appends these rows' values, one row after another.
    fn append(&self, rows: &[u32], out: &mut Vec<f64>) -> Result<()>;
}

#[derive(Clone)]
pub(crate) struct Lent {
    pub(super) source: Arc<dyn RowSource>,
    pub(super) rows: Vec<u32>,
}

impl std::fmt::Debug for Lent {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} lent rows", self.rows.len())
    }
}

/// Asked for at once, so that they stay in cache.
const BLOCK_VALUES: usize = 1 << 16;

impl Lent {
    pub(super) fn copy(&self, width: usize) -> Result<Matrix> {
        // With room for the intercept's feature.
        let mut values = Vec::with_capacity(self.rows.len() * (width + 1));
        for rows in self.rows.chunks(BLOCK_VALUES.div_ceil(width)) {
            let start = values.len();
            // New pages are slow to touch, and the source copies under a lock that all threads share.
            values.resize(start + rows.len() * width, 0.0);
            values.truncate(start);
            self.source.append(rows, &mut values)?;
            let block = &values[start..];
            if block.len() != rows.len() * width {
                bail!("the matrix changed its shape while it was being read");
            } else if !is_finite(block)
                && let Some(place) = block.iter().position(|value| !value.is_finite())
            {
                bail!(
                    "row {}, feature {} is {}, not a finite number",
                    rows[place / width],
                    place % width,
                    block[place]
                );
            }
        }
        Ok(Matrix::Dense(values))
    }
}

impl Shard {
    /// The entries that sparse rows would store.
    pub(crate) fn sparse_entries(&self) -> usize {
        match &self.matrix {
            Matrix::Dense(values) => values.iter().filter(|&&value| value != 0.0).count(),
            Matrix::Sparse(_) => self.entries(),
        }
    }
}
