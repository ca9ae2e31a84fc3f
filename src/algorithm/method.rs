//! All that the rest of the crate knows about a method.

use super::context::Context;
use super::machine::Machine;
use super::plan::LagTest;
use super::problem::Problem;
use crate::base::error::Result;
use crate::settings::{Algorithm, Batch, Key, Settings, Step};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Family {
    /// Neighbours exchange vectors.
    Graph,
    /// Workers answer a hub.
    Hub,
    /// Every round is one exact sum over the spanning tree.
    Tree,
}

pub(crate) struct Method {
    pub(crate) family: Family,
    /// The default. Where it is `Full` the method also needs a smooth loss.
    pub(crate) batch: Batch,
    /// Groups of the settings that it takes, beyond those that all methods of its family take.
    pub(crate) takes: &'static [&'static [Key]],
    /// Reads its own settings, and checks how they go together.
    pub(crate) read: fn(&Settings) -> Result<Box<dyn Options>>,
}

/// A method's own settings, with the defaults that need no data.
pub(crate) trait Options: Send + Sync {
    /// The options as settings, to be printed and stored. Reading these gives the same options.
    fn settings(&self) -> Settings;
    /// Adds the defaults that come from set-up.
    fn configure(&self, problem: &Problem) -> Result<Configured>;

    fn needs(&self) -> Needs {
        Needs::default()
    }
}

/// The options of a method that has no settings of its own.
pub(super) fn without_options(needs: Needs, configure: fn(&Problem) -> Result<Configured>) -> Result<Box<dyn Options>> {
    Ok(Box::new(NoOptions { needs, configure }))
}

struct NoOptions {
    needs: Needs,
    configure: fn(&Problem) -> Result<Configured>,
}

impl Options for NoOptions {
    fn settings(&self) -> Settings {
        Settings::default()
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        (self.configure)(problem)
    }

    fn needs(&self) -> Needs {
        self.needs
    }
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
    /// The defaults of its own settings that came from set-up, to be printed and stored.
    pub(crate) derived: Settings,
    /// Its own default for the last round, where that does not follow from the data.
    pub(crate) last_round: Option<u64>,
    /// The method that `auto` chose.
    pub(crate) chosen: Option<Algorithm>,
}

impl Configured {
    pub(super) fn new(step: Step, start: Start) -> Self {
        Self { step, lag_test: None, start, derived: Settings::default(), last_round: None, chosen: None }
    }
}

/// Makes one node's machine.
pub(crate) type Start = Box<dyn Fn(Context) -> Box<dyn Machine> + Send + Sync>;
