//! Gossipsub over TCP, Noise and yamux, set up for one-hop delivery that loses and stores nothing.

use super::muxing::Muxing;
use super::proxy::{Proxy, Tunnels};
use super::socket::Sockets;
use crate::base::error::{At, Result};
use crate::link::{MOST_FRAME_BYTES, Pool};
use futures::{AsyncRead, AsyncWrite, io::BufReader};
use libp2p::core::{Transport, muxing::StreamMuxerBox, transport::Boxed, upgrade::Version};
use libp2p::gossipsub::{self, IdentTopic, MessageAuthenticity, MessageId, TopicHash, ValidationMode};
use libp2p::swarm::{NetworkBehaviour, behaviour::toggle::Toggle};
use libp2p::{PeerId, Swarm, allow_block_list, connection_limits, identity::Keypair, noise, ping, relay, tcp};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    /// First, so that gossipsub never hears of a stranger.
    gate: Gate,
    pub(super) gossip: gossipsub::Behaviour,
    /// With a relay: the circuits through it, and the answers to its pings.
    circuits: Toggle<relay::client::Behaviour>,
    pongs: Toggle<ping::Behaviour>,
    pub(super) streams: Toggle<libp2p_stream::Behaviour>,
}

/// What carries a link's frames.
pub(super) enum Carrier {
    Gossipsub,
    /// A plain stream each way, once it is open, which spares long vectors gossipsub's copies.
    Streams(Pool),
}

/// Lets only listed keys in, and bounds their connections.
#[derive(NetworkBehaviour)]
pub(super) struct Gate {
    admitted: allow_block_list::Behaviour<allow_block_list::AllowedPeers>,
    limits: connection_limits::Behaviour,
}

impl Gate {
    pub(super) fn new(peers: impl IntoIterator<Item = PeerId>, sockets: &Sockets) -> Self {
        let mut admitted = allow_block_list::Behaviour::<allow_block_list::AllowedPeers>::default();
        peers.into_iter().for_each(|peer| _ = admitted.allow_peer(peer));
        // Above the sockets' own bound, which takes a moment to act.
        let limits = connection_limits::ConnectionLimits::default()
            .with_max_pending_incoming(Some(sockets.most_unproved as u32 + 32))
            .with_max_established_per_peer(Some(4));
        Self { admitted, limits: connection_limits::Behaviour::new(limits) }
    }
}

/// Noise reads 8 KiB at a time, which without a buffer is a system call each.
const READ_BYTES: usize = 128 << 10;
const FOR_EVER: Duration = Duration::from_secs(1 << 30);

/// TCP, direct or through the `proxy`, whose bytes are added to `written`.
pub(super) fn tcp(sockets: &Sockets, key: &Keypair, proxy: Option<Proxy>, written: Arc<AtomicU64>) -> Result<Secured> {
    let direct = tcp::tokio::Transport::new(tcp::Config::new().nodelay(true));
    secured(Tunnels(proxy).or_transport(direct).map(|either, _| either.into_inner()), sockets, key, written)
}

type Secured = Boxed<(PeerId, StreamMuxerBox)>;

fn secured<T>(transport: T, sockets: &Sockets, key: &Keypair, written: Arc<AtomicU64>) -> Result<Secured>
where
    T: Transport<Output: AsyncRead + AsyncWrite + Unpin + Send, Error: Send + Sync, Dial: Send, ListenerUpgrade: Send>
        + Send
        + Unpin
        + 'static,
{
    let opened = sockets.clone();
    let proved = sockets.clone();
    let upgraded = transport
        .map(move |stream, point| BufReader::with_capacity(READ_BYTES, opened.open(stream, point, written)))
        .upgrade(Version::V1)
        .authenticate(noise::Config::new(key).at("Noise")?)
        .multiplex(Muxing::default())
        .timeout(sockets.stall)
        .boxed();
    let noted = upgraded.map(move |connection, point| {
        proved.proved(&point, connection.0);
        connection
    });
    Ok(noted.boxed())
}

pub(super) fn assemble<B: NetworkBehaviour>(transport: Secured, behaviour: B, key: &Keypair) -> Swarm<B> {
    let config = libp2p::swarm::Config::with_tokio_executor().with_idle_connection_timeout(FOR_EVER);
    Swarm::new(transport, behaviour, key.public().to_peer_id(), config)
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
    relay: Option<PeerId>,
    carrier: &Carrier,
    sockets: &Sockets,
    proxy: Option<Proxy>,
    written: Arc<AtomicU64>,
) -> Result<Swarm<Behaviour>> {
    let own = key.public().to_peer_id();
    let mut transport = tcp(sockets, key, proxy, written)?;
    let mut circuits = None;
    if relay.is_some() {
        let (through_relay, behaviour) = relay::client::new(own);
        // Its bytes are counted once, on the TCP connection to the relay.
        let through_relay = secured(through_relay, sockets, key, Arc::default())?;
        transport = through_relay.or_transport(transport).map(|either, _| either.into_inner()).boxed();
        circuits = Some(behaviour);
    }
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
    let mut gossip = gossipsub::Behaviour::new(MessageAuthenticity::Anonymous, config).at("gossipsub")?;
    gossip.subscribe(&inbox_topic(own)).at("gossipsub")?;
    let pongs = relay.map(|_| ping::Behaviour::new(ping::Config::new().with_interval(FOR_EVER)));
    let gate = Gate::new(neighbours.iter().copied().chain(relay), sockets);
    let streams = matches!(carrier, Carrier::Streams(_)).then(libp2p_stream::Behaviour::new);
    let behaviour = Behaviour { gate, gossip, circuits: circuits.into(), pongs: pongs.into(), streams: streams.into() };
    Ok(assemble(transport, behaviour, key))
}
