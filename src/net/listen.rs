//! Listening at a node's or a relay's address.

use crate::base::error::{At, Error, Result};
use crate::topology::Address;
use libp2p::swarm::{NetworkBehaviour, SwarmEvent};
use libp2p::{Multiaddr, Swarm, multiaddr::Protocol};
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};

pub(super) fn multiaddr(socket: SocketAddr) -> Multiaddr {
    Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port()))
}

/// Listens at an IP address, or for a name on every interface, since a machine's own name often resolves to loopback.
pub(super) fn listen(swarm: &mut Swarm<impl NetworkBehaviour>, address: &Address) -> Result<()> {
    let hosts: Vec<IpAddr> = match address.host.parse() {
        Ok(ip) => vec![ip],
        Err(_) if address.host.eq_ignore_ascii_case("localhost") => {
            vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
        }
        Err(_) => vec![Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()],
    };
    let mut usable = Vec::new();
    for socket in hosts.into_iter().filter(|&host| address.admits(host)).map(|host| SocketAddr::new(host, address.port))
    {
        // libp2p sets SO_REUSEPORT, under which two nodes would share a port in silence.
        match TcpListener::bind(socket).map(drop) {
            Ok(()) => usable.push(socket),
            Err(cause) if cause.kind() == ErrorKind::AddrInUse => {
                return Err(Error::Machine(format!(
                    "cannot listen on {address}: the port {} is in use; stop what holds it, or change the address",
                    address.port
                )));
            }
            // This machine has no IPv6.
            Err(_) if !usable.is_empty() => {}
            Err(cause) if cause.kind() == ErrorKind::AddrNotAvailable => {
                return Err(Error::Input(format!(
                    "cannot listen on {address}: {cause}. If that is not this machine's own address, pass --listen 0.0.0.0:{}",
                    address.port
                )));
            }
            Err(cause) => return Err(cause).at(format_args!("cannot listen on {address}")),
        }
    }
    usable.into_iter().try_for_each(|socket| {
        swarm.listen_on(multiaddr(socket)).map(drop).at(format_args!("cannot listen on {address}"))
    })
}

/// Logs a listener's errors, ever more rarely.
#[derive(Default)]
pub(super) struct ListenerLog {
    errors: u64,
}

impl ListenerLog {
    pub(super) fn note<E>(&mut self, event: &SwarmEvent<E>) {
        match event {
            SwarmEvent::ListenerError { error, .. } => {
                self.errors += 1;
                if self.errors.is_power_of_two() {
                    tracing::warn!(%error, so_far = self.errors, "cannot accept a connection");
                }
            }
            SwarmEvent::ListenerClosed { reason: Err(error), .. } => tracing::warn!(%error, "a listener has closed"),
            _ => {}
        }
    }
}
