//! What an endpoint does with a frame.

use super::{Ending, Endpoint, SETUP_PACKET_BYTES, Trust};
use crate::base::error::Error;
use crate::base::spelling::quoted;
use crate::protocol::frame::{Body, Header, Identity, PROTOCOL, Status, Unreadable};
use crate::protocol::link::{Link, Segment};
use bytes::Bytes;
use std::time::Duration;

impl Endpoint {
    pub(crate) fn handle_frame(&mut self, now: Duration, link: usize, frame: Bytes) {
        let (header, bytes) = match Header::read(&frame) {
            Ok(read) => read,
            Err(Unreadable::Version(theirs))
                if self.neighbours[link].data.is_none() || !self.neighbours[link].greeted =>
            {
                let (own, peer) = (quoted(&self.identity.name), quoted(self.name(link)));
                let reason = format!(
                    "node {peer} speaks protocol version {theirs} and node {own} version {PROTOCOL}; install the same release"
                );
                return self.refuse(link, None, reason);
            }
            Err(_) => return self.reject(link, "a malformed frame"),
        };
        let for_us = header.to == self.life;
        match &header.body {
            // The newcomer is the one that is wrong.
            Body::Refusal { established: false, .. } if self.neighbours[link].data.is_some() => return,
            Body::Refusal { .. } if self.neighbours[link].life.is_some_and(|life| life != header.from) => return,
            // A neighbour that has restarted already must not catch the failure of the run before.
            Body::Hello(_) if self.has_lost_a_node() && self.neighbours[link].life != Some(header.from) => return,
            Body::Refusal { reason, .. } if for_us => {
                self.neighbours[link].parted = true;
                return self.fail(Error::Input(printable(reason)));
            }
            Body::Hello(theirs) => match self.objection(link, theirs) {
                Some(reason) => return self.refuse(link, Some(header.from), reason),
                None => self.meet(link, header.from, theirs),
            },
            _ => {}
        }
        let neighbour = &mut self.neighbours[link];
        if neighbour.life != Some(header.from) {
            return;
        }
        neighbour.heard = now;
        // A hello is answered until its sender sees that it is known.
        neighbour.owes_frame |= neighbour.greeted != for_us || matches!(header.body, Body::Hello(_));
        neighbour.greeted = for_us;
        if !for_us {
            return;
        }
        if header.hears {
            neighbour.answered = now;
            if std::mem::take(&mut neighbour.given_up) {
                tracing::info!(peer = neighbour.name, "back; it rejoins once both are in the same round");
            }
        }
        neighbour.owes_frame |= header.finished && !neighbour.finished;
        neighbour.finished |= header.finished;
        neighbour.parted |= header.goodbye;
        match header.body {
            Body::Abort(error) => self.handle_abort(link, error),
            Body::Segment { number, last } => {
                self.handle_stream(link, header.status, Some((number, Segment { bytes, last })))
            }
            _ => self.handle_stream(link, header.status, None),
        }
    }

    pub(in crate::protocol) fn reject(&mut self, link: usize, what: &str) {
        self.rejected += 1;
        if self.rejected.is_power_of_two() {
            tracing::warn!(peer = self.name(link), so_far = self.rejected, "rejected {what}");
        }
    }

    fn has_lost_a_node(&self) -> bool {
        matches!(self.ending, Some((_, Ending::Failed { error: Error::Network(_), .. })))
    }

    fn objection(&self, link: usize, theirs: &Identity) -> Option<String> {
        let (neighbour, own) = (&self.neighbours[link], quoted(&self.identity.name));
        let (peer, here) = (quoted(&neighbour.name), format!("on node {own}"));
        if let Some(difference) = self.identity.difference(theirs, &here, &format!("on node {peer}")) {
            Some(format!("the nodes run different jobs: {difference}. Start all with the same settings and topology"))
        } else if theirs.on_failure != self.identity.on_failure {
            Some(format!("--on-failure differs between node {own} and node {peer}. Start all with the same"))
        } else if theirs.name != neighbour.name {
            Some(format!("node {} holds the key that node {own} knows as node {peer}'s", quoted(&theirs.name)))
        } else {
            let changed = neighbour.data.is_some_and(|known| known != theirs.data);
            changed.then(|| format!("node {peer} came back to node {own} with other data. Give it its old shard, or start every node afresh"))
        }
    }

    /// A neighbour that was once accepted and returns wrong is only turned away: its mistake must not end the run.
    fn refuse(&mut self, link: usize, life: Option<u32>, reason: String) {
        let neighbour = &mut self.neighbours[link];
        neighbour.refusal = life.map(|life| (life, reason.clone()));
        if neighbour.data.is_some() {
            return self.reject(link, &format!("a neighbour: {reason}"));
        }
        neighbour.parted = life.is_some();
        self.fail(Error::Input(reason));
    }

    fn meet(&mut self, link: usize, life: u32, theirs: &Identity) {
        let neighbour = &mut self.neighbours[link];
        if neighbour.life.replace(life) != Some(life) {
            tracing::info!(peer = neighbour.name, "joined");
            neighbour.link.forget_confirmations();
            (neighbour.data, neighbour.parted) = (Some(theirs.data), false);
        }
    }

    fn handle_abort(&mut self, link: usize, error: Error) {
        let tolerant = self.is_tolerant();
        let neighbour = &mut self.neighbours[link];
        neighbour.owes_frame |= !std::mem::replace(&mut neighbour.parted, true);
        let error = match error {
            Error::Diverged(text) => Error::Diverged(printable(&text)),
            Error::Network(text) if !tolerant => Error::Network(printable(&text)),
            Error::Input(text) if !tolerant => Error::Input(printable(&text)),
            _ => return,
        };
        self.end(Ending::Failed { error, announced: true });
    }

    fn handle_stream(&mut self, link: usize, status: Status, segment: Option<(u64, Segment)>) {
        let (tolerant, most_bytes) = (self.is_tolerant(), self.packet_bytes.unwrap_or(SETUP_PACKET_BYTES));
        let neighbour = &mut self.neighbours[link];
        let epoch = neighbour.link.epoch();
        match std::mem::take(&mut neighbour.trust) {
            Trust::InStep if status.epoch > epoch && tolerant => neighbour.link = Link::fresh(status.epoch),
            Trust::InStep => {}
            Trust::IfUnchanged if status.epoch == epoch => {}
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
            return self.end(Ending::Failed { error: Error::Network(reason), announced: false });
        }
        let stream = &mut self.neighbours[link].link;
        let whole = stream.handle_status(status) || matches!(self.ending, Some((_, Ending::Finished)));
        let oversized =
            segment.is_some_and(|(number, segment)| stream.handle_segment(number, segment, most_bytes).is_err());
        let peer = || quoted(&self.neighbours[link].name);
        match (whole, oversized) {
            (true, false) => {}
            _ if tolerant => self.restart_link(link),
            (false, _) => {
                let reason = format!(
                    "node {} is further on than this node's checkpoint, and no longer holds what this node lacks. Restore this \
                     node's --out folder, or start every node with an empty one",
                    peer()
                );
                self.end(Ending::Failed { error: Error::Network(reason), announced: false });
            }
            (_, true) => self
                .fail(Error::Network(format!("node {} sent a message above the limit of {most_bytes} bytes", peer()))),
        }
    }
}

/// A neighbour's text, made safe for a terminal.
fn printable(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(2000).collect()
}
