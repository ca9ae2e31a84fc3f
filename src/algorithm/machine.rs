//! The one interface between a method and a driver.

use super::ledger::Ledger;
use super::summing::{Fit, Summing};
use crate::base::record::{Recorded, recorded};
use crate::codec::{Format, Message};
use serde::{Deserialize, Serialize};

/// Why [`Machine::advance`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Next {
    /// Send the message along [`Route::to`], and come back with those from [`Route::from`].
    Exchange,
    /// The round asked for is complete.
    Pause,
    /// Compare the model's gradient with the tolerance, all nodes together, then call [`Machine::checked`].
    Check,
    /// Run one round of [`Machine::summing`], all nodes together.
    Sum,
    /// The method has found the optimum.
    Converged,
    /// The method can go no further, and could not confirm that this is the optimum.
    Stalled,
    /// The last round is complete.
    Finished,
}

/// Links, by their place among the node's neighbours.
#[derive(Clone, Debug, Default)]
pub(crate) struct Route {
    pub(crate) to: Vec<usize>,
    pub(crate) from: Vec<usize>,
}

recorded!(Route { "to": to, "from": from });

/// What every machine keeps, whatever its method.
#[derive(Default)]
pub(crate) struct Progress {
    /// Rounds complete; on a worker, the last it heard of.
    pub(crate) round: u64,
    pub(crate) route: Route,
    pub(crate) traffic: Traffic,
    /// The length of the vectors it exchanges.
    pub(crate) message_length: usize,
}

recorded!(Progress { "round": round, "route": route, "traffic": traffic } skip { message_length });

/// The neighbours' messages, lent for one call.
#[derive(Clone, Copy, Default)]
pub(crate) struct Inbox<'a> {
    pub(crate) messages: &'a [Message],
    /// For each link, the place of its message in `messages`.
    pub(crate) places: &'a [usize],
    /// For each link, whether it is down in this exchange; empty if none is.
    pub(crate) down: &'a [bool],
}

impl<'a> Inbox<'a> {
    #[inline(always)]
    pub(super) fn message(self, link: usize) -> &'a Message {
        &self.messages[self.places[link]]
    }

    #[inline(always)]
    pub(super) fn is_up(self, link: usize) -> bool {
        self.down.get(link) != Some(&true)
    }

    /// The links that are up, in node order.
    #[inline(always)]
    pub(super) fn links(self) -> impl Iterator<Item = usize> + Clone + 'a {
        (0..self.places.len()).filter(move |&link| self.is_up(link))
    }
}

/// One node's side of a run. Its state is a function of the messages it was given, whatever `until` was.
///
/// What it records is what a checkpoint holds of it.
pub(crate) trait Machine: Recorded + Send + Sync {
    /// Takes the awaited messages, if it awaited any, and computes until it needs more or round `until` is complete.
    fn advance(&mut self, inbox: Inbox, out: &mut Message, until: u64) -> Next;
    fn progress(&self) -> &Progress;
    /// Whether it can take a message of this format.
    fn accepts(&self, format: Format) -> bool;
    /// Its answer so far. A worker has none.
    fn estimate(&self) -> Option<Vec<f64>>;
    /// Notes a check or a sum, in which this node sent `cost`.
    fn checked(&mut self, cost: Traffic);

    fn summing(&mut self) -> Option<&mut dyn Summing> {
        None
    }
    /// What standard errors come from, if the run ended with them.
    fn fit(&self) -> Option<&Fit> {
        None
    }
    fn ledger(&self) -> Option<&Ledger> {
        None
    }
}

/// What one or more nodes sent during the rounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Traffic {
    pub(crate) messages: u64,
    /// The messages that were not notices of silence.
    pub(crate) vectors: u64,
    pub(crate) bytes: u64,
}

recorded!(Traffic { "messages": messages, "vectors": vectors, "bytes": bytes });

impl Traffic {
    /// One message over the tree.
    pub(crate) fn of_bytes(bytes: usize) -> Self {
        Self { messages: 1, vectors: u64::from(bytes > 8), bytes: bytes as u64 }
    }

    pub(crate) fn of(message: &Message) -> Self {
        Self { messages: 1, vectors: u64::from(!message.is_silent()), bytes: message.payload_bytes() as u64 }
    }

    #[inline]
    pub(crate) fn add(&mut self, other: Self, times: usize) {
        self.messages += other.messages * times as u64;
        self.vectors += other.vectors * times as u64;
        self.bytes += other.bytes * times as u64;
    }
}

/// All nodes of a run on a graph at once, for the simulator.
pub(crate) trait Ensemble: Send + Sync {
    /// Runs `rounds`, of which the first communicates if `exchanges` and no other does, on up to `threads` threads.
    fn run(&mut self, rounds: std::ops::Range<u64>, exchanges: bool, threads: usize);
    fn estimate(&self, node: usize) -> Vec<f64>;
    /// A quick look for divergence.
    fn is_finite(&self) -> bool;
}
