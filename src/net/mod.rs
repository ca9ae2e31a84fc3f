//! The driver that runs one node on tokio and libp2p, the relay, and what prepares and starts such nodes.

mod audit;
mod cluster;
mod connections;
mod contacts;
mod deploy;
mod driver;
mod key;
mod launch;
mod launched;
mod listen;
mod loading;
mod metrics;
mod muxing;
mod node;
mod options;
mod peer;
mod processes;
mod relay;
mod scratch;
mod socket;
mod store;
mod streams;
mod swarm;

pub use cluster::Cluster;
pub(crate) use deploy::init_with_relay;
pub use deploy::{init, write_shards};
pub use key::Key;
pub(crate) use launch::Launch;
pub(crate) use launched::Place;
pub(crate) use node::Ended;
pub use node::Node;
pub use options::NodeOptions;
pub(crate) use peer::{Interrupt, Joining};
pub use relay::Relay;
pub(crate) use scratch::remove_scratch_of;
