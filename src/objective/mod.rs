//! What is minimized: J(w) = Σᵢ fᵢ(w) + (l2/2)·‖w‖² + l1·‖w‖₁, where fᵢ is node i's local objective.

mod constant;
mod cox;
mod custom;
mod description;
mod expansion;
mod lbfgs;
mod local;
mod loss;
mod negative_binomial;
mod penalty;
mod pooled;
mod reference;
mod row_loss;
mod rows;
mod second_order;
mod spread;

pub(crate) use constant::Constant;
pub use custom::Objective;
pub(crate) use description::{Labels, Likelihood, Link, Shape};
pub(crate) use expansion::{Axis, Expansion, SecondOrder};
pub(crate) use lbfgs::{Lbfgs, Point, descends_enough};
pub(crate) use local::LocalObjective;
pub use loss::Loss;
pub(crate) use negative_binomial::{ThetaRequest, ThetaSums};
pub(crate) use penalty::Penalty;
pub(crate) use pooled::Pooled;
pub(crate) use row_loss::RowLoss;
pub(crate) use rows::{RowSlope, Rows};
