//! Keeps one connection to each neighbour: dials, redials with back-off, and turns strangers away.

use super::swarm::{self, Behaviour, BehaviourEvent};
use crate::topology::Address;
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::{FuturesUnordered, StreamExt};
use libp2p::gossipsub::{self, TopicHash};
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{DialError, ListenError, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm};
use std::collections::HashMap;
use std::time::{Duration, Instant};

const FIRST_RETRY: Duration = Duration::from_millis(40);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
/// The side that is not meant to dial waits this long, and then tries in case it cannot be reached itself.
const SECOND_TURN: Duration = Duration::from_secs(1);

/// A neighbour as the topology file gives it.
pub(super) struct Contact {
    pub(super) name: String,
    pub(super) peer: PeerId,
    pub(super) address: Option<Address>,
    pub(super) dials_first: bool,
}

struct Line {
    contact: Contact,
    inbox: TopicHash,
    /// The neighbour has subscribed to its inbox, before which publishing fails.
    open: bool,
    /// None while a dial is under way.
    next_dial: Option<Instant>,
    retry: Duration,
    /// How much later than the other side this one dials.
    deference: Duration,
    /// Why the last dial failed.
    trouble: Option<String>,
}

pub(super) enum Event {
    Open(usize),
    Frame(usize, Bytes),
}

pub(super) struct Connections {
    swarm: Swarm<Behaviour>,
    lines: Vec<Line>,
    links: HashMap<PeerId, usize>,
    lookups: FuturesUnordered<BoxFuture<'static, (usize, std::io::Result<Vec<Multiaddr>>)>>,
    longest_retry: Duration,
    /// Connections refused for their key.
    pub(super) strangers: u64,
}

impl Line {
    fn redial_later(&mut self, longest: Duration) {
        self.next_dial = Some(Instant::now() + self.retry + self.deference);
        self.retry = self.retry.mul_f64(1.5).min(longest);
    }
}

