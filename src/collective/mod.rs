//! What all nodes do together over the spanning tree, under both drivers: sums, set-up and the closing.

pub(crate) mod closing;
mod everyone;
mod group;
pub(crate) mod keys;
mod ledger;
mod question;
mod reducer;
mod refusal;
mod round;
pub(crate) mod setup;
mod subject;
mod verification;

pub use closing::StopReason;
pub(crate) use everyone::LinkSpeed;
pub(crate) use group::Group;
pub(crate) use ledger::{RowLedger, Sibling};
pub(crate) use reducer::{Links, TreeReducer};
pub(crate) use round::sum_round;
pub(crate) use subject::{Content, Subject};
