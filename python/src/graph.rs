//! A networkx graph, as the package hands it over.

use peeropt::Topology;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub(crate) struct Graph {
    edges: Vec<[String; 2]>,
    directed: bool,
}

impl Graph {
    pub(crate) fn topology(self, undirected: bool) -> peeropt::Result<Topology> {
        if self.directed && !undirected { Topology::from_arrows(self.edges) } else { Topology::from_edges(self.edges) }
    }
}
