//! The library's errors as Python's.

use peeropt::{Error, bindings};
use pyo3::create_exception;
use pyo3::exceptions::{PyArithmeticError, PyConnectionError, PyKeyboardInterrupt, PyOSError, PyValueError};
use pyo3::prelude::*;

create_exception!(peeropt, NetworkError, PyConnectionError, "A peer was lost, or broke the protocol.");
create_exception!(peeropt, DivergedError, PyArithmeticError, "The iterates grew without bound.");
create_exception!(peeropt, MachineError, PyOSError, "This machine ran out of disk, ports or open files.");

/// Its text names settings by their keywords, and its attribute `settings` lists them.
pub(crate) fn raised(error: Error) -> PyErr {
    let text = bindings::with_keywords(&error.to_string());
    let exception = match error {
        Error::Network(_) => NetworkError::new_err(text),
        Error::Diverged(_) => DivergedError::new_err(text),
        Error::Machine(_) => MachineError::new_err(text),
        Error::Interrupted => return PyKeyboardInterrupt::new_err(()),
        _ => PyValueError::new_err(text),
    };
    let settings: Vec<String> = error.settings().into_iter().filter_map(bindings::keyword_for).collect();
    Python::attach(|py| exception.value(py).setattr("settings", settings)).err().unwrap_or(exception)
}
