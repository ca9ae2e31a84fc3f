//! Keeps one connection to each neighbour: dials, redials with back-off, and turns strangers away.

use super::Key;
use super::contacts::{self, Contact, Directory, Route};
use super::listen::{self, ListenerLog};
use super::reservation::{Change, Reservation};
use super::socket::Sockets;
use super::streams::Streams;
use super::swarm::{self, Behaviour, BehaviourEvent, Carrier};
use crate::base::error::Result;
use crate::link::Endpoint;
use crate::node::Audit;
use crate::topology::{Address, Topology};
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::{FuturesUnordered, StreamExt};
use libp2p::gossipsub::{self, TopicHash};
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{DialError, ListenError, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm};
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

const FIRST_RETRY: Duration = Duration::from_millis(40);
/// The side that is not meant to dial waits this long, and then tries in case it cannot be reached itself.
const SECOND_TURN: Duration = Duration::from_secs(1);

struct Line {
    contact: Contact,
    inbox: TopicHash,
    /// The neighbour has subscribed to its inbox, before which publishing fails; or the relay has taken our reservation.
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

/// A number for this process's links, which differs from those of its earlier starts and is not 0.
pub(super) fn new_incarnation() -> u32 {
    (RandomState::new().hash_one(std::process::id()) as u32).max(1)
}

/// What a node's connections are opened from.
pub(super) struct Opening<'a> {
    pub(super) topology: &'a Topology,
    pub(super) node: usize,
    /// Its neighbours dial it.
    pub(super) hub: Option<usize>,
    pub(super) key: &'a Key,
    /// In place of the node's address in the topology.
    pub(super) listen: Option<&'a Address>,
    pub(super) peer_timeout: Duration,
    pub(super) longest_retry: Duration,
    pub(super) carrier: Carrier,
    /// Counts the bytes on the wire.
    pub(super) written: Arc<AtomicU64>,
}

pub(super) struct Connections {
    swarm: Swarm<Behaviour>,
    sockets: Sockets,
    streams: Option<Streams>,
    /// One for each link, and then the relay's if a link needs it.
    lines: Vec<Line>,
    neighbours: usize,
    reservation: Option<Reservation>,
    listeners: ListenerLog,
    pub(super) audit: Option<Arc<dyn Audit>>,
    links: HashMap<PeerId, usize>,
    lookups: FuturesUnordered<BoxFuture<'static, (usize, std::io::Result<Vec<Multiaddr>>)>>,
    longest_retry: Duration,
    /// Connections refused for their key.
    pub(super) strangers: u64,
    /// Frames that came before anyone could take them, by link. They are the next events.
    pub(super) unread: BTreeMap<usize, Bytes>,
}

impl Line {
    fn redial_later(&mut self, longest: Duration) {
        self.next_dial = Some(Instant::now() + self.retry + self.deference);
        self.retry = self.retry.mul_f64(1.5).min(longest);
    }
}

impl Connections {
    /// Checks the key and listens. It must be called on a runtime.
    pub(super) fn open(opening: &Opening) -> Result<Self> {
        let Opening { topology, node, key, .. } = *opening;
        let directory = Directory::new(topology)?;
        directory.check_key(node, key)?;
        let mut contacts = directory.neighbours(node, opening.hub)?;
        let relay =
            if contacts.iter().any(|contact| contact.route == Route::Relayed) { directory.relay()? } else { None };
        let peers: Vec<PeerId> = contacts.iter().map(|contact| contact.peer).collect();
        // At least three of the slowest heartbeats, since a neighbour may have a longer timeout.
        let stall = (opening.peer_timeout / 3).clamp(Duration::from_millis(1500), Duration::from_secs(15));
        let sockets = Sockets::new(stall, peers.len());
        let relay_peer = relay.as_ref().map(|relay| relay.peer);
        contacts.extend(relay.map(Contact::from));
        let proxy = contacts::route_through_proxy(&mut contacts)?;
        let mut swarm = swarm::build(
            &key.keypair(),
            &peers,
            relay_peer,
            &opening.carrier,
            &sockets,
            proxy,
            opening.written.clone(),
        )?;
        let address = opening.listen.or(directory.address(node));
        address.map_or(Ok(()), |address| listen::listen(&mut swarm, address))?;
        tracing::info!(
            node = topology.names()[node],
            peer_id = key.peer_id(),
            listen = address.map(tracing::field::display),
            neighbours = peers.len(),
            "started"
        );
        let streams = match (&opening.carrier, swarm.behaviour().streams.as_ref()) {
            (Carrier::Streams(pool), Some(behaviour)) => Some(Streams::new(behaviour, peers, pool.clone())),
            _ => None,
        };
        Ok(Self { streams, ..Self::new(swarm, sockets, contacts, relay_peer, opening.longest_retry) })
    }

    fn new(
        swarm: Swarm<Behaviour>,
        sockets: Sockets,
        contacts: Vec<Contact>,
        relay: Option<PeerId>,
        longest_retry: Duration,
    ) -> Self {
        let neighbours = contacts.len() - usize::from(relay.is_some());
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
            sockets,
            streams: None,
            neighbours,
            reservation: relay.map(Reservation::new),
            audit: None,
            listeners: ListenerLog::default(),
            lines: contacts.into_iter().map(line).collect(),
            links,
            lookups: FuturesUnordered::new(),
            longest_retry,
            strangers: 0,
            unread: BTreeMap::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.neighbours
    }

