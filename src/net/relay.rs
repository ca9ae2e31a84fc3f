//! libp2p's circuit relay, for neighbours of which neither can be reached.

use super::Key;
use super::contacts::Directory;
use super::listen::{self, ListenerLog};
use super::socket::Sockets;
use super::swarm::{self, Gate};
use crate::base::error::{At, Result, ensure, input};
use crate::base::watch::Watch;
use crate::topology::{Address, Topology};
use futures::StreamExt;
use libp2p::swarm::{ConnectionId, ListenError, NetworkBehaviour, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm, multiaddr::Protocol, ping, relay};
use std::collections::HashMap;
use std::time::{Duration, Instant};

/// How often the relay shows each node that it is there, and how long a node may be silent.
const PING_EVERY: Duration = Duration::from_millis(500);
const STALL: Duration = Duration::from_secs(30);
/// A connection that has been silent for this long gives way to a new one with its key.
const STALE: Duration = Duration::from_secs(3);
/// A node reads the end of its reservation by its own clock, and one that ran out by that clock is of no use.
const RESERVATION: Duration = Duration::from_secs(1 << 30);

struct Visitor {
    peer: PeerId,
    heard: Instant,
}

#[derive(NetworkBehaviour)]
struct Behaviour {
    gate: Gate,
    circuits: relay::Behaviour,
    pings: ping::Behaviour,
}

/// The relay that a topology file names under `[relay]`. It passes on ciphertext between the topology's nodes, and keeps
/// no state, so it may be stopped and started at any time.
#[must_use]
pub struct Relay<'a> {
    topology: &'a Topology,
    key: Key,
    listen: Option<Address>,
    watch: Watch,
}

impl<'a> Relay<'a> {
    /// The relay whose peer id in the topology is that of `key`.
    pub fn new(topology: &'a Topology, key: Key) -> Self {
        Self { topology, key, listen: None, watch: Watch::default() }
    }

    /// Listens here, not at its address in the topology.
    pub fn listen(self, address: Address) -> Self {
        Self { listen: Some(address), ..self }
    }

    /// A handle that can stop it.
    pub fn watch(self, watch: &Watch) -> Self {
        Self { watch: watch.clone(), ..self }
    }

    /// Serves until it is stopped, which it reports as [`Error::Interrupted`](crate::Error::Interrupted).
    pub fn run(self) -> Result<()> {
        let directory = Directory::new(self.topology)?;
        let own = directory
            .relay()?
            .ok_or_else(|| input!("the topology names no relay; add a [relay] table with its address and peer_id"))?;
        ensure!(
            own.peer.to_string() == self.key.peer_id(),
            "the key's peer id is {}, and the topology says that the relay's is {}; check --key",
            self.key.peer_id(),
            own.peer
        );
        let peers: Vec<PeerId> = directory.peers().collect();
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().at("cannot start the network")?;
        runtime.block_on(async {
            let mut swarm = self.swarm(&peers)?;
            let address = self.listen.as_ref().unwrap_or(&own.address);
            listen::listen(&mut swarm, address)?;
            // A reservation must name an address, though the nodes take theirs from the topology.
            swarm.add_external_address(
                Multiaddr::from(Protocol::Dns(own.address.host.as_str().into())).with(Protocol::Tcp(own.address.port)),
            );
            tracing::info!(peer_id = self.key.peer_id(), listen = %address, nodes = peers.len(), "started");
            self.serve(swarm, &directory).await
        })
    }

    fn swarm(&self, peers: &[PeerId]) -> Result<Swarm<Behaviour>> {
        let key = self.key.keypair();
        let sockets = Sockets::new(STALL, peers.len());
        // Only listed nodes get in, so nothing limits a circuit's length or bytes. The counts leave room for stale ones.
        let config = relay::Config {
            max_reservations: 4 * peers.len(),
            // Those that a key may have besides the one that it asks for.
            max_reservations_per_peer: 0,
            reservation_duration: RESERVATION,
            max_circuits: 4 * peers.len() * peers.len(),
            max_circuits_per_peer: 4 * peers.len(),
            max_circuit_duration: Duration::from_secs(i32::MAX as u64),
            max_circuit_bytes: 0,
            reservation_rate_limiters: Vec::new(),
            circuit_src_rate_limiters: Vec::new(),
        };
        let behaviour = Behaviour {
            gate: Gate::new(peers.iter().copied(), &sockets),
            circuits: relay::Behaviour::new(key.public().to_peer_id(), config),
            pings: ping::Behaviour::new(
                ping::Config::new().with_interval(PING_EVERY).with_timeout(Duration::from_secs(3600)),
            ),
        };
        Ok(swarm::assemble(swarm::tcp(&sockets, &key, None, Default::default())?, behaviour, &key))
    }

    async fn serve(&self, mut swarm: Swarm<Behaviour>, directory: &Directory<'_>) -> Result<()> {
        let mut visitors = HashMap::<ConnectionId, Visitor>::new();
        let mut listeners = ListenerLog::default();
        let mut strangers = 0u64;
        loop {
            self.watch.check()?;
            let Ok(event) = tokio::time::timeout(Duration::from_millis(100), swarm.select_next_some()).await else {
                continue;
            };
            listeners.note(&event);
            match event {
                SwarmEvent::IncomingConnection { .. } => tokio::task::yield_now().await,
                SwarmEvent::ConnectionEstablished { peer_id, connection_id, .. } => {
                    tracing::info!(node = directory.name_of(peer_id), "connected");
                    let stale = visitors.iter().filter(|(_, old)| old.peer == peer_id && old.heard.elapsed() > STALE);
                    stale.for_each(|(&connection, _)| _ = swarm.close_connection(connection));
                    visitors.insert(connection_id, Visitor { peer: peer_id, heard: Instant::now() });
                }
                SwarmEvent::Behaviour(BehaviourEvent::Pings(ping::Event { connection, result: Ok(_), .. })) => {
                    visitors.entry(connection).and_modify(|visitor| visitor.heard = Instant::now());
                }
                SwarmEvent::Behaviour(BehaviourEvent::Circuits(relay::Event::ReservationReqDenied {
                    src_peer_id,
                    ..
                })) => {
                    tracing::warn!(
                        node = directory.name_of(src_peer_id),
                        "a second process uses this node's key, and is turned away"
                    );
                }
                SwarmEvent::ConnectionClosed { peer_id, connection_id, num_established, .. } => {
                    visitors.remove(&connection_id);
                    if num_established == 0 {
                        tracing::info!(node = directory.name_of(peer_id), "left");
                    }
                }
                SwarmEvent::IncomingConnectionError {
                    peer_id: Some(peer), error: ListenError::Denied { .. }, ..
                } if directory.name_of(peer).is_none() => {
                    strangers += 1;
                    if strangers.is_power_of_two() {
                        tracing::warn!(peer_id = %peer, so_far = strangers, "refused a stranger, whose key the topology does not list");
                    }
                }
                _ => {}
            }
        }
    }
}
