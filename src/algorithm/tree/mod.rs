//! Methods in which every round is one exact sum over the spanning tree, so that the split of the rows does not matter.

mod basis;
mod descent;
mod design;
mod frame;
mod negative_binomial;
mod proximal;
mod search;
mod separation;
mod variances;

pub(super) mod auto;
pub(super) mod lbfgs;
pub(super) mod newton;
