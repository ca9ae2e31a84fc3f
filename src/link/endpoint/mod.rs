//! A node's links to its neighbours: greeting, heartbeats, timeouts, giving up, and goodbye.
//!
//! A driver calls `handle_*` as things happen and [`Endpoint::handle_time`] at least once a heartbeat. After either,
//! it sends what [`Endpoint::poll_frame`] gives for each link, until [`Endpoint::may_leave`]. Frames may be lost,
//! repeated, delayed or reordered.

mod greeting;
mod receive;

use super::echo::Echo;
use super::frame::{Body, Frame, Greeting, Header, Passed, StudyPlace};
use super::identity::{Identity, OnFailure};
use super::stream::{Link, Saved};
use crate::base::binary::Digest;
use crate::base::error::{Error, Result, ensure};
use crate::base::text::{listed, quoted};
use bytes::Bytes;
use std::time::Duration;

/// The longest packet before set-up has found the dimension: a survey of many categories, or a first vector.
const SETUP_PACKET_BYTES: usize = 1 << 30;
/// How long a node that is leaving waits for an answer to its last word.
const PARTING: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Neighbour {
    name: String,
    link: Link,
    echo: Echo,
    /// Its incarnation, once its hello was accepted.
    incarnation: Option<u32>,
    data: Option<Digest>,
    /// Its frames show that it knows our incarnation.
    greeted: bool,
    /// When a frame last came, and when one last came that showed it hears us too.
    heard: Duration,
    answered: Duration,
    spoken_to: Option<Duration>,
    /// Its last frame said that it hears us.
    hears: bool,
    /// The serial of our last frame, and the greatest of its incarnation's.
    serial: u64,
    seen: u64,
    /// The incarnation before this one, and whether that has come back, as only a second process with its key would.
    former: Option<u32>,
    has_twin: bool,
    /// Since when it has said that it is loading its data.
    loading: Option<Duration>,
    owes_frame: bool,
    /// For an incarnation that greeted this node and was not let in.
    answer: Option<(u32, Body)>,
    /// The last incarnation that greeted with another job, where one of the two jobs is finished.
    stray: Option<u32>,
    /// This process has met it in an earlier entry of their study.
    was_met: bool,
    given_up: bool,
    resumption: Resumption,
    finished: bool,
    /// It has acknowledged our goodbye or our abort.
    parted: bool,
    /// Why it left a run that goes on without it.
    farewell: Option<String>,
}

impl Neighbour {
    fn is_known(&self) -> bool {
        self.incarnation.is_some() || self.was_met
    }
}

/// The study that a job is an entry of.
pub(crate) struct InStudy {
    pub(crate) digest: Digest,
    /// How the entries before this one ended.
    pub(crate) passed: Vec<Passed>,
    /// By link: whether this process has met the neighbour.
    pub(crate) met: Vec<bool>,
    /// A node with a result waits for a neighbour to start, as one without does.
    pub(crate) awaits_start: bool,
}

/// What it means for a link that the neighbour's process starts again.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Restart {
    /// It replays from its checkpoint.
    Replays,
    /// It has lost its state, which the run needs.
    EndsTheRun,
    /// It has lost its state, and the link starts afresh. Silence alone ends nothing: what was sent waits for it.
    StartsAfresh,
}

/// While this stays the same, both ends of a link have seen the same packets.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Session {
    incarnation: u32,
    epoch: u64,
}

/// Whether a link restored under `continue` may go on where its checkpoint left off.
#[derive(Clone, Copy, Default, PartialEq)]
enum Resumption {
    #[default]
    InStep,
    /// If the neighbour turns out to be in the same epoch.
    IfUnchanged,
    /// No: what was sent since the checkpoint would not be replayed alike.
    Never,
}

/// What a checkpoint holds of a neighbour.
#[derive(Clone, Debug, Default)]
pub(crate) struct SavedNeighbour {
    pub(crate) link: Saved,
    pub(crate) data: Option<Digest>,
    pub(crate) finished: bool,
}

