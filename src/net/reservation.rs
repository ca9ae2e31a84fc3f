//! A node's place at the relay, which it reserves on each connection to it.

use super::swarm::{Behaviour, BehaviourEvent};
use crate::base::error::{Result, ensure};
use libp2p::core::transport::ListenerId;
use libp2p::relay::{self, outbound::hop::ReserveError};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, PeerId, Swarm, multiaddr::Protocol};
use std::time::{Duration, Instant};

/// After this long and this many denials, the relay would have dropped a connection that had died.
const CONTESTED: Duration = Duration::from_secs(10);
const CONTESTED_DENIALS: usize = 5;

pub(super) struct Reservation {
    relay: PeerId,
    listener: Option<ListenerId>,
    /// The address of any node through the relay, once this one has its place.
    pub(super) circuit: Multiaddr,
    /// When the relay said that this key has a place already, since it last gave one.
    denials: Vec<Instant>,
}

#[derive(PartialEq)]
pub(super) enum Change {
    Granted,
    Lost,
}

impl Reservation {
    pub(super) fn new(relay: PeerId) -> Self {
        Self { relay, listener: None, circuit: Multiaddr::empty(), denials: Vec::new() }
    }

    /// A place that is lost ends the connection, so that both start over.
    pub(super) fn follow(
        &mut self,
        swarm: &mut Swarm<Behaviour>,
        event: &SwarmEvent<BehaviourEvent>,
    ) -> Option<Change> {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, endpoint, .. } if *peer_id == self.relay => {
                let address =
                    endpoint.get_remote_address().clone().with_p2p(self.relay).unwrap_or_else(|address| address);
                self.circuit = address.with(Protocol::P2pCircuit);
                self.listener.take().into_iter().for_each(|old| _ = swarm.remove_listener(old));
                self.listener = swarm
                    .listen_on(self.circuit.clone())
                    .inspect_err(|_| _ = swarm.disconnect_peer_id(self.relay))
                    .ok();
                None
            }
            SwarmEvent::Behaviour(BehaviourEvent::Circuits(relay::client::Event::ReservationReqAccepted {
                renewal: false,
                ..
            })) => {
                self.denials.clear();
                Some(Change::Granted)
            }
            SwarmEvent::ListenerClosed { listener_id, reason, .. }
                if self.listener.take_if(|own| own == listener_id).is_some() =>
            {
                // The transports around the relay's keep its error only for display.
                if format!("{reason:?}").contains(&format!("{:?}", ReserveError::ResourceLimitExceeded)) {
                    self.denials.push(Instant::now());
                }
                let _ = swarm.disconnect_peer_id(self.relay);
                Some(Change::Lost)
            }
            _ => None,
        }
    }

    pub(super) fn is_denied(&self) -> bool {
        !self.denials.is_empty()
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_contested = self.denials.len() >= CONTESTED_DENIALS
            && self.denials[self.denials.len() - 1] > self.denials[0] + CONTESTED;
        ensure!(
            !is_contested,
            "another process is at the relay with this node's key, and a key has one place there. Let that job finish first, \
             or put both jobs in one file as [[model]] entries"
        );
        Ok(())
    }
}
