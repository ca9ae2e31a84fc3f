//! What an endpoint does with a frame.

use super::{Ending, Endpoint, Restart, Resumption, SETUP_PACKET_BYTES, printable};
use crate::base::error::Error;
use crate::base::text::quoted;
use crate::link::frame::{Body, Header, Notice, PROTOCOL, RELEASE, Unreadable};
use crate::link::stream::{Link, Segment};
use bytes::Bytes;
use std::time::Duration;

/// A neighbour that loads is alive, but not for ever.
const LONGEST_LOAD: Duration = Duration::from_secs(3600);

impl Endpoint {
    pub(crate) fn handle_frame(&mut self, now: Duration, link: usize, frame: Bytes) {
        let (header, bytes) = match Header::read(&frame) {
            Ok(read) => read,
            Err(unreadable) => return self.handle_unreadable(link, unreadable),
        };
        // Without checkpoints there is nothing to fetch from a run that is over, whose last frames may reach the next.
        let is_stranger = self.neighbours[link].incarnation != Some(header.from);
        let either_has_finished = header.finished || matches!(self.ending, Some((_, Ending::Finished)));
        if self.restart != Restart::Replays && is_stranger && either_has_finished {
            return;
        }
        match &header.body {
            Body::Refusal { reason, established } => return self.handle_refusal(link, &header, reason, *established),
            Body::Passed(passed) => return self.handle_passed(link, &header, passed),
            &Body::Notice(notice) => return self.handle_notice(now, link, notice),
            Body::Hello(theirs) if !self.accept_hello(now, link, header.from, theirs) => return,
            _ => {}
        }
        if !self.note_sign_of_life(now, link, &header) {
            return;
        }
        match header.body {
            Body::Abort(error) => self.handle_abort(link, error),
            Body::Disband(error) => {
                self.is_disbanded |= self.ending.is_none();
                self.handle_abort(link, error);
            }
            Body::Segment { number, last } => {
                self.handle_stream(link, &header, Some((number, Segment { bytes, last })))
            }
            _ => self.handle_stream(link, &header, None),
        }
    }

    fn handle_unreadable(&mut self, link: usize, unreadable: Unreadable) {
        let neighbour = &self.neighbours[link];
        match unreadable {
            Unreadable::Version { protocol, release } if neighbour.data.is_none() || !neighbour.greeted => {
                let own = quoted(&self.identity.name);
                let peer = quoted(&neighbour.name);
                let theirs = release.map_or("an unknown release".into(), |release| format!("release {release}"));
                let reason = format!(
                    "node {peer} runs {theirs} (protocol {protocol}) and node {own} release {RELEASE} (protocol {PROTOCOL}); install the same release"
                );
                self.refuse(link, None, reason);
            }
            _ => self.reject(link, "a malformed frame"),
        }
    }

    fn handle_notice(&mut self, now: Duration, link: usize, notice: Notice) {
        let neighbour = &mut self.neighbours[link];
        let peer = quoted(&neighbour.name);
        let reason = match notice {
            Notice::Loading => {
                let since = *neighbour.loading.get_or_insert_with(|| {
                    tracing::info!(peer = neighbour.name, "it is loading its data");
                    now
                });
                if now < since + self.timeouts.start.max(LONGEST_LOAD) {
                    neighbour.answered = now;
                }
                return;
            }
            Notice::JobRefused => format!(
                "node {peer} refuses this job by its own rules, such as that of taking part only under --secure; its own log says why"
            ),
            Notice::DataRefused => format!("node {peer}: its data was refused; its own log says why"),
        };
        neighbour.loading = None;
        // As in `refuse`, a neighbour that returns wrong must not end a run that is under way.
        match neighbour.data {
            Some(_) => self.reject(link, &reason),
            None => self.disband(Error::Input(reason)),
        }
    }