    fn link(&self, peer: PeerId) -> Option<usize> {
        self.links.get(&peer).copied().filter(|&link| link < self.neighbours)
    }

    fn relay(&self) -> Option<&Line> {
        self.lines.get(self.neighbours)
    }

    /// Whether bytes have come on the link since the last call.
    fn has_read(&self, link: usize) -> bool {
        self.is_open(link) && self.sockets.has_read(self.lines[link].contact.peer)
    }

    pub(super) fn is_open(&self, link: usize) -> bool {
        self.lines[link].open
    }

    /// What is known of why a neighbour is not heard.
    pub(super) fn trouble(&self, link: usize) -> &str {
        let line = &self.lines[link];
        match (&line.trouble, &line.contact.route, self.relay().filter(|relay| !relay.open)) {
            _ if line.open => "connected, but silent",
            (_, Route::Relayed, _) if self.reservation.as_ref().is_some_and(Reservation::is_denied) => {
                "another connection has this node's place at the relay"
            }
            (_, Route::Relayed, Some(relay)) => relay.trouble.as_deref().unwrap_or("dialling the relay"),
            (Some(trouble), ..) => trouble,
            (None, Route::DialsUs, _) => "it has no address, so it must dial this node",
            (None, ..) => "dialling",
        }
    }

    /// False if the frame was not queued. The link's own resending covers for it.
    pub(super) fn send(&mut self, link: usize, frame: Vec<u8>) -> Result<bool> {
        let line = &self.lines[link];
        self.audit.iter().try_for_each(|audit| audit.record_frame(&line.contact.name, &frame))?;
        Ok(self.swarm.behaviour_mut().gossip.publish(line.inbox.clone(), frame).is_ok())
    }

    pub(super) fn dial_due(&mut self) {
        let is_reserved = self.relay().is_some_and(|relay| relay.open);
        for (link, line) in self.lines.iter_mut().enumerate() {
            if line.next_dial.is_none_or(|when| when > Instant::now()) || self.swarm.is_connected(&line.contact.peer) {
                continue;
            }
            let lookup = |address, is_proxied| async move { (link, contacts::look_up(address, is_proxied).await) };
            self.lookups.push(match (line.contact.route.clone(), &self.reservation) {
                (Route::Direct(address), _) => Box::pin(lookup(address, false)),
                (Route::Proxied { address, .. }, _) => Box::pin(lookup(address, true)),
                (Route::Relayed, Some(reservation)) if is_reserved => {
                    Box::pin(std::future::ready((link, Ok(vec![reservation.circuit.clone()]))))
                }
                _ => continue,
            });
            line.next_dial = None;
        }
    }

    /// Cancelling it loses nothing.
    pub(super) async fn next(&mut self) -> Event {
        if let Some((link, frame)) = self.unread.pop_first() {
            return Event::Frame(link, frame);
        }
        loop {
            let streams = self.streams.as_mut();
            tokio::select! {
                biased;
                Some((link, found)) = self.lookups.next() => self.dial(link, found),
                event = self.swarm.select_next_some() => {
                    let is_newcomer = matches!(event, SwarmEvent::IncomingConnection { .. });
                    if let Some(event) = self.handle(event) {
                        return event;
                    }
                    // Its handshake starts, and an idle one is dropped for it, before the next is accepted.
                    if is_newcomer {
                        tokio::task::yield_now().await;
                    }
                }
                Some((link, frame)) = async { streams?.next().await } => return Event::Frame(link, frame),
            }
        }
    }

    /// Sends what the endpoint has for each open link.
    pub(super) fn flush(&mut self, endpoint: &mut Endpoint, now: Duration) {
        for link in 0..self.len() {
            while self.is_open(link)
                && let Some(frame) = endpoint.poll_frame(now, link)
            {
                let is_queued = match self.streams.as_ref().and_then(|streams| streams.outlet(link)) {
                    Some(outlet) => outlet.try_send(frame).is_ok(),
                    None => self.send(link, frame.to_vec()).map_err(|error| endpoint.fail(error)) == Ok(true),
                };
                if !is_queued {
                    break;
                }
            }
        }
    }

    /// Dials whom it is time to, and gives the endpoint the time and the signs of life since the last call.
    pub(super) fn tick(&mut self, endpoint: &mut Endpoint, now: Duration) {
        self.dial_due();
        for link in (0..self.len()).filter(|&link| self.has_read(link)) {
            endpoint.handle_bytes(now, link);
        }
        endpoint.handle_time(now);
        self.check().unwrap_or_else(|error| endpoint.disband(error));
    }

    /// Logs each awaited neighbour that has been silent for this long, with what is known of why.
    pub(super) fn warn_of_silence(&self, endpoint: &Endpoint, least: Duration) {
        for link in endpoint.awaited().filter(|&link| endpoint.silence(link) >= least) {
            let silent_s = endpoint.silence(link).as_secs();
            tracing::warn!(peer = endpoint.name(link), silent_s, why = self.trouble(link), "waiting for a neighbour");
        }
    }

