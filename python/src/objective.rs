//! A node's objective as a Python callable.

use numpy::{PyArray1, PyReadonlyArray1};
use peeropt::{Objective, Watch};
use pyo3::prelude::*;
use std::sync::{Arc, OnceLock};

/// What all nodes' objectives share.
#[derive(Clone, Default)]
pub(crate) struct Guard {
    pub(crate) watch: Watch,
    /// The first exception, which stops the run.
    failure: Arc<OnceLock<PyErr>>,
}

impl Guard {
    /// The run's result, unless an objective raised an exception.
    pub(crate) fn check<T>(&self, py: Python, result: PyResult<T>) -> PyResult<T> {
        self.failure.get().map_or(result, |failure| Err(failure.clone_ref(py)))
    }
}

/// `function(w)` returns the value, and the gradient as contiguous doubles of the right length.
pub(crate) struct Callable {
    pub(crate) function: Py<PyAny>,
    pub(crate) dimension: usize,
    pub(crate) smoothness: f64,
    pub(crate) start: Option<Vec<f64>>,
    pub(crate) guard: Guard,
}

impl Objective for Callable {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn smoothness(&self) -> f64 {
        self.smoothness
    }

    fn start(&self) -> Option<Vec<f64>> {
        self.start.clone()
    }

    fn evaluate(&self, w: &[f64], gradient: &mut [f64]) -> f64 {
        let call = |py: Python| -> PyResult<f64> {
            let (value, slopes): (f64, PyReadonlyArray1<f64>) =
                self.function.bind(py).call1((PyArray1::from_slice(py, w),))?.extract()?;
            gradient.iter_mut().zip(slopes.as_slice()?).for_each(|(own, slope)| *own = *slope);
            Ok(value)
        };
        match self.guard.failure.get().is_none().then(|| Python::try_attach(call)).flatten() {
            Some(Ok(value)) => return value,
            Some(Err(error)) => _ = self.guard.failure.set(error),
            None => {}
        }
        // No neighbour takes a vector that is not finite.
        self.guard.watch.stop();
        gradient.fill(f64::NAN);
        f64::NAN
    }
}
