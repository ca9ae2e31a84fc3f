//! A node's links to its neighbours: greeting, heartbeats, timeouts, giving up, and goodbye.
//!
//! A driver calls `handle_*` as things happen and [`Endpoint::handle_time`] at least once a heartbeat. After either,
//! it sends what [`Endpoint::poll_frame`] gives for each link, until [`Endpoint::may_leave`]. Frames may be lost,
//! repeated, delayed or reordered.

mod receive;

use super::frame::{Body, Header, Identity};
use super::link::{Link, Saved};
use crate::base::binary::Digest;
use crate::base::error::{Error, Result};
use crate::base::spelling::{listed, named, quoted};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::time::Duration;

named! {
    /// What a node does about a neighbour that has been silent for the whole timeout.
    OnFailure {
        /// Checkpoint and end the run on every node, to be resumed later.
        Wait = "wait",
        /// Go on without it, and take it back if it returns.
        Continue = "continue",
    }
}

/// The longest packet before set-up has found the dimension: a survey of many categories, or a first vector.
const SETUP_PACKET_BYTES: usize = 1 << 30;
/// How long a node that is leaving waits for an answer to its last word.
const PARTING: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Neighbour {
    name: String,
    link: Link,
    /// Its life, once its hello was accepted.
    life: Option<u32>,
    data: Option<Digest>,
    /// Its frames show that it knows our life.
    greeted: bool,
    /// When a frame last came, and when one last came that showed it hears us too.
    heard: Duration,
    answered: Duration,
    spoken_to: Option<Duration>,
    /// Since when the first unconfirmed segment has been the same one.
    stuck: Option<(u64, Duration)>,
    owes_frame: bool,
    refusal: Option<(u32, String)>,
    given_up: bool,
    trust: Trust,
    finished: bool,
    /// It has acknowledged our goodbye or our abort.
    parted: bool,
}

/// Whether a link restored under `continue` may go on where its checkpoint left off.
#[derive(Clone, Copy, Default, PartialEq)]
enum Trust {
    #[default]
    InStep,
    /// If the neighbour turns out to be in the same epoch.
    IfUnchanged,
    /// No: what was sent since the checkpoint would not be replayed alike.
    Never,
}

/// What a checkpoint holds of a neighbour.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct SavedNeighbour<B = Bytes> {
    pub(super) link: Saved<B>,
    pub(super) data: Option<Digest>,
    pub(super) finished: bool,
}

/// How this node is ending.
enum Ending {
    Finished,
    /// If `announced`, the neighbours are told and end too.
    Failed {
        error: Error,
        announced: bool,
    },
}

pub(crate) struct Endpoint {
    identity: Identity,
    neighbours: Vec<Neighbour>,
    life: u32,
    patience: Duration,
    now: Duration,
    keeps_checkpoints: bool,
    /// The longest packet, once set-up is over.
    packet_bytes: Option<usize>,
    ending: Option<(Duration, Ending)>,
    /// Frames that were dropped as malformed.
    pub(crate) rejected: u64,
}

impl Endpoint {
    /// `life` must not be 0, and must differ from this node's earlier ones. Time starts at zero.
    pub(crate) fn new(identity: Identity, neighbours: Vec<String>, life: u32, patience: Duration) -> Self {
        let neighbours = neighbours.into_iter().map(|name| Neighbour { name, ..Neighbour::default() }).collect();
        let (now, keeps_checkpoints) = (Duration::ZERO, false);
        Self {
            identity,
            neighbours,
            life,
            patience,
            now,
            keeps_checkpoints,
            packet_bytes: None,
            ending: None,
            rejected: 0,
        }
    }

    pub(crate) fn heartbeat(&self) -> Duration {
        (self.patience / 10).min(Duration::from_millis(500))
    }

    pub(super) fn identity(&self) -> &Identity {
        &self.identity
    }

    pub(crate) fn name(&self, link: usize) -> &str {
        &self.neighbours[link].name
    }

    /// For how long the link has not worked in both directions.
    pub(crate) fn silence(&self, link: usize) -> Duration {
        self.now.saturating_sub(self.neighbours[link].answered)
    }

