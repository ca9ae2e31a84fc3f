//! Rows that a program holds already.

use super::content::Content;
use super::indexed::Indexed;
use super::lent::{Lent, RowSource};
use super::matrix::Sparse;
use super::source::Data;
use super::table::Table;
use super::typed::Values;
use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use std::sync::Arc;

impl Data {
    /// Rows of `features` numbers each, one after another, and a label for each row; or no labels, for predicting.
    ///
    /// They count as prepared, and give the same bits as a LIBSVM file of their entries that are not zero.
    ///
    /// ```
    /// let data = peeropt::Data::from_dense(&[0.5, 1.0, -0.5, 2.0], 2, &[1.0, -1.0])?;
    /// # Ok::<(), peeropt::Error>(())
    /// ```
    pub fn from_dense(values: &[f64], features: usize, labels: &[f64]) -> Result<Self> {
        check_features(features)?;
        ensure!(
            values.len().is_multiple_of(features),
            "{} values do not make rows of {features} features",
            values.len()
        );
        Self::from_rows(Sparse::of_dense(values, features, 1), features, labels)
    }

    /// As [`Data::from_dense`] with a row for each label, where each node copies only its own.
    pub(crate) fn from_lent(source: Arc<dyn RowSource>, features: usize, labels: &[f64]) -> Result<Self> {
        check_features(features)?;
        let lent = Some(Box::new(Lent { source, rows: (0..labels.len() as u32).collect() }));
        Self::from_content(Content::Indexed(Indexed {
            labels: checked_labels(labels)?,
            width: Some(features),
            lent,
            ..Indexed::default()
        }))
    }

    /// Compressed sparse rows: row r has the `indices` and `values` from `starts[r]` up to `starts[r + 1]`. Indices count
    /// from 0, in any order. Otherwise as [`Data::from_dense`].
    pub fn from_csr(
        starts: &[usize],
        indices: &[u32],
        values: &[f64],
        features: usize,
        labels: &[f64],
    ) -> Result<Self> {
        check_features(features)?;
        ensure!(indices.len() == values.len(), "there are {} indices and {} values", indices.len(), values.len());
        ensure!(
            starts.first() == Some(&0) && starts.last() == Some(&values.len()) && starts.is_sorted(),
            "the rows' starts must rise from 0 to the number of values, {}",
            values.len()
        );
        let mut rows = Sparse::default();
        let mut order = Vec::new();
        for (row, span) in starts.windows(2).enumerate() {
            order.clear();
            order.extend(span[0]..span[1]);
            order.sort_by_key(|&entry| indices[entry]);
            let mut previous = None;
            for &entry in &order {
                let index = indices[entry] as usize;
                ensure!(index < features, "row {row} has the index {index}, and there are {features} features");
                ensure!(previous.replace(index) != Some(index), "row {row} has the index {index} twice");
                rows.push(index + 1, values[entry]);
            }
            rows.end_row();
        }
        Self::from_rows(rows, features, labels)
    }

    fn from_rows(rows: Sparse, features: usize, labels: &[f64]) -> Result<Self> {
        ensure!(
            labels.is_empty() || labels.len() == rows.len(),
            "there are {} rows and {} labels",
            rows.len(),
            labels.len()
        );
        if let Some(entry) = rows.values.iter().position(|value| !value.is_finite()) {
            let row = rows.starts.partition_point(|&start| start <= entry) - 1;
            bail!("row {row}, feature {} is {}, not a finite number", rows.indices[entry] - 1, rows.values[entry]);
        }
        let unlabelled = labels.is_empty().then_some(1);
        let labels = match unlabelled {
            Some(_) => vec![f64::NAN; rows.len()],
            None => checked_labels(labels)?,
        };
        Self::from_content(Content::Indexed(Indexed {
            labels,
            rows,
            unlabelled,
            width: Some(features),
            ..Indexed::default()
        }))
    }

    /// A table of named columns, the label among them. It is prepared as a table from a file would be.
    ///
    /// ```
    /// use peeropt::{Data, Values};
    ///
    /// let data = Data::from_columns([
    ///     ("age", Values::Numbers(vec![53.0, f64::NAN, 67.0])),
    ///     ("ward", Values::Text(vec![Some("east".into()), Some("west".into()), None])),
    ///     ("event", Values::Numbers(vec![0.0, 1.0, 1.0])),
    /// ])?;
    /// # Ok::<(), peeropt::Error>(())
    /// ```
    pub fn from_columns(columns: impl IntoIterator<Item = (impl Into<String>, Values)>) -> Result<Self> {
        let (names, columns) = columns.into_iter().map(|(name, values)| (name.into(), values)).unzip();
        Self::from_content(Content::Table(Table::typed(names, columns)?))
    }
}

fn checked_labels(labels: &[f64]) -> Result<Vec<f64>> {
    if let Some(row) = labels.iter().position(|label| !label.is_finite()) {
        bail!("the label of row {row} is {}, not a finite number", labels[row]);
    }
    // Adding 0 makes −0 the class 0.
    Ok(labels.iter().map(|label| label + 0.0).collect())
}

fn check_features(features: usize) -> Result<()> {
    ensure!(
        (1..=limits::FEATURES).contains(&features),
        "there are {features} features, and there must be from 1 to {}",
        limits::FEATURES
    );
    Ok(())
}
