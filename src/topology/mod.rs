//! The graph of nodes: where it comes from, and how its edges are weighted.

mod address;
mod eigenbasis;
mod fastest;
mod file;
mod formats;
mod generate;
mod gossip;
mod mixing;
mod partners;
mod tree;

pub use address::Address;
pub(crate) use eigenbasis::Eigenbasis;
pub(crate) use file::Site;
#[cfg(feature = "fuzzing")]
pub(crate) use formats::fuzz;
pub use gossip::Gossip;
pub(crate) use mixing::Mixing;
pub use mixing::Weights;
pub(crate) use partners::Partners;
pub(crate) use tree::{Tree, centre};

use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::text::{listed, natural_order, quoted, suggest};
use crate::base::{files, limits};
use petgraph::graph::{DiGraph, NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;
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
    graph: Arc<UnGraph<(), ()>>,
    names: Arc<[String]>,
    /// Of a directed graph, in rising order. `graph` joins their ends.
    pub(crate) arrows: Option<Arc<[[usize; 2]]>>,
    pub(crate) hub: Option<usize>,
    pub(crate) weights: Option<Weights>,
    pub(crate) sites: BTreeMap<usize, Site>,
    /// Where neighbours meet if neither has an address.
    pub(crate) relay: Option<Site>,
    /// How to open it again.
    pub(crate) origin: Option<(String, TopologyOptions)>,
    notes: Vec<String>,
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

/// What `topology inspect` shows.
#[derive(Clone, Debug, Serialize, serde::Deserialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct TopologyFacts {
    pub nodes: usize,
    pub edges: usize,
    pub min_degree: usize,
    pub mean_degree: f64,
    pub max_degree: usize,
    pub diameter: usize,
    /// False on graphs so large that `diameter` is a lower bound from a few searches.
    pub diameter_exact: bool,
    pub hub: Option<String>,
    pub weights: Weights,
    /// The mixing matrix's second largest eigenvalue by magnitude.
    pub lambda2: f64,
    /// 1 − λ₂.
    pub spectral_gap: f64,
    pub notes: Vec<String>,
}

/// Nodes and edges as a file or a generator gives them, before any check.
#[derive(Default)]
struct Draft {
    numbers: HashMap<String, usize>,
    edges: Vec<[usize; 2]>,
    directed: bool,
    /// The places of the edges that go both ways even in a directed graph.
    two_way: Vec<usize>,
}

impl Draft {
    fn of<S: AsRef<str>>(edges: impl IntoIterator<Item = [S; 2]>) -> Self {
        let mut draft = Self::default();
        edges.into_iter().for_each(|[a, b]| draft.edge(a.as_ref(), b.as_ref()));
        draft
    }

    fn node(&mut self, name: &str) -> usize {
        let next = self.numbers.len();
        self.numbers.get(name).copied().unwrap_or_else(|| *self.numbers.entry(name.to_owned()).or_insert(next))
    }

    fn edge(&mut self, a: &str, b: &str) {
        let edge = [self.node(a), self.node(b)];
        self.edges.push(edge);
    }

