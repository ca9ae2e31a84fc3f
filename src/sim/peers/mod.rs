//! All the peers of a run in one process, on a virtual clock.
//!
//! Each node's loop has a thread, and one runs at a time: the one whose turn the clock says it is. The stations are the
//! real ones, and what passes between them is the real frames.

#[cfg(test)]
mod conditions;
#[cfg(test)]
mod faults;
mod seat;
mod timing;
mod world;

pub(crate) use seat::Seat;

use crate::base::error::{At, Error, Result, ensure};
use crate::base::limits;
use crate::base::watch::Watch;
use crate::peer::{Action, Peer, PeerSettings, Rules};
use crate::report::Recording;
use crate::topology::Topology;
use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use timing::Timing;
use world::Stage;

/// Runs a function as every node of a graph, in this process and with no sockets.
///
/// A deterministic function gives the bits of real nodes. Time is virtual, and passes only as this is told: with
/// `patience` the result depends on that, and is the same for the same seed. The nodes take turns, so they must not wait
/// for each other except through their [`Peer`], whose page has an example.
#[must_use]
pub struct PeerSimulation {
    topology: Topology,
    settings: PeerSettings,
    timing: Timing,
    scripts: Option<Vec<VecDeque<Action>>>,
    watch: Watch,
}

impl PeerSimulation {
    /// One in which steps and messages take no time.
    pub fn new(topology: &Topology, settings: &PeerSettings) -> Self {
        let (topology, settings) = (topology.clone(), settings.clone());
        Self { topology, settings, timing: Timing::default(), scripts: None, watch: Watch::default() }
    }

    /// One in which each node sends and applies its exchanges just when it did in a finished run, whose `out` folders
    /// also give the topology and the settings.
    pub fn replay(folders: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self> {
        let folders: Vec<PathBuf> = folders.into_iter().map(|folder| folder.as_ref().to_owned()).collect();
        let Recording { topology, averaging, scripts } = Recording::read(&folders)?;
        Ok(Self { scripts, ..Self::new(&topology, &averaging.into()) })
    }

    /// The seconds that a step takes: one figure for all nodes, or one for each.
    pub fn step_seconds(mut self, seconds: &[f64]) -> Self {
        self.timing.step_seconds = seconds.to_vec();
        self
    }

    /// Multiplies each step's time by a log-normal draw with mean 1, whose logarithm has this deviation.
    pub fn jitter(mut self, deviation: f64) -> Self {
        self.timing.jitter = deviation;
        self
    }

    /// Each link's delay one way, in milliseconds.
    pub fn latency(mut self, milliseconds: f64) -> Self {
        self.timing.latency_ms = milliseconds;
        self
    }

    /// Each link's rate each way, in Mbit/s.
    pub fn bandwidth(mut self, megabits: f64) -> Self {
        self.timing.megabits = megabits;
        self
    }

    /// A handle that can stop the run.
    pub fn watch(self, watch: &Watch) -> Self {
        Self { watch: watch.clone(), ..self }
    }

    /// Returns the function's results in node order, or the first error. A peer that it leaves open is closed.
    pub fn run<T: Send>(self, function: impl Fn(&mut Peer) -> Result<T> + Sync) -> Result<Vec<T>> {
        let first_error = OnceLock::new();
        let play = |seat: Seat| {
            let result = seat.join().and_then(|mut peer| {
                let result = function(&mut peer).and_then(|result| peer.close(&mut []).map(|_| result));
                result.inspect_err(|error| peer.abort(&error.to_string()))
            });
            // Still in this node's turn, so that the cause comes before its consequences.
            result.map_err(|error| _ = first_error.set(error)).ok()
        };
        let results = std::thread::scope(|scope| {
            let start = |seat| std::thread::Builder::new().spawn_scoped(scope, || play(seat));
            let threads = self
                .seats()?
                .into_iter()
                .map(start)
                .collect::<Result<Vec<_>, _>>()
                .at("cannot start a node's thread")?;
            let results = threads
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            Ok::<Vec<_>, Error>(results.flatten().collect())
        })?;
        first_error.into_inner().map_or(Ok(results), Err)
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.topology
    }

    pub(crate) fn settings_mut(&mut self) -> &mut PeerSettings {
        &mut self.settings
    }

    /// One for each node, to be taken to a thread of its own.
    pub(crate) fn seats(self) -> Result<Vec<Seat>> {
        let nodes = self.topology.len();
        ensure!(
            nodes <= limits::SIMULATED_PEERS,
            "{nodes} nodes are above the limit of {}, since each simulated peer has a thread",
            limits::SIMULATED_PEERS
        );
        self.timing.check(nodes)?;
        let rules = Arc::new(Rules::new(&self.topology, &self.settings)?);
        let stage = Arc::new(Stage::new(rules, self.timing, self.watch));
        let mut scripts = self.scripts.into_iter().flatten();
        Ok((0..nodes).map(|node| Seat::new(stage.clone(), node, self.settings.out.clone(), scripts.next())).collect())
    }
}
