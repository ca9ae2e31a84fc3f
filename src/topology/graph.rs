//! Named nodes and their edges.

use super::site::Site;
use super::weights::Weights;
use crate::base::error::{Result, bail, ensure, input};
use crate::base::limits;
use crate::base::text::{listed, natural_order, quoted, suggest};
use petgraph::graph::{DiGraph, NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A connected graph of named nodes, numbered in the natural order of their names. Only `push-sum` takes a directed one.
///
/// ```
/// let ring = peeropt::Topology::open("ring:8", &Default::default())?;
/// assert_eq!(ring.inspect(None)?.diameter, 4);
/// # Ok::<(), peeropt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Topology {
    pub(super) graph: Arc<UnGraph<(), ()>>,
    pub(super) names: Arc<[String]>,
    /// Of a directed graph, in rising order. `graph` joins their ends.
    pub(crate) arrows: Option<Arc<[[usize; 2]]>>,
    pub(crate) hub: Option<usize>,
    pub(crate) weights: Option<Weights>,
    pub(crate) sites: BTreeMap<usize, Site>,
    /// Where neighbours meet if neither has an address.
    pub(crate) relay: Option<Site>,
    /// How to open it again.
    pub(crate) origin: Option<(String, TopologyOptions)>,
    pub(super) notes: Vec<String>,
}

/// How [`Topology::open`] reads a generator or a file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TopologyOptions {
    /// The seed of the random generators.
    pub seed: u64,
    /// Take a directed graph's arrows as two-way links.
    pub undirected: bool,
}

pub(super) fn graph_of(nodes: usize, edges: impl IntoIterator<Item = (u32, u32)>) -> UnGraph<(), ()> {
    let mut graph = UnGraph::with_capacity(nodes, 0);
    for _ in 0..nodes {
        graph.add_node(());
    }
    graph.extend_with_edges(edges);
    graph
}

pub(super) fn within_limits(nodes: f64, edges: f64) -> Result<()> {
    ensure!(nodes <= limits::NODES as f64, "{nodes} nodes are above the limit of {}", limits::NODES);
    ensure!(edges <= limits::EDGES as f64, "{edges:.0} edges are above the limit of {}", limits::EDGES);
    Ok(())
}

impl Topology {
    /// From names in natural order, and each edge once in rising order.
    pub(super) fn of(names: Vec<String>, edges: Vec<(u32, u32)>) -> Self {
        let graph = Arc::new(graph_of(names.len(), edges));
        Self {
            graph,
            names: names.into(),
            arrows: None,
            hub: None,
            weights: None,
            sites: BTreeMap::new(),
            relay: None,
            origin: None,
            notes: Vec::new(),
        }
    }

    /// With each arrow as a two-way link.
    pub(crate) fn undirected(&self) -> Self {
        Self { arrows: None, ..self.clone() }
    }

    /// The arrows, or else the edges.
    pub(crate) fn written_edges(&self) -> Vec<[usize; 2]> {
        self.arrows.as_ref().map_or_else(|| self.edges().collect(), |arrows| arrows.to_vec())
    }

    pub(super) fn check_arrows(&self) -> Result<()> {
        let Some(arrows) = self.arrows.as_ref().filter(|arrows| !arrows.is_empty()) else { return Ok(()) };
        let graph = DiGraph::<(), ()>::from_edges(arrows.iter().map(|&[a, b]| (a as u32, b as u32)));
        // No arrow leaves the first of these parts.
        if let [closed, other, ..] = &petgraph::algo::kosaraju_scc(&graph)[..] {
            let [from, to] = [closed, other].map(|part| quoted(&self.names[part[0].index()]));
            bail!(
                "this graph is directed, and no arrows lead from node {from} to node {to}. Add some for push-sum, or pass --undirected to take each arrow as a two-way link"
            );
        }
        Ok(())
    }

    /// The names, in node order.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Each edge once, as node numbers.
    pub fn edges(&self) -> impl Iterator<Item = [usize; 2]> + '_ {
        self.graph.raw_edges().iter().map(|edge| [edge.source().index(), edge.target().index()])
    }

    /// What was changed in reading the graph.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// For one that was made, and not read.
    pub(crate) fn forget_notes(&mut self) {
        self.notes.clear();
    }

    pub(crate) fn len(&self) -> usize {
        self.names.len()
    }

    /// Whether both have the same names and edges.
    pub(crate) fn has_graph_of(&self, other: &Self) -> bool {
        self.names == other.names && (0..self.len()).all(|node| self.neighbours(node) == other.neighbours(node))
    }

    /// Whether the nodes, but for a hub, have only the numbers that a generator gives them.
    pub(crate) fn is_numbered(&self) -> bool {
        (0..self.len()).all(|node| Some(node) == self.hub || self.names[node] == node.to_string())
    }

    pub(crate) fn find(&self, name: &str) -> Result<usize> {
        self.names.binary_search_by(|other| natural_order(other, name)).map_err(|_| {
            input!(
                "the topology has no node {}; {}",
                quoted(name),
                suggest(name, self.names.iter().map(String::as_str))
            )
        })
    }

    /// The name of a node's shard or key file, with the characters that file systems reserve as `%XX`.
    pub(crate) fn file_stem(&self, node: usize) -> String {
        let escape = |(place, c): (usize, char)| match "/\\:*?\"<>|%".contains(c) || place == 0 && c == '.' {
            true => format!("%{:02X}", c as u32),
            false => c.to_string(),
        };
        self.names[node].char_indices().map(escape).collect()
    }

    pub(crate) fn neighbours(&self, node: usize) -> Vec<usize> {
        let mut found: Vec<usize> = self.graph.neighbors(NodeIndex::new(node)).map(NodeIndex::index).collect();
        found.sort_unstable();
        found
    }

    /// The node at the centre, if the graph is a star of three or more nodes.
    pub(crate) fn star_centre(&self) -> Option<usize> {
        let spokes = self.len() - 1;
        let is_centre = |&node: &usize| self.graph.neighbors(NodeIndex::new(node)).count() == spokes;
        (spokes > 1 && self.graph.edge_count() == spokes).then(|| (0..self.len()).find(is_centre))?
    }

    /// The same nodes, joined only to `hub`.
    pub(crate) fn spokes(&self, hub: usize) -> Self {
        let edges = self.edges().filter(|edge| edge.contains(&hub)).map(|[a, b]| (a as u32, b as u32));
        Self { graph: Arc::new(graph_of(self.len(), edges)), hub: Some(hub), ..self.clone() }
    }

    pub(super) fn check_connected(&self) -> Result<()> {
        let mut sets = UnionFind::<usize>::new(self.len());
        for [a, b] in self.edges() {
            sets.union(a, b);
        }
        let mut parts = BTreeMap::<usize, Vec<&str>>::new();
        for (name, set) in self.names.iter().zip(sets.into_labeling()) {
            parts.entry(set).or_default().push(name);
        }
        if parts.len() > 1 {
            let mut parts: Vec<_> = parts.into_values().collect();
            parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
            let shown = listed(parts.iter().map(|part| format!("{{{}}}", listed(part, 6))), 5);
            bail!(
                "the graph is disconnected: its {} nodes fall into {} parts, {shown}. Add edges that join them",
                self.len(),
                parts.len()
            );
        }
        Ok(())
    }
}
