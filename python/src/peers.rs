//! Joining as a peer, and its calls. The interpreter's lock is released while they wait.

use crate::errors::raised;
use crate::graph::Graph;
use numpy::{PyArray1, PyArrayMethods, PyReadwriteArray1};
use peeropt::bindings::peers::{self, Meeting};
use peeropt::{Array, Error, Key, PeerSettings, Topology, TopologyOptions};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, TryLockError};

/// A key that lives only in this process.
#[pyclass(frozen, module = "peeropt._native")]
pub(crate) struct Identity(Key);

#[pymethods]
impl Identity {
    #[new]
    fn new() -> Self {
        Self(Key::generate())
    }

    fn peer_id(&self) -> String {
        self.0.peer_id()
    }
}

#[derive(FromPyObject)]
enum Source {
    Named(String),
    Graph(Graph),
}

/// Settings and a topology.
#[pyclass(frozen, module = "peeropt._native")]
pub(crate) struct PeerSetup {
    pub(crate) topology: Option<Topology>,
    pub(crate) settings: PeerSettings,
}

impl PeerSetup {
    pub(crate) fn topology(&self) -> PyResult<Topology> {
        let missing =
            || raised(Error::Input("--topology is missing; give a file, or a generator such as ring:8".into()));
        self.topology.clone().ok_or_else(missing)
    }

    fn join(&self, py: Python, meeting: Meeting) -> PyResult<Peer> {
        let signal = Signal::default();
        let noted = signal.clone();
        let joined = py.detach(|| peers::join(meeting, &self.settings, Box::new(move || noted.check())));
        Ok(Peer::new(joined.map_err(|error| signal.or(error))?, signal))
    }
}

#[pymethods]
impl PeerSetup {
    #[new]
    fn new(
        topology: Option<Source>,
        undirected: bool,
        given: BTreeMap<String, String>,
        out: Option<PathBuf>,
    ) -> PyResult<Self> {
        let mut settings = PeerSettings::default();
        settings.out = out;
        given.iter().try_for_each(|(flag, text)| peers::set(&mut settings, flag, text)).map_err(raised)?;
        let mut options = TopologyOptions::default();
        options.seed = settings.seed.unwrap_or(0);
        options.undirected = undirected;
        let open = |source| match source {
            Source::Named(name) => Topology::open(&name, &options),
            Source::Graph(graph) => graph.topology(undirected),
        };
        Ok(Self { topology: topology.map(open).transpose().map_err(raised)?, settings })
    }

    fn nodes(&self) -> PyResult<usize> {
        Ok(self.topology()?.names().len())
    }

    fn join_listed(&self, py: Python, name: String, key: PathBuf) -> PyResult<Peer> {
        self.join(py, Meeting::Listed { topology: self.topology()?, name, key: Key::open(key).map_err(raised)? })
    }

    fn join_launched(&self, py: Python) -> PyResult<Peer> {
        self.join(py, Meeting::Environment(self.topology.clone()))
    }

    fn join_among(&self, py: Python, rank: usize, identity: &Identity, sites: Vec<(String, String)>) -> PyResult<Peer> {
        self.join(py, Meeting::Among { topology: self.topology()?, rank, key: identity.0.clone(), sites })
    }
}

/// What a signal's handler raised while a call waited.
#[derive(Clone, Default)]
pub(crate) struct Signal(Arc<Mutex<Option<PyErr>>>);

impl Signal {
    fn check(&self) -> bool {
        let raised = Python::attach(|py| py.check_signals()).err();
        let is_raised = raised.is_some();
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = raised;
        is_raised
    }

    fn or(&self, error: Error) -> PyErr {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take().unwrap_or_else(|| raised(error))
    }
}

#[derive(FromPyObject)]
enum Flat<'py> {
    Single(Bound<'py, PyArray1<f32>>),
    Double(Bound<'py, PyArray1<f64>>),
}

#[derive(FromPyObject)]
struct Lent<'py> {
    flat: Flat<'py>,
    shape: Vec<usize>,
    origin: usize,
}

enum Borrowed<'py> {
    Single(PyReadwriteArray1<'py, f32>),
    Double(PyReadwriteArray1<'py, f64>),
}

impl Borrowed<'_> {
    fn array(&mut self) -> PyResult<Array<'_>> {
        Ok(match self {
            Self::Single(numbers) => numbers.as_slice_mut()?.into(),
            Self::Double(numbers) => numbers.as_slice_mut()?.into(),
        })
    }
}

#[pyclass(frozen, module = "peeropt._native")]
pub(crate) struct Peer {
    /// None only while it is dropped.
    inner: Mutex<Option<peeropt::Peer>>,
    signal: Signal,
    /// That of the process which has its network thread.
    process: u32,
    step: AtomicU64,
    #[pyo3(get)]
    index: usize,
    #[pyo3(get)]
    nodes: usize,
    #[pyo3(get)]
    name: String,
    #[pyo3(get)]
    is_patient: bool,
}

impl Peer {
    pub(crate) fn new(peer: peeropt::Peer, signal: Signal) -> Self {
        Self {
            signal,
            process: std::process::id(),
            step: peer.step().into(),
            index: peer.index(),
            nodes: peer.nodes(),
            name: peer.name().to_owned(),
            is_patient: peers::is_patient(&peer),
            inner: Mutex::new(Some(peer)),
        }
    }

