use super::lent::Lent;
use super::matrix::Sparse;

/// Rows of numbers with the indices that their source gave them. A row with no label has NaN.
#[derive(Clone, Debug, Default)]
pub(crate) struct Indexed {
    pub(crate) labels: Vec<f64>,
    pub(crate) rows: Sparse,
    /// How many times each row counts, each above 0. Only a simulation of a matrix from memory has them.
    pub(crate) weights: Vec<f64>,
    /// The line of the first row with no label.
    pub(crate) unlabelled: Option<usize>,
    /// The number of features of a matrix from memory, whose indices are held as if they counted from 1.
    pub(crate) width: Option<usize>,
    /// In place of `rows`, for a simulation without `--secure`.
    pub(crate) lent: Option<Box<Lent>>,
}

impl Indexed {
    /// The least and the greatest index, if any row has an entry.
    pub(crate) fn index_range(&self) -> Option<[u32; 2]> {
        if let Some(width) = self.width {
            return Some([1, width as u32]);
        }
        let ends = (0..self.rows.len()).filter_map(|row| {
            let indices = &self.rows.indices[self.rows.span(row)];
            Some([*indices.first()?, *indices.last()?])
        });
        ends.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
    }
}
