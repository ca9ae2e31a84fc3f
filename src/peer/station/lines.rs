//! Messages over a node's links, and what it knows of each neighbour.

use crate::base::binary;
use crate::base::error::Error;
use crate::base::text::quoted;
use crate::link::{Endpoint, Session};
use crate::peer::array::Layout;
use crate::peer::message::{Ask, Decision, Entry, Message, Offer, Vote};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

/// A message's own packet.
#[derive(Serialize, Deserialize)]
struct Envelope {
    message: Message,
    /// So many packets follow.
    chunks: usize,
}

/// One session with a neighbour. All of it starts afresh when either process does.
#[derive(Default)]
pub(in crate::peer) struct Line {
    /// Counts the sessions, so that the peer can tell when its own state of an edge is outdated.
    pub(in crate::peer) generation: u64,
    pub(super) session: Option<Session>,
    pub(super) is_lost: bool,

    arriving: Option<Envelope>,
    their_layout: Arc<Layout>,
    pub(in crate::peer) offers: VecDeque<Offer>,
    /// The last of each that it sent.
    pub(in crate::peer) entry: Option<Entry>,
    pub(super) decision: Option<Decision>,
    pub(super) vote: Option<Vote>,
    pub(super) ask: Option<Ask>,

    /// What it has been told. One that is lost is told nothing, and only the latest when it is back.
    our_layout: Arc<Layout>,
    pub(super) told_entry: Option<u64>,
    pub(super) told_decision: Option<Decision>,
    pub(super) untold_claims: BTreeSet<usize>,
}

impl Line {
    pub(super) fn fresh(generation: u64, session: Option<Session>, untold_claims: BTreeSet<usize>) -> Self {
        Self { generation, session, untold_claims, ..Self::default() }
    }

    pub(in crate::peer) fn is_live(&self) -> bool {
        self.session.is_some() && !self.is_lost
    }

    pub(in crate::peer) fn has_decided(&self, call: u64) -> bool {
        self.decision.is_some_and(|decision| decision.call >= call)
    }
}

pub(super) struct Lines {
    pub(super) endpoint: Endpoint,
    pub(super) all: Vec<Line>,
    pub(super) sent_bytes: u64,
    pub(super) received_bytes: u64,
    /// A packet has been pushed or taken, so there may be frames to send.
    pub(super) has_output: bool,
}

impl Lines {
    pub(super) fn new(endpoint: Endpoint, links: usize) -> Self {
        Self {
            endpoint,
            all: (0..links).map(|_| Line::default()).collect(),
            sent_bytes: 0,
            received_bytes: 0,
            has_output: false,
        }
    }

    pub(super) fn send(&mut self, link: usize, mut message: Message) {
        if let Message::Offer(offer) = &message
            && offer.layout != self.all[link].our_layout
        {
            self.all[link].our_layout = offer.layout.clone();
            self.send(link, Message::Layout(offer.layout.clone()));
        }
        self.has_output = true;
        let chunks = message.vector().map(std::mem::take).unwrap_or_default().chunks;
        let envelope = binary::encode(&Envelope { message, chunks: chunks.len() });
        for packet in std::iter::once(envelope.into()).chain(chunks) {
            self.sent_bytes += packet.len() as u64;
            self.endpoint.link(link).push(packet);
        }
    }

    /// The next whole message. Unless the node `is_in_call`, a second offer stays with its sender until the first is
    /// used, which bounds the memory.
    pub(super) fn receive(&mut self, link: usize, is_in_call: bool) -> Option<Message> {
        loop {
            let line = &mut self.all[link];
            let Some(Envelope { message, chunks }) = &mut line.arriving else {
                self.open_envelope(link)?;
                continue;
            };
            if matches!(message, Message::Offer(_)) && !line.offers.is_empty() && !is_in_call {
                return None;
            }
            while let Some(vector) = message.vector().filter(|vector| vector.chunks.len() < *chunks) {
                let chunk = self.endpoint.link(link).take()?;
                self.received_bytes += chunk.len() as u64;
                self.has_output = true;
                vector.chunks.push(chunk);
            }
            match line.arriving.take()?.message {
                Message::Layout(layout) => line.their_layout = layout,
                Message::Offer(offer) => {
                    return Some(Message::Offer(Offer { layout: line.their_layout.clone(), ..offer }));
                }
                message => return Some(message),
            }
        }
    }

    fn open_envelope(&mut self, link: usize) -> Option<()> {
        let packet = self.endpoint.link(link).take()?;
        self.received_bytes += packet.len() as u64;
        self.all[link].arriving = binary::decode(&packet);
        if self.all[link].arriving.is_none() {
            let error = Error::Network(format!("node {} sent a malformed message", quoted(self.endpoint.name(link))));
            self.endpoint.fail_privately(error.clone(), error);
            return None;
        }
        Some(())
    }
}
