//! What happened in a run of peers, as all its nodes learn it when they close.

use super::settings::{Averaging, Rules};
use super::stats::{PeerStats, Tally};
use crate::base::files::FileKind;
use crate::base::text::{listed, quoted};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What happened in a run of [`Peer`](crate::Peer)s. It is the `summary.json` of their `out` folder.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PeerSummary {
    format: u32,
    pub(crate) settings: Averaging,
    /// Whether its seconds are those of a simulation's virtual clock.
    pub simulated: bool,
    /// Each node that was there at the end, in node order.
    pub peers: Vec<PeerStats>,
    /// The names of the others.
    pub missing: Vec<String>,
    /// What a user of the model should know.
    pub warnings: Vec<String>,
    /// Why the node that wrote this did not finish.
    pub error: Option<String>,
    /// Whether no node came late and no `mean` went without a node or a link, so that the run can be replayed.
    pub replayable: bool,
    /// For each quantity and node, its points.
    pub(crate) curves: BTreeMap<String, BTreeMap<String, Vec<[f64; 2]>>>,
}

impl PeerSummary {
    pub(crate) const KIND: FileKind = FileKind { name: "summary of peers", version: 1 };

    pub(super) fn new(rules: &Rules, tallies: Vec<Tally>, simulated: bool, was_whole: bool) -> Self {
        let mut curves = BTreeMap::<_, BTreeMap<_, _>>::new();
        let mut peers = Vec::new();
        for Tally { stats, curves: own } in tallies {
            for (quantity, points) in own {
                curves.entry(quantity).or_default().insert(stats.name.clone(), points);
            }
            peers.push(stats);
        }
        let mut present = peers.iter().map(|peer| &peer.name).peekable();
        let missing =
            rules.topology.names().iter().filter(|name| present.next_if_eq(name).is_none()).cloned().collect();
        let replayable = was_whole && peers.iter().all(|peer| peer.joined_at_step.is_none());
        let mut summary = Self {
            format: Self::KIND.version,
            settings: rules.averaging,
            simulated,
            peers,
            missing,
            warnings: Vec::new(),
            error: None,
            replayable,
            curves,
        };
        summary.warnings =
            [summary.on_missing(), summary.on_outages(), summary.on_say()].into_iter().flatten().collect();
        summary
    }

    /// That of a node which failed, and so knows only itself.
    pub(super) fn of_failure(rules: &Rules, tally: Tally, simulated: bool, error: String) -> Self {
        let summary = Self::new(rules, vec![tally], simulated, false);
        Self { error: Some(error), missing: Vec::new(), warnings: Vec::new(), ..summary }
    }

    /// For a node that is missing, as far as its neighbours heard.
    pub(crate) fn steps_of_missing(&self, name: &str) -> u64 {
        let outages = self.peers.iter().flat_map(|peer| &peer.outages);
        outages.filter(|outage| outage.node == name).map(|outage| outage.its_steps).max().unwrap_or(0)
    }

    fn on_missing(&self) -> Option<String> {
        let names = listed(self.missing.iter().map(|name| quoted(name)), 8);
        (!self.missing.is_empty()).then(|| format!("the run ended without node {names}"))
    }

    fn on_outages(&self) -> Option<String> {
        let ended = |peer: &PeerStats| -> Vec<String> {
            let outages = peer.outages.iter().filter(|outage| outage.until_step.is_some());
            outages
                .map(|outage| {
                    format!("{} lost {} for {:.1} s", quoted(&peer.name), quoted(&outage.node), outage.seconds)
                })
                .collect()
        };
        let outages: Vec<String> = self.peers.iter().flat_map(ended).collect();
        (!outages.is_empty()).then(|| format!("there were outages: node {}", listed(outages, 4)))
    }

    fn on_say(&self) -> Option<String> {
        let present = self.peers.iter().map(|peer| Say { node: &peer.name, count: peer.steps });
        let missing = self.missing.iter().map(|name| Say { node: name, count: self.steps_of_missing(name) });
        Say::warning(&present.chain(missing).collect::<Vec<_>>(), "steps")
    }
}

/// How many steps or rounds a node's data took part in.
pub(crate) struct Say<'a> {
    pub(crate) node: &'a str,
    pub(crate) count: u64,
}

impl Say<'_> {
    /// Machines of one kind differ by less than this.
    const MUCH_LESS: f64 = 0.75;

    /// Names the nodes that had much less than the one with the most.
    pub(crate) fn warning(all: &[Self], unit: &str) -> Option<String> {
        let most = all.iter().max_by_key(|say| say.count)?;
        let less = all.iter().filter(|say| (say.count as f64) < Self::MUCH_LESS * most.count as f64);
        let less: Vec<String> = less.map(|say| format!("{} ({} {unit})", quoted(say.node), say.count)).collect();
        (!less.is_empty()).then(|| {
            format!(
                "the data of node {} had much less say in the model than that of node {} ({} {unit})",
                listed(less, 8),
                quoted(most.node),
                most.count
            )
        })
    }
}
