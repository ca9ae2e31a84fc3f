//! Graphs from a short description, such as `ring:8`.

use super::{Topology, graph_of, within_limits};
use crate::base::error::{Result, bail, ensure, input};
use crate::base::limits;
use crate::base::random::{Purpose, Random};
use crate::base::spelling::{count, kind_and_arguments, number, probability};
use crate::base::text::{quoted, suggest};
use crate::kernel::prefetch;
use foldhash::HashSet;

const FORMS: [&str; 10] = [
    "ring:M",
    "directed-ring:M",
    "regular:M,K",
    "torus:RxC",
    "hypercube:D",
    "exponential:M",
    "complete:M",
    "path:M",
    "erdos-renyi:M,P",
    "star:M",
];

type Edges = Vec<[usize; 2]>;

pub(super) fn generate(source: &str, seed: u64) -> Result<Topology> {
    let (kind, arguments) = kind_and_arguments(source);
    let arguments: Vec<&str> = arguments.split([',', 'x', 'X', '×']).filter(|_| !arguments.is_empty()).collect();
    let size = |text| count(text, limits::NODES);
    let mut random = Random::new(seed, Purpose::Graph);
    let (nodes, edges): (usize, Edges) = match (kind.as_str(), &arguments[..]) {
        ("ring" | "directed-ring", &[m]) => circulant(size(m)?, [1])?,
        ("path", &[m]) => (size(m)?, (1..size(m)?).map(|i| [i - 1, i]).collect()),
        ("complete", &[m]) => circulant(size(m)?, 1..=size(m)? / 2)?,
        ("exponential", &[m]) => circulant(size(m)?, (0..size(m)?.next_power_of_two().ilog2()).map(|k| 1 << k))?,
        ("star", &[m]) => size(m).map(|m| (m + 1, (0..m).map(|i| [i, m]).collect()))?,
        ("torus", &[rows, columns]) => torus(size(rows)?, size(columns)?)?,
        ("hypercube", &[d]) => {
            let d = count(d, limits::NODES.ilog2() as usize)?;
            (1 << d, (0..1 << d).flat_map(|i| (0..d).map(move |bit| [i, i ^ (1 << bit)])).collect())
        }
        ("regular", &[m]) => regular(size(m)?, (size(m)? / 4).max(2), &mut random)?,
        ("regular", &[m, k]) => {
            let degree = number(k, "a whole number", |k| k >= 0.0 && k.fract() == 0.0)?;
            regular(size(m)?, degree as usize, &mut random)?
        }
        ("erdos-renyi", &[m, p]) => erdos_renyi(size(m)?, probability(p)?, &mut random)?,
        _ => match FORMS.iter().find(|form| form.split(':').next() == Some(&kind)) {
            Some(form) => bail!("write it as {form}"),
            None => bail!("there is no such file, and no generator {}; {}", quoted(&kind), suggest(&kind, FORMS)),
        },
    };
    let arrows = (kind == "directed-ring").then(|| edges.iter().copied().filter(|[a, b]| a != b).collect());
    let hub = (kind == "star").then_some(nodes - 1);
    let name = |node: usize| if Some(node) == hub { "hub".to_owned() } else { node.to_string() };
    let mut edges: Vec<(u32, u32)> =
        edges.into_iter().filter(|[a, b]| a != b).map(|[a, b]| (a.min(b) as u32, a.max(b) as u32)).collect();
    edges.sort_unstable();
    edges.dedup();
    within_limits(nodes as f64, edges.len() as f64)?;
    // Numbers, and after them `hub`, are in natural order already.
    Ok(Topology { hub, arrows, ..Topology::of((0..nodes).map(name).collect(), edges) })
}

/// The edges of a regular graph while they are being swapped.
enum Adjacency {
    /// Each node's neighbours side by side, which one cache miss finds.
    Lists {
        degree: usize,
        neighbours: Vec<u32>,
    },
    Set(HashSet<[u32; 2]>),
}

impl Adjacency {
    const LONGEST_LIST: usize = 32;

    fn new(nodes: usize, degree: usize, edges: &Edges) -> Self {
        let arcs = edges.iter().flat_map(|&[a, b]| [[a as u32, b as u32], [b as u32, a as u32]]);
        if degree > Self::LONGEST_LIST {
            return Self::Set(arcs.collect());
        }
        let mut lists = Self::Lists { degree, neighbours: vec![u32::MAX; nodes * degree] };
        arcs.for_each(|[a, b]| lists.replace(a as usize, u32::MAX as usize, b as usize));
        lists
    }

    fn prefetch(&self, node: usize) {
        if let Self::Lists { degree, neighbours } = self {
            prefetch(&neighbours[node * degree..][..*degree]);
        }
    }

    fn joins(&self, a: usize, b: usize) -> bool {
        match self {
            Self::Lists { degree, neighbours } => neighbours[a * degree..][..*degree].contains(&(b as u32)),
            Self::Set(arcs) => arcs.contains(&[a as u32, b as u32]),
        }
    }

