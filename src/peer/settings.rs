//! What the user asks of peers, and the rules that this resolves to.

use crate::base::binary::Digest;
use crate::base::error::{Result, ensure};
use crate::base::spelling::named;
use crate::base::text::quoted;
use crate::link::{Identity, Pool, Timeouts};
use crate::settings::Schedule;
use crate::topology::{Address, Gossip, Mixing, Partners, Topology, Weights};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::time::Duration;

named! {
    /// How the snapshots that neighbours exchange are shortened. The nodes' mean is kept under each.
    Compress {
        /// Every bit is sent.
        None = "none",
        /// Two bytes a number.
        Bf16 = "bf16",
        /// One byte a number, for its change since the edge's last exchange, and a scale for each 256.
        Int8 = "int8",
    }
}

/// How a [`Peer`](crate::Peer) averages. All nodes must agree on the fields down to `overlap`, and on whether there is a
/// `patience`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PeerSettings {
    /// The steps that exchange. By default, all.
    pub schedule: Option<Schedule>,
    /// The edges that an exchange uses. By default, all.
    pub gossip: Option<Gossip>,
    /// By default the topology file's, or else `max-degree`.
    pub weights: Option<Weights>,
    /// By default, none.
    pub compress: Option<Compress>,
    /// That of random schedules and gossip. By default, 0.
    pub seed: Option<u64>,
    /// An exchange travels while the next steps are computed, and is applied at the following one.
    pub overlap: bool,
    /// The most seconds to wait for a neighbour's snapshot. With it, nodes may also die, return and start late.
    pub patience: Option<f64>,
    /// The seconds that a neighbour may be silent; with `patience`, those that a minority waits for the rest. By default, 120.
    pub peer_timeout: Option<f64>,
    /// The seconds to wait for a neighbour to start. By default `peer_timeout` if that is given, or else 3600. With
    /// `patience`, a majority then starts without it, by default after the patience and 2 seconds.
    pub start_timeout: Option<f64>,
    /// Where to listen, if not at the node's address in the topology.
    pub listen: Option<Address>,
    /// The folder for the summary, the report and the record of exchanges. Nodes may share one.
    pub out: Option<PathBuf>,
}

/// The settings that decide the numbers, with no default left open. Summaries store it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Averaging {
    pub(crate) schedule: Schedule,
    pub(crate) gossip: Gossip,
    pub(crate) weights: Weights,
    pub(crate) compress: Compress,
    pub(crate) seed: u64,
    pub(crate) overlap: bool,
    pub(crate) patience: Option<f64>,
}