impl Connections {
    pub(super) fn new(swarm: Swarm<Behaviour>, contacts: Vec<Contact>, timeout: Duration) -> Self {
        let longest_retry = LONGEST_RETRY.min(timeout / 8);
        let links = contacts.iter().map(|contact| contact.peer).zip(0..).collect();
        let line = |contact: Contact| {
            let deference = if contact.dials_first { Duration::ZERO } else { SECOND_TURN.min(longest_retry) };
            let next_dial = Some(Instant::now() + deference);
            Line {
                inbox: swarm::inbox(contact.peer),
                contact,
                open: false,
                next_dial,
                retry: FIRST_RETRY,
                deference,
                trouble: None,
            }
        };
        Self {
            swarm,
            lines: contacts.into_iter().map(line).collect(),
            links,
            lookups: FuturesUnordered::new(),
            longest_retry,
            strangers: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.lines.len()
    }

    pub(super) fn is_open(&self, link: usize) -> bool {
        self.lines[link].open
    }

    /// What is known of why a neighbour is not heard.
    pub(super) fn trouble(&self, link: usize) -> &str {
        let line = &self.lines[link];
        match (&line.trouble, &line.contact.address) {
            _ if line.open => "connected, but silent",
            (Some(trouble), _) => trouble,
            (None, Some(_)) => "dialling",
            (None, None) => "it has no address, so it must dial this node",
        }
    }

    /// False if the frame was not queued. The link's own resending covers for it.
    pub(super) fn send(&mut self, link: usize, frame: Vec<u8>) -> bool {
        self.swarm.behaviour_mut().gossip.publish(self.lines[link].inbox.clone(), frame).is_ok()
    }

    pub(super) fn dial_due(&mut self) {
        for (link, line) in self.lines.iter_mut().enumerate() {
            let due = line.next_dial.is_some_and(|when| when <= Instant::now())
                && !self.swarm.is_connected(&line.contact.peer);
            if let Some(Address { host, port }) = line.contact.address.clone().filter(|_| due) {
                line.next_dial = None;
                // A name is looked up anew each time, since a restarted node may have moved.
                let lookup = async move {
                    (
                        link,
                        tokio::net::lookup_host((host, port)).await.map(|found| found.map(swarm::multiaddr).collect()),
                    )
                };
                self.lookups.push(Box::pin(lookup));
            }
        }
    }

    /// Cancelling it loses nothing.
    pub(super) async fn next(&mut self) -> Event {
        loop {
            tokio::select! {
                biased;
                Some((link, found)) = self.lookups.next() => {
                    let options = |addresses| DialOpts::peer_id(self.lines[link].contact.peer).addresses(addresses).allocate_new_port().build();
                    let dialled = found.map(options).map_err(|cause| cause.to_string());
                    if let Err(trouble) = dialled.and_then(|options| self.swarm.dial(options).map_err(|cause| cause.to_string())) {
                        self.dial_failed(link, trouble);
                    }
                }
                event = self.swarm.select_next_some() => {
                    if let Some(event) = self.handle(event) {
                        return event;
                    }
                }
            }
        }
    }

    fn dial_failed(&mut self, link: usize, trouble: String) {
        let line = &mut self.lines[link];
        line.trouble = line.contact.address.as_ref().map(|address| format!("{address}: {trouble}"));
        line.redial_later(self.longest_retry);
    }

    fn handle(&mut self, event: SwarmEvent<BehaviourEvent>) -> Option<Event> {
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(gossipsub::Event::Message {
                propagation_source,
                message,
                ..
            })) => {
                return Some(Event::Frame(*self.links.get(&propagation_source)?, message.data.into()));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(gossipsub::Event::Subscribed { peer_id, topic, .. })) => {
                let link = *self.links.get(&peer_id)?;
                let line = &mut self.lines[link];
                if topic == line.inbox {
                    line.open = true;
                    line.retry = FIRST_RETRY;
                    line.trouble = None;
                    return Some(Event::Open(link));
                }
                tracing::warn!(peer = line.contact.name, "disconnected for subscribing to another node's inbox");
                let _ = self.swarm.disconnect_peer_id(peer_id);
            }
            // The first may be stale, and gossipsub greets a peer only once: so both go, and one side dials again.
            SwarmEvent::ConnectionEstablished { peer_id, num_established, .. } if num_established.get() > 1 => {
                // On a slow link the second side dialled during the first's handshake, so it must wait longer.
                let line = &mut self.lines[*self.links.get(&peer_id)?];
                line.deference = (4 * line.deference).min(Duration::from_secs(30));
                let _ = self.swarm.disconnect_peer_id(peer_id);
            }
            SwarmEvent::ConnectionClosed { peer_id, num_established, .. } => {
                let line = &mut self.lines[*self.links.get(&peer_id)?];
                if !std::mem::take(&mut line.open) {
                    line.trouble = Some(
                        "connections close at once; check that its topology file lists this node's peer id".into(),
                    );
                }
                tracing::debug!(peer = line.contact.name, "connection closed");
                line.redial_later(self.longest_retry);
                if num_established > 0 {
                    let _ = self.swarm.disconnect_peer_id(peer_id);
                }
            }
            SwarmEvent::OutgoingConnectionError { peer_id, error, .. } => {
                let link = *self.links.get(&peer_id?)?;
                let trouble = match error {
                    DialError::WrongPeerId { obtained, .. } => {
                        self.stranger(obtained.to_string(), self.lines[link].contact.address.as_ref()?.to_string());
                        format!("another key answers there, {obtained}")
                    }
                    DialError::Transport(failures) => {
                        failures.first().map(|(_, cause)| root_cause(cause)).unwrap_or_default()
                    }
                    other => other.to_string(),
                };
                self.dial_failed(link, trouble);
            }
            SwarmEvent::IncomingConnectionError {
                peer_id: Some(peer),
                send_back_addr,
                error: ListenError::Denied { .. },
                ..
            } if !self.links.contains_key(&peer) => {
                self.stranger(peer.to_string(), send_back_addr.to_string());
            }
            _ => {}
        }
        None
    }

    fn stranger(&mut self, peer_id: String, address: String) {
        self.strangers += 1;
        if self.strangers <= 8 || self.strangers.is_power_of_two() {
            tracing::warn!(
                peer_id,
                address,
                so_far = self.strangers,
                "refused a stranger, whose key is not a listed neighbour's"
            );
        }
    }

    /// Closes every connection, which sends what is still queued on it, for at most `timeout`.
    pub(super) async fn close(&mut self, timeout: Duration) {
        // Frames reach a connection's own task only when it next runs.
        let _ = tokio::time::timeout(Duration::from_millis(15), async {
            loop {
                self.next().await;
            }
        })
        .await;
        self.lines.iter().for_each(|line| _ = self.swarm.disconnect_peer_id(line.contact.peer));
        let closed = async {
            while self.swarm.connected_peers().next().is_some() {
                self.swarm.select_next_some().await;
            }
        };
        let _ = tokio::time::timeout(timeout, closed).await;
    }
}

fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let texts = std::iter::successors(Some(error), |error| error.source()).map(|error| error.to_string());
    texts.filter(|text| !text.is_empty()).last().unwrap_or_else(|| "no connection".into())
}
