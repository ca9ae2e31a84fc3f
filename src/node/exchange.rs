//! One exchange of a real node: its message onto the links, and its neighbours' off them.

use super::packet::{Packet, Topic};
use super::state::{NodeState, SharedState};
use crate::algorithm::{Inbox, Machine};
use crate::base::error::Result;
use crate::codec::{Format, Message};
use crate::collective::closing::not_finite;
use crate::collective::{Content, Subject};
use bytes::Bytes;
use serde_json::json;
use std::future::poll_fn;

/// Whether a link takes part in the rounds. Only under `continue` is it ever anything but on from the start.
///
/// When a link starts afresh, each end names its next round and waits for the other's; the link is on from the later.
/// Both ends thus give it weight in the same rounds, and the one that is ahead waits for the other to catch up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Participation {
    On { epoch: u64, from: u64 },
    Joining { epoch: u64, from: u64 },
    Off,
}

pub(super) struct Exchange {
    pub(super) participation: Vec<Participation>,
    messages: Vec<Message>,
    places: Vec<usize>,
    down: Vec<bool>,
    /// Bytes taken from each link since the last checkpoint, which its other end must keep until the next.
    pub(super) unsaved: Vec<usize>,
}

pub(super) enum Received {
    Messages,
    /// The hub has begun a check or the closing.
    Call(Topic),
}

impl Exchange {
    pub(super) fn new(links: usize) -> Self {
        Self {
            participation: vec![Participation::On { epoch: 0, from: 0 }; links],
            messages: vec![Message::default(); links],
            places: (0..links).collect(),
            down: vec![false; links],
            unsaved: vec![0; links],
        }
    }

    pub(super) fn inbox(&self) -> Inbox<'_> {
        Inbox { messages: &self.messages, places: &self.places, down: &self.down }
    }

    /// The links that the last exchange went without.
    pub(super) fn down_links(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.down.len()).filter(|&link| self.down[link])
    }

    fn is_on(&self, state: &NodeState, link: usize, round: u64) -> bool {
        matches!(self.participation[link], Participation::On { epoch, from } if state.endpoint.epoch(link) == Some(epoch) && from <= round)
    }

    pub(super) fn send(&self, shared: &SharedState, machine: &dyn Machine, message: &Message) -> Result<()> {
        if machine.progress().route.to.is_empty() {
            return Ok(());
        } else if !message.is_sound(machine.progress().message_length) {
            return Err(not_finite(message.round));
        }
        let show = || {
            let mut vector = vec![0.0; machine.progress().message_length];
            message.add_to(&mut vector, 1.0);
            json!({ "round": message.round, "vector": (!message.is_silent()).then_some(vector) })
        };
        self.send_to(
            shared,
            &machine.progress().route.to,
            message.round,
            &Packet::of_message(message),
            Content::Clear(&show),
        );
        Ok(())
    }

    fn send_to(&self, shared: &SharedState, links: &[usize], round: u64, packet: &Bytes, content: Content) {
        let mut state = shared.lock();
        for &link in links {
            if self.is_on(&state, link, round) {
                state.send(&[link], packet, Subject::Round, content);
            }
        }
    }

    /// Waits for all the messages of `round`, and takes them all or none. A worker takes any round after its last.
    pub(super) async fn receive(
        &mut self,
        shared: &SharedState,
        machine: &mut dyn Machine,
        round: u64,
        is_worker: bool,
    ) -> Result<Received> {
        let links = machine.progress().route.from.clone();
        let mut packets = Vec::new();
        let heard =
            poll_fn(|_| shared.poll(|state| Ok(self.try_take(state, &links, round, is_worker, &mut packets)))).await?;
        let is_expected = |theirs: u64| if is_worker { theirs > machine.progress().round } else { theirs == round };
        for (link, bytes) in packets {
            self.unsaved[link] += bytes.len() + size_of::<Bytes>();
            let message = &mut self.messages[link];
            let fault = match Packet::read(&bytes) {
                Some((Packet::Round { round: theirs, format }, payload)) if is_expected(theirs) => {
                    message.round = theirs;
                    let sound = machine.accepts(format)
                        && message.read_payload(format, &payload, machine.progress().message_length);
                    (!sound).then_some("a vector that is malformed or not finite")
                }
                _ => Some("a message for another round"),
            };
            if let Some(fault) = fault {
                let mut state = shared.lock();
                let error = state.broke_protocol(link, fault);
                if !state.endpoint.is_tolerant() {
                    return Err(error);
                }
                state.endpoint.restart_link(link);
                self.down[link] = true;
            }
        }
        Ok(heard)
    }

    /// An exchange with nothing in it, after the last round.
    pub(super) async fn wait_for_all(&mut self, shared: &SharedState, last_round: u64) -> Result<()> {
        let links = self.places.clone();
        let round = last_round + 1;
        self.send_to(
            shared,
            &links,
            round,
            &Packet::Round { round, format: Format::Silent }.write(&[]),
            Content::Clear(&|| json!({ "round": round })),
        );
        poll_fn(|_| shared.poll(|state| Ok(self.try_take(state, &links, round, false, &mut Vec::new()))))
            .await
            .map(drop)
    }

    fn try_take(
        &mut self,
        state: &mut NodeState,
        links: &[usize],
        round: u64,
        is_worker: bool,
        packets: &mut Vec<(usize, Bytes)>,
    ) -> Option<Received> {
        for &link in links {
            let joined = self.couple(state, link, round + 1);
            self.down[link] = !self.is_on(state, link, round);
            match state.endpoint.link(link).peek() {
                None if !joined || !self.down[link] => state.status.waiting.push(link),
                Some(bytes) if is_worker => {
                    if let Some((Packet::Collective(topic), _)) = Packet::read(bytes) {
                        return Some(Received::Call(topic));
                    }
                }
                _ => {}
            }
        }
        state.status.waiting.is_empty().then(|| {
            let up = links.iter().filter(|&&link| !self.down[link]);
            packets.extend(up.filter_map(|&link| Some((link, state.endpoint.link(link).take()?))));
            Received::Messages
        })
    }

    /// Follows the link's epoch, offering `next_round` on a new one. False while the other end's offer is awaited.
    fn couple(&mut self, state: &mut NodeState, link: usize, next_round: u64) -> bool {
        let participation = &mut self.participation[link];
        match (state.endpoint.epoch(link), *participation) {
            (None, _) => *participation = Participation::Off,
            (Some(now), Participation::On { epoch, .. } | Participation::Joining { epoch, .. }) if now == epoch => {}
            (Some(epoch), _) => {
                state.announce(link, Packet::Join(next_round), &());
                *participation = Participation::Joining { epoch, from: next_round };
            }
        }
        let Participation::Joining { epoch, from } = *participation else { return true };
        let Some(offer) = state.endpoint.link(link).take() else { return false };
        match Packet::read(&offer) {
            Some((Packet::Join(theirs), _)) => *participation = Participation::On { epoch, from: from.max(theirs) },
            _ => state.endpoint.restart_link(link),
        }
        true
    }
}
