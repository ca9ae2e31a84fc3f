//! Rows as `peeropt._data` describes them.

use crate::errors::raised;
use numpy::{PyArray1, PyReadonlyArray1};
use peeropt::bindings::{self, RowSource};
use peeropt::{Data, Dialect, Error, Values};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(FromPyObject)]
pub(crate) enum Rows<'py> {
    File {
        path: PathBuf,
    },
    /// `take(rows)` gives those rows' values, one row after another.
    Dense {
        take: Py<PyAny>,
        rows: u32,
        features: usize,
        labels: PyReadonlyArray1<'py, f64>,
    },
    Sparse {
        starts: PyReadonlyArray1<'py, usize>,
        indices: PyReadonlyArray1<'py, u32>,
        values: PyReadonlyArray1<'py, f64>,
        features: usize,
        labels: PyReadonlyArray1<'py, f64>,
    },
    Table {
        names: Vec<String>,
        columns: Vec<Column<'py>>,
    },
    Shards {
        shards: Vec<Rows<'py>>,
        /// The node of each, if they are not in node order.
        nodes: Option<Vec<String>>,
    },
    /// `matrix` is `Dense` or `Sparse`.
    Weighted {
        matrix: Bound<'py, PyAny>,
        weights: PyReadonlyArray1<'py, f64>,
    },
}

#[derive(FromPyObject)]
pub(crate) enum Column<'py> {
    Numbers(PyReadonlyArray1<'py, f64>),
    Codes { codes: PyReadonlyArray1<'py, f64> },
    Text(Vec<Option<String>>),
}

struct Taken(Py<PyAny>);

impl RowSource for Taken {
    fn append(&self, rows: &[u32], out: &mut Vec<f64>) -> peeropt::Result<()> {
        let take = |py: Python| -> PyResult<()> {
            let values = self.0.bind(py).call1((PyArray1::from_slice(py, rows),))?;
            out.extend_from_slice(values.extract::<PyReadonlyArray1<f64>>()?.as_slice()?);
            Ok(())
        };
        Python::try_attach(take).ok_or(Error::Interrupted)?.map_err(|cause| Error::Input(cause.to_string()))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Arrays {
    /// Each simulated node copies its own rows.
    Lend,
    Copy,
}

/// Rows that no longer need the interpreter's lock. Files are read only when they are opened.
pub(crate) enum Source {
    File(PathBuf),
    Memory(Box<Data>),
    Shards { shards: Vec<Source>, nodes: Option<Vec<String>> },
    Weighted { matrix: Box<Source>, weights: Vec<f64> },
}

impl Source {
    pub(crate) fn open(self, dialect: &Dialect) -> peeropt::Result<Data> {
        match self {
            Self::File(path) => Data::open(path, dialect),
            Self::Memory(data) => Ok(bindings::with_decimal(*data, dialect)),
            Self::Shards { shards, nodes } => {
                let shards =
                    shards.into_iter().map(|shard| shard.open(dialect)).collect::<peeropt::Result<Vec<_>>>()?;
                match nodes {
                    Some(nodes) => Data::from_named_shards(nodes.into_iter().zip(shards)),
                    None => Data::from_shards(shards),
                }
            }
            Self::Weighted { matrix, weights } => bindings::weighted(matrix.open(dialect)?, &weights),
        }
    }
}

impl Rows<'_> {
    pub(crate) fn source(self, arrays: Arrays) -> PyResult<Source> {
        let data = match self {
            Self::File { path } => return Ok(Source::File(path)),
            Self::Shards { shards, nodes } => {
                let shards = shards.into_iter().map(|shard| shard.source(arrays)).collect::<PyResult<_>>()?;
                return Ok(Source::Shards { shards, nodes });
            }
            Self::Weighted { matrix, weights } => {
                let matrix = Box::new(matrix.extract::<Rows>()?.source(arrays)?);
                return Ok(Source::Weighted { matrix, weights: weights.as_array().to_vec() });
            }
            Self::Dense { take, features, labels, .. } if arrays == Arrays::Lend => {
                bindings::lend(Arc::new(Taken(take)), features, labels.as_slice()?)
            }
            Self::Dense { take, rows, features, labels } => {
                let mut values = Vec::new();
                Taken(take).append(&(0..rows).collect::<Vec<_>>(), &mut values).map_err(raised)?;
                Data::from_dense(&values, features, labels.as_slice()?)
            }
            Self::Sparse { starts, indices, values, features, labels } => Data::from_csr(
                starts.as_slice()?,
                indices.as_slice()?,
                values.as_slice()?,
                features,
                labels.as_slice()?,
            ),
            Self::Table { names, columns } => {
                Data::from_columns(names.into_iter().zip(columns.into_iter().map(|column| match column {
                    Column::Numbers(numbers) => Values::Numbers(numbers.as_array().to_vec()),
                    Column::Codes { codes } => Values::Codes(codes.as_array().to_vec()),
                    Column::Text(words) => Values::Text(words),
                })))
            }
        };
        data.map(Box::new).map(Source::Memory).map_err(raised)
    }
}
