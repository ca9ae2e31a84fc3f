//! Whom a node tells and hears in a round, where that is not simply all its neighbours.

use super::{Gossip, Mixing, Topology};
use crate::base::error::{Result, ensure};
use crate::base::random::{Purpose, Streams};
use crate::kernel::{Lanczos, add_scaled, scale};
use std::f64::consts::PI;
use std::sync::Arc;

#[derive(Debug)]
pub(crate) struct Partners {
    mixing: Mixing,
    seed: u64,
    rule: Rule,
}

#[derive(Debug)]
enum Rule {
    Links(f64),
    /// Matchings that cover every edge between them. Each lists its pairs in both directions, in rising order.
    Matchings(Vec<Vec<[usize; 2]>>),
    /// The hop changes every `period` rounds, so that a schedule of that period meets every hop.
    OnePeer {
        hops: u32,
        period: u64,
    },
    /// In rising order; None if every edge goes both ways.
    Arrows(Option<Arc<[[usize; 2]]>>),
}

impl Partners {
    /// None for `all`.
    pub(crate) fn of_gossip(gossip: Gossip, mixing: &Mixing, seed: u64, period: u64) -> Result<Option<Self>> {
        let nodes = mixing.len();
        let rule = match gossip {
            Gossip::All => return Ok(None),
            Gossip::Links(chance) => Rule::Links(chance),
            Gossip::Matching => Rule::Matchings(matchings(mixing)?),
            Gossip::OnePeer => {
                let hops = nodes.next_power_of_two().ilog2();
                let has_hops = |node: usize| {
                    (0..hops).all(|hop| mixing.neighbours(node).binary_search(&((node + (1 << hop)) % nodes)).is_ok())
                };
                ensure!(
                    nodes > 1 && (0..nodes).all(has_hops),
                    "--gossip one-peer needs the edges of exponential:M, with two or more nodes; on this graph use matching"
                );
                Rule::OnePeer { hops, period }
            }
        };
        Ok(Some(Self { mixing: mixing.clone(), seed, rule }))
    }

    pub(crate) fn along_arrows(topology: &Topology, mixing: &Mixing) -> Self {
        Self { mixing: mixing.clone(), seed: 0, rule: Rule::Arrows(topology.arrows.clone()) }
    }

    /// The weight on a partner's vector, if it is not the mixing matrix's.
    pub(crate) fn weight(&self) -> Option<f64> {
        matches!(self.rule, Rule::Matchings(_) | Rule::OnePeer { .. }).then_some(0.5)
    }

    /// The links on which `node` tells and hears in `round`.
    pub(crate) fn route(&self, node: usize, round: u64, to: &mut Vec<usize>, from: &mut Vec<usize>) {
        let nodes = self.mixing.len();
        let neighbours = self.mixing.neighbours(node);
        let draw = |index| Streams::new(self.seed, Purpose::Gossip, index).at(round);
        to.clear();
        from.clear();
        match &self.rule {
            Rule::Links(chance) => {
                let is_up = |other: usize| draw(node.min(other) * nodes + node.max(other)).unit() < *chance;
                to.extend((0..neighbours.len()).filter(|&link| is_up(neighbours[link])));
                from.extend_from_slice(to);
            }
            Rule::Matchings(all) => {
                let pairs = &all[draw(0).below(all.len())];
                to.extend(
                    pairs
                        .binary_search_by_key(&node, |pair| pair[0])
                        .map(|place| self.mixing.link(node, pairs[place][1])),
                );
                from.extend_from_slice(to);
            }
            Rule::OnePeer { hops, period } => {
                let hop = 1 << (round / period % u64::from(*hops));
                to.push(self.mixing.link(node, (node + hop) % nodes));
                from.push(self.mixing.link(node, (node + nodes - hop) % nodes));
            }
            Rule::Arrows(arrows) => {
                let points = |arrow| arrows.as_ref().is_none_or(|arrows| arrows.binary_search(&arrow).is_ok());
                to.extend((0..neighbours.len()).filter(|&link| points([node, neighbours[link]])));
                from.extend((0..neighbours.len()).filter(|&link| points([neighbours[link], node])));
            }
        }
    }

    /// The least that any node's weight falls to when each splits its own, at first 1, among itself and those it tells.
    pub(crate) fn least_push_sum_weight(&self) -> f64 {
        let told = |node: usize| {
            let mut to = Vec::new();
            self.route(node, 1, &mut to, &mut Vec::new());
            to.into_iter().map(|link| self.mixing.neighbours(node)[link]).chain([node]).collect()
        };
        let told: Vec<Vec<usize>> = (0..self.mixing.len()).map(told).collect();
        let mut weights = vec![1.0; told.len()];
        let mut least = 1.0;
        for _ in 0..(20_000_000 / told.iter().map(Vec::len).sum::<usize>()).clamp(10, 2_000) {
            let mut next = vec![0.0; told.len()];
            told.iter().zip(weights).for_each(|(others, weight)| {
                others.iter().for_each(|&other| next[other] += weight / others.len() as f64)
            });
            least = next.iter().copied().fold(least, f64::min);
            weights = next;
        }
        least
    }

