//! Where a real peer stands, and what passes between `launch` and the processes that it starts.

use super::Key;
use super::scratch;
use crate::base::error::{Error, Result, ensure, input};
use crate::base::files;
use crate::topology::{Address, Site, Topology, TopologyOptions};
use std::path::{Path, PathBuf};

pub(super) const TOPOLOGY_VARIABLE: &str = "PEEROPT_TOPOLOGY";
pub(super) const NAME_VARIABLE: &str = "PEEROPT_NAME";
pub(super) const KEY_VARIABLE: &str = "PEEROPT_KEY";
pub(super) const LAUNCHER_VARIABLE: &str = "PEEROPT_LAUNCHER";

/// A node in a topology that has addresses and peer ids.
pub(crate) struct Place {
    pub(crate) topology: Topology,
    pub(super) name: String,
    pub(super) key: Key,
    pub(super) is_started_with_the_rest: bool,
    pub(super) launcher: Option<Launcher>,
}

impl Place {
    pub(crate) fn listed(topology: Topology, name: String, key: Key) -> Self {
        Self { topology, name, key, is_started_with_the_rest: false, launcher: None }
    }

    pub(crate) fn from_environment() -> Result<Self> {
        let variable = |name: &str| {
            std::env::var(name).map_err(|_| input!("{name} is not set; start this program with `peeropt launch`"))
        };
        let topology = Topology::open(&variable(TOPOLOGY_VARIABLE)?, &TopologyOptions::default())?;
        let launcher = std::env::var_os(LAUNCHER_VARIABLE).map(|folder| Launcher { folder: folder.into() });
        let listed = Self::listed(topology, variable(NAME_VARIABLE)?, Key::open(variable(KEY_VARIABLE)?)?);
        Ok(Self { is_started_with_the_rest: launcher.is_some(), launcher, ..listed })
    }

    /// The node `rank`, among nodes that have told each other their addresses and peer ids, in node order.
    pub(crate) fn among(mut topology: Topology, rank: usize, key: Key, sites: Vec<(Address, String)>) -> Result<Self> {
        ensure!(
            sites.len() == topology.len() && rank < sites.len(),
            "the topology has {} nodes, and {} processes were started",
            topology.len(),
            sites.len()
        );
        let site = |(address, peer_id)| Site { address: Some(address), peer_id: Some(peer_id) };
        topology.sites = sites.into_iter().map(site).enumerate().collect();
        topology.relay = None;
        let name = topology.names()[rank].clone();
        Ok(Self { is_started_with_the_rest: true, ..Self::listed(topology, name, key) })
    }
}

/// What `launch` knows of a process that has called `join`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Joined {
    NeedsAll,
    Patient,
}

/// The folder of the `launch` that started a node. The nodes leave notes there, since they own its standard streams.
#[derive(Clone)]
pub(super) struct Launcher {
    pub(super) folder: PathBuf,
}

impl Launcher {
    fn note(&self, node: usize, kind: &str) -> PathBuf {
        self.folder.join(format!("node-{node}.{kind}"))
    }

    /// A note that cannot be written costs only some of the launcher's wording, and must not end the run.
    fn write(path: &Path, text: &str) {
        if path.parent().is_some_and(Path::is_dir) {
            let _ = files::write(path, text);
        }
    }

    pub(super) fn note_joining(&self, node: usize, is_patient: bool) {
        Self::write(&self.note(node, if is_patient { "patient" } else { "joined" }), "");
    }

    pub(super) fn joined(&self, node: usize) -> Option<Joined> {
        let has = |kind| self.note(node, kind).exists();
        has("patient").then_some(Joined::Patient).or_else(|| has("joined").then_some(Joined::NeedsAll))
    }

    pub(super) fn note_error(&self, node: usize, error: &Error) {
        Self::write(&self.note(node, "error"), &error.to_string());
    }

    pub(super) fn take_error(&self, node: usize) -> Option<String> {
        let path = self.note(node, "error");
        let text = std::fs::read_to_string(&path).ok()?;
        let _ = std::fs::remove_file(path);
        Some(text)
    }

    pub(super) fn note_end(&self) {
        Self::write(&self.folder.join("ended"), "");
    }

    /// Whether a node with patience has finished its program.
    pub(super) fn has_run_ended(&self) -> bool {
        self.folder.join("ended").exists()
    }

    /// The first node to find that it was killed removes its keys.
    pub(super) fn has_died(&self) -> bool {
        scratch::remove_if_abandoned(&self.folder);
        !self.folder.exists()
    }
}
