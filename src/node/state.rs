//! What a node's program and its driver share.

use super::Audit;
use super::packet::{Packet, Topic};
use crate::algorithm::Traffic;
use crate::base::binary;
use crate::base::error::{Error, Result};
use crate::base::text::quoted;
use crate::collective::{Content, Links, Subject};
use crate::link::Endpoint;
use bytes::Bytes;
use serde::Serialize;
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

/// How long a stretch of work may take.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Workload {
    /// Short enough for the network's thread.
    Light,
    #[default]
    Heavy,
}

/// How the program is doing.
#[derive(Clone, Debug, Default)]
pub(crate) struct NodeStatus {
    pub(crate) phase: Phase,
    /// What set-up is at, and the bytes it has sent.
    pub(crate) subject: Subject,
    pub(crate) setup_bytes: u64,
    pub(crate) round: u64,
    pub(crate) rounds: u64,
    pub(crate) traffic: Traffic,
    pub(crate) checkpoints: u64,
    /// The links that it waits for.
    pub(crate) waiting: Vec<usize>,
    /// Of its next stretch of work.
    pub(crate) workload: Workload,
    /// It stopped to let the driver act, not for want of a packet.
    pub(super) yielded: bool,
    /// Set by the driver: write a checkpoint at the next chance.
    pub(crate) checkpoint_due: bool,
    /// Set by the driver: do not wait for neighbours to finish.
    pub(crate) interrupted: bool,
}

pub(crate) struct NodeState {
    pub(crate) endpoint: Endpoint,
    pub(crate) status: NodeStatus,
    audit: Option<Arc<dyn Audit>>,
    /// Why a packet could not be recorded. It was not sent either, so no checkpoint may follow.
    pub(super) audit_failure: Option<Error>,
}

/// The lock is never held while computing.
#[derive(Clone)]
pub(crate) struct SharedState(Arc<Mutex<NodeState>>);

impl SharedState {
    pub(super) fn new(endpoint: Endpoint, audit: Option<Arc<dyn Audit>>) -> Self {
        Self(Arc::new(Mutex::new(NodeState { endpoint, status: NodeStatus::default(), audit, audit_failure: None })))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, NodeState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets the driver send and receive, and tells it how much work follows.
    pub(super) async fn yield_to_driver(&self, workload: Workload) {
        let mut first = true;
        poll_fn(|_| {
            if !std::mem::take(&mut first) {
                return Poll::Ready(());
            }
            let status = &mut self.lock().status;
            status.yielded = true;
            status.workload = workload;
            Poll::Pending
        })
        .await;
    }

    /// Stays for as long as a neighbour may still need this node, and lets `serve` answer them.
    pub(super) async fn see_off(&self, mut serve: impl FnMut(&mut NodeState)) -> Result<()> {
        poll_fn(|_| {
            self.poll(|state| {
                serve(state);
                state.status.phase = Phase::Goodbye;
                state.status.waiting = state.endpoint.dependants().collect();
                Ok((state.status.waiting.is_empty() || state.status.interrupted).then_some(()))
            })
        })
        .await
    }

    /// Tries `attempt`, which lists the links it still needs in `status.waiting`, until it has an answer or the run fails.
    pub(super) fn poll<T>(&self, attempt: impl FnOnce(&mut NodeState) -> Result<Option<T>>) -> Poll<Result<T>> {
        let mut state = self.lock();
        state.status.waiting.clear();
        state.endpoint.check()?;
        attempt(&mut state).transpose().map_or(Poll::Pending, Poll::Ready)
    }
}

impl NodeState {
    pub(super) fn send(&mut self, links: &[usize], packet: &Bytes, subject: Subject, content: Content) {
        for &link in links {
            if let Some(audit) = self.audit.as_ref().filter(|_| self.audit_failure.is_none()) {
                self.audit_failure =
                    audit.record_packet(self.endpoint.name(link), packet.len(), subject, content).err();
            }
            match &self.audit_failure {
                Some(error) => self.endpoint.fail(error.clone()),
                None => self.endpoint.link(link).push(packet.clone()),
            }
        }
    }

    /// Sends a packet that says who takes part. `body` is all that it holds.
    pub(super) fn announce(&mut self, link: usize, front: Packet, body: &impl Serialize) {
        self.send(
            &[link],
            &front.write(&binary::encode(body)),
            Subject::Membership,
            Content::Clear(&|| serde_json::json!([front, body])),
        );
    }

    pub(super) fn broke_protocol(&mut self, link: usize, what: &str) -> Error {
        self.endpoint.reject(link, what);
        Error::Network(format!("node {} sent {what}", quoted(self.endpoint.name(link))))
    }
}

/// A node's links for one sequence of sums.
pub(super) struct Channel<'a> {
    pub(super) shared: &'a SharedState,
    pub(super) topic: Topic,
}

impl Links for Channel<'_> {
    fn send(&mut self, links: &[usize], body: Bytes, subject: Subject, content: Content) {
        let packet = Packet::Collective(self.topic).write(&body);
        let mut state = self.shared.lock();
        if self.topic == Topic::Setup {
            state.status.setup_bytes += (body.len() * links.len()) as u64;
        }
        state.send(links, &packet, subject, content);
    }

    fn begin(&mut self, subject: Subject) {
        let status = &mut self.shared.lock().status;
        if std::mem::replace(&mut status.subject, subject) != subject && self.topic == Topic::Setup {
            tracing::debug!(step = ?subject, sent_bytes = status.setup_bytes, "set-up");
        }
    }

    fn fail_privately(&mut self, error: &Error, told: Error) {
        self.shared.lock().endpoint.fail_privately(error.clone(), told);
    }

    fn poll_receive(&mut self, link: usize) -> Poll<Result<Bytes>> {
        self.shared.poll(|state| match state.endpoint.link(link).take().map(|bytes| Packet::read(&bytes)) {
            Some(Some((packet, body))) if packet == Packet::Collective(self.topic) => Ok(Some(body)),
            Some(_) => Err(state.broke_protocol(link, "a message out of turn")),
            None => {
                state.status.waiting.push(link);
                Ok(None)
            }
        })
    }
}
