//! The `out` folder of peers. Each node adds a trace and a record of exchanges under its own name, and all write the same
//! summary, graph and report, so they may share a folder.

mod exchanges;
mod folder;
mod page;

pub(crate) use exchanges::Recording;
pub(crate) use folder::{PeerFolder, is_of_peers, rewrite_peers_page};
