//! One exchange of a real node: its message onto the links, and its neighbours' off them.

use super::closing::not_finite;
use super::packet::{Packet, Topic};
use super::station::{Shared, Station};
use crate::algorithm::{Inbox, Machine};
use crate::base::error::Result;
use crate::codec::{Format, Message};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::future::poll_fn;

/// Whether a link takes part in the rounds. Only under `continue` is it ever anything but on from the start.
///
/// When a link starts afresh, each end names its next round and waits for the other's; the link is on from the later.
/// Both ends thus give it weight in the same rounds, and the one that is ahead waits for the other to catch up.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Coupling {
    On { epoch: u64, from: u64 },
    Joining { epoch: u64, from: u64 },
    Off,
}

pub(super) struct Exchange {
    pub(super) couplings: Vec<Coupling>,
    messages: Vec<Message>,
    places: Vec<usize>,
    down: Vec<bool>,
    /// Bytes taken from each link since the last checkpoint, which its other end must keep until the next.
    pub(super) unsaved: Vec<usize>,
}

pub(super) enum Heard {
    Messages,
    /// The hub has begun a check or the closing.
    Call(Topic),
}

impl Exchange {
    pub(super) fn new(links: usize) -> Self {
        Self {
            couplings: vec![Coupling::On { epoch: 0, from: 0 }; links],
            messages: vec![Message::default(); links],
            places: (0..links).collect(),
            down: vec![false; links],
            unsaved: vec![0; links],
        }
    }

    pub(super) fn inbox(&self) -> Inbox<'_> {
        Inbox { messages: &self.messages, places: &self.places, down: &self.down }
    }

    fn is_on(&self, station: &Station, link: usize, round: u64) -> bool {
        matches!(self.couplings[link], Coupling::On { epoch, from } if station.endpoint.epoch(link) == Some(epoch) && from <= round)
    }

    pub(super) fn send(&self, shared: &Shared, machine: &dyn Machine, message: &Message) -> Result<()> {
        if machine.route().to.is_empty() {
            return Ok(());
        } else if !message.is_sound(machine.message_length()) {
            return Err(not_finite(message.round));
        }
        self.send_to(shared, &machine.route().to, message.round, &Packet::of_message(message));
        Ok(())
    }

    fn send_to(&self, shared: &Shared, links: &[usize], round: u64, packet: &Bytes) {
        let mut station = shared.lock();
        for &link in links {
            if self.is_on(&station, link, round) {
                station.send(&[link], packet);
            }
        }
    }

    /// Waits for all the messages of `round`, and takes them all or none. A worker takes any round after its last.
    pub(super) async fn receive(
        &mut self,
        shared: &Shared,
        machine: &mut dyn Machine,
        round: u64,
        is_worker: bool,
    ) -> Result<Heard> {
        let (links, mut packets) = (machine.route().from.clone(), Vec::new());
        let heard =
            poll_fn(|_| shared.poll(|station| Ok(self.try_take(station, &links, round, is_worker, &mut packets))))
                .await?;
        for (link, bytes) in packets {
            self.unsaved[link] += bytes.len() + size_of::<Bytes>();
            let message = &mut self.messages[link];
            let fault = match Packet::read(&bytes) {
                Some((Packet::Round { round: theirs, format }, payload))
                    if if is_worker { theirs > machine.round() } else { theirs == round } =>
                {
                    message.round = theirs;
                    let sound =
                        machine.accepts(format) && message.read_payload(format, &payload, machine.message_length());
                    (!sound).then_some("a vector that is malformed or not finite")
                }
                _ => Some("a message for another round"),
            };
            if let Some(fault) = fault {
                let mut station = shared.lock();
                let error = station.broke_protocol(link, fault);
                if !station.endpoint.is_tolerant() {
                    return Err(error);
                }
                station.endpoint.restart_link(link);
                self.down[link] = true;
            }
        }
        Ok(heard)
    }

    /// An exchange with nothing in it, after the last round.
    pub(super) async fn wait_for_all(&mut self, shared: &Shared, last_round: u64) -> Result<()> {
        let (links, round) = (self.places.clone(), last_round + 1);
        self.send_to(shared, &links, round, &Packet::Round { round, format: Format::Silent }.write(&[]));
        poll_fn(|_| shared.poll(|station| Ok(self.try_take(station, &links, round, false, &mut Vec::new()))))
            .await
            .map(drop)
    }

    fn try_take(
        &mut self,
        station: &mut Station,
        links: &[usize],
        round: u64,
        is_worker: bool,
        packets: &mut Vec<(usize, Bytes)>,
    ) -> Option<Heard> {
        for &link in links {
            let joined = self.couple(station, link, round + 1);
            self.down[link] = !self.is_on(station, link, round);
            match station.endpoint.link(link).peek() {
                None if !joined || !self.down[link] => station.pulse.waiting.push(link),
                Some(bytes) if is_worker => {
                    if let Some((Packet::Team(topic), _)) = Packet::read(bytes) {
                        return Some(Heard::Call(topic));
                    }
                }
                _ => {}
            }
        }
        station.pulse.waiting.is_empty().then(|| {
            let up = links.iter().filter(|&&link| !self.down[link]);
            packets.extend(up.filter_map(|&link| Some((link, station.endpoint.link(link).take()?))));
            Heard::Messages
        })
    }

    /// Follows the link's epoch, offering `next_round` on a new one. False while the other end's offer is awaited.
    fn couple(&mut self, station: &mut Station, link: usize, next_round: u64) -> bool {
        let coupling = &mut self.couplings[link];
        match (station.endpoint.epoch(link), *coupling) {
            (None, _) => *coupling = Coupling::Off,
            (Some(now), Coupling::On { epoch, .. } | Coupling::Joining { epoch, .. }) if now == epoch => {}
            (Some(epoch), _) => {
                station.send(&[link], &Packet::Join(next_round).write(&[]));
                *coupling = Coupling::Joining { epoch, from: next_round };
            }
        }
        let Coupling::Joining { epoch, from } = *coupling else { return true };
        let Some(offer) = station.endpoint.link(link).take() else { return false };
        match Packet::read(&offer) {
            Some((Packet::Join(theirs), _)) => *coupling = Coupling::On { epoch, from: from.max(theirs) },
            _ => station.endpoint.restart_link(link),
        }
        true
    }
}
