use super::error::{Error, Result};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// A handle on a run from another thread: it tells how far the run is, and can stop it.
#[derive(Clone, Debug, Default)]
pub struct Watch {
    stop: Arc<AtomicBool>,
    done: Arc<AtomicU64>,
    total: Arc<AtomicU64>,
}

impl Watch {
    /// Asks the run to end with [`Error::Interrupted`]. A real node writes a checkpoint first.
    pub fn stop(&self) {
        self.stop.store(true, Relaxed);
    }

    /// The flag behind [`Watch::stop`], for a signal handler to set.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        self.stop.clone()
    }

    /// Rounds finished, or a sweep's runs.
    pub fn done(&self) -> u64 {
        self.done.load(Relaxed)
    }

    /// The most that [`Watch::done`] can reach; 0 until set-up ends.
    pub fn total(&self) -> u64 {
        self.total.load(Relaxed)
    }

    pub(crate) fn report(&self, done: u64, total: u64) {
        self.done.store(done, Relaxed);
        self.total.store(total, Relaxed);
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.stop.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// A watch that stops with this one and counts on its own.
    pub(crate) fn part(&self) -> Self {
        Self { stop: self.stop.clone(), ..Self::default() }
    }
}
