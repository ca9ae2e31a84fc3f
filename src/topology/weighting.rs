//! The mixing matrix that each rule gives a graph.

use super::{Mixing, Topology, Weights, fastest};
use crate::base::error::{Result, ensure};
use petgraph::graph::NodeIndex;

impl Mixing {
    pub(crate) fn new(topology: &Topology, rule: Weights) -> Result<Self> {
        let graph = Self::unweighted(topology);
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