    fn finish(self) -> Result<Topology> {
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

fn graph_of(nodes: usize, edges: impl IntoIterator<Item = (u32, u32)>) -> UnGraph<(), ()> {
    let mut graph = UnGraph::with_capacity(nodes, 0);
    for _ in 0..nodes {
        graph.add_node(());
    }
    graph.extend_with_edges(edges);
    graph
}

fn within_limits(nodes: f64, edges: f64) -> Result<()> {
    ensure!(nodes <= limits::NODES as f64, "{nodes} nodes are above the limit of {}", limits::NODES);
    ensure!(edges <= limits::EDGES as f64, "{edges:.0} edges are above the limit of {}", limits::EDGES);
    Ok(())
}

impl Topology {
    /// From names in natural order, and each edge once in rising order.
    fn of(names: Vec<String>, edges: Vec<(u32, u32)>) -> Self {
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

    /// Opens a generator such as `ring:8`, or a TOML, edge-list, GraphML, GML or DOT file.
    pub fn open(source: &str, options: &TopologyOptions) -> Result<Self> {
        let path = Path::new(source);
        let topology = match Self::is_generator(source) {
            true => generate::generate(source, options.seed).at(format_args!("topology {source}"))?,
            false => formats::read(&files::read_text(path)?, &files::extension(path)).at(source)?,
        };
        let topology = if options.undirected { topology.undirected() } else { topology };
        topology.check_arrows().at(source)?;
        Ok(Self { origin: Some((source.to_owned(), options.clone())), ..topology })
    }

    pub(crate) fn is_generator(source: &str) -> bool {
        !Path::new(source).is_file() && !source.contains(['/', '\\']) && (source.contains(':') || !source.contains('.'))
    }

    /// A graph from pairs of node names.
    pub fn from_edges<S: AsRef<str>>(edges: impl IntoIterator<Item = [S; 2]>) -> Result<Self> {
        Draft::of(edges).finish()
    }

    /// A strongly connected directed graph, from pairs of node names that each point from the first to the second.
    pub fn from_arrows<S: AsRef<str>>(arrows: impl IntoIterator<Item = [S; 2]>) -> Result<Self> {
        let topology = Draft { directed: true, ..Draft::of(arrows) }.finish()?;
        topology.check_arrows().map(|()| topology)
    }

    /// With each arrow as a two-way link.
    pub(crate) fn undirected(&self) -> Self {
        Self { arrows: None, ..self.clone() }
    }

    /// The arrows, or else the edges.
    pub(crate) fn written_edges(&self) -> Vec<[usize; 2]> {
        self.arrows.as_ref().map_or_else(|| self.edges().collect(), |arrows| arrows.to_vec())
    }

    fn check_arrows(&self) -> Result<()> {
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

    /// Writes DOT (`.dot`, `.gv`), GraphML (`.graphml`) or, under other names, the TOML topology file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        files::write(path, &formats::write(self, &files::extension(path)).at(path.display())?)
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

    /// Degrees, diameter and λ₂ under `weights`, or under the file's or the default weights.
    pub fn inspect(&self, weights: Option<Weights>) -> Result<TopologyFacts> {
        let weights = weights.or(self.weights).unwrap_or(Weights::MaxDegree);
        let mixing = Mixing::new(self, weights)?;
        let degrees = || (0..self.len()).map(|node| mixing.neighbours(node).len());
        let lambda2 = mixing.lambda2();
        let (diameter, diameter_exact) = tree::diameter(&mixing);
        Ok(TopologyFacts {
            nodes: self.len(),
            edges: self.graph.edge_count(),
            min_degree: degrees().min().unwrap_or(0),
            mean_degree: degrees().sum::<usize>() as f64 / self.len() as f64,
            max_degree: degrees().max().unwrap_or(0),
            diameter,
            diameter_exact,
            hub: self.hub.or(self.star_centre()).map(|hub| self.names[hub].clone()),
            weights,
            lambda2,
            spectral_gap: 1.0 - lambda2,
            notes: self
                .notes
                .iter()
                .cloned()
                .chain(self.arrows.as_ref().map(|arrows| {
                    format!("it is directed, with {} arrows; these figures take them as two-way links", arrows.len())
                }))
                .collect(),
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.names.len()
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

    fn check_connected(&self) -> Result<()> {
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

impl std::fmt::Display for TopologyFacts {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        writeln!(f, "nodes         {}", self.nodes)?;
        writeln!(f, "edges         {}", self.edges)?;
        writeln!(f, "degree        {} to {}, mean {:.2}", self.min_degree, self.max_degree, self.mean_degree)?;
        writeln!(f, "diameter      {}{}", if self.diameter_exact { "" } else { "at least " }, self.diameter)?;
        self.hub.iter().try_for_each(|hub| writeln!(f, "hub           {hub}"))?;
        writeln!(f, "λ₂            {:.10} with {} weights", self.lambda2, self.weights)?;
        writeln!(f, "spectral gap  {:.4e}", self.spectral_gap)?;
        self.notes.iter().try_for_each(|note| writeln!(f, "note          {note}"))
    }
}
