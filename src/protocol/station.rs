//! What a node's program and its driver share.

use super::packet::{Packet, Topic};
use super::{Endpoint, Port};
use crate::algorithm::Traffic;
use crate::base::error::{Error, Result};
use crate::base::spelling::quoted;
use bytes::Bytes;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    #[default]
    Setup,
    Rounds,
    Closing,
    /// The result is safe, and neighbours may still need this node.
    Goodbye,
}

/// How the program is doing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pulse {
    pub(crate) phase: Phase,
    pub(crate) round: u64,
    pub(crate) rounds: u64,
    pub(crate) traffic: Traffic,
    pub(crate) checkpoints: u64,
    /// The links that it waits for.
    pub(crate) waiting: Vec<usize>,
    /// Its next stretch of work is short enough to run on the network's thread.
    pub(crate) light: bool,
    /// It stopped to let the driver act, not for want of a packet.
    pub(super) yielded: bool,
    /// Set by the driver: write a checkpoint at the next chance.
    pub(crate) checkpoint_due: bool,
    /// Set by the driver: do not wait for neighbours to finish.
    pub(crate) hurried: bool,
}

pub(crate) struct Station {
    pub(crate) endpoint: Endpoint,
    pub(crate) pulse: Pulse,
}

/// The lock is never held while computing.
#[derive(Clone)]
pub(crate) struct Shared(Arc<Mutex<Station>>);

impl Shared {
    pub(super) fn new(endpoint: Endpoint) -> Self {
        Self(Arc::new(Mutex::new(Station { endpoint, pulse: Pulse::default() })))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Station> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets the driver send and receive, and tells it whether what follows is `light`.
    pub(super) async fn breathe(&self, light: bool) {
        let mut first = true;
        poll_fn(|_| {
            if !std::mem::take(&mut first) {
                return Poll::Ready(());
            }
            let pulse = &mut self.lock().pulse;
            (pulse.yielded, pulse.light) = (true, light);
            Poll::Pending
        })
        .await;
    }

    /// Tries `attempt`, which lists the links it still needs in `pulse.waiting`, until it has an answer or the run fails.
    pub(super) fn poll<T>(&self, attempt: impl FnOnce(&mut Station) -> Result<Option<T>>) -> Poll<Result<T>> {
        let mut station = self.lock();
        station.pulse.waiting.clear();
        station.endpoint.check()?;
        attempt(&mut station).transpose().map_or(Poll::Pending, Poll::Ready)
    }
}

impl Station {
    pub(super) fn send(&mut self, links: &[usize], packet: &Bytes) {
        links.iter().for_each(|&link| self.endpoint.link(link).push(packet.clone()));
    }

    pub(super) fn broke_protocol(&mut self, link: usize, what: &str) -> Error {
        self.endpoint.reject(link, what);
        Error::Network(format!("node {} sent {what}", quoted(self.endpoint.name(link))))
    }
}

/// A station's links for one sequence of sums.
pub(super) struct Channel<'a>(pub(super) &'a Shared, pub(super) Topic);

impl Port for Channel<'_> {
    fn send(&mut self, links: &[usize], body: Bytes) {
        let packet = Packet::Team(self.1).write(&body);
        self.0.lock().send(links, &packet);
    }

    fn poll_receive(&mut self, link: usize) -> Poll<Result<Bytes>> {
        self.0.poll(|station| match station.endpoint.link(link).take().map(|bytes| Packet::read(&bytes)) {
            Some(Some((packet, body))) if packet == Packet::Team(self.1) => Ok(Some(body)),
            Some(_) => Err(station.broke_protocol(link, "a message out of turn")),
            None => {
                station.pulse.waiting.push(link);
                Ok(None)
            }
        })
    }
}
