//! Columns that come with their types. Those of a Parquet file are decoded only once a job is known to use them.

use super::dialect::Decimal;
use super::numerals::plain;
use crate::base::binary::Digest;
use crate::base::error::Result;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// One column of a table in memory; see [`Data::from_columns`](crate::Data::from_columns).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Values {
    /// A quantity. NaN is a missing value.
    Numbers(Vec<f64>),
    /// Categories. `None` is a missing value.
    Text(Vec<Option<String>>),
    /// Categories that are numbers, such as doses of 0.5 and 2. NaN is a missing value.
    Codes(Vec<f64>),
}

impl Values {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) | Self::Codes(numbers) => numbers.len(),
            Self::Text(words) => words.len(),
        }
    }
}

/// A file from which columns can be read one by one.
pub(super) trait ColumnFile: Debug + Send + Sync + RefUnwindSafe {
    fn columns(&self) -> usize;

    /// Of its bytes.
    fn digest(&self) -> Result<Digest>;

    /// The `wanted` columns, and the room that they take with the `unpacked_bytes` of those decoded before.
    fn decode(&self, wanted: &[usize], unpacked_bytes: u64) -> Result<(Vec<Values>, u64)>;
}

#[derive(Debug)]
pub(crate) struct TypedColumns {
    columns: Vec<OnceLock<Values>>,
    file: Option<Arc<dyn ColumnFile>>,
    /// By which the file's text is read.
    decimal: Option<Decimal>,
    /// The room that the decoded columns take. It is locked while more are decoded.
    unpacked_bytes: Mutex<u64>,
}

/// Rewrites the text that is a number under the decimal `mark` with a plain point.
fn with_plain_numerals(mut values: Values, mark: Option<Decimal>) -> Values {
    if let (Values::Text(words), Some(mark)) = (&mut values, mark) {
        for word in words.iter_mut().flatten() {
            *word = plain(word, mark).unwrap_or_else(|| std::mem::take(word));
        }
    }
    values
}

impl TypedColumns {
    pub(super) fn in_memory(columns: Vec<Values>) -> Self {
        let columns = columns.into_iter().map(OnceLock::from).collect();
        Self { columns, file: None, decimal: None, unpacked_bytes: Mutex::new(0) }
    }

    pub(super) fn in_file(file: Arc<dyn ColumnFile>) -> Self {
        let columns = (0..file.columns()).map(|_| OnceLock::new()).collect();
        Self { columns, file: Some(file), decimal: None, unpacked_bytes: Mutex::new(0) }
    }

    pub(super) fn with_decimal(&self, mark: Decimal) -> Self {
        match &self.file {
            Some(file) => Self { decimal: Some(mark), ..Self::in_file(file.clone()) },
            None => Self::in_memory(
                self.all().flatten().map(|values| with_plain_numerals(values.clone(), Some(mark))).collect(),
            ),
        }
    }

    pub(crate) fn is_in_file(&self) -> bool {
        self.file.is_some()
    }

    pub(super) fn decode(&self, wanted: impl IntoIterator<Item = usize>) -> Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        let mut unpacked_bytes = self.unpacked_bytes.lock().unwrap_or_else(PoisonError::into_inner);
        let is_new = |&column: &usize| self.columns.get(column).is_some_and(|values| values.get().is_none());
        let new = Vec::from_iter(wanted.into_iter().filter(is_new).collect::<std::collections::BTreeSet<_>>());
        if !new.is_empty() {
            let (decoded, bytes) = file.decode(&new, *unpacked_bytes)?;
            *unpacked_bytes = bytes;
            for (&column, values) in new.iter().zip(decoded) {
                self.columns[column].get_or_init(|| with_plain_numerals(values, self.decimal));
            }
        }
        Ok(())
    }

    pub(crate) fn column(&self, column: usize) -> &Values {
        self.columns[column].get().expect("a table's columns are settled before their cells are read")
    }

    /// None for each that has not been decoded.
    pub(crate) fn all(&self) -> impl Iterator<Item = Option<&Values>> {
        self.columns.iter().map(OnceLock::get)
    }

    /// Of all that any job could read. It decodes nothing.
    pub(super) fn digest(&self) -> Result<Digest> {
        let of_column = |values: &Values| match values {
            Values::Numbers(numbers) => Digest::of(&("numbers", numbers)),
            Values::Codes(codes) => Digest::of(&("codes", codes)),
            Values::Text(words) => Digest::of(&("text", words)),
        };
        Ok(match &self.file {
            Some(file) => Digest::of(&("parquet", file.digest()?, self.decimal.map(|mark| mark.to_string()))),
            None => Digest::of(&("typed", self.all().flatten().map(of_column).collect::<Vec<_>>())),
        })
    }
}
