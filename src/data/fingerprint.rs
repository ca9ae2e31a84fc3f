//! A hash of all that any job could read from a site's rows.
//!
//! Each struct is taken apart in full, so that a new field does not compile until it is hashed or passed over here.

use super::content::Content;
use super::indexed::Indexed;
use super::matrix::Sparse;
use super::raw::RawRows;
use super::table::{Cells, Table};
use crate::base::binary::Digest;
use crate::base::error::{At, Result};

impl RawRows {
    /// Of a Parquet file: of its bytes and the decimal mark. Checkpoints hold it, so it must never change.
    pub(crate) fn file_digest(&self) -> Option<Result<Digest>> {
        let Content::Table(table) = &self.content else { return None };
        let Cells::Typed(columns) = &*table.cells else { return None };
        columns.is_in_file().then(|| columns.digest().at(&self.origin))
    }

    /// It may change from one release to the next. Lent rows, which only a simulation has, are not covered.
    pub(crate) fn fingerprint(&self) -> Result<Digest> {
        Ok(match &self.content {
            Content::Indexed(Indexed { labels, rows, weights, unlabelled, width, lent: _ }) => {
                let Sparse { starts, indices, values } = rows;
                Digest::of(&("matrix", labels, starts, indices, values, weights, unlabelled, width))
            }
            Content::Table(Table { names, cells, rows, kinds, faults, numerals, ambiguities: _, empty_rows: _ }) => {
                let faulty: Vec<usize> = faults.iter().map(|fault| fault.column).collect();
                let cells = match &**cells {
                    Cells::Written(records) => Digest::of(&("written", records)),
                    Cells::Typed(columns) => columns.digest().at(&self.origin)?,
                };
                Digest::of(&("table", names, cells, rows, &kinds[..], faulty, numerals.as_deref()))
            }
        })
    }
}