    /// Whether lost neighbours are given up instead of ending the run. Set-up needs everyone.
    pub(super) fn is_tolerant(&self) -> bool {
        self.identity.on_failure == Some(OnFailure::Continue) && self.packet_bytes.is_some()
    }

    pub(crate) fn handle_connected(&mut self, link: usize) {
        let neighbour = &mut self.neighbours[link];
        neighbour.link.resend_all();
        (neighbour.greeted, neighbour.owes_frame) = (false, true);
    }

    pub(crate) fn handle_time(&mut self, now: Duration) {
        // Time in which this process did not run is not the neighbours' silence.
        let asleep = now.saturating_sub(self.now).saturating_sub(3 * self.heartbeat());
        let (resend_after, mut lost) = (4 * self.heartbeat(), Vec::new());
        self.now = now;
        for (link, neighbour) in self.neighbours.iter_mut().enumerate() {
            neighbour.answered = now.min(neighbour.answered + asleep);
            neighbour.stuck = match (neighbour.link.unconfirmed(), neighbour.stuck) {
                (Some(first), Some((same, since))) if first == same && now < since + resend_after => {
                    Some((same, since))
                }
                (Some(first), before) => {
                    if before.is_some_and(|(same, _)| same == first) {
                        neighbour.link.resend_first();
                    }
                    Some((first, now))
                }
                (None, _) => None,
            };
            if now >= neighbour.answered + self.patience && !neighbour.given_up && self.ending.is_none() {
                lost.push(link);
            }
        }
        if self.is_tolerant() {
            for link in lost {
                tracing::warn!(peer = self.name(link), "silent for the whole timeout; going on without it");
                self.restart_link(link);
                self.neighbours[link].given_up = true;
            }
        } else if !lost.is_empty() {
            let never = lost.iter().all(|&link| self.neighbours[link].life.is_none());
            let (lost, seconds) =
                (listed(lost.iter().map(|&link| quoted(self.name(link))), 8), self.patience.as_secs_f64());
            let (own, what) = (quoted(&self.identity.name), if never { "never answered" } else { "stopped answering" });
            self.fail(Error::Network(format!(
                "node {lost} {what} node {own}, which waited {seconds} s (--peer-timeout). Check that it runs and can be \
                 reached, then run the same commands again to resume"
            )));
        }
    }

    pub(crate) fn poll_frame(&mut self, now: Duration, link: usize) -> Option<Vec<u8>> {
        let (heartbeat, neighbour) = (self.heartbeat(), &mut self.neighbours[link]);
        let due = neighbour.owes_frame || neighbour.spoken_to.is_none_or(|last| now >= last + heartbeat);
        let (mut to, mut bytes) = (neighbour.life.unwrap_or(0), Bytes::new());
        let body = match (neighbour.refusal.take(), &self.ending) {
            (Some((life, reason)), _) => {
                to = life;
                Body::Refusal { reason, established: neighbour.data.is_some() }
            }
            _ if !neighbour.greeted => due.then(|| Body::Hello(self.identity.clone()))?,
            (_, Some((_, Ending::Failed { error, announced: true }))) => due.then(|| Body::Abort(error.clone()))?,
            _ => match (neighbour.trust == Trust::InStep).then(|| neighbour.link.poll_segment()).flatten() {
                Some((number, segment)) => {
                    bytes = segment.bytes;
                    Body::Segment { number, last: segment.last }
                }
                None => (due || neighbour.link.owes_status()).then_some(Body::Heartbeat)?,
            },
        };
        (neighbour.owes_frame, neighbour.spoken_to) = (false, Some(now));
        let header = Header {
            from: self.life,
            to,
            hears: now < neighbour.heard + self.patience,
            status: neighbour.link.poll_status(self.keeps_checkpoints),
            finished: matches!(self.ending, Some((_, Ending::Finished))),
            goodbye: neighbour.finished,
            body,
        };
        Some(header.write(&bytes))
    }

