//! `peeropt._native`: the library's calls, for the Python package around it. Settings come as the command's flags, and
//! results go back as JSON.

mod data;
mod errors;
mod graph;
mod objective;
mod peers;
mod results;
mod simulated_peers;
mod sweeps;
mod training;
mod waiting;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::errors::{DivergedError, MachineError, NetworkError};
    #[pymodule_export]
    use super::peers::{Identity, Peer, PeerSetup};
    #[pymodule_export]
    use super::results::{Model, Run};
    #[pymodule_export]
    use super::simulated_peers::{PeerSimulation, Seat};
    #[pymodule_export]
    use super::sweeps::{SweepFolder, sweep, sweep_part};
    #[pymodule_export]
    use super::training::Job;
    use pyo3::prelude::*;
    use std::{ffi::OsString, path::PathBuf};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    const CHEAP_PARAMETERS: usize = peeropt::bindings::CHEAP_PARAMETERS;

    #[pymodule_export]
    const SET_UP_CALLS: u64 = peeropt::bindings::peers::SET_UP_CALLS;

    #[pyfunction]
    fn keywords() -> String {
        serde_json::json!(peeropt::bindings::keywords()).to_string()
    }

    #[pyfunction]
    fn with_keywords(message: &str) -> String {
        peeropt::bindings::with_keywords(message)
    }

    #[pyfunction]
    fn peer_settings() -> [&'static str; 10] {
        peeropt::bindings::peers::SETTINGS
    }

    #[pyfunction]
    fn log_to_standard_error(progress: bool) {
        peeropt::bindings::log_to_standard_error(progress);
    }

    #[pyfunction]
    fn run_command(py: Python, executable: PathBuf, arguments: Vec<OsString>) -> u8 {
        py.detach(|| peeropt::bindings::run_as(Some(executable), arguments))
    }
}
