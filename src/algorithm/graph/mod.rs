//! Methods in which neighbours exchange vectors.

mod choco;
mod frame;

pub(super) mod accelerated;
pub(super) mod consensus;
pub(super) mod diffusion;
pub(super) mod push_sum;
pub(super) mod timetable;
pub(super) mod tracking;
