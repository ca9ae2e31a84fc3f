//! Settings and a topology, checked against each other once, and the defaults that set-up resolves.

mod resolve;

use crate::algorithm::{Context, Machine, Method, Plan, Shape, method};
use crate::base::error::{Result, bail, ensure};
use crate::base::spelling::{listed, quoted};
use crate::data::{Data, Raw, Task};
use crate::kernel::Extremes;
use crate::objective::{Loss, Share};
use crate::settings::{Algorithm, Average, Batch, Schedule, Settings, Step};
use crate::topology::{Mixing, Topology, Tree, Weights};
use clap::ValueEnum;
use std::sync::Arc;

/// The keys that say how rows become numbers, which every method takes.
const DATA_KEYS: [&str; 12] = [
    "loss",
    "one-vs-rest",
    "split",
    "scale",
    "intercept",
    "features",
    "index-base",
    "label",
    "positive",
    "ignore",
    "categorical",
    "missing",
];
const COMMON_KEYS: [&str; 7] = ["algorithm", "l2", "step", "rounds", "epochs", "tolerance", "seed"];

pub(crate) struct Job {
    /// With the defaults that need no data.
    pub(crate) settings: Settings,
    pub(crate) algorithm: Algorithm,
    /// The links that the method uses: under a hub, only the hub's.
    pub(crate) topology: Topology,
    pub(crate) mixing: Mixing,
    pub(crate) tree: Tree,
    /// The hub, under a method that has one.
    pub(crate) hub: Option<usize>,
    pub(crate) spectrum: Extremes,
    pub(crate) aim: Aim,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Aim {
    Train,
    /// The simulator will stop the run at a gap, so the default number of rounds is only a cap.
    ReachTarget,
    /// Set-up alone, to describe the data.
    Inspect,
}

fn takes(method: &Method, key: &str) -> bool {
    [&DATA_KEYS[..], &COMMON_KEYS, method.takes].concat().contains(&key)
        || key == "weights" && method.shape == Shape::Graph
}

/// The algorithms that `fits` holds for.
fn algorithms(fits: impl Fn(&Method) -> bool) -> String {
    listed(Algorithm::value_variants().iter().filter(|&&algorithm| fits(method(algorithm))), 20)
}

impl Job {
    pub(crate) fn new(topology: &Topology, given: &Settings) -> Result<Self> {
        given.check_ranges()?;
        let mut settings = given.clone();
        let algorithm = *settings.algorithm.get_or_insert(Algorithm::Consensus);
        let method = method(algorithm);
        // These say what the method does anyway.
        settings.schedule.take_if(|schedule| *schedule == Schedule::Always);
        settings.average.take_if(|average| *average == Average::Last && !takes(method, "average"));
        settings.l1.take_if(|l1| *l1 == 0.0);
        settings.batch.take_if(|batch| *batch == method.batch);
        for key in settings.table()?.keys() {
            ensure!(
                takes(method, key),
                "{algorithm} would ignore --{key}; leave it out, or use one of {}",
                algorithms(|other| takes(other, key))
            );
        }
        ensure!(settings.rounds.is_none() || settings.epochs.is_none(), "give --rounds or --epochs, not both");
        ensure!(
            settings.step != Some(Step::Inverse) || settings.l2 != Some(0.0),
            "--step inverse is 1/(l2·t), and --l2 is 0; raise --l2, or use --step sqrt:A"
        );
        settings.seed.get_or_insert(0);
        settings.step.get_or_insert(Step::Auto);
        settings.batch.get_or_insert(method.batch);
        if takes(method, "l1") {
            settings.l1.get_or_insert(0.0);
        }
        (method.prepare)(&mut settings)?;

        let hub = if method.shape == Shape::Hub { Some(find_hub(topology, algorithm)?) } else { None };
        let topology = hub.map_or_else(|| topology.clone(), |hub| topology.spokes(hub));
        if hub.is_none() {
            settings.weights = settings.weights.or(topology.weights).or(Some(Weights::MaxDegree));
        }
        let mixing = Mixing::new(&topology, settings.weights.unwrap_or(Weights::MaxDegree))?;
        let spectrum = if method.needs_spectrum { mixing.spectrum() } else { mixing.spectrum_within(40) };
        let tree = Tree::new(topology.len(), hub.unwrap_or(0), |node| mixing.neighbours(node));
        let job = Self { settings, algorithm, topology, mixing, tree, hub, spectrum, aim: Aim::Train };
        job.settings.loss.map_or(Ok(()), |loss| job.check_smoothness(loss))?;
        Ok(job)
    }

