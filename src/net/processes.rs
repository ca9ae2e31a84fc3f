//! What `cluster` and `launch` share: a deployment on loopback, and its processes.

use super::deploy;
use crate::base::error::{Error, Result};
use crate::topology::Topology;
use std::hash::{BuildHasher, RandomState};
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::process::Child;

/// Ends its processes however it is dropped.
pub(super) struct Children(pub(super) Vec<Child>);

impl Drop for Children {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|child| _ = child.kill());
        self.0.iter_mut().for_each(|child| _ = child.wait());
    }
}

/// Writes keys and a topology file with free ports on loopback, whatever addresses and ids the topology has.
pub(super) fn provision_on_loopback(topology: &Topology, folder: &Path) -> Result<()> {
    let mut local = topology.clone();
    local.sites.clear();
    local.relay = None;
    deploy::provision(&local, free_ports(local.len())?.into_iter(), folder).map(drop)
}

/// Ports below the range that the system gives to outgoing connections, which the nodes' own dials would race for.
fn free_ports(count: usize) -> Result<Vec<u16>> {
    const RANGE: std::ops::Range<u16> = 10_000..32_000;
    let skipped = RandomState::new().hash_one(std::process::id()) as usize % RANGE.len();
    let candidates = RANGE.cycle().skip(skipped).take(RANGE.len());
    let ports: Vec<u16> =
        candidates.filter(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()).take(count).collect();
    if ports.len() == count {
        Ok(ports)
    } else {
        Err(Error::Machine(format!("there are not {count} free ports on 127.0.0.1")))
    }
}
