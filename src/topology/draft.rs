use super::graph::{Topology, within_limits};
use crate::base::error::{Result, ensure};
use crate::base::text::{natural_order, quoted};
use std::collections::{BTreeSet, HashMap};

/// Nodes and edges as a file or a generator gives them, before any check.
#[derive(Default)]
pub(super) struct Draft {
    pub(super) numbers: HashMap<String, usize>,
    pub(super) edges: Vec<[usize; 2]>,
    pub(super) directed: bool,
    /// The places of the edges that go both ways even in a directed graph.
    pub(super) two_way: Vec<usize>,
}

impl Draft {
    pub(super) fn of<S: AsRef<str>>(edges: impl IntoIterator<Item = [S; 2]>) -> Self {
        let mut draft = Self::default();
        edges.into_iter().for_each(|[a, b]| draft.edge(a.as_ref(), b.as_ref()));
        draft
    }

    pub(super) fn node(&mut self, name: &str) -> usize {
        let next = self.numbers.len();
        self.numbers.get(name).copied().unwrap_or_else(|| *self.numbers.entry(name.to_owned()).or_insert(next))
    }

    pub(super) fn edge(&mut self, a: &str, b: &str) {
        let edge = [self.node(a), self.node(b)];
        self.edges.push(edge);
    }

    pub(super) fn finish(self) -> Result<Topology> {
        within_limits(self.numbers.len() as f64, self.edges.len() as f64)?;
        ensure!(!self.numbers.is_empty(), "the graph has no nodes");
        let mut named: Vec<(String, usize)> = self.numbers.into_iter().collect();
        named.sort_by(|a, b| natural_order(&a.0, &b.0));
        let mut rank = vec![0; named.len()];
        for (place, (name, number)) in named.iter().enumerate() {
            ensure!(
                !name.trim().is_empty() && !name.contains(char::is_control),
                "the node name {} is empty or holds a control character",
                quoted(name)
            );
            rank[*number] = place as u32;
        }
        let ordered = |&[a, b]: &[usize; 2]| (rank[a].min(rank[b]), rank[a].max(rank[b]));
        let mut edges: Vec<(u32, u32)> = self.edges.iter().map(ordered).filter(|(a, b)| a != b).collect();
        let loops = self.edges.len() - edges.len();
        let listed_edges = edges.len();
        edges.sort_unstable();
        edges.dedup();
        let backward = self.two_way.iter().map(|&place| [self.edges[place][1], self.edges[place][0]]);
        let arrows = self.directed.then(|| {
            let ranked = self.edges.iter().copied().chain(backward).map(|arrow| arrow.map(|end| rank[end] as usize));
            ranked.filter(|[a, b]| a != b).collect::<BTreeSet<_>>().into_iter().collect()
        });
        let repeated = if self.directed { 0 } else { listed_edges - edges.len() };
        let notes = [(loops, "self-loop(s)"), (repeated, "repeated edge(s)")]
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!("dropped {count} {what} from the graph"))
            .collect();
        let names: Vec<String> = named.into_iter().map(|(name, _)| name).collect();
        let topology = Topology { notes, arrows, ..Topology::of(names, edges) };
        topology.check_connected()?;
        Ok(topology)
    }
}
