//! Settings read into typed choices, and written out again. Nothing changes a [`Settings`] on the way.

use super::keys::{DATA_KEYS, FORMAT_1_KEYS, takes};
use super::secure::Secure;
use crate::algorithm::{Family, Method, Options, method};
use crate::base::error::{Result, ensure};
use crate::codec::Codec;
use crate::objective::Loss;
use crate::settings::{Algorithm, Average, Batch, Describe, Engine, JobFormat, Key, Schedule, Settings, Step};
use crate::topology::{Gossip, Weights};

/// What settings say, with the defaults that need no data. An `Option` is left for set-up to fill, unless it says otherwise.
pub(crate) struct Choices {
    pub(crate) algorithm: Algorithm,
    pub(super) options: Box<dyn Options>,
    pub(crate) batch: Batch,
    pub(super) step: Step,
    pub(super) average: Option<Average>,
    pub(super) length: Option<Length>,
    pub(super) tolerance: Option<f64>,
    pub(super) seed: u64,
    pub(crate) loss: Option<Loss>,
    pub(super) l2: Option<f64>,
    pub(super) l1: f64,
    pub(super) schedule: Schedule,
    pub(super) gossip: Gossip,
    pub(super) engine: Engine,
    /// None for a method that mixes by no weights.
    pub(super) weights: Option<Weights>,
    /// None for a job that goes without.
    pub(super) compress: Option<Codec>,
    pub(super) link_failure: Option<f64>,
    pub(crate) secure: Option<Secure>,
    /// None unless an older format changes how set-up finds the step.
    pub(crate) format: Option<JobFormat>,
    /// The settings that say how rows become numbers, as they were given.
    pub(super) reading: Settings,
}

/// What a job that only describes its rows is asked.
pub(crate) struct Describing {
    pub(super) asked: Describe,
    /// The name of the variable that makes the groups.
    pub(crate) by: Option<String>,
    /// Whether the variable that makes the groups is described too.
    pub(crate) describes_by: bool,
    /// The study's models may have weights, which a description does without.
    pub(crate) passes_over_weights: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Length {
    Rounds(u64),
    Epochs(f64),
}

/// The method that runs. No method over the tree takes a loss with a corner, so there `auto` is consensus.
pub(super) fn algorithm_of(given: &Settings) -> Algorithm {
    match given.algorithm {
        Some(Algorithm::Auto) if given.loss.is_some_and(|loss| !loss.is_smooth()) => Algorithm::Consensus,
        Some(algorithm) => algorithm,
        None => Algorithm::Consensus,
    }
}

impl Choices {
    /// `topology_weights` are those that the topology file asks for.
    pub(super) fn read(given: &Settings, topology_weights: Option<Weights>) -> Result<Self> {
        let algorithm = algorithm_of(given);
        let method = method(algorithm);
        ensure!(given.rounds.is_none() || given.epochs.is_none(), "give --rounds or --epochs, not both");
        ensure!(
            given.step != Some(Step::Inverse) || given.l2 != Some(0.0),
            "--step inverse is 1/(l2·t), and --l2 is 0; raise --l2, or use --step sqrt:A"
        );
        let options = (method.read)(given)?;
        let step = given.step.unwrap_or(Step::Auto);
        let chooses_step = takes(method, Key::Step) && step == Step::Auto;
        let mixes_by_weights = method.family == Family::Graph && algorithm != Algorithm::PushSum;
        Ok(Self {
            algorithm,
            batch: given.batch.unwrap_or(method.batch),
            step,
            average: if takes(method, Key::Average) { given.average } else { Some(Average::Last) },
            length: given.rounds.map(Length::Rounds).or(given.epochs.map(Length::Epochs)),
            tolerance: given.tolerance,
            seed: given.seed.unwrap_or(0),
            loss: given.loss.or(given.exposure.is_some().then_some(Loss::Poisson)),
            l2: given.l2,
            // Adding 0 turns a given −0 into 0.
            l1: given.l1.unwrap_or(0.0) + 0.0,
            schedule: given.schedule.unwrap_or(Schedule::Always),
            gossip: given.gossip.unwrap_or(Gossip::All),
            engine: given.engine.unwrap_or(Engine::Default),
            weights: mixes_by_weights.then(|| given.weights.or(topology_weights).unwrap_or(Weights::MaxDegree)),
            compress: options.settings().compress.or(given.compress),
            link_failure: given.link_failure,
            secure: Secure::read(given)?,
            format: if chooses_step { given.format } else { None },
            reading: given.only(DATA_KEYS).over(given.only(FORMAT_1_KEYS)),
            options,
        })
    }

    pub(super) fn method(&self) -> &'static Method {
        method(self.algorithm)
    }

    /// Reading these gives the same choices. Checkpoints know their job by them, so a key's form must never change.
    pub(crate) fn settings(&self) -> Settings {
        let takes = |key| takes(self.method(), key);
        let common = Settings {
            algorithm: Some(self.algorithm),
            batch: Some(self.batch),
            step: takes(Key::Step).then_some(self.step),
            average: if takes(Key::Average) { self.average } else { None },
            rounds: if let Some(Length::Rounds(rounds)) = self.length { Some(rounds) } else { None },
            epochs: if let Some(Length::Epochs(epochs)) = self.length { Some(epochs) } else { None },
            tolerance: self.tolerance,
            compress: self.compress,
            seed: Some(self.seed),
            loss: self.loss,
            l2: self.l2,
            l1: takes(Key::L1).then_some(self.l1),
            secure: self.secure.map(|_| true),
            min_count: self.secure.map(|secure| secure.min_count),
            max_levels: self.secure.map(|secure| secure.max_levels),
            weights: self.weights,
            schedule: takes(Key::Schedule).then_some(self.schedule),
            gossip: (self.gossip != Gossip::All).then_some(self.gossip),
            link_failure: self.link_failure,
            engine: (self.engine != Engine::Default).then_some(self.engine),
            format: self.format,
            ..self.reading.clone()
        };
        common.over(self.options.settings())
    }
}
