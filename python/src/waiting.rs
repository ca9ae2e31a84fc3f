//! Long work on a thread of its own, while the calling thread sees to signals and progress.

use crate::errors::raised;
use peeropt::Watch;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

const GLANCE: Duration = Duration::from_millis(50);
/// Work that has not stopped by then ends in the background.
const STOPPING: Duration = Duration::from_millis(600);

/// `progress`, unless it is None, is called now and then with the rounds done and planned.
pub(crate) fn wait_for<T: Send + 'static>(
    progress: &Bound<PyAny>,
    watch: &Watch,
    work: impl FnOnce(&Watch) -> peeropt::Result<T> + Send + 'static,
) -> PyResult<T> {
    // Rayon's global pool would not survive a fork, which `multiprocessing` makes.
    let pool = rayon::ThreadPoolBuilder::new().build().map_err(|cause| PyRuntimeError::new_err(cause.to_string()))?;
    let (sender, receiver) = mpsc::channel();
    let shared = watch.clone();
    std::thread::Builder::new().spawn(move || _ = sender.send(pool.install(|| work(&shared))))?;
    let receiver = Mutex::new(receiver);
    let wait = |timeout| {
        progress.py().detach(|| receiver.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(timeout))
    };
    loop {
        match wait(GLANCE) {
            Ok(result) => return result.map_err(raised),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("peeropt failed inside; standard error says where"));
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        let report =
            || if progress.is_none() { Ok(()) } else { progress.call1((watch.done(), watch.total())).map(drop) };
        if let Err(error) = progress.py().check_signals().and_then(|()| report()) {
            watch.stop();
            let _ = wait(STOPPING);
            return Err(error);
        }
    }
}
