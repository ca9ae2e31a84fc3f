//! The network's baselines, for `compare.py` to time: two peers on loopback swap a message in lock step.
//!
//! Arguments: `tcp` or `gossipsub`, bytes a message, rounds. With none, it does nothing.

use futures::StreamExt;
use libp2p::gossipsub::{self, IdentTopic, MessageAuthenticity, MessageId, ValidationMode};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, SwarmBuilder, noise, tcp, yamux};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Barrier, OnceLock};
use std::time::Duration;

fn over_tcp(bytes: usize, rounds: usize) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let streams = [TcpStream::connect(listener.local_addr().unwrap()).unwrap(), listener.accept().unwrap().0];
    std::thread::scope(|scope| {
        for (side, mut stream) in streams.into_iter().enumerate() {
            scope.spawn(move || {
                stream.set_nodelay(true).unwrap();
                let mut message = vec![1; bytes];
                for turn in side..side + 2 * rounds {
                    if turn % 2 == 0 { stream.write_all(&message) } else { stream.read_exact(&mut message) }.unwrap();
                }
            });
        }
    });
}

/// Anonymous messages with no caches and no forwarding: the cheapest that gossipsub can be made.
async fn gossip_peer(side: usize, bytes: usize, rounds: usize, address: &OnceLock<Multiaddr>, ended: &AtomicU64) {
    let counter = AtomicU64::new(0);
    let mut config = gossipsub::ConfigBuilder::default();
    config.validation_mode(ValidationMode::Anonymous).validate_messages().max_transmit_size(bytes + (64 << 10));
    config.message_id_fn(move |_| MessageId::new(&counter.fetch_add(1, Relaxed).to_le_bytes()));
    config
        .history_length(0)
        .history_gossip(0)
        .gossip_lazy(0)
        .gossip_factor(0.0)
        .idontwant_message_size_threshold(usize::MAX);
    let config = config.duplicate_cache_time(Duration::from_secs(1)).build().unwrap();
    let gossip: gossipsub::Behaviour = gossipsub::Behaviour::new(MessageAuthenticity::Anonymous, config).unwrap();
    let builder = SwarmBuilder::with_new_identity().with_tokio().with_tcp(
        tcp::Config::new().nodelay(true),
        noise::Config::new,
        yamux::Config::default,
    );
    let builder = builder.unwrap().with_behaviour(|_| gossip).unwrap();
    let mut swarm =
        builder.with_swarm_config(|config| config.with_idle_connection_timeout(Duration::from_secs(600))).build();
    let [own, theirs] = [side, 1 - side].map(|side| IdentTopic::new(side.to_string()));
    swarm.behaviour_mut().subscribe(&own).unwrap();
    match side {
        0 => _ = swarm.listen_on("/ip4/127.0.0.1/tcp/0".parse().unwrap()).unwrap(),
        _ => swarm.dial(address.wait().clone()).unwrap(),
    }
    let mut heard = 0;
    while heard < rounds {
        match swarm.select_next_some().await {
            SwarmEvent::NewListenAddr { address: found, .. } => _ = address.set(found),
            SwarmEvent::Behaviour(event @ (gossipsub::Event::Subscribed { .. } | gossipsub::Event::Message { .. })) => {
                heard += usize::from(matches!(event, gossipsub::Event::Message { .. }));
                swarm.behaviour_mut().publish(theirs.clone(), vec![1; bytes]).unwrap();
            }
            _ => {}
        }
    }
    ended.fetch_add(1, Relaxed);
    while ended.load(Relaxed) < 2 {
        let _ = tokio::time::timeout(Duration::from_millis(5), swarm.select_next_some()).await;
    }
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [transport, bytes, rounds] = &arguments[..] else { return };
    let (bytes, rounds) = (bytes.parse().unwrap(), rounds.parse().unwrap());
    if transport == "tcp" {
        return over_tcp(bytes, rounds);
    }
    let (address, ended, leaving) = (&OnceLock::new(), &AtomicU64::new(0), &Barrier::new(2));
    std::thread::scope(|scope| {
        for side in 0..2 {
            scope.spawn(move || {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
                runtime.block_on(gossip_peer(side, bytes, rounds, address, ended));
                leaving.wait();
            });
        }
    });
}
