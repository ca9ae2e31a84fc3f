//! The files that real nodes start from.

use super::Key;
use crate::base::error::{Result, ensure, input};
use crate::base::files::{self, Access};
use crate::base::parallel;
use crate::data::{Data, Dialect, RawRows};
use crate::job::Job;
use crate::settings::Settings;
use crate::topology::{Address, Site, Topology};
use std::path::{Path, PathBuf};

pub(super) const TOPOLOGY: &str = "topology.toml";

pub(super) fn key_path(folder: &Path, topology: &Topology, node: usize) -> PathBuf {
    folder.join("keys").join(topology.file_stem(node) + ".key")
}

/// Writes `folder/topology.toml` with an address and a peer id for every node, and `folder/keys/NAME.key`.
///
/// Node i listens on 127.0.0.1 at `base_port` + i. What the topology already says of a node is kept, and a node that
/// has a peer id gets no key. If it names a relay, the nodes get no addresses, and a relay with no peer id gets
/// `folder/relay.key`. Nothing is overwritten. Returns the topology as written.
pub fn init(topology: &Topology, base_port: u16, folder: impl AsRef<Path>) -> Result<Topology> {
    let first = usize::from(base_port);
    let nodes = topology.len();
    ensure!(
        first > 0 && first + nodes <= 1 << 16,
        "{nodes} ports from --base-port {base_port} on do not fit between 1 and 65535"
    );
    provision(topology, (base_port..=u16::MAX).take(nodes), folder.as_ref())
}

/// [`init`] for nodes that have no addresses and meet through a relay, whose key is `folder/relay.key`.
pub(crate) fn init_with_relay(topology: &Topology, relay: Address, base_port: u16, folder: &Path) -> Result<Topology> {
    let mut relayed = topology.clone();
    relayed.relay = Some(Site { address: Some(relay), peer_id: None });
    init(&relayed, base_port, folder)
}

pub(super) fn provision(topology: &Topology, ports: impl Iterator<Item = u16>, folder: &Path) -> Result<Topology> {
    let mut deployed = topology.clone();
    let keyless: Vec<usize> =
        (0..topology.len()).filter(|node| topology.sites.get(node).is_none_or(|site| site.peer_id.is_none())).collect();
    let relay_key = topology.relay.as_ref().filter(|relay| relay.peer_id.is_none()).map(|_| folder.join("relay.key"));
    let mut paths = keyless
        .iter()
        .map(|&node| key_path(folder, topology, node))
        .chain([folder.join(TOPOLOGY)])
        .chain(relay_key.clone());
    if let Some(path) = paths.find(|path| path.exists()) {
        return Err(input!(
            "{} exists already, and a deployment's files are never overwritten; use another --out",
            path.display()
        ));
    }
    for (node, port) in ports.enumerate() {
        deployed.sites.entry(node).or_insert_with(|| Site {
            address: topology.relay.is_none().then(|| Address::loopback(port)),
            peer_id: None,
        });
    }
    for node in keyless {
        let key = Key::generate();
        key.save(key_path(folder, topology, node))?;
        deployed.sites.entry(node).or_default().peer_id = Some(key.peer_id());
    }
    if let (Some(path), Some(relay)) = (relay_key, &mut deployed.relay) {
        let key = Key::generate();
        key.save(path)?;
        relay.peer_id = Some(key.peer_id());
    }
    deployed.save(folder.join(TOPOLOGY)).map(|()| deployed)
}

/// Writes the shards that a simulation with these settings would use, as `folder/NAME.svm` or `NAME.csv`.
/// Returns their paths, in node order.
pub fn write_shards(
    topology: &Topology,
    data: Data,
    settings: &Settings,
    folder: impl AsRef<Path>,
) -> Result<Vec<PathBuf>> {
    let job = Job::new(&topology.undirected(), settings)?;
    let dialect = data.dialect.clone();
    let source = PathBuf::from(&data.source);
    let shards = job.shards(data)?;
    let paths = shard_paths(&job, &shards, folder.as_ref());
    let is_source = |path: &Path| {
        path.canonicalize().is_ok_and(|path| source.canonicalize().is_ok_and(|source| path.starts_with(source)))
    };
    ensure!(
        !paths.iter().flatten().any(|path| is_source(path)),
        "a shard would overwrite the data it comes from; use another --out"
    );
    shards.iter().flatten().try_for_each(RawRows::decode_all)?;
    save_shards(&shards, &paths, &dialect)?;
    Ok(paths.into_iter().flatten().collect())
}

pub(super) fn shard_paths(job: &Job, shards: &[Option<RawRows>], folder: &Path) -> Vec<Option<PathBuf>> {
    let path = |node, raw: &RawRows| folder.join(format!("{}.{}", job.topology.file_stem(node), raw.extension()));
    shards.iter().enumerate().map(|(node, shard)| shard.as_ref().map(|raw| path(node, raw))).collect()
}

pub(super) fn save_shards(shards: &[Option<RawRows>], paths: &[Option<PathBuf>], dialect: &Dialect) -> Result<()> {
    let written = parallel::map(shards.iter().zip(paths), |pair| match pair {
        (Some(raw), Some(path)) => files::write_with(path, Access::Shared, |file| raw.write(file, dialect)),
        _ => Ok(()),
    });
    written.into_iter().collect()
}
