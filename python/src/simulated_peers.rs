//! The seats of a simulation of peers. The package gives each a thread.

use crate::errors::raised;
use crate::peers::{Peer, PeerSetup, Signal};
use peeropt::Watch;
use peeropt::bindings::peers;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::path::PathBuf;

fn used() -> PyErr {
    PyRuntimeError::new_err("this simulation has been run")
}

#[pyclass(module = "peeropt._native")]
pub(crate) struct PeerSimulation {
    simulation: Option<peeropt::PeerSimulation>,
    watch: Watch,
    #[pyo3(get)]
    names: Vec<String>,
}

#[pymethods]
impl PeerSimulation {
    #[new]
    fn new(setup: &PeerSetup, replay: Option<Vec<PathBuf>>) -> PyResult<Self> {
        let simulation = match replay {
            Some(folders) => peers::replay(&folders, setup.topology.as_ref(), &setup.settings).map_err(raised)?,
            None => peeropt::PeerSimulation::new(&setup.topology()?, &setup.settings),
        };
        let watch = Watch::default();
        Ok(Self { names: peers::names(&simulation), simulation: Some(simulation.watch(&watch)), watch })
    }

    fn seats(&mut self, step_seconds: Vec<f64>, jitter: f64, latency: f64, bandwidth: f64) -> PyResult<Vec<Seat>> {
        let simulation = self.simulation.take().ok_or_else(used)?;
        let timed = simulation.step_seconds(&step_seconds).jitter(jitter).latency(latency).bandwidth(bandwidth);
        Ok(peers::seats(timed).map_err(raised)?.into_iter().map(|seat| Seat(Some(seat))).collect())
    }

    fn stop(&self) {
        self.watch.stop();
    }
}

#[pyclass(module = "peeropt._native")]
pub(crate) struct Seat(Option<peers::Seat>);

#[pymethods]
impl Seat {
    fn join(&self, py: Python) -> PyResult<Peer> {
        let seat = self.0.as_ref().ok_or_else(used)?;
        Ok(Peer::new(py.detach(|| seat.join()).map_err(raised)?, Signal::default()))
    }

    fn leave(&mut self, py: Python) {
        py.detach(|| self.0 = None);
    }
}
