//! The library's errors as Python's.

use peeropt::Error;
use pyo3::create_exception;
use pyo3::exceptions::{PyArithmeticError, PyConnectionError, PyKeyboardInterrupt, PyOSError, PyValueError};
use pyo3::prelude::*;

create_exception!(peeropt, NetworkError, PyConnectionError, "A peer was lost, or broke the protocol.");
create_exception!(peeropt, DivergedError, PyArithmeticError, "The iterates grew without bound.");
create_exception!(peeropt, MachineError, PyOSError, "This machine ran out of disk, ports or open files.");

pub(crate) fn raised(error: Error) -> PyErr {
    match error {
        Error::Network(text) => NetworkError::new_err(text),
        Error::Diverged(text) => DivergedError::new_err(text),
        Error::Machine(text) => MachineError::new_err(text),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        other => PyValueError::new_err(other.to_string()),
    }
}
