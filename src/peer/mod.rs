//! Averaging for a caller's own loop, with no I/O, clock or thread.
//!
//! A node has two halves. Its [`Peer`] runs in the caller's calls, and does all the arithmetic. Its [`Station`] keeps the
//! links and the agreements going while the caller computes. A [`Host`], real or simulated, stands between them.

mod array;
mod calls;
mod edges;
mod handle;
mod host;
mod message;
mod mixing;
mod packing;
mod record;
mod rule;
mod settings;
mod state;
mod station;
mod stats;
mod summary;
mod vector;

pub use array::Array;
pub use array::Lender;
pub use handle::Peer;
pub(crate) use host::{Host, Look};
pub(crate) use record::{Action, Journal, Moment};
pub(crate) use settings::{Averaging, Rules};
pub use settings::{Compress, PeerSettings};
pub(crate) use state::Equipment;
pub use station::SET_UP_CALLS;
pub(crate) use station::Station;
pub(crate) use stats::DISAGREEMENT;
pub use stats::{Outage, PeerStats};
pub use summary::PeerSummary;
pub(crate) use summary::Say;
