//! The methods, one file each, as state machines with no I/O, clock or thread in them.

mod accelerated;
mod censored;
mod cer;
mod choco;
mod consensus;
mod context;
mod diffusion;
mod gd;
mod graph;
mod history;
mod hub;
mod iag;
mod lag;
mod machine;
mod plan;
mod sec;
mod tracking;

pub(crate) use context::Context;
pub(crate) use hub::Ledger;
pub use lag::Heterogeneity;
pub(crate) use machine::{Inbox, Machine, Next, Traffic};
pub(crate) use plan::{Facts, Plan};

use crate::base::error::Result;
use crate::settings::{Algorithm, Batch, Settings};

pub(crate) fn method(algorithm: Algorithm) -> &'static Method {
    match algorithm {
        Algorithm::Consensus => &consensus::METHOD,
        Algorithm::ExactDiffusion => &diffusion::METHOD,
        Algorithm::Tracking => &tracking::METHOD,
        Algorithm::Accelerated => &accelerated::METHOD,
        Algorithm::Gd => &gd::GD,
        Algorithm::Sgd => &gd::SGD,
        Algorithm::LagWk => &lag::BY_WORKER,
        Algorithm::LagPs => &lag::BY_HUB,
        Algorithm::CyclicIag => &iag::CYCLIC,
        Algorithm::SampledIag => &iag::SAMPLED,
        Algorithm::CensoredGd => &censored::METHOD,
        Algorithm::GdSec => &sec::GD,
        Algorithm::SgdSec => &sec::SGD,
        Algorithm::Cer => &cer::METHOD,
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Graph,
    Hub,
}

/// All that the rest of the crate knows about a method.
pub(crate) struct Method {
    pub(crate) shape: Shape,
    /// The default. Where it is `Full` the method also needs a smooth loss.
    pub(crate) batch: Batch,
    /// The keys that it takes beyond those that all methods, or all of its shape, take.
    pub(crate) takes: &'static [&'static str],
    /// Whether it needs the mixing matrix's spectrum in full precision.
    pub(crate) needs_spectrum: bool,
    /// Checks how its settings go together, and fills the defaults that need no data.
    pub(crate) prepare: fn(&mut Settings) -> Result<()>,
    /// Fills the defaults that come from set-up, the step among them.
    pub(crate) tune: fn(&mut Settings, &Facts) -> Result<()>,
    pub(crate) start: fn(Context) -> Box<dyn Machine>,
}
