//! Who the topology's nodes are, and how each neighbour is reached.

use super::proxy::{self, Proxy, ProxySettings};
use super::{Key, listen};
use crate::base::error::{Result, bail, ensure, input};
use crate::base::text::quoted;
use crate::topology::{Address, Site, Topology};
use libp2p::{Multiaddr, PeerId, identity::PublicKey};
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

/// A neighbour, or the relay.
pub(super) struct Contact {
    pub(super) name: String,
    pub(super) peer: PeerId,
    pub(super) route: Route,
    pub(super) dials_first: bool,
}

#[derive(Clone, PartialEq)]
pub(super) enum Route {
    Direct(Address),
    Proxied {
        address: Address,
        proxy: Address,
    },
    /// It has no address and this node has.
    DialsUs,
    Relayed,
}

pub(super) struct RelaySite {
    pub(super) peer: PeerId,
    pub(super) address: Address,
}

impl From<RelaySite> for Contact {
    fn from(RelaySite { peer, address }: RelaySite) -> Self {
        Self { name: "the relay".into(), peer, route: Route::Direct(address), dials_first: true }
    }
}

/// Changes the routes that the environment's proxy is for, and returns it if there are any.
pub(super) fn route_through_proxy(contacts: &mut [Contact]) -> Result<Option<Proxy>> {
    let settings = ProxySettings::from_environment();
    let mut used = None;
    for contact in contacts {
        if let Route::Direct(address) = &contact.route
            && settings.applies_to(address)
        {
            let proxy = used.insert(settings.proxy()?).address.clone();
            tracing::info!(peer = contact.name, %proxy, "dialling through the proxy that HTTPS_PROXY names");
            contact.route = Route::Proxied { address: address.clone(), proxy };
        }
    }
    Ok(used)
}

/// Where to dial. A name is looked up anew each time, since a restarted node may have moved.
pub(super) async fn look_up(address: Address, is_proxied: bool) -> io::Result<Vec<Multiaddr>> {
    // Behind a proxy, no name server may ever answer.
    const BRIEF: Duration = Duration::from_millis(300);
    let lookup = async {
        let found = tokio::net::lookup_host((address.host.clone(), address.port)).await?;
        io::Result::Ok(found.filter(|socket| address.admits(socket.ip())).collect::<Vec<_>>())
    };
    let is_this_machine =
        |found: &[SocketAddr]| !found.is_empty() && found.iter().all(|socket| proxy::is_loopback(socket.ip()));
    let found = match is_proxied {
        false => lookup.await?,
        true => match tokio::time::timeout(BRIEF, lookup).await {
            Ok(Ok(found)) if is_this_machine(&found) => {
                static SAID: std::sync::Once = std::sync::Once::new();
                SAID.call_once(
                    || tracing::info!(%address, "that name is this machine's, so it is dialled without the proxy"),
                );
                found
            }
            _ => return Ok(vec![proxy::multiaddr(&address)]),
        },
    };
    Ok(found.into_iter().map(listen::multiaddr).collect())
}

pub(super) struct Directory<'a> {
    topology: &'a Topology,
    nodes: HashMap<PeerId, usize>,
}

fn parse(site: Option<&Site>, who: &str) -> Result<PeerId> {
    let text = site.and_then(|site| site.peer_id.as_ref());
    let text = text.ok_or_else(|| {
        input!("the topology gives {who} no peer_id; `peeropt init` writes a file with addresses and ids")
    })?;
    text.trim()
        .parse()
        .map_err(|_| input!("the peer_id of {who}, {}, is not one; `peeropt keygen` prints it", quoted(text)))
}

impl<'a> Directory<'a> {
    pub(super) fn new(topology: &'a Topology) -> Result<Self> {
        let mut directory = Self { topology, nodes: HashMap::new() };
        for &node in topology.sites.keys() {
            // A faulty id matters only to those who need it.
            let Ok(peer) = directory.peer(node) else { continue };
            if let Some(other) = directory.nodes.insert(peer, node) {
                let [a, b] = [other, node].map(|node| quoted(&topology.names()[node]));
                bail!("node {a} and node {b} have the same peer_id; each needs its own key");
            }
        }
        Ok(directory)
    }

    pub(super) fn peer(&self, node: usize) -> Result<PeerId> {
        parse(self.topology.sites.get(&node), &format!("node {}", quoted(&self.topology.names()[node])))
    }

    /// Every node's public key, which its peer id holds.
    pub(super) fn identities(&self) -> Result<Vec<PublicKey>> {
        let identity = |node: usize| {
            PublicKey::try_decode_protobuf(self.peer(node)?.as_ref().digest()).map_err(|_| {
                input!(
                    "the peer_id of node {} is not one that `peeropt keygen` prints",
                    quoted(&self.topology.names()[node])
                )
            })
        };
        (0..self.topology.len()).map(identity).collect()
    }

    pub(super) fn peers(&self) -> impl Iterator<Item = PeerId> {
        self.nodes.keys().copied()
    }

    pub(super) fn name_of(&self, peer: PeerId) -> Option<&'a str> {
        self.nodes.get(&peer).map(|&node| self.topology.names()[node].as_str())
    }

    pub(super) fn address(&self, node: usize) -> Option<&'a Address> {
        self.topology.sites.get(&node)?.address.as_ref()
    }

    pub(super) fn relay(&self) -> Result<Option<RelaySite>> {
        let Some(site @ Site { address: Some(address), .. }) = &self.topology.relay else { return Ok(None) };
        let peer = parse(Some(site), "the relay")?;
        if let Some(name) = self.name_of(peer) {
            bail!("the relay and node {} have the same peer_id; each needs its own key", quoted(name));
        }
        Ok(Some(RelaySite { peer, address: address.clone() }))
    }

    pub(super) fn check_key(&self, node: usize, key: &Key) -> Result<()> {
        let listed = self.peer(node)?;
        let own = key.keypair().public().to_peer_id();
        let name = quoted(&self.topology.names()[node]);
        match self.name_of(own) {
            _ if own == listed => Ok(()),
            Some(owner) => bail!(
                "this is the key of node {}, and node {name} needs its own; check --key and --name",
                quoted(owner)
            ),
            None => bail!(
                "the key's peer id is {own}, and the topology says that node {name} is {listed}; check --key and --name"
            ),
        }
    }

    /// In the order of the node's links.
    pub(super) fn neighbours(&self, node: usize, hub: Option<usize>) -> Result<Vec<Contact>> {
        let names = self.topology.names();
        let reachable = self.address(node).is_some();
        let contact = |&other: &usize| {
            let peer = self.peer(other)?;
            let route = match self.address(other) {
                Some(address) => Route::Direct(address.clone()),
                None if reachable => Route::DialsUs,
                None => Route::Relayed,
            };
            ensure!(
                route != Route::Relayed || self.topology.relay.is_some(),
                "neither node {} nor its neighbour {} has an address; one must be reachable, or the topology must name a [relay]",
                quoted(&names[node]),
                quoted(&names[other])
            );
            let has_turn = node < other && hub != Some(node) || hub == Some(other);
            let dials_first = has_turn || !reachable && route != Route::Relayed;
            Ok(Contact { name: names[other].clone(), peer, route, dials_first })
        };
        self.topology.neighbours(node).iter().map(contact).collect()
    }
}