    fn replace(&mut self, node: usize, old: usize, new: usize) {
        match self {
            Self::Lists { degree, neighbours } => {
                let place = neighbours[node * *degree..][..*degree].iter_mut().find(|other| **other == old as u32);
                place.into_iter().for_each(|place| *place = new as u32);
            }
            Self::Set(arcs) => {
                arcs.remove(&[node as u32, old as u32]);
                arcs.insert([node as u32, new as u32]);
            }
        }
    }
}

/// Joins node i to node i + hop, for each hop.
fn circulant(nodes: usize, hops: impl IntoIterator<Item = usize>) -> Result<(usize, Edges)> {
    let hops: Vec<usize> = hops.into_iter().collect();
    within_limits(nodes as f64, nodes as f64 * hops.len() as f64)?;
    Ok((nodes, hops.iter().flat_map(|hop| (0..nodes).map(move |i| [i, (i + hop) % nodes])).collect()))
}

fn torus(rows: usize, columns: usize) -> Result<(usize, Edges)> {
    within_limits(rows as f64 * columns as f64, 0.0)?;
    let at = |row: usize, column: usize| row % rows * columns + column % columns;
    let cells = (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column)));
    Ok((rows * columns, cells.flat_map(|(r, c)| [[at(r, c), at(r + 1, c)], [at(r, c), at(r, c + 1)]]).collect()))
}

fn is_connected(nodes: usize, edges: &Edges) -> bool {
    petgraph::algo::connected_components(&graph_of(nodes, edges.iter().map(|&[a, b]| (a as u32, b as u32)))) == 1
}

/// A circulant graph scrambled by edge swaps, which keep every degree and, unlike pairing, never fail.
fn regular(nodes: usize, degree: usize, random: &mut Random) -> Result<(usize, Edges)> {
    let impossible = |why: &str| input!("no connected graph of {nodes} nodes has degree {degree}: {why}");
    if degree >= nodes {
        return Err(impossible("the degree must be below the number of nodes"));
    } else if nodes * degree % 2 == 1 {
        return Err(impossible("nodes × degree must be even, so change one of them by 1"));
    } else if degree < 2 && nodes > degree + 1 {
        return Err(impossible("the degree must be at least 2"));
    }
    let (_, mut edges) = circulant(nodes, 1..=degree / 2)?;
    if degree % 2 == 1 {
        edges.extend((0..nodes / 2).map(|i| [i, i + nodes / 2]));
    }
    if degree <= 2 {
        // The only connected graph is the ring, which swaps would break up.
        let mut order: Vec<usize> = (0..nodes).collect();
        random.shuffle(&mut order);
        return Ok((nodes, edges.into_iter().map(|edge| edge.map(|node| order[node])).collect()));
    }
    let mut present = Adjacency::new(nodes, degree, &edges);
    loop {
        // The same draws, some swaps ahead, say which edges and then which nodes to fetch.
        let count = edges.len();
        let draw = |random: &mut Random| [count, count, 2].map(|choices| random.below(choices));
        let [mut far, mut near] = [16, 8].map(|swaps| {
            let mut ahead = random.clone();
            (0..swaps).for_each(|_| _ = draw(&mut ahead));
            ahead
        });
        for _ in 0..10 * count {
            draw(&mut far)[..2].iter().for_each(|&edge| prefetch(&edges[edge]));
            draw(&mut near)[..2].iter().flat_map(|&edge| edges[edge]).for_each(|node| present.prefetch(node));
            let [i, j, flip] = draw(random);
            let ([a, b], [c, d]) = (edges[i], [edges[j][flip], edges[j][1 - flip]]);
            if a != d && c != b && !present.joins(a, d) && !present.joins(c, b) {
                for [node, old, new] in [[a, b, d], [b, a, c], [c, d, b], [d, c, a]] {
                    present.replace(node, old, new);
                }
                edges[i] = [a, d];
                edges[j] = [c, b];
            }
        }
        // With degree 3 or more nearly every regular graph is connected.
        if is_connected(nodes, &edges) {
            return Ok((nodes, edges));
        }
    }
}

/// Draws until the graph is connected. Geometric skips make a draw cost its edges, not all pairs.
fn erdos_renyi(nodes: usize, p: f64, random: &mut Random) -> Result<(usize, Edges)> {
    let m = nodes as f64;
    within_limits(m, p * m * (m - 1.0) / 2.0)?;
    let mut draw = || {
        let mut edges = Vec::new();
        let mut a = 1;
        let mut b = 0;
        loop {
            b += (libm::log(1.0 - random.unit()) / libm::log1p(-p)).min(m * m) as usize;
            while b >= a && a < nodes {
                (a, b) = (a + 1, b - a);
            }
            if a >= nodes {
                return edges;
            }
            edges.push([a, b]);
            b += 1;
        }
    };
    let tries = (2_000_000 / nodes).min(200);
    let edges = (0..tries).map(|_| draw()).find(|edges| is_connected(nodes, edges));
    let enough = (2.0 * libm::log(m) / m).min(1.0);
    ensure!(edges.is_some(), "{tries} draws all gave a disconnected graph; raise P to about {enough:.2e}");
    Ok((nodes, edges.unwrap_or_default()))
}
