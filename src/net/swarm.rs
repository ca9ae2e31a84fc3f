//! Gossipsub over TCP, Noise and yamux, set up for one-hop delivery that loses and stores nothing.

use super::socket::Socket;
use crate::base::error::{At, Result, input};
use crate::link::MOST_FRAME_BYTES;
use crate::topology::Address;
use libp2p::core::{Transport, upgrade::Version};
use libp2p::gossipsub::{self, IdentTopic, MessageAuthenticity, MessageId, TopicHash, ValidationMode};
use libp2p::swarm::NetworkBehaviour;
use libp2p::{
    Multiaddr, PeerId, Swarm, allow_block_list, connection_limits, identity::Keypair, multiaddr::Protocol, noise, tcp,
    yamux,
};
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    /// First, so that gossipsub never hears of a stranger.
    admitted: allow_block_list::Behaviour<allow_block_list::AllowedPeers>,
    limits: connection_limits::Behaviour,
    pub(super) gossip: gossipsub::Behaviour,
}

/// A node subscribes to its own inbox, and publishes to its neighbours'.
fn inbox_topic(peer: PeerId) -> IdentTopic {
    // The end of the id tells neighbours apart, and the topic is in every message.
    let id = peer.to_base58();
    IdentTopic::new(&id[id.len().saturating_sub(12)..])
}

pub(super) fn inbox(peer: PeerId) -> TopicHash {
    inbox_topic(peer).hash()
}

pub(super) fn build(
    key: &Keypair,
    neighbours: &[PeerId],
    stall: Duration,
    written: Arc<AtomicU64>,
) -> Result<Swarm<Behaviour>> {
    let transport = tcp::tokio::Transport::new(tcp::Config::new().nodelay(true))
        .map(move |stream, _| Socket::new(stream, written, stall))
        .upgrade(Version::V1)
        .authenticate(noise::Config::new(key).at("Noise")?)
        .multiplex(yamux::Config::default())
        .timeout(stall)
        .boxed();
    let counter = AtomicU64::new(0);
    let config = gossipsub::ConfigBuilder::default()
        // Delivery is one hop, so Noise has named the sender already, and a signature would triple the cost.
        .validation_mode(ValidationMode::Anonymous)
        // Anonymous messages would share one id, and ids by content would block a resend.
        .message_id_fn(move |_| MessageId::new(&counter.fetch_add(1, Relaxed).to_le_bytes()))
        // No message is ever reported valid, so none is forwarded.
        .validate_messages()
        .history_length(0)
        .history_gossip(0)
        .gossip_lazy(0)
        .gossip_factor(0.0)
        .idontwant_message_size_threshold(usize::MAX)
        .duplicate_cache_time(Duration::from_millis(100))
        .publish_queue_duration(Duration::from_secs(3600))
        .connection_handler_queue_len(256)
        // A frame near the limit would silently end that direction of the link.
        .max_transmit_size(MOST_FRAME_BYTES + (64 << 10))
        .build()
        .at("gossipsub")?;
    let own = key.public().to_peer_id();
    let mut gossip = gossipsub::Behaviour::new(MessageAuthenticity::Anonymous, config).at("gossipsub")?;
    gossip.subscribe(&inbox_topic(own)).at("gossipsub")?;
    let mut admitted = allow_block_list::Behaviour::<allow_block_list::AllowedPeers>::default();
    neighbours.iter().for_each(|&peer| _ = admitted.allow_peer(peer));
    let limits = connection_limits::ConnectionLimits::default()
        .with_max_pending_incoming(Some(256 + neighbours.len() as u32))
        .with_max_established_per_peer(Some(4));
    let behaviour = Behaviour { admitted, limits: connection_limits::Behaviour::new(limits), gossip };
    let config =
        libp2p::swarm::Config::with_tokio_executor().with_idle_connection_timeout(Duration::from_secs(1 << 30));
    Ok(Swarm::new(transport, behaviour, own, config))
}

pub(super) fn multiaddr(socket: SocketAddr) -> Multiaddr {
    Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port()))
}

/// Listens at an IP address, or for a name on every interface, since a machine's own name often resolves to loopback.
pub(super) fn listen(swarm: &mut Swarm<Behaviour>, address: &Address) -> Result<()> {
    let hosts: Vec<IpAddr> = match address.host.parse() {
        Ok(ip) => vec![ip],
        Err(_) if address.host.eq_ignore_ascii_case("localhost") => {
            vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
        }
        Err(_) => vec![Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()],
    };
    let mut usable = Vec::new();
    for socket in hosts.into_iter().map(|host| SocketAddr::new(host, address.port)) {
        // libp2p sets SO_REUSEPORT, under which two nodes would share a port in silence.
        match TcpListener::bind(socket).map(drop) {
            Ok(()) => usable.push(socket),
            Err(cause) if cause.kind() == ErrorKind::AddrInUse => {
                return Err(input!(
                    "cannot listen on {address}: the port {} is in use; stop what holds it, or change the node's address",
                    address.port
                ));
            }
            // This machine has no IPv6.
            Err(_) if !usable.is_empty() => {}
            Err(cause) => {
                return Err(input!(
                    "cannot listen on {address}: {cause}. If that is not this machine's own address, pass --listen 0.0.0.0:{}",
                    address.port
                ));
            }
        }
    }
    usable.into_iter().try_for_each(|socket| {
        swarm.listen_on(multiaddr(socket)).map(drop).at(format_args!("cannot listen on {address}"))
    })
}
