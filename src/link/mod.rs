//! Reliable, ordered delivery between two nodes, whatever the network and crashes do. It knows nothing of training,
//! and has no I/O, clock or thread.

mod echo;
mod endpoint;
pub(crate) mod frame;
mod identity;
mod pool;
mod stream;

pub(crate) use endpoint::{Endpoint, InStudy, Restart, SavedNeighbour, Session, Timeouts};
pub(crate) use frame::{Frame, MOST_FRAME_BYTES, Notice, Passed};
pub(crate) use identity::Identity;
pub use identity::OnFailure;
pub(crate) use pool::Pool;
pub(crate) use stream::{Saved, Segment};
