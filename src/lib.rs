//! Decentralized optimization. Nodes on a graph each keep their own data and together train one model, with the same
//! bits in a [`Simulation`], a [`Cluster`] of local processes, or real [`Node`]s on libp2p.
//!
//! ```
//! use peeropt::{Algorithm, Data, Settings, Simulation, Topology};
//!
//! let topology = Topology::open("torus:3x3", &Default::default())?;
//! let data = Data::open("synthetic:rows=2000,features=20", &Default::default())?;
//! let mut settings = Settings::default();
//! settings.algorithm = Some(Algorithm::Accelerated);
//! let run = Simulation::new(&topology, &settings).train(data.clone())?;
//! assert!(run.summary.gap.unwrap() < 1e-8);
//!
//! let predictions = run.model.predict(data, &Default::default())?;
//! assert!(predictions.metrics.accuracy.unwrap() > 0.85);
//! # Ok::<(), peeropt::Error>(())
//! ```
//!
//! For something other than a linear model, implement [`Objective`], or keep your own training loop and let a [`Peer`]
//! average it. Structs of settings can grow, so start from
//! their `Default` and assign fields.

// Imports point up this list, never down.
mod base;

mod kernel;

mod topology;

mod data;

mod objective;

mod codec;

mod settings;

mod algorithm;

mod job;

mod model;

mod secure;

mod collective;

mod link;

mod node;

mod peer;

mod stored;

mod report;

mod study;

mod sim;

mod net;

mod sweep;

mod advise;

mod review;

mod cli;

#[cfg(test)]
mod testing;

pub use algorithm::Heterogeneity;
pub use base::error::{Error, Result};
pub use base::watch::Watch;
#[doc(hidden)]
pub use cli::{bindings, run_command};
pub use codec::Codec;
pub use collective::StopReason;
pub use data::{ClassCount, Data, Decimal, Delimiter, Dialect, Header, Scale, Split, Values, Words};
pub use kernel::Kernel;
pub use link::OnFailure;
pub use model::{Coefficient, Covariance, Metrics, Model, PredictOptions, Prediction, Predictions, WaldTest};
pub use net::{Cluster, Key, Node, NodeOptions, Relay, init, write_shards};
pub use objective::{Loss, Objective};
pub use peer::{Array, Compress, Outage, Peer, PeerSettings, PeerStats, PeerSummary};
pub use report::{
    FitSummary, HubSummary, LagSummary, LinkOutage, Regime, Run, Summary, Theory, TracePoint, WorkerSummary,
};
pub use settings::{Algorithm, Average, Batch, CerForm, Downlink, Engine, JobFile, Schedule, Settings, Step};
pub use sim::{Inspection, Measuring, PeerSimulation, Simulation};
pub use sweep::{Experiment, PartSummary, Sweep, SweepPart, SweepSummary, report};
pub use topology::{Address, Gossip, Topology, TopologyFacts, TopologyOptions, Weights};

/// Entry points for the targets under `fuzz/`. Not part of the library's interface.
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing {
    pub fn data(bytes: &[u8]) {
        crate::data::fuzz(bytes);
    }

    pub fn formula(text: &str) {
        crate::data::formula::fuzz(text);
    }

    pub fn topology(text: &str) {
        crate::topology::fuzz(text);
    }

    pub fn wire(bytes: &[u8]) {
        crate::node::fuzz(bytes);
    }
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