    fn method(&self) -> &'static Method {
        method(self.algorithm)
    }

    fn check_smoothness(&self, loss: Loss) -> Result<()> {
        if loss.curvature().is_none() {
            ensure!(
                self.method().batch != Batch::Full,
                "{} needs a smooth loss, and {loss} has a corner. Use --loss squared-hinge or logistic, or one of {}",
                self.algorithm,
                algorithms(|other| other.batch != Batch::Full)
            );
            ensure!(
                self.settings.tolerance.is_none(),
                "--tolerance needs a gradient that falls to 0, and that of {loss} does not; use --epochs, or --loss squared-hinge"
            );
        }
        Ok(())
    }

    /// Refuses what only rows give a meaning to.
    pub(crate) fn check_custom(&self, given: &Settings) -> Result<()> {
        for key in given.table()?.keys() {
            let needs_rows = DATA_KEYS.contains(&key.as_str())
                || ["epochs", "sec-per-coordinate", "cer-form"].contains(&key.as_str());
            ensure!(!needs_rows, "the setting {} is for rows of data, not for an objective of your own", quoted(key));
        }
        ensure!(
            matches!(given.batch, None | Some(Batch::Full)),
            "an objective of your own has no rows to draw a batch from"
        );
        Ok(())
    }

    pub(crate) fn task(&self) -> Task {
        match self.settings.loss {
            _ if self.settings.one_vs_rest == Some(true) => Task::Classification,
            None if self.aim == Aim::Inspect => Task::Inspection,
            None => Task::Either,
            Some(Loss::Squared) => Task::Regression,
            Some(_) => Task::Classification,
        }
    }

    pub(crate) fn name(&self, node: usize) -> &str {
        &self.topology.names()[node]
    }

    /// Refuses rows on a hub, and their lack on any node but a hub.
    pub(crate) fn check_holding(&self, node: usize, holds_data: bool) -> Result<()> {
        let name = quoted(self.name(node));
        ensure!(
            !holds_data || self.hub != Some(node),
            "{name} is the hub, and under {} a hub holds no data",
            self.algorithm
        );
        ensure!(
            holds_data || self.topology.hub == Some(node),
            "node {name} needs data (--data); only a hub goes without"
        );
        Ok(())
    }

    /// Each node's rows.
    pub(crate) fn shards(&self, data: Data) -> Result<Vec<Option<Raw>>> {
        let shards = data.into_shards(
            &self.topology,
            self.settings.split,
            self.settings.seed.unwrap_or(0),
            &self.settings.meaning(),
        )?;
        shards.iter().enumerate().try_for_each(|(node, shard)| self.check_holding(node, shard.is_some()))?;
        Ok(shards)
    }

    /// One node's state machine, at the start of the rounds.
    pub(crate) fn machine(&self, node: usize, plan: Arc<Plan>, share: Arc<Share>) -> Box<dyn Machine> {
        (self.method().start)(Context::new(plan, share, node, self.hub, self.mixing.weights(node).to_vec()))
    }

    fn default_average(&self, settings: &mut Settings) {
        if takes(self.method(), "average") {
            let rough = settings.batch != Some(Batch::Full) || settings.loss == Some(Loss::Hinge);
            settings.average.get_or_insert(if rough { Average::Weighted } else { Average::Last });
        }
    }
}

fn find_hub(topology: &Topology, algorithm: Algorithm) -> Result<usize> {
    let instead = format!("Or use a method that needs no hub: {}", algorithms(|method| method.shape == Shape::Graph));
    let Some(hub) = topology.hub.or(topology.star_centre()) else {
        bail!(
            "{algorithm} runs over a hub, and this graph has none. Use star:M, or set hub = \"NAME\" in the topology file. {instead}"
        );
    };
    let joined = topology.neighbours(hub);
    let apart = (0..topology.len()).filter(|&node| node != hub && joined.binary_search(&node).is_err());
    let apart = listed(apart.map(|node| &topology.names()[node]), 8);
    ensure!(
        apart.is_empty(),
        "the hub {} is not joined to {apart}; add those edges. {instead}",
        quoted(&topology.names()[hub])
    );
    Ok(hub)
}
