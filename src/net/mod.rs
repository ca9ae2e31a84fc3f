//! The driver that runs one node on tokio and libp2p, and what prepares and starts such nodes.

mod cluster;
mod connections;
mod deploy;
mod driver;
mod key;
mod metrics;
mod node;
mod socket;
mod store;
mod swarm;

pub use cluster::Cluster;
pub use deploy::{init, write_shards};
pub use key::Key;
pub use node::{Node, NodeOptions};
