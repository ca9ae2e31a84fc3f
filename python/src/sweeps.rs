//! Sweep files, and the folder of a sweep whose runs Python hands out.

use crate::errors::raised;
use crate::waiting::wait_for;
use peeropt::bindings::sweeps;
use peeropt::{Sweep, SweepPart, Watch};
use pyo3::prelude::*;
use std::path::PathBuf;

fn open(file: PathBuf, seeds: Option<u64>) -> peeropt::Result<Sweep> {
    Ok(seeds.into_iter().fold(Sweep::open(file)?, Sweep::seeds))
}

/// Runs a sweep file, and returns the path of its results.
#[pyfunction]
pub(crate) fn sweep(file: PathBuf, out: PathBuf, seeds: Option<u64>, progress: &Bound<PyAny>) -> PyResult<PathBuf> {
    wait_for(progress, &Watch::default(), move |watch| Ok(open(file, seeds)?.run(out, watch)?.results))
}

/// Runs a share of a sweep file on one thread.
#[pyfunction]
pub(crate) fn sweep_part(py: Python, file: PathBuf, out: PathBuf, seeds: Option<u64>, part: String) -> PyResult<()> {
    let alone = rayon::ThreadPoolBuilder::new().num_threads(1).build();
    let alone = alone.map_err(|cause| pyo3::exceptions::PyRuntimeError::new_err(cause.to_string()))?;
    wait_for(py.None().bind(py), &Watch::default(), move |watch| {
        alone.install(|| open(file, seeds)?.run_part(part.parse::<SweepPart>()?, out, watch).map(drop))
    })
}

#[derive(FromPyObject)]
struct Cell {
    labels: Vec<(String, String)>,
    has_target: bool,
    records: Vec<String>,
}

#[pyclass(frozen, module = "peeropt._native")]
pub(crate) struct SweepFolder(PathBuf);

#[pymethods]
impl SweepFolder {
    #[new]
    fn new(out: PathBuf) -> PyResult<Self> {
        sweeps::prepare(&out).map(|()| Self(out)).map_err(raised)
    }

    fn recall(&self, key: &str) -> Option<String> {
        sweeps::recall(&self.0, key)
    }

    fn keep(&self, key: &str, record: &str) -> PyResult<()> {
        sweeps::keep(&self.0, key, record).map_err(raised)
    }

    fn report(&self, py: Python, cells: Vec<Cell>) -> PyResult<()> {
        let cells =
            cells.into_iter().map(|Cell { labels, has_target, records }| sweeps::Cell { labels, has_target, records });
        py.detach(|| sweeps::report(&self.0, cells.collect())).map_err(raised)
    }
}
