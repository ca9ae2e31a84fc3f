//! A hash of all that any job could read from a site's rows.
//!
//! Each struct is taken apart in full, so that a new field does not compile until it is hashed or passed over here.

use super::content::Content;
use super::indexed::Indexed;
use super::matrix::Sparse;
use super::raw::RawRows;
use super::table::{Cells, Table, Values};
use crate::base::binary::Digest;

impl RawRows {
    /// It may change from one release to the next. Lent rows, which only a simulation has, are not covered.
    pub(crate) fn fingerprint(&self) -> Digest {
        match &self.content {
            Content::Indexed(Indexed { labels, rows, weights, unlabelled, width, lent: _ }) => {
                let Sparse { starts, indices, values } = rows;
                Digest::of(&("matrix", labels, starts, indices, values, weights, unlabelled, width))
            }
            Content::Table(Table { names, cells, rows, kinds, faults, numerals, ambiguities: _, empty_rows: _ }) => {
                let faulty: Vec<usize> = faults.iter().map(|fault| fault.column).collect();
                Digest::of(&("table", names, of_cells(cells), rows, &kinds[..], faulty, numerals.as_deref()))
            }
        }
    }
}

fn of_cells(cells: &Cells) -> Digest {
    let of_column = |values: &Values| match values {
        Values::Numbers(numbers) => Digest::of(&("numbers", numbers)),
        Values::Codes(codes) => Digest::of(&("codes", codes)),
        Values::Text(words) => Digest::of(&("text", words)),
    };
    match cells {
        Cells::Written(records) => Digest::of(&("written", records)),
        Cells::Typed(columns) => Digest::of(&("typed", columns.iter().map(of_column).collect::<Vec<_>>())),
    }
}
