//! The symmetric, doubly stochastic matrix P with which neighbours average.

use super::{Topology, fastest};
use crate::base::error::{Result, ensure};
use crate::base::spelling::named;
use crate::kernel::{Extremes, Lanczos};
use petgraph::graph::NodeIndex;
use rayon::prelude::*;
use std::sync::OnceLock;

named! {
    /// How much of a neighbour's vector a node takes. What is left stays with the node.
    Weights {
        /// 1/(largest degree + 1) on each edge.
        MaxDegree = "max-degree",
        /// 1/(largest degree), as in textbooks; refused on regular bipartite graphs.
        MaxDegreeStrict = "max-degree-strict",
        /// 1/(1 + the larger degree of the edge's ends).
        Metropolis = "metropolis",
        /// Optimized for the smallest λ₂.
        Fastest = "fastest",
    }
}

/// P's off-diagonal entries by row, each row in node order.
#[derive(Clone, Debug)]
pub(crate) struct Mixing {
    starts: Vec<usize>,
    neighbours: Vec<usize>,
    weights: Vec<f64>,
    spectrum: OnceLock<Extremes>,
}

impl Mixing {
    pub(crate) fn new(topology: &Topology, rule: Weights) -> Result<Self> {
        let mut starts = vec![0];
        let mut neighbours = Vec::new();
        for node in 0..topology.len() {
            neighbours.extend(topology.neighbours(node));
            starts.push(neighbours.len());
        }
        let graph = Self { starts, neighbours, weights: Vec::new(), spectrum: OnceLock::new() };
        let degree = |node: usize| graph.neighbours(node).len() as f64;
        let largest = (0..graph.len()).map(degree).fold(0.0, f64::max);
        let max_degree = || graph.reweighted(|_, _| 1.0 / (largest + 1.0));
        let metropolis = || graph.reweighted(|a, b| 1.0 / (1.0 + degree(a).max(degree(b))));
        Ok(match rule {
            Weights::MaxDegree => max_degree(),
            Weights::Metropolis => metropolis(),
            Weights::Fastest => fastest::optimize([max_degree(), metropolis()]),
            Weights::MaxDegreeStrict => {
                let regular = largest > 0.0 && (0..graph.len()).all(|node| degree(node) == largest);
                ensure!(
                    !(regular && petgraph::algo::is_bipartite_undirected(&*topology.graph, NodeIndex::new(0))),
                    "max-degree-strict weights have the eigenvalue −1 on this graph, which is regular and bipartite, \
                     so the nodes would never agree. Use --weights max-degree or metropolis"
                );
                graph.reweighted(|_, _| 1.0 / largest)
            }
        })
    }

