//! The bytes of each stored format, apart from the types that the program computes with.
//!
//! Each kind of file has its own version. A reader takes every older one, and fills in what it meant.

pub(crate) mod checkpoint;
pub(crate) mod entry;
mod identity;
mod job;
pub(crate) mod key;
mod model;
mod policy;
mod schema;

pub(crate) use identity::{
    ShardDigests, credentials, data_digest, format_1_digest, identity, job_digest, job_hash, job_only_digest, release,
};