/// How this node is ending.
enum Ending {
    Finished,
    /// Neighbours that are `told` something end too.
    Failed {
        error: Error,
        told: Option<Error>,
    },
}

/// How long a neighbour may be silent.
#[derive(Clone, Copy)]
pub(crate) struct Timeouts {
    /// Before this process has met it.
    pub(crate) start: Duration,
    pub(crate) peer: Duration,
}

impl Timeouts {
    /// From the user's `--peer-timeout` and `--start-timeout`.
    pub(crate) fn given(peer: Option<f64>, start: Option<f64>) -> Result<Self> {
        let duration = |flag: &str, seconds: f64| {
            ensure!((0.1..=1e9).contains(&seconds), "{flag} is {seconds}, and must be from 0.1 to 1e9 seconds");
            Ok(Duration::from_secs_f64(seconds))
        };
        Ok(Self {
            peer: duration("--peer-timeout", peer.unwrap_or(120.0))?,
            start: duration("--start-timeout", start.or(peer).unwrap_or(3600.0))?,
        })
    }

    pub(crate) fn heartbeat(self) -> Duration {
        (self.peer / 10).min(Duration::from_millis(500))
    }
}

pub(crate) struct Endpoint {
    identity: Identity,
    neighbours: Vec<Neighbour>,
    incarnation: u32,
    timeouts: Timeouts,
    restart: Restart,
    now: Duration,
    keeps_checkpoints: bool,
    /// The longest packet, once set-up is over.
    packet_bytes: Option<usize>,
    ending: Option<(Duration, Ending)>,
    has_result: bool,
    study: Option<InStudy>,
    /// The error that it ends with is about who takes part, not about this job.
    is_disbanded: bool,
    /// Frames that were dropped as malformed.
    pub(crate) rejected: u64,
}

impl Endpoint {
    /// `incarnation` must not be 0, and must differ from this node's earlier ones. Time starts at zero.
    pub(crate) fn new(identity: Identity, neighbours: Vec<String>, incarnation: u32, timeouts: Timeouts) -> Self {
        let neighbours = neighbours.into_iter().map(|name| Neighbour { name, ..Neighbour::default() }).collect();

        Self {
            identity,
            neighbours,
            incarnation,
            timeouts,
            restart: Restart::Replays,
            now: Duration::ZERO,
            keeps_checkpoints: false,
            packet_bytes: None,
            ending: None,
            has_result: false,
            study: None,
            is_disbanded: false,
            rejected: 0,
        }
    }

    pub(crate) fn on_restart(self, restart: Restart) -> Self {
        Self { restart, ..self }
    }

    pub(crate) fn in_study(mut self, study: InStudy) -> Self {
        self.neighbours.iter_mut().zip(&study.met).for_each(|(neighbour, &met)| neighbour.was_met = met);
        Self { study: Some(study), ..self }
    }

    /// By link.
    pub(crate) fn met(&self) -> Vec<bool> {
        self.neighbours.iter().map(Neighbour::is_known).collect()
    }

