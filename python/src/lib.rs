//! `peeropt._native`: the library's calls, for the Python package around it. Settings come as the command's flags, and
//! results go back as JSON.

mod data;
mod errors;
mod objective;
mod results;
mod training;
mod waiting;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::errors::{DivergedError, MachineError, NetworkError};
    #[pymodule_export]
    use super::results::{Model, Run};
    #[pymodule_export]
    use super::training::{Job, sweep};
    use pyo3::prelude::*;
    use std::{ffi::OsString, path::PathBuf};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    const CHEAP_PARAMETERS: usize = peeropt::bindings::CHEAP_PARAMETERS;

    #[pyfunction]
    fn keywords() -> String {
        serde_json::json!(peeropt::bindings::keywords()).to_string()
    }

    #[pyfunction]
    fn with_keywords(message: &str) -> String {
        peeropt::bindings::with_keywords(message)
    }

    #[pyfunction]
    fn log_to_standard_error() {
        peeropt::bindings::log_to_standard_error();
    }

    #[pyfunction]
    fn run_command(py: Python, executable: PathBuf, arguments: Vec<OsString>) -> u8 {
        py.detach(|| peeropt::bindings::run_as(Some(executable), arguments))
    }
}