impl Averaging {
    /// Each setting that all nodes must share, by its name.
    pub(crate) fn shared(&self) -> [(&'static str, String); 7] {
        [
            ("schedule", self.schedule.to_string()),
            ("gossip", self.gossip.to_string()),
            ("weights", self.weights.to_string()),
            ("compress", self.compress.to_string()),
            ("seed", self.seed.to_string()),
            ("overlap", self.overlap.to_string()),
            ("patience", if self.patience.is_some() { "given" } else { "not given" }.to_owned()),
        ]
    }
}

impl From<Averaging> for PeerSettings {
    fn from(averaging: Averaging) -> Self {
        Self {
            schedule: Some(averaging.schedule),
            gossip: Some(averaging.gossip),
            weights: Some(averaging.weights),
            compress: Some(averaging.compress),
            seed: Some(averaging.seed),
            overlap: averaging.overlap,
            patience: averaging.patience,
            ..Self::default()
        }
    }
}

/// How much longer than the patience a neighbour must be silent to count as lost: several heartbeats.
const SUSPICION: Duration = Duration::from_millis(800);
/// Processes that are started together do not reach the network at the same moment.
const START_SKEW: Duration = Duration::from_secs(2);

/// All that is fixed for a run. The nodes of a simulation share one.
pub(crate) struct Rules {
    pub(crate) topology: Topology,
    pub(crate) mixing: Mixing,
    pub(crate) averaging: Averaging,
    pub(super) partners: Option<Partners>,
    pub(super) patience: Option<Duration>,
    pub(crate) timeouts: Timeouts,
    /// With patience: how long a majority waits for the rest to start.
    pub(crate) start_window: Duration,
    /// For the chunks of vectors, sent and received.
    pub(crate) pool: Pool,
    graph: Digest,
}

fn seconds(setting: &str, value: f64, least: f64) -> Result<Duration> {
    ensure!((least..=1e9).contains(&value), "--{setting} is {value}, and must be from {least} to 1e9 seconds");
    Ok(Duration::from_secs_f64(value))
}

impl Rules {
    pub(crate) fn new(topology: &Topology, settings: &PeerSettings) -> Result<Self> {
        ensure!(
            topology.arrows.is_none(),
            "this graph is directed, and peers average over two-way links; pass --undirected to take each arrow as one"
        );
        let averaging = Averaging {
            // A value built in code has not been through its parser's checks.
            schedule: settings.schedule.unwrap_or(Schedule::Always).to_string().parse()?,
            gossip: settings.gossip.unwrap_or(Gossip::All).to_string().parse()?,
            weights: settings.weights.or(topology.weights).unwrap_or(Weights::MaxDegree),
            compress: settings.compress.unwrap_or(Compress::None),
            seed: settings.seed.unwrap_or(0),
            overlap: settings.overlap,
            patience: settings.patience,
        };
        ensure!(
            averaging.patience.is_none() || averaging.gossip != Gossip::OnePeer,
            "--gossip one-peer gives to one node and takes from another in the same step, so it cannot go with --patience; use matching"
        );
        let patience = settings.patience.map(|patience| seconds("patience", patience, 0.0)).transpose()?;
        let timeouts = Timeouts::given(settings.peer_timeout, settings.start_timeout)?;
        let start_window = match settings.start_timeout {
            Some(_) => timeouts.start,
            None => patience.unwrap_or_default() + START_SKEW,
        };
        let mixing = Mixing::new(topology, averaging.weights)?;
        let partners = Partners::of_gossip(averaging.gossip, &mixing, averaging.seed, averaging.schedule.period())?;
        let links: Vec<_> = (0..mixing.len()).map(|node| (mixing.neighbours(node), mixing.weights(node))).collect();
        Ok(Self {
            graph: Digest::of(&(topology.names(), links)),
            topology: topology.clone(),
            mixing,
            averaging,
            partners,
            patience,
            timeouts,
            start_window,
            pool: Pool::default(),
        })
    }

    pub(crate) fn nodes(&self) -> usize {
        self.topology.len()
    }

    pub(crate) fn name(&self, node: usize) -> &str {
        &self.topology.names()[node]
    }

    /// A node as messages name it.
    pub(crate) fn called(&self, node: usize) -> String {
        format!("node {}", quoted(self.name(node)))
    }

    pub(crate) fn is_patient(&self) -> bool {
        self.patience.is_some()
    }

    pub(super) fn is_exchange(&self, step: u64) -> bool {
        self.averaging.schedule.first_exchange(self.averaging.seed, step..=step).is_some()
    }

    /// After `peer`, a silent neighbour is lost: for good, or with patience until it is heard again.
    pub(super) fn link_timeouts(&self) -> Timeouts {
        Timeouts { peer: self.patience.map_or(self.timeouts.peer, |patience| patience + SUSPICION), ..self.timeouts }
    }

    pub(super) fn identity(&self, node: usize) -> Identity {
        Identity {
            name: self.name(node).to_owned(),
            settings: [("algorithm", "your own loop".to_owned())]
                .into_iter()
                .chain(self.averaging.shared())
                .map(|(setting, value)| (setting.to_owned(), value))
                .collect(),
            topology: self.graph,
            ..Identity::default()
        }
    }
}