    fn dial(&mut self, link: usize, found: std::io::Result<Vec<Multiaddr>>) {
        let peer = self.lines[link].contact.peer;
        let dialled = found.map_err(|cause| cause.to_string()).and_then(|addresses| {
            let options = DialOpts::peer_id(peer).addresses(addresses).allocate_new_port().build();
            self.swarm.dial(options).map_err(|cause| cause.to_string())
        });
        if let Err(trouble) = dialled {
            self.dial_failed(link, trouble);
        }
    }

    fn dial_failed(&mut self, link: usize, trouble: String) {
        let line = &mut self.lines[link];
        let trouble = match &line.contact.route {
            Route::Direct(address) => format!("{} at {address}: {trouble}", line.contact.name),
            Route::Proxied { address, proxy } => {
                format!("{} at {address}, through the proxy {proxy}: {trouble}", line.contact.name)
            }
            _ => format!("through the relay: {trouble}"),
        };
        if matches!(line.contact.route, Route::Proxied { .. }) && line.trouble.as_ref() != Some(&trouble) {
            tracing::warn!("{trouble}");
        }
        line.trouble = Some(trouble);
        line.redial_later(self.longest_retry);
    }

    fn handle(&mut self, event: SwarmEvent<BehaviourEvent>) -> Option<Event> {
        match self.reservation.as_mut().and_then(|reservation| reservation.follow(&mut self.swarm, &event)) {
            Some(Change::Granted) => self.handle_reserved(),
            Some(Change::Lost) => tracing::debug!("no place at the relay"),
            None => self.listeners.note(&event),
        }
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(gossipsub::Event::Message {
                propagation_source,
                message,
                ..
            })) => {
                return Some(Event::Frame(self.link(propagation_source)?, message.data.into()));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(gossipsub::Event::Subscribed { peer_id, topic, .. })) => {
                let link = self.link(peer_id)?;
                let line = &mut self.lines[link];
                if topic == line.inbox {
                    line.open = true;
                    line.retry = FIRST_RETRY;
                    line.trouble = None;
                    self.streams.iter_mut().for_each(|streams| streams.open(link));
                    return Some(Event::Open(link));
                }
                tracing::warn!(peer = line.contact.name, "disconnected for subscribing to another node's inbox");
                let _ = self.swarm.disconnect_peer_id(peer_id);
            }
            // The first may be stale, and gossipsub greets a peer only once: so both go, and one side dials again.
            SwarmEvent::ConnectionEstablished { peer_id, num_established, .. } if num_established.get() > 1 => {
                // On a slow link the second side dialled during the first's handshake, so it must wait longer.
                let line = &mut self.lines[*self.links.get(&peer_id)?];
                line.trouble = Some("its key made two connections; check that only one process uses it".into());
                line.deference = (4 * line.deference).min(Duration::from_secs(30));
                let _ = self.swarm.disconnect_peer_id(peer_id);
            }
            SwarmEvent::ConnectionClosed { peer_id, num_established, .. } => {
                let line = &mut self.lines[*self.links.get(&peer_id)?];
                if !std::mem::take(&mut line.open) && num_established == 0 {
                    line.trouble = Some(format!(
                        "{} closes connections at once; check that its topology file lists this node's peer id, and that no second process uses this node's key or its own",
                        line.contact.name
                    ));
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
                    DialError::LocalPeerId { .. } => {
                        "this node's own key answers there; each node needs its own".into()
                    }
                    DialError::NoAddresses => "the name has no address of that family".into(),
                    DialError::WrongPeerId { obtained, address } => {
                        self.stranger(obtained.to_string(), address.to_string());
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

    fn handle_reserved(&mut self) {
        tracing::info!("reachable through the relay");
        self.lines[self.neighbours].open = true;
        self.lines[self.neighbours].trouble = None;
        for (link, line) in self.lines.iter_mut().enumerate() {
            if line.contact.route == Route::Relayed || link == self.neighbours {
                line.retry = FIRST_RETRY;
                line.next_dial = line.next_dial.map(|_| Instant::now() + line.deference);
            }
        }
    }

    /// An error if this node will never be reached.
    pub(super) fn check(&self) -> Result<()> {
        self.reservation.as_ref().map_or(Ok(()), Reservation::check)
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
        self.streams = None;
        // The circuits close before the connection that carries them.
        for lines in [&self.lines[..self.neighbours], &self.lines[self.neighbours..]] {
            lines.iter().for_each(|line| _ = self.swarm.disconnect_peer_id(line.contact.peer));
            let closed = async {
                while lines.iter().any(|line| self.swarm.is_connected(&line.contact.peer)) {
                    self.swarm.select_next_some().await;
                }
            };
            let _ = tokio::time::timeout(timeout, closed).await;
        }
    }
}

fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let texts = std::iter::successors(Some(error), |error| error.source()).map(|error| error.to_string());
    texts.filter(|text| !text.is_empty()).last().unwrap_or_else(|| "no connection".into())
}
