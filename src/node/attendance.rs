//! Under `continue`: the rounds in which links were down, as each node saw them and floods them in the closing.

use crate::base::record::recorded;
use crate::topology::Mixing;
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

/// A link that fails more often than this has its later gaps counted as one.
const MOST_GAPS: usize = 1_000;

/// Consecutive rounds in which `node` went without `neighbour`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Gap {
    pub(crate) node: usize,
    pub(crate) neighbour: usize,
    pub(crate) from: u64,
    pub(crate) until: u64,
}
recorded!(Gap { "node": node, "neighbour": neighbour, "from": from, "until": until });

#[derive(Clone, Debug, Default)]
pub(crate) struct Attendance {
    /// Each link's are in the order of their rounds.
    pub(crate) gaps: Vec<Gap>,
    /// The round of this node's last exchange.
    last_exchange: u64,
}
recorded!(Attendance { "gaps": gaps, "last_exchange": last_exchange });

impl Attendance {
    /// The exchange of `round` went without these neighbours, and so did the rounds alone that led up to it.
    pub(super) fn note(&mut self, node: usize, round: u64, absent: impl Iterator<Item = usize>) {
        let from = std::mem::replace(&mut self.last_exchange, round) + 1;
        for neighbour in absent {
            let is_full = self.gaps.len() >= MOST_GAPS;
            match self.gaps.iter_mut().rfind(|gap| gap.node == node && gap.neighbour == neighbour) {
                Some(gap) if gap.until + 1 >= from || is_full => gap.until = round,
                _ => self.gaps.push(Gap { node, neighbour, from, until: round }),
            }
        }
    }

    /// Takes those of another node's gaps that are new here, and returns them.
    pub(super) fn learn(&mut self, mut gaps: Vec<Gap>, graph: &Mixing) -> Vec<Gap> {
        gaps.retain(|gap| {
            let is_real = gap.node < graph.len() && graph.neighbours(gap.node).contains(&gap.neighbour);
            is_real && gap.from <= gap.until && !self.gaps.contains(gap)
        });
        self.gaps.extend_from_slice(&gaps);
        gaps
    }

    /// The rounds in which none of a node's neighbours heard it. Those that are `missing` cannot say.
    pub(crate) fn rounds_unheard(&self, node: usize, graph: &Mixing, missing: &[usize]) -> u64 {
        let by_witness = graph.neighbours(node).iter().filter(|witness| !missing.contains(witness)).map(|&witness| {
            let gaps = self.gaps.iter().filter(|gap| gap.node == witness && gap.neighbour == node);
            gaps.map(|gap| gap.from..=gap.until).collect::<Vec<_>>()
        });
        let common = by_witness.reduce(|spans, others| intersection(&spans, &others));
        common.into_iter().flatten().map(|span| span.end() - span.start() + 1).sum()
    }
}

fn intersection(spans: &[RangeInclusive<u64>], others: &[RangeInclusive<u64>]) -> Vec<RangeInclusive<u64>> {
    let pairs =
        spans.iter().flat_map(|a| others.iter().map(move |b| *a.start().max(b.start())..=*a.end().min(b.end())));
    pairs.filter(|span| !span.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::{Topology, Weights};

    #[test]
    fn a_node_is_unheard_only_while_all_its_neighbours_go_without_it() {
        let graph = Mixing::new(&Topology::open("ring:4", &Default::default()).unwrap(), Weights::MaxDegree).unwrap();
        let mut all = Attendance::default();
        for (witness, down) in [(1, 30..=60), (3, 50..=90)] {
            let mut own = Attendance::default();
            (10..=100)
                .step_by(10)
                .for_each(|round| own.note(witness, round, down.contains(&round).then_some(0).into_iter()));
            assert_eq!(all.learn(own.gaps.clone(), &graph).len(), 1);
            assert!(all.learn(own.gaps, &graph).is_empty());
        }
        // Rounds 21 to 60 at one neighbour, and 41 to 90 at the other.
        assert_eq!(all.rounds_unheard(0, &graph, &[]), 20);
        assert_eq!(all.rounds_unheard(0, &graph, &[1]), 50);
        assert_eq!(all.rounds_unheard(2, &graph, &[]), 0);
    }
}
