//! The graph of nodes: where it comes from, and how its edges are weighted.

mod address;
mod draft;
mod eigenbasis;
mod facts;
mod fastest;
mod file;
mod formats;
mod generate;
mod gossip;
mod graph;
mod mixing;
mod open;
mod partners;
mod site;
mod tree;
mod weighting;
mod weights;

pub use address::Address;
use draft::Draft;
pub(crate) use eigenbasis::Eigenbasis;
pub use facts::TopologyFacts;
#[cfg(feature = "fuzzing")]
pub(crate) use formats::fuzz;
pub use gossip::Gossip;
pub use graph::{Topology, TopologyOptions};
use graph::{graph_of, within_limits};
pub(crate) use mixing::Mixing;
pub(crate) use partners::Partners;
pub(crate) use site::Site;
pub(crate) use tree::{Tree, centre};
pub use weights::Weights;
