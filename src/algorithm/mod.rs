//! The methods, as state machines with no I/O, clock or thread in them: a folder a family, and a file a method.

mod context;
mod graph;
mod history;
mod hub;
mod ledger;
mod machine;
mod method;
mod plan;
mod problem;
mod stats;
mod summing;
mod tree;

pub(crate) use context::Context;
pub(crate) use graph::consensus::{Flat, Spectral};
pub(crate) use graph::timetable::Stretch;
pub use hub::heterogeneity::Heterogeneity;
pub(crate) use ledger::Ledger;
pub(crate) use machine::{Ensemble, Inbox, Machine, Next, Traffic};
pub(crate) use method::{Configured, Family, Method, Needs, Options, Start};
pub(crate) use plan::{LagTest, Plan};
pub(crate) use problem::{Features, Problem};
pub(crate) use stats::ProblemStats;
pub(crate) use summing::{AtTheta, Fit, Request, Summing, Verdict};
pub use tree::auto::CHEAP_PARAMETERS;

use crate::settings::Algorithm;

pub(crate) fn method(algorithm: Algorithm) -> &'static Method {
    match algorithm {
        Algorithm::Consensus => &graph::consensus::METHOD,
        Algorithm::ExactDiffusion => &graph::diffusion::METHOD,
        Algorithm::Tracking => &graph::tracking::METHOD,
        Algorithm::Accelerated => &graph::accelerated::METHOD,
        Algorithm::PushSum => &graph::push_sum::METHOD,
        Algorithm::Gd => &hub::gd::GD,
        Algorithm::Sgd => &hub::gd::SGD,
        Algorithm::LagWk => &hub::lag::BY_WORKER,
        Algorithm::LagPs => &hub::lag::BY_HUB,
        Algorithm::CyclicIag => &hub::iag::CYCLIC,
        Algorithm::SampledIag => &hub::iag::SAMPLED,
        Algorithm::CensoredGd => &hub::censored::METHOD,
        Algorithm::GdSec => &hub::sec::GD,
        Algorithm::SgdSec => &hub::sec::SGD,
        Algorithm::Cer => &hub::cer::METHOD,
        Algorithm::Newton => &tree::newton::METHOD,
        Algorithm::Lbfgs => &tree::lbfgs::METHOD,
        Algorithm::Auto => &tree::auto::METHOD,
    }
}
