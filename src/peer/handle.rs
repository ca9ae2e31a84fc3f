//! The caller's handle on its node.

use super::array::{Array, Lender};
use super::calls::Declared;
use super::message::Purpose;
use super::settings::Rules;
use super::state::{Equipment, State};
use super::stats::{DISAGREEMENT, PeerStats};
use super::summary::PeerSummary;
use crate::base::error::{Error, Result, ensure, input};
use crate::base::text::quoted;
use std::sync::Arc;

/// One node of a graph, which averages the arrays of your own training loop with its neighbours'.
///
/// [`Peer::join`] and [`Peer::launched`] give real ones, and [`PeerSimulation`](crate::PeerSimulation) all in one
/// process, with the same bits. Its calls block, and a thread of its own keeps its links alive between them.
///
/// ```
/// use peeropt::{PeerSettings, PeerSimulation, Topology};
///
/// let topology = Topology::open("ring:4", &Default::default())?;
/// let models = PeerSimulation::new(&topology, &PeerSettings::default()).run(|peer| {
///     let target = peer.index() as f64;
///     let mut weights = vec![0.0; 3];
///     for _ in 0..200 {
///         weights.iter_mut().for_each(|weight| *weight -= 0.1 * (*weight - target));
///         peer.mix(&mut [(&mut weights).into()])?;
///     }
///     peer.finish(&mut [(&mut weights).into()])?;
///     Ok(weights)
/// })?;
/// assert!(models.iter().all(|model| *model == models[0] && (model[0] - 1.5).abs() < 1e-6));
/// # Ok::<(), peeropt::Error>(())
/// ```
///
/// After an error the node has left the run, and every call repeats that error. One that is dropped unclosed is closed
/// then, which waits for the others.
pub struct Peer {
    state: State,
    ending: Option<Result<PeerSummary>>,
}

impl Peer {
    /// Waits until the nodes have met.
    pub(crate) fn start(rules: Arc<Rules>, node: usize, equipment: Equipment) -> Result<Self> {
        let mut peer = Self { state: State::new(rules, node, equipment), ending: None };
        if let Err(error) = peer.state.join() {
            // What is in the folder is another run's.
            peer.state.journal = None;
            peer.fail(error.clone());
            return Err(error);
        }
        Ok(peer)
    }

    /// This node's place in the natural order of the names, from 0.
    pub fn index(&self) -> usize {
        self.state.node
    }

    /// How many nodes the topology has.
    pub fn nodes(&self) -> usize {
        self.state.rules.nodes()
    }

    /// This node's name in the topology.
    pub fn name(&self) -> &str {
        self.state.rules.name(self.state.node)
    }

    /// The steps that [`Peer::mix`] has counted. A node that returns or starts late goes on from a neighbour's count.
    pub fn step(&self) -> u64 {
        self.state.step
    }

    /// What this node has done so far.
    pub fn stats(&mut self) -> PeerStats {
        if self.ending.is_none() {
            self.state.refresh_stats();
        }
        self.state.stats.clone()
    }

    /// Counts a step and, when the schedule says so, averages the arrays in place with the neighbours'. Returns whether
    /// it applied an exchange.
    pub fn mix(&mut self, arrays: &mut [Array]) -> Result<bool> {
        self.guarded(|state| state.mix(arrays))
    }

    /// Replaces the arrays by their mean over all nodes, with the same bits at each. Returns the names of the nodes that
    /// it went without, which takes `patience`.
    ///
    /// For the model that is being mixed, use [`Peer::finish`].
    pub fn mean(&mut self, arrays: &mut [Array]) -> Result<Vec<String>> {
        self.call(Purpose::Mean, arrays, Declared::Nothing)
    }

    /// [`Peer::mean`] of the model that is being mixed. It first ends the exchanges in flight, and while it waits it answers
    /// the neighbours that are still stepping or have just returned. Mixing may go on after it.
    pub fn finish(&mut self, model: &mut [Array]) -> Result<Vec<String>> {
        self.call(Purpose::Mean, model, Declared::Model)
    }

