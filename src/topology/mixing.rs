//! The symmetric, doubly stochastic matrix P with which neighbours average.

use super::Topology;
use crate::base::parallel;
use crate::kernel::{Extremes, Lanczos};
use std::sync::OnceLock;

/// Fewer are not worth another thread.
const NODES_A_TASK: usize = 1 << 14;

/// P's off-diagonal entries by row, each row in node order.
#[derive(Clone, Debug)]
pub(crate) struct Mixing {
    starts: Vec<usize>,
    neighbours: Vec<usize>,
    weights: Vec<f64>,
    spectrum: OnceLock<Extremes>,
}

impl Mixing {
    /// The graph alone, to be [`Self::reweighted`].
    pub(super) fn unweighted(topology: &Topology) -> Self {
        let mut starts = vec![0];
        let mut neighbours = Vec::new();
        for node in 0..topology.len() {
            neighbours.extend(topology.neighbours(node));
            starts.push(neighbours.len());
        }
        Self { starts, neighbours, weights: Vec::new(), spectrum: OnceLock::new() }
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
            parallel::for_each(out.chunks_mut(NODES_A_TASK).enumerate(), |(task, out)| {
                for (node, out) in (task * NODES_A_TASK..).zip(out) {
                    let links = self.neighbours(node).iter().zip(self.weights(node));
                    *out = links.fold(v[node] + shift, |sum, (&other, weight)| sum + weight * (v[other] - v[node]));
                }
            });
        })
    }

    pub(crate) fn lambda2(&self) -> f64 {
        let Extremes { least, greatest } = self.spectrum();
        Some(greatest.abs().max(least.abs())).filter(|&lambda| lambda > 1e-13).unwrap_or(0.0)
    }
}
