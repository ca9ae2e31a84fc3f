//! What the round loop asks of the simulated nodes.

use crate::algorithm::{Fit, Ledger, Next, Traffic};
use crate::base::error::Result;

/// All nodes of a run, however their state is laid out.
pub(super) trait Nodes: Send + Sync {
    /// Runs until round `until` is complete, or something else is due.
    fn advance(&mut self, until: u64, shared_out: bool) -> Result<Advanced>;
    fn round(&self) -> u64;
    fn estimate(&self, node: usize) -> Option<Vec<f64>>;
    /// A quick look for divergence.
    fn is_finite(&self) -> bool;
    fn traffic(&self, node: usize) -> Traffic;
    /// Notes a check, with what each node sent in it.
    fn checked(&mut self, costs: Vec<Traffic>);
    fn link_cost(&self) -> LinkCost;

    fn ledger(&self) -> Option<&Ledger> {
        None
    }
    fn fit(&self) -> Option<&Fit> {
        None
    }
}

pub(super) struct Advanced {
    pub(super) next: Next,
    /// Over all nodes.
    pub(super) passes: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct LinkCost {
    /// Trips along a link that happen one after another.
    pub(super) hops: u64,
    /// What sums over the tree would have spent on the links.
    pub(super) tree_seconds: f64,
}