    fn with<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut peeropt::Peer) -> peeropt::Result<T> + Send,
    ) -> PyResult<T> {
        if self.process != std::process::id() {
            return Err(PyRuntimeError::new_err(
                "a peer works only in the process that joined, and this is a fork of it",
            ));
        }
        let mut inner = match self.inner.try_lock() {
            Ok(inner) => inner,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return Err(PyRuntimeError::new_err("this peer is in another call")),
        };
        let peer = inner.as_mut().expect("it is taken only on drop");
        let result = py.detach(|| work(peer));
        self.step.store(peer.step(), Relaxed);
        result.map_err(|error| self.signal.or(error))
    }

    fn with_arrays<T: Send>(
        &self,
        py: Python,
        lent: Vec<Lent>,
        work: impl FnOnce(&mut peeropt::Peer, &mut [Array]) -> peeropt::Result<T> + Send,
    ) -> PyResult<T> {
        borrowing(&self.name, lent, |arrays| self.with(py, |peer| work(peer, arrays)))
    }
}

fn borrowing<T>(node: &str, lent: Vec<Lent>, work: impl FnOnce(&mut [Array]) -> PyResult<T>) -> PyResult<T> {
    let mut borrowed = Vec::new();
    for (place, Lent { flat, .. }) in lent.iter().enumerate() {
        let one = match flat {
            Flat::Single(array) => array.try_readwrite().map(Borrowed::Single),
            Flat::Double(array) => array.try_readwrite().map(Borrowed::Double),
        };
        borrowed.push(one.map_err(|_| {
            PyValueError::new_err(format!("node `{node}`: array {place} shares its memory with another that is in use"))
        })?);
    }
    let mut arrays = Vec::new();
    for (one, Lent { shape, origin, .. }) in borrowed.iter_mut().zip(lent) {
        arrays.push(peers::standing_for(one.array()?, shape, origin));
    }
    work(&mut arrays)
}

#[pymethods]
impl Peer {
    #[getter]
    fn step(&self) -> u64 {
        self.step.load(Relaxed)
    }

    fn stats(&self, py: Python) -> PyResult<String> {
        self.with(py, |peer| Ok(serde_json::json!(peer.stats()).to_string()))
    }

    fn mix(&self, py: Python, arrays: Vec<Lent>) -> PyResult<bool> {
        self.with_arrays(py, arrays, peeropt::Peer::mix)
    }

    fn try_idle_step(&self, py: Python) -> PyResult<bool> {
        self.with(py, peers::try_idle_step)
    }

    fn mean(&self, py: Python, arrays: Vec<Lent>) -> PyResult<Vec<String>> {
        self.with_arrays(py, arrays, peeropt::Peer::mean)
    }

    fn finish(&self, py: Python, arrays: Vec<Lent>) -> PyResult<Vec<String>> {
        self.with_arrays(py, arrays, peeropt::Peer::finish)
    }

    fn broadcast(&self, py: Python, arrays: Vec<Lent>) -> PyResult<Vec<String>> {
        self.with_arrays(py, arrays, peeropt::Peer::broadcast)
    }

    fn log(&self, py: Python, name: &str, value: f64) -> PyResult<()> {
        self.with(py, |peer| peer.log(name, value))
    }

    fn resume_at(&self, py: Python, step: u64) -> PyResult<()> {
        self.with(py, |peer| {
            peers::resume_at(peer, step);
            Ok(())
        })
    }

    /// `lend` gives the arrays of the last `mix`.
    fn set_lender(&self, py: Python, lend: Py<PyAny>) -> PyResult<()> {
        let name = self.name.clone();
        let lender = move |show: &mut dyn FnMut(&[Array])| {
            // If they cannot be had now, the neighbour gets them at the next `mix`.
            let _ = Python::attach(|py| {
                borrowing(&name, lend.call0(py)?.bind(py).extract()?, |arrays| {
                    show(arrays);
                    Ok(())
                })
            });
        };
        self.with(py, |peer| {
            peers::set_lender(peer, Box::new(lender));
            Ok(())
        })
    }

    /// Returns the summary's warnings.
    fn close(&self, py: Python, arrays: Vec<Lent>) -> PyResult<Vec<String>> {
        self.with_arrays(py, arrays, |peer, arrays| Ok(peer.close(arrays)?.warnings))
    }

    /// Only once it has closed.
    fn summary(&self, py: Python) -> PyResult<String> {
        self.with(py, |peer| Ok(serde_json::json!(peer.close(&mut [])?).to_string()))
    }

    fn abort(&self, py: Python, reason: &str) -> PyResult<()> {
        self.with(py, |peer| {
            peer.abort(reason);
            Ok(())
        })
    }
}

/// The package closes its peers. One that it has lost must not block the interpreter, nor act for its parent process.
impl Drop for Peer {
    fn drop(&mut self) {
        match self.inner.get_mut().unwrap_or_else(PoisonError::into_inner).take() {
            Some(mut peer) if self.process == std::process::id() => peer.abort("it was dropped without being closed"),
            inherited => std::mem::forget(inherited),
        }
    }
}