    /// Ends the run with `error`, unless it has ended already.
    ///
    /// An interrupt, or a fault of this machine after set-up, is not announced: this node may be back in time.
    pub(crate) fn fail(&mut self, error: Error) {
        let announced = match error {
            Error::Interrupted => false,
            Error::Input(_) => self.packet_bytes.is_none(),
            Error::Network(_) => !self.is_tolerant(),
            Error::Diverged(_) => true,
        };
        self.end(Ending::Failed { error, announced });
    }

    /// Notes that the result is safe, so that nothing more is needed from anyone.
    pub(super) fn finish(&mut self) {
        // The result is whole whatever went wrong while it was being saved.
        self.ending = None;
        self.end(Ending::Finished);
    }

    fn end(&mut self, ending: Ending) {
        if self.ending.is_none() {
            self.ending = Some((self.now, ending));
            self.neighbours.iter_mut().for_each(|neighbour| neighbour.owes_frame = true);
        }
    }

    /// The error that the run has ended with, if it has.
    pub(super) fn check(&self) -> Result<()> {
        match &self.ending {
            Some((_, Ending::Failed { error, .. })) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// The neighbours that may still need this node, and have not been silent for the whole timeout.
    pub(super) fn dependants(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.neighbours.len()).filter(|&link| !self.neighbours[link].finished && self.silence(link) < self.patience)
    }

    /// The neighbours that this node would miss.
    pub(crate) fn awaited(&self) -> impl Iterator<Item = usize> + '_ {
        let needed = |one: &Neighbour| !(one.given_up || one.finished && self.ending.is_some());
        (0..self.neighbours.len()).filter(move |&link| needed(&self.neighbours[link]))
    }

    /// Whether every neighbour that can hear this node's last word has had the time to.
    pub(crate) fn may_leave(&self) -> bool {
        let Some((since, ending)) = &self.ending else { return false };
        let told = |link: usize| self.neighbours[link].parted || self.silence(link) >= self.patience;
        let unannounced = matches!(ending, Ending::Failed { announced: false, .. });
        unannounced || self.now >= *since + PARTING || (0..self.neighbours.len()).all(told)
    }

    pub(super) fn keep_checkpoints(&mut self) {
        self.keeps_checkpoints = true;
    }

    /// Notes that set-up is over, and how long a vector is.
    pub(super) fn begin_rounds(&mut self, message_length: usize) {
        // A sparse entry takes up to 13 bytes; the rest is for lists of nodes.
        self.packet_bytes = Some(16 * message_length + (8 << 20));
    }

    pub(super) fn link(&mut self, link: usize) -> &mut Link {
        &mut self.neighbours[link].link
    }

    /// The link's epoch, unless it has been given up.
    pub(super) fn epoch(&self, link: usize) -> Option<u64> {
        Some(&self.neighbours[link]).filter(|neighbour| !neighbour.given_up).map(|neighbour| neighbour.link.epoch())
    }

    /// Empties both streams and starts a new epoch, which the neighbour will follow.
    pub(super) fn restart_link(&mut self, link: usize) {
        let neighbour = &mut self.neighbours[link];
        (neighbour.link, neighbour.owes_frame) = (Link::fresh(neighbour.link.epoch() + 1), true);
        if neighbour.trust != Trust::InStep {
            neighbour.trust = Trust::Never;
        }
    }

    pub(super) fn save(&self) -> Vec<SavedNeighbour> {
        self.neighbours
            .iter()
            .map(|one| SavedNeighbour { link: one.link.save(), data: one.data, finished: one.finished })
            .collect()
    }

    /// `replays(link)` says whether this node will send on a link again just what it sent since the checkpoint.
    pub(super) fn restore(&mut self, saved: Vec<SavedNeighbour>, replays: impl Fn(usize) -> bool) {
        let tolerant = self.identity.on_failure == Some(OnFailure::Continue);
        for (link, (neighbour, saved)) in self.neighbours.iter_mut().zip(saved).enumerate() {
            (neighbour.link, neighbour.data, neighbour.finished) =
                (Link::restore(saved.link), saved.data, saved.finished);
            if tolerant {
                neighbour.trust = if replays(link) { Trust::IfUnchanged } else { Trust::Never };
            }
        }
    }
}