    /// Takes what any frame says of its sender. False unless it passes between both nodes' present incarnations.
    fn note_sign_of_life(&mut self, now: Duration, link: usize, header: &Header) -> bool {
        let neighbour = &mut self.neighbours[link];
        if neighbour.incarnation != Some(header.from) {
            return false;
        }
        let for_us = header.to == self.incarnation;
        neighbour.heard = now;
        neighbour.stray = None;
        // A hello is answered until its sender sees that it is known.
        neighbour.owes_frame |= neighbour.greeted != for_us || matches!(header.body, Body::Hello(_));
        neighbour.greeted = for_us;
        if !for_us {
            return false;
        }
        neighbour.echo.handle_stamps(now, header.stamps);
        neighbour.seen = neighbour.seen.max(header.serial);
        neighbour.hears = header.hears;
        if header.hears {
            neighbour.answered = now;
            if std::mem::take(&mut neighbour.given_up) {
                tracing::info!(peer = neighbour.name, "back; it rejoins once both are in the same round");
            }
        }
        neighbour.owes_frame |= header.finished && !neighbour.finished;
        neighbour.finished |= header.finished;
        neighbour.parted |= header.goodbye;
        true
    }

    pub(crate) fn reject(&mut self, link: usize, what: &str) {
        self.rejected += 1;
        if self.rejected.is_power_of_two() {
            tracing::warn!(peer = self.name(link), so_far = self.rejected, "rejected {what}");
        }
    }

    fn handle_abort(&mut self, link: usize, error: Error) {
        let tolerant = self.is_tolerant();
        let neighbour = &mut self.neighbours[link];
        neighbour.owes_frame |= !std::mem::replace(&mut neighbour.parted, true);
        let error = match error {
            Error::Network(text) if self.restart == Restart::StartsAfresh => {
                neighbour.farewell = Some(printable(&text));
                return;
            }
            Error::Diverged(text) => Error::Diverged(printable(&text)),
            Error::Network(text) if !tolerant => Error::Network(printable(&text)),
            Error::Input(text) if !tolerant || self.restart == Restart::StartsAfresh => Error::Input(printable(&text)),
            _ => return,
        };
        self.end(Ending::Failed { told: Some(error.clone()), error });
    }

    fn handle_stream(&mut self, link: usize, header: &Header, segment: Option<(u64, Segment)>) {
        let status = header.status;
        let tolerant = self.is_tolerant();
        let most_bytes = self.packet_bytes.unwrap_or(SETUP_PACKET_BYTES);
        let neighbour = &mut self.neighbours[link];
        let epoch = neighbour.link.epoch();
        match std::mem::take(&mut neighbour.resumption) {
            Resumption::InStep if status.epoch > epoch && tolerant => neighbour.link = Link::fresh(status.epoch),
            Resumption::InStep => {}
            Resumption::IfUnchanged if status.epoch == epoch => {}
            _ => (neighbour.link, neighbour.owes_frame) = (Link::fresh(status.epoch.max(epoch) + 1), true),
        }
        if neighbour.finished && !tolerant {
            neighbour.link.forget_before(u64::MAX);
        }
        if status.epoch < neighbour.link.epoch() {
            return;
        } else if status.epoch > neighbour.link.epoch() {
            let peer = quoted(&neighbour.name);
            let reason =
                format!("node {peer} went on without this node before it finished set-up, so it cannot join this run");
            return self.end(Ending::Failed { error: Error::Network(reason), told: None });
        }
        let stream = &mut self.neighbours[link].link;
        let whole = stream.handle_status(status, header.seen) || matches!(self.ending, Some((_, Ending::Finished)));
        let oversized =
            segment.is_some_and(|(number, segment)| stream.handle_segment(number, segment, most_bytes).is_err());
        let peer = || quoted(&self.neighbours[link].name);
        match (whole, oversized) {
            (true, false) => {}
            _ if tolerant => self.restart_link(link),
            (false, _) => {
                let reason = format!(
                    "node {} is further on than this node's checkpoint, and no longer holds what this node lacks. Restore this \
                     node's --out folder, or start every node with --fresh",
                    peer()
                );
                self.end(Ending::Failed { error: Error::Network(reason), told: None });
            }
            (_, true) => self
                .fail(Error::Network(format!("node {} sent a message above the limit of {most_bytes} bytes", peer()))),
        }
    }
}