    /// Replaces the arrays by those of the first node that is there. Returns the names of any that it went without.
    pub fn broadcast(&mut self, arrays: &mut [Array]) -> Result<Vec<String>> {
        self.call(Purpose::Broadcast, arrays, Declared::Nothing)
    }

    /// Notes a value at this step, such as a loss, for the files in `out`. Every node gets its curve at the end.
    pub fn log(&mut self, name: &str, value: f64) -> Result<()> {
        self.check_open()?;
        ensure!(
            name != DISAGREEMENT && (1..=100).contains(&name.len()),
            "{} cannot be logged: a name has 1 to 100 bytes, and `{DISAGREEMENT}` is taken",
            quoted(name)
        );
        self.guarded(|state| state.log(name, value))
    }

    /// Waits for all nodes to close, writes the files in `out`, and leaves. A second call gives the same summary.
    ///
    /// With `patience`, give it the model that is being mixed, so that it can answer the neighbours that are
    /// still stepping. Without, or after [`Peer::finish`], an empty list will do.
    pub fn close(&mut self, arrays: &mut [Array]) -> Result<PeerSummary> {
        if let Some(ending) = &self.ending {
            return ending.clone();
        }
        let summary = self.guarded(|state| state.close(arrays))?;
        self.state.refresh_stats();
        self.state.waiter.host.leave(None);
        let written = self.state.journal.as_mut().map_or(Ok(()), |journal| journal.end(&summary));
        self.ending.insert(written.map(|()| summary)).clone()
    }

    /// Leaves at once, and tells the others why. Without `patience` that ends their run too.
    pub fn abort(&mut self, reason: &str) {
        if self.ending.is_none() {
            self.fail(Error::Network(format!("{} stopped at step {}: {reason}", self.state.called(), self.state.step)));
        }
    }

    /// Counts a step if that needs no arrays. If not, [`Peer::mix`] must follow.
    pub(crate) fn try_idle_step(&mut self) -> Result<bool> {
        self.guarded(State::try_idle_step)
    }

    /// Goes on from a checkpoint's step, if this node has neither mixed yet nor come late.
    pub(crate) fn resume_at(&mut self, step: u64) {
        if self.state.model.is_none() && !self.state.is_behind {
            self.state.step = step;
        }
    }

    pub(crate) fn is_patient(&self) -> bool {
        self.state.rules.is_patient()
    }

    pub(crate) fn set_lender(&mut self, lender: Lender) {
        self.state.lender = Some(lender);
    }

    fn call(&mut self, purpose: Purpose, arrays: &mut [Array], declared: Declared) -> Result<Vec<String>> {
        self.guarded(|state| state.call(purpose, arrays, declared).map(|_| state.stats.missing.clone()))
    }

    fn check_open(&self) -> Result<()> {
        match &self.ending {
            None => Ok(()),
            Some(Ok(_)) => Err(input!("{} has closed", self.state.called())),
            Some(Err(error)) => Err(error.clone()),
        }
    }

    fn guarded<T>(&mut self, work: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        self.check_open()?;
        let result = work(&mut self.state);
        self.state.count_waiting();
        result.inspect_err(|error| self.fail(error.clone()))
    }

    fn fail(&mut self, error: Error) {
        let state = &mut self.state;
        let tally = state.tally();
        state.waiter.host.leave(Some(&error));
        if let Some(journal) = &mut state.journal {
            let summary =
                PeerSummary::of_failure(&state.rules, tally, state.waiter.host.is_simulated(), error.to_string());
            if let Err(unwritten) = journal.end(&summary) {
                tracing::warn!("{unwritten}");
            }
        }
        self.ending = Some(Err(error));
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.abort("its loop panicked");
        } else if self.ending.is_none()
            && let Err(error) = self.close(&mut [])
        {
            tracing::warn!("{error}");
        }
    }
}

impl std::fmt::Debug for Peer {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Peer({}, step {})", quoted(self.name()), self.step())
    }
}
