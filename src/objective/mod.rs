//! What is minimized: J(w) = Σᵢ fᵢ(w) + (l2/2)·‖w‖² + l1·‖w‖₁, where fᵢ is node i's local objective.

mod constant;
mod custom;
mod lbfgs;
mod local;
mod loss;
mod penalty;
mod pooled;
mod reference;
mod rows;
mod second_order;

pub(crate) use constant::Constant;
pub use custom::Objective;
pub(crate) use lbfgs::{Lbfgs, Point, descends_enough};
pub(crate) use local::LocalObjective;
pub use loss::Loss;
pub(crate) use loss::{RowLoss, probabilities};
pub(crate) use penalty::Penalty;
pub(crate) use pooled::Pooled;
pub(crate) use rows::{RowSlope, Rows};
pub(crate) use second_order::SecondOrder;