    /// The same graph with `weight(a, b)`, which must be symmetric, on each edge.
    pub(super) fn reweighted(&self, weight: impl Fn(usize, usize) -> f64) -> Self {
        let weights = (0..self.len()).flat_map(|a| self.neighbours(a).iter().map(move |&b| (a, b)));
        let weights = weights.map(|(a, b)| weight(a, b)).collect();
        Self { starts: self.starts.clone(), neighbours: self.neighbours.clone(), weights, spectrum: OnceLock::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn neighbours(&self, node: usize) -> &[usize] {
        &self.neighbours[self.starts[node]..self.starts[node + 1]]
    }

    pub(crate) fn weights(&self, node: usize) -> &[f64] {
        &self.weights[self.starts[node]..self.starts[node + 1]]
    }

    /// The place of `neighbour` among `node`'s neighbours.
    pub(crate) fn link(&self, node: usize, neighbour: usize) -> usize {
        self.neighbours(node).partition_point(|&other| other < neighbour)
    }

    pub(super) fn weight(&self, a: usize, b: usize) -> f64 {
        self.weights(a)[self.link(a, b)]
    }

    /// The ends of P's spectrum without the eigenvalue 1 of the constant vector.
    pub(crate) fn spectrum(&self) -> Extremes {
        *self.spectrum.get_or_init(|| self.spectrum_within(3 * self.len() + 100))
    }

    /// [`Self::spectrum`] from at most `steps` products, which finds each end from inside.
    pub(crate) fn spectrum_within(&self, steps: usize) -> Extremes {
        let nodes = self.len() as f64;
        // The constant vector is moved to the mean of the other eigenvalues, where it hides neither end.
        let inside = (nodes - self.weights.iter().sum::<f64>() - 1.0) / (nodes - 1.0).max(1.0);
        Lanczos::both(self.len(), steps).run(|v, out| {
            let shift = (inside - 1.0) * v.iter().sum::<f64>() / nodes;
            out.par_iter_mut().enumerate().with_min_len(1 << 14).for_each(|(node, out)| {
                let links = self.neighbours(node).iter().zip(self.weights(node));
                *out = links.fold(v[node] + shift, |sum, (&other, weight)| sum + weight * (v[other] - v[node]));
            });
        })
    }

    pub(crate) fn lambda2(&self) -> f64 {
        let Extremes { least, greatest } = self.spectrum();
        Some(greatest.abs().max(least.abs())).filter(|&lambda| lambda > 1e-13).unwrap_or(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::TopologyOptions;
    use crate::testing::seeded;
    use proptest::prelude::*;
    use std::f64::consts::PI;

    fn mixing(source: &str, rule: Weights) -> Mixing {
        Mixing::new(&Topology::open(source, &TopologyOptions::default()).unwrap(), rule).unwrap()
    }

    #[test]
    fn lambda2_matches_closed_forms() {
        let ring = |m: f64| (1.0 + 2.0 * (2.0 * PI / m).cos()) / 3.0;
        let cases = [
            ("ring:8", ring(8.0)),
            ("ring:1001", ring(1001.0)),
            ("torus:4x4", 0.6),
            ("torus:30x20", (3.0 + 2.0 * (2.0 * PI / 30.0).cos()) / 5.0),
            ("hypercube:7", 6.0 / 8.0),
            ("complete:12", 0.0),
            ("star:9", 0.9),
            ("ring:1", 0.0),
        ];
        for (source, expected) in cases {
            let found = mixing(source, Weights::MaxDegree).lambda2();
            assert!((found - expected).abs() < 1e-10, "{source}: {found} against {expected}");
        }
    }

    #[test]
    fn fastest_weights_reach_known_optima() {
        // Boyd, Diaconis, Sun and Xiao, "Fastest mixing Markov chain on a path"; and the cube's 1 − 2/(d + 1).
        for (source, best) in [("path:10", (PI / 10.0).cos()), ("hypercube:3", 0.5), ("star:5", 0.8)] {
            let found = mixing(source, Weights::Fastest).lambda2();
            assert!(found > best - 1e-9 && found < best + 1e-3, "{source}: {found} against {best}");
        }
    }

    proptest! {
        #![proptest_config(seeded(24))]

        #[test]
        fn weights_are_doubly_stochastic_and_conform(nodes in 3usize..24, seed in 0u64..1000, regular: bool) {
            let source = if regular { format!("regular:{},3", 2 * nodes) } else { format!("erdos-renyi:{nodes},0.35") };
            let topology = Topology::open(&source, &TopologyOptions { seed, undirected: false }).unwrap();
            let mut lambdas = Vec::new();
            for rule in [Weights::Fastest, Weights::MaxDegree, Weights::Metropolis, Weights::MaxDegreeStrict] {
                let Ok(mixing) = Mixing::new(&topology, rule) else {
                    prop_assert_eq!(rule, Weights::MaxDegreeStrict);
                    continue;
                };
                let mut p = nalgebra::DMatrix::<f64>::identity(mixing.len(), mixing.len());
                for a in 0..mixing.len() {
                    prop_assert!(!regular || mixing.neighbours(a).len() == 3);
                    for (&b, &weight) in mixing.neighbours(a).iter().zip(mixing.weights(a)) {
                        prop_assert!(topology.edges().any(|edge| edge == [a.min(b), a.max(b)]));
                        p[(a, b)] = weight;
                        p[(a, a)] -= weight;
                    }
                }
                prop_assert!(p.min() > -1e-12);
                prop_assert!(p.row_sum().iter().all(|sum| (sum - 1.0).abs() < 1e-12));
                let expected = p.add_scalar(-1.0 / mixing.len() as f64).symmetric_eigenvalues().amax();
                prop_assert!((mixing.lambda2() - expected).abs() < 1e-9);
                lambdas.push(expected);
            }
            prop_assert!(lambdas[0] <= lambdas[1].min(lambdas[2]) + 1e-12);
        }
    }
}
