//! All that the rest of the crate knows about a method.

use super::context::Context;
use super::machine::Machine;
use super::plan::LagTest;
use super::problem::Problem;
use crate::base::error::Result;
use crate::settings::{Batch, Key, Settings, Step};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Family {
    /// Neighbours exchange vectors.
    Graph,
    /// Workers answer a hub.
    Hub,
    /// Every round is one exact sum over the spanning tree.
    Tree,
}

/// Both functions write each default that they choose into the settings, so that it is printed and stored.
pub(crate) struct Method {
    pub(crate) family: Family,
    /// The default. Where it is `Full` the method also needs a smooth loss.
    pub(crate) batch: Batch,
    /// Groups of the settings that it takes, beyond those that all methods of its family take.
    pub(crate) takes: &'static [&'static [Key]],
    /// Checks how its settings go together, and fills the defaults that need no data.
    pub(crate) prepare: fn(&mut Settings) -> Result<Needs>,
    /// Fills the defaults that come from set-up, and turns the settings into the method's own parameters.
    pub(crate) configure: fn(&mut Settings, &Problem) -> Result<Configured>,
}

/// What a method asks of set-up and of its driver.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    /// The mixing matrix's spectrum in full precision.
    pub(crate) spectrum: bool,
    pub(crate) coordinate_smoothness: bool,
    /// Memory for a copy of each neighbour's vector.
    pub(crate) neighbour_copies: bool,
    /// Far more work in a round than its gradient takes.
    pub(crate) long_rounds: bool,
}

/// A method with every parameter known.
pub(crate) struct Configured {
    pub(crate) step: Step,
    pub(crate) lag_test: Option<LagTest>,
    pub(crate) start: Start,
}

/// Makes one node's machine.
pub(crate) type Start = Box<dyn Fn(Context) -> Box<dyn Machine> + Send + Sync>;