    pub(crate) fn heartbeat(&self) -> Duration {
        self.timeouts.heartbeat()
    }

    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }

    pub(crate) fn name(&self, link: usize) -> &str {
        &self.neighbours[link].name
    }

    /// That of the slowest link, once it is measured.
    pub(crate) fn round_trip(&self) -> Option<Duration> {
        self.neighbours.iter().filter_map(|neighbour| neighbour.echo.round_trip).max()
    }

    /// For how long the link has not worked in both directions.
    pub(crate) fn silence(&self, link: usize) -> Duration {
        self.now.saturating_sub(self.neighbours[link].answered)
    }

    /// Whether lost neighbours are given up instead of ending the run. Set-up needs everyone.
    pub(crate) fn is_tolerant(&self) -> bool {
        let continues = self.identity.on_failure == Some(OnFailure::Continue) && self.packet_bytes.is_some();
        continues || self.restart == Restart::StartsAfresh
    }

    /// Whether the run has begun with this neighbour or without it, so that a mistake of its must not end the run.
    fn is_established(&self, link: usize) -> bool {
        self.neighbours[link].data.is_some() || self.restart == Restart::StartsAfresh && self.packet_bytes.is_some()
    }

    /// None until the neighbour has greeted this node.
    pub(crate) fn session(&self, link: usize) -> Option<Session> {
        let neighbour = &self.neighbours[link];
        Some(Session { incarnation: neighbour.incarnation?, epoch: neighbour.link.epoch() })
    }

    pub(crate) fn has_finished(&self, link: usize) -> bool {
        self.neighbours[link].finished
    }

    /// Why the neighbour left a run that goes on without it.
    pub(crate) fn farewell(&self, link: usize) -> Option<&str> {
        self.neighbours[link].farewell.as_deref()
    }

    pub(crate) fn handle_connected(&mut self, link: usize) {
        let neighbour = &mut self.neighbours[link];
        neighbour.link.resend_all();
        neighbour.greeted = false;
        neighbour.owes_frame = true;
    }

    /// Bytes have come on the link's connection. On a slow link a whole frame may take longer than the timeout.
    pub(crate) fn handle_bytes(&mut self, now: Duration, link: usize) {
        let neighbour = &mut self.neighbours[link];
        if neighbour.greeted && neighbour.hears {
            neighbour.heard = now;
            neighbour.answered = now;
        }
    }

    pub(crate) fn is_loading(&self, link: usize) -> bool {
        self.neighbours[link].loading.is_some()
    }

    pub(crate) fn has_met_anyone(&self) -> bool {
        self.neighbours.iter().any(|neighbour| neighbour.incarnation.is_some())
    }

    pub(crate) fn handle_time(&mut self, now: Duration) {
        // Time in which this process did not run is not the neighbours' silence.
        let asleep = now.saturating_sub(self.now).saturating_sub(3 * self.heartbeat());
        let for_strangers = if self.is_tolerant() { self.timeouts.peer } else { self.timeouts.start };
        let mut lost = Vec::new();
        self.now = now;
        for (link, neighbour) in self.neighbours.iter_mut().enumerate() {
            neighbour.answered = now.min(neighbour.answered + asleep);
            let timeout = if neighbour.is_known() { self.timeouts.peer } else { for_strangers };
            if now >= neighbour.answered + timeout && !neighbour.given_up && self.ending.is_none() {
                lost.push(link);
            }
        }
        if self.restart == Restart::StartsAfresh {
            return;
        }
        if self.is_tolerant() {
            for link in lost {
                tracing::warn!(peer = self.name(link), "silent for the whole timeout; going on without it");
                self.restart_link(link);
                self.neighbours[link].given_up = true;
            }
        } else if !lost.is_empty() {
            let never = lost.iter().all(|&link| !self.neighbours[link].is_known());
            let twin = lost.iter().any(|&link| self.neighbours[link].has_twin);
            let lost = listed(lost.iter().map(|&link| quoted(self.name(link))), 8);
            let own = quoted(&self.identity.name);
            let waited = match never {
                true => format!(
                    "never answered node {own}, which waited {} s (--start-timeout)",
                    self.timeouts.start.as_secs_f64()
                ),
                false => format!(
                    "stopped answering node {own}, which waited {} s (--peer-timeout)",
                    self.timeouts.peer.as_secs_f64()
                ),
            };
            let check = match (twin, &self.study) {
                (true, _) => "Two processes use its key: stop one",
                (false, None) => "Check that it runs and can be reached",
                (false, Some(_)) => {
                    "Its log says whether it has refused or already finished the study: a changed file and --fresh are for every site. Check that it runs and can be reached"
                }
            };
            let then =
                if self.restart == Restart::Replays { ", then run the same commands again to resume" } else { "" };
            self.fail(Error::Network(format!("node {lost} {waited}. {check}{then}")));
        }
    }

    pub(crate) fn poll_frame(&mut self, now: Duration, link: usize) -> Option<Frame> {
        let heartbeat = self.heartbeat();
        let study = self.place_in_study();
        let neighbour = &mut self.neighbours[link];
        let due = neighbour.owes_frame || neighbour.spoken_to.is_none_or(|last| now >= last + heartbeat);
        let mut to = neighbour.incarnation.unwrap_or(0);
        let mut bytes = Bytes::new();
        let body = match (neighbour.answer.take(), &self.ending) {
            (Some((incarnation, answer)), _) => {
                to = incarnation;
                answer
            }
            _ if !neighbour.greeted => due.then(|| {
                Body::Hello(Greeting { identity: self.identity.clone(), has_result: self.has_result, study })
            })?,
            (_, Some((_, Ending::Failed { told: Some(told), .. }))) if self.is_disbanded => {
                due.then(|| Body::Disband(told.clone()))?
            }
            (_, Some((_, Ending::Failed { told: Some(told), .. }))) => due.then(|| Body::Abort(told.clone()))?,
            _ => match (neighbour.resumption == Resumption::InStep)
                .then(|| neighbour.link.poll_segment(neighbour.serial + 1))
                .flatten()
            {
                Some((number, segment)) => {
                    bytes = segment.bytes;
                    Body::Segment { number, last: segment.last }
                }
                None => (due || neighbour.link.owes_status()).then_some(Body::Heartbeat)?,
            },
        };
        neighbour.owes_frame = false;
        neighbour.spoken_to = Some(now);
        neighbour.serial += 1;
        let header = Header {
            from: self.incarnation,
            to,
            hears: now < neighbour.heard + self.timeouts.peer,
            serial: neighbour.serial,
            seen: neighbour.seen,
            status: neighbour.link.poll_status(self.keeps_checkpoints),
            finished: matches!(self.ending, Some((_, Ending::Finished))),
            goodbye: neighbour.finished,
            stamps: neighbour.echo.poll_stamps(now),
            body,
        };
        Some(Frame { header, segment: bytes })
    }

    /// Ends the run with `error`, unless it has ended already.
    ///
    /// An interrupt, or a fault of this machine, is not announced: this node may be back in time.
    pub(crate) fn fail(&mut self, error: Error) {
        let announced = match error {
            Error::Interrupted | Error::Machine(_) | Error::Incomplete(_) => false,
            Error::Input(_) => self.packet_bytes.is_none(),
            Error::Network(_) => !self.is_tolerant(),
            Error::Diverged(_) => true,
        };
        self.end(Ending::Failed { told: announced.then(|| error.clone()), error });
    }

    /// [`Self::fail`], where the nodes cannot work together at all.
    pub(crate) fn disband(&mut self, error: Error) {
        self.is_disbanded |= self.ending.is_none();
        self.fail(error);
    }

    /// What all nodes are told of a failure that is this job's alone, so that a study can go on.
    pub(crate) fn shared_failure(&self) -> Option<&Error> {
        match &self.ending {
            Some((_, Ending::Failed { told: Some(told @ (Error::Input(_) | Error::Diverged(_))), .. }))
                if !self.is_disbanded =>
            {
                Some(told)
            }
            _ => None,
        }
    }

    /// Ends set-up with an `error` that may quote this site's data. The others learn only `told`.
    pub(crate) fn fail_privately(&mut self, error: Error, told: Error) {
        self.end(Ending::Failed { error, told: Some(told) });
    }

    /// Notes that a checkpoint holds the result.
    pub(crate) fn recall_result(&mut self) {
        self.has_result = true;
    }

    /// Notes that the result is safe, so that nothing more is needed from anyone.
    pub(crate) fn finish(&mut self) {
        // The result is whole whatever went wrong while it was being saved.
        self.ending = None;
        self.has_result = true;
        self.end(Ending::Finished);
    }

    fn end(&mut self, ending: Ending) {
        if self.ending.is_none() {
            self.ending = Some((self.now, ending));
            self.neighbours.iter_mut().for_each(|neighbour| neighbour.owes_frame = true);
        }
    }

    /// The error that the run has ended with, if it has.
    pub(crate) fn check(&self) -> Result<()> {
        match &self.ending {
            Some((_, Ending::Failed { error, .. })) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// The neighbours that may still need this node, and have not been silent for the whole timeout.
    pub(crate) fn dependants(&self) -> impl Iterator<Item = usize> + '_ {
        let awaits_start = self.study.as_ref().is_some_and(|study| study.awaits_start);
        (0..self.neighbours.len()).filter(move |&link| {
            let neighbour = &self.neighbours[link];
            let timeout = if awaits_start && !neighbour.is_known() { self.timeouts.start } else { self.timeouts.peer };
            !neighbour.finished && neighbour.stray.is_none() && self.silence(link) < timeout
        })
    }

    fn place_in_study(&self) -> Option<StudyPlace> {
        self.study.as_ref().map(|study| StudyPlace { study: study.digest, entry: study.passed.len() })
    }

    /// The neighbours that this node would miss.
    pub(crate) fn awaited(&self) -> impl Iterator<Item = usize> + '_ {
        let needed = |one: &Neighbour| !(one.given_up || one.finished && self.ending.is_some());
        (0..self.neighbours.len()).filter(move |&link| needed(&self.neighbours[link]))
    }

    /// Whether every neighbour that can hear this node's last word has had the time to.
    pub(crate) fn may_leave(&self) -> bool {
        let Some((since, ending)) = &self.ending else { return false };
        let told = |link: usize| self.neighbours[link].parted || self.silence(link) >= self.timeouts.peer;
        let unannounced = matches!(ending, Ending::Failed { told: None, .. });
        unannounced || self.now >= *since + PARTING || (0..self.neighbours.len()).all(told)
    }

    pub(crate) fn keep_checkpoints(&mut self) {
        self.keeps_checkpoints = true;
    }

    /// Notes that set-up is over, and how long a vector is, if that is known yet.
    pub(crate) fn begin_rounds(&mut self, message_length: Option<usize>) {
        // A sparse entry takes up to 13 bytes; the rest is for lists of nodes.
        self.packet_bytes = Some(message_length.map_or(SETUP_PACKET_BYTES, |length| 16 * length + (8 << 20)));
    }

    pub(crate) fn link(&mut self, link: usize) -> &mut Link {
        &mut self.neighbours[link].link
    }

    /// The link's epoch, unless it has been given up.
    pub(crate) fn epoch(&self, link: usize) -> Option<u64> {
        Some(&self.neighbours[link]).filter(|neighbour| !neighbour.given_up).map(|neighbour| neighbour.link.epoch())
    }

    /// Empties both streams and starts a new epoch, which the neighbour will follow.
    pub(crate) fn restart_link(&mut self, link: usize) {
        let neighbour = &mut self.neighbours[link];
        neighbour.link = Link::fresh(neighbour.link.epoch() + 1);
        neighbour.owes_frame = true;
        if neighbour.resumption != Resumption::InStep {
            neighbour.resumption = Resumption::Never;
        }
    }

    pub(crate) fn save(&self) -> Vec<SavedNeighbour> {
        self.neighbours
            .iter()
            .map(|one| SavedNeighbour { link: one.link.save(), data: one.data, finished: one.finished })
            .collect()
    }

    /// `replays(link)` says whether this node will send on a link again just what it sent since the checkpoint.
    pub(crate) fn restore(&mut self, saved: Vec<SavedNeighbour>, replays: impl Fn(usize) -> bool) {
        let tolerant = self.identity.on_failure == Some(OnFailure::Continue);
        for (link, (neighbour, saved)) in self.neighbours.iter_mut().zip(saved).enumerate() {
            neighbour.link = Link::restore(saved.link);
            neighbour.data = saved.data;
            neighbour.finished = saved.finished;
            if tolerant {
                neighbour.resumption = if replays(link) { Resumption::IfUnchanged } else { Resumption::Never };
            }
        }
    }
}

/// A neighbour's text, made safe for a terminal.
fn printable(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(2000).collect()
}
