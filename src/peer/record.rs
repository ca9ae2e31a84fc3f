//! The record of a node's exchanges, from which its run can be replayed.

use super::summary::PeerSummary;
use crate::base::error::Result;
use crate::base::spelling::named;

/// A place in the caller's loop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    pub(crate) step: u64,
    /// The number of the `mean`, `broadcast` or `close` that the node is in; None in `mix`.
    pub(crate) call: Option<u64>,
}

named! {
    /// One end's half of an exchange.
    Deed {
        /// It took its snapshot and sent it.
        Sent = "sent",
        /// It had both snapshots, and moved.
        Applied = "applied",
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Action {
    pub(crate) moment: Moment,
    pub(crate) deed: Deed,
    pub(crate) link: usize,
    /// Which of that link's exchanges it is, from 1.
    pub(crate) exchange: u64,
}

/// Where a node with an `out` folder puts what happens.
pub(crate) trait Journal: Send {
    /// The node has joined. What is there is an earlier run's, unless it `is_late`.
    fn begin(&mut self, is_late: bool) -> Result<()>;
    fn act(&mut self, action: Action) -> Result<()>;
    fn log(&mut self, step: u64, seconds: f64, name: &str, value: f64) -> Result<()>;
    fn end(&mut self, summary: &PeerSummary) -> Result<()>;
}