    /// The second eigenvalue of E[PᵀP] over the rounds that communicate. None for arrows, whose P keeps no mean.
    pub(crate) fn expected_lambda2(&self) -> Option<f64> {
        let nodes = self.mixing.len();
        let second = |times: &dyn Fn(&[f64], &mut [f64])| {
            let without_mean = |v: &[f64], out: &mut [f64]| {
                times(v, out);
                let mean = v.iter().sum::<f64>() / nodes as f64;
                out.iter_mut().for_each(|entry| *entry -= mean);
            };
            Lanczos::both(nodes, 3 * nodes + 100).run(without_mean).greatest.max(0.0)
        };
        Some(match &self.rule {
            // With L the weights' Laplacian and L₂ that of their squares, it is (I − pL)² + 2p(1 − p)·L₂.
            &Rule::Links(chance) => second(&|v, out| {
                let mut once = v.to_vec();
                self.add_laplacian(v, |weight| -chance * weight, &mut once);
                out.copy_from_slice(&once);
                self.add_laplacian(&once, |weight| -chance * weight, out);
                self.add_laplacian(v, |weight| 2.0 * chance * (1.0 - chance) * weight * weight, out);
            }),
            // Averaging in pairs is a projection, so PᵀP = P.
            Rule::Matchings(all) => second(&|v, out| {
                all.iter().flatten().for_each(|&[a, b]| out[a] += v[b] - v[a]);
                scale(out, 0.5 / all.len() as f64);
                add_scaled(out, 1.0, v);
            }),
            // Every P is circulant.
            &Rule::OnePeer { hops, .. } => {
                let of_wave = |wave: usize| {
                    (0..hops).map(|hop| (PI * (wave << hop) as f64 / nodes as f64).cos().powi(2)).sum::<f64>()
                        / f64::from(hops)
                };
                (1..nodes).map(of_wave).fold(0.0, f64::max)
            }
            Rule::Arrows(_) => return None,
        })
    }

    /// out += L·v, where an edge counts `factor` of its mixing weight.
    fn add_laplacian(&self, v: &[f64], factor: impl Fn(f64) -> f64, out: &mut [f64]) {
        for (node, out) in out.iter_mut().enumerate() {
            let links = self.mixing.neighbours(node).iter().zip(self.mixing.weights(node));
            *out += links.map(|(&other, &weight)| factor(weight) * (v[node] - v[other])).sum::<f64>();
        }
    }
}

/// Each takes greedily first the edges that none has yet, and then the others, so that it leaves no two neighbours idle.
///
/// After Wang et al., "MATCHA: Speeding Up Decentralized SGD via Matching Decomposition Sampling".
fn matchings(mixing: &Mixing) -> Result<Vec<Vec<[usize; 2]>>> {
    let nodes = mixing.len();
    let edges: Vec<[usize; 2]> =
        (0..nodes).flat_map(|a| mixing.neighbours(a).iter().filter(move |&&b| a < b).map(move |&b| [a, b])).collect();
    let degree = (0..nodes).map(|node| mixing.neighbours(node).len()).max().unwrap_or(0);
    ensure!(
        degree * edges.len() <= 1_000_000_000,
        "the graph has too many edges to be split into matchings; use --gossip links:P"
    );
    let mut is_covered = vec![false; edges.len()];
    let mut all = Vec::new();
    while all.is_empty() || is_covered.contains(&false) {
        let mut is_paired = vec![false; nodes];
        let mut pairs = Vec::new();
        for second_pass in [false, true] {
            for (&[a, b], is_covered) in edges.iter().zip(&mut is_covered) {
                if *is_covered == second_pass && !is_paired[a] && !is_paired[b] {
                    [is_paired[a], is_paired[b], *is_covered] = [true; 3];
                    pairs.extend([[a, b], [b, a]]);
                }
            }
        }
        pairs.sort_unstable();
        all.push(pairs);
    }
    Ok(all)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::Weights;
    use nalgebra::DMatrix;

    #[test]
    fn the_second_eigenvalue_is_that_of_the_rounds_own_matrices() {
        for (graph, gossip) in [
            ("erdos-renyi:7,0.5", "links:0.3"),
            ("erdos-renyi:7,0.5", "matching"),
            ("exponential:8", "one-peer"),
            ("exponential:6", "one-peer"),
        ] {
            let mixing =
                Mixing::new(&Topology::open(graph, &Default::default()).unwrap(), Weights::Metropolis).unwrap();
            let partners = Partners::of_gossip(gossip.parse().unwrap(), &mixing, 3, 1).unwrap().unwrap();
            let nodes = mixing.len();
            let mut mean = DMatrix::from_element(nodes, nodes, -1.0 / nodes as f64);
            for round in 1..=30_000 {
                let mut p = DMatrix::<f64>::identity(nodes, nodes);
                for node in 0..nodes {
                    let mut from = Vec::new();
                    partners.route(node, round, &mut Vec::new(), &mut from);
                    for link in from {
                        let weight = partners.weight().unwrap_or(mixing.weights(node)[link]);
                        p[(node, mixing.neighbours(node)[link])] += weight;
                        p[(node, node)] -= weight;
                    }
                }
                assert!(p.min() >= 0.0 && p.row_sum().iter().all(|sum| (sum - 1.0).abs() < 1e-12), "{gossip}");
                mean += p.transpose() * p / 30_000.0;
            }
            assert!(
                (partners.expected_lambda2().unwrap() - mean.symmetric_eigenvalues().max()).abs() < 3e-3,
                "{gossip}"
            );
        }
    }
}
