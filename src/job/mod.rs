//! Settings and a topology, checked against each other once, and the defaults that set-up resolves.

mod resolve;
mod secure;

pub(crate) use resolve::{Preparation, Resolved};
pub(crate) use secure::Secure;

use crate::algorithm::{Family, Method, Needs, method};
use crate::base::error::{Result, bail, ensure};
use crate::base::text::{listed, quoted};
use crate::data::schema::{Kinds, LabelRule};
use crate::data::{ColumnOptions, Data, RawRows, Split, Task};
use crate::kernel::Extremes;
use crate::objective::Loss;
use crate::settings::{Algorithm, Average, Batch, Engine, Key, Schedule, Settings, Step};
use crate::topology::{Gossip, Mixing, Partners, Topology, Tree, Weights, centre};
use clap::ValueEnum;
use std::sync::Arc;

/// The keys that say how rows become numbers, which every method takes.
const DATA_KEYS: &[Key] = &[
    Key::Loss,
    Key::OneVsRest,
    Key::Split,
    Key::Scale,
    Key::Intercept,
    Key::Features,
    Key::IndexBase,
    Key::Label,
    Key::Positive,
    Key::Ignore,
    Key::Categorical,
    Key::Missing,
    Key::NotMissing,
    Key::Offset,
    Key::Exposure,
    Key::RowWeights,
    Key::Columns,
    Key::DropIncomplete,
];
/// The first two are set by every job file of format 1, so they are taken even where they change nothing.
const COMMON_KEYS: &[Key] =
    &[Key::PenalizeIntercept, Key::KeepIds, Key::Algorithm, Key::L2, Key::Rounds, Key::Tolerance, Key::Seed];

pub(crate) struct Job {
    /// With the defaults that need no data. Other modules only record them; what they act on is in the fields below.
    pub(crate) settings: Settings,
    pub(crate) algorithm: Algorithm,
    pub(crate) family: Family,
    /// The user left the choice of method open.
    pub(crate) is_auto: bool,
    pub(crate) needs: Needs,
    pub(crate) secure: Option<Secure>,
    pub(crate) batch: Batch,
    pub(crate) column_options: ColumnOptions,
    seed: u64,
    /// The links that the method uses: under a hub, only the hub's.
    pub(crate) topology: Topology,
    pub(crate) mixing: Mixing,
    /// None if every round that communicates uses every link.
    pub(crate) partners: Option<Arc<Partners>>,
    pub(crate) tree: Tree,
    /// The hub, under a method that has one.
    pub(crate) hub: Option<usize>,
    pub(crate) spectrum: Extremes,
    pub(crate) goal: Goal,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    Train,
    /// The simulator will stop the run at a gap, so the default number of rounds is only a cap.
    ReachTarget,
    /// Set-up alone, to describe the data.
    Inspect,
}

fn takes(method: &Method, key: Key) -> bool {
    [DATA_KEYS, COMMON_KEYS].iter().chain(method.takes).any(|group| group.contains(&key))
        || [Key::Step, Key::Epochs].contains(&key) && method.family != Family::Tree
        || [Key::Secure, Key::MinCount, Key::MaxLevels].contains(&key) && method.family == Family::Tree
        || key == Key::Weights && method.family == Family::Graph
}

/// The algorithms that `fits` holds for.
fn algorithms(fits: impl Fn(&Method) -> bool) -> String {
    listed(Algorithm::value_variants().iter().filter(|&&algorithm| fits(method(algorithm))), 20)
}

impl Job {
    pub(crate) fn new(topology: &Topology, given: &Settings) -> Result<Self> {
        given.check_ranges()?;
        let mut settings = given.clone();
        let is_auto = settings.algorithm == Some(Algorithm::Auto);
        settings.algorithm.take_if(|_| is_auto && settings.loss.is_some_and(|loss| !loss.is_smooth()));
        if settings.exposure.is_some() {
            settings.loss.get_or_insert(Loss::Poisson);
        }
        let algorithm = *settings.algorithm.get_or_insert(Algorithm::Consensus);
        let method = method(algorithm);
        ensure!(
            topology.arrows.is_none() || algorithm == Algorithm::PushSum,
            "this graph is directed, and under {algorithm} neighbours must hear each other. Use --algorithm push-sum, or pass --undirected to take each arrow as a two-way link"
        );
        // These say what the method does anyway.
        settings.schedule.take_if(|schedule| *schedule == Schedule::Always);
        settings.average.take_if(|average| *average == Average::Last && !takes(method, Key::Average));
        settings.gossip.take_if(|gossip| *gossip == Gossip::All);
        settings.step.take_if(|step| *step == Step::Auto);
        settings.l1.take_if(|l1| *l1 == 0.0);
        settings.batch.take_if(|batch| *batch == method.batch);
        settings.secure.take_if(|secure| !*secure);
        settings.engine.take_if(|engine| *engine == Engine::Default);
        for key in settings.keys() {
            ensure!(
                takes(method, key),
                "{algorithm} would ignore {key}; leave it out, or use one of {}",
                algorithms(|other| takes(other, key))
            );
        }
        ensure!(settings.rounds.is_none() || settings.epochs.is_none(), "give --rounds or --epochs, not both");
        ensure!(
            settings.step != Some(Step::Inverse) || settings.l2 != Some(0.0),
            "--step inverse is 1/(l2·t), and --l2 is 0; raise --l2, or use --step sqrt:A"
        );
        let seed = *settings.seed.get_or_insert(0);
        if takes(method, Key::Step) {
            settings.step.get_or_insert(Step::Auto);
        }
        let batch = *settings.batch.get_or_insert(method.batch);
        if takes(method, Key::L1) {
            settings.l1.get_or_insert(0.0);
        }
        let mut needs = (method.prepare)(&mut settings)?;
        let secure = Secure::prepare(&mut settings)?;
        // It says how large the rounds' sums will be.
        needs.coordinate_smoothness |= secure.is_some();

        let hub = if method.family == Family::Hub { Some(find_hub(topology, algorithm)?) } else { None };
        let topology = hub.map_or_else(|| topology.clone(), |hub| topology.spokes(hub));
        if method.family == Family::Graph && algorithm != Algorithm::PushSum {
            settings.weights = settings.weights.or(topology.weights).or(Some(Weights::MaxDegree));
        }
        let mixing = Mixing::new(&topology, settings.weights.unwrap_or(Weights::MaxDegree))?;
        let period = if let Some(Schedule::Every(period)) = settings.schedule { period } else { 1 };
        let partners = match algorithm {
            Algorithm::PushSum => Some(Partners::along_arrows(&topology, &mixing)),
            _ => Partners::of_gossip(settings.gossip.unwrap_or(Gossip::All), &mixing, seed, period)?,
        };
        let spectrum = match method.family {
            Family::Tree => Extremes::default(),
            _ if needs.spectrum => mixing.spectrum(),
            _ => mixing.spectrum_within(40),
        };
        let root = if method.family == Family::Tree { centre(&mixing) } else { hub.unwrap_or(0) };
        let tree = Tree::new(topology.len(), root, |node| mixing.neighbours(node));
        let column_options = settings.column_options();
        let job = Self {
            settings,
            algorithm,
            family: method.family,
            is_auto,
            needs,
            secure,
            batch,
            column_options,
            seed,
            topology,
            mixing,
            partners: partners.map(Arc::new),
            tree,
            hub,
            spectrum,
            goal: Goal::Train,
        };
        job.settings.loss.map_or(Ok(()), |loss| job.check_smoothness(loss))?;
        Ok(job)
    }

    pub(crate) fn with_goal(self, goal: Goal) -> Self {
        Self { goal, ..self }
    }

    fn method(&self) -> &'static Method {
        method(self.algorithm)
    }

    fn check_smoothness(&self, loss: Loss) -> Result<()> {
        if !loss.is_smooth() {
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
        for key in given.keys() {
            let needs_rows = DATA_KEYS.contains(&key)
                || [Key::Engine, Key::Secure, Key::Epochs, Key::SecPerCoordinate, Key::CerForm].contains(&key);
            ensure!(!needs_rows, "the setting {key} is for rows of data, not for an objective of your own");
        }
        ensure!(
            matches!(given.batch, None | Some(Batch::Full)),
            "an objective of your own has no rows to draw a batch from"
        );
        Ok(())
    }

    /// How labels are told from a quantity, given the `kinds` of their cells at all sites.
    pub(crate) fn label_rule(&self, kinds: Kinds) -> LabelRule<'_> {
        let task = match self.settings.loss {
            _ if self.settings.one_vs_rest == Some(true) => Task::Classification,
            None if self.goal == Goal::Inspect => Task::Inspection,
            None => Task::Either,
            Some(loss) if loss.classifies() => Task::Classification,
            Some(_) => Task::Regression,
        };
        LabelRule { task, positive: self.column_options.positive.as_ref(), kinds }
    }

    /// Whether the step is left to set-up.
    pub(crate) fn chooses_step(&self) -> bool {
        self.settings.step == Some(Step::Auto)
    }

    /// Whether this is a job of format 1 that leaves its step open, and so ends in its old model only with the old step.
    pub(crate) fn keeps_first_defaults(&self) -> bool {
        self.chooses_step() && self.settings.penalize_intercept == Some(true) && self.settings.keep_ids == Some(true)
    }

    pub(crate) fn counts_events(&self) -> bool {
        self.settings.loss == Some(Loss::Poisson)
    }

    pub(crate) fn name(&self, node: usize) -> &str {
        &self.topology.names()[node]
    }

    /// Refuses rows on a hub, and their lack on any node but a hub.
    pub(crate) fn check_local_data(&self, node: usize, holds_data: bool) -> Result<()> {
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
    pub(crate) fn shards(&self, data: Data) -> Result<Vec<Option<RawRows>>> {
        let shards = data.into_shards(&self.topology, self.settings.split, self.seed, &self.column_options)?;
        shards.iter().enumerate().try_for_each(|(node, shard)| self.check_local_data(node, shard.is_some()))?;
        Ok(shards)
    }

    /// How a single file was dealt to the nodes, if one was.
    pub(crate) fn split(&self, dealt: bool) -> Option<Split> {
        self.settings.split.or(dealt.then_some(Split::Random))
    }

    /// Refuses what only the simulator can do.
    pub(crate) fn check_deployable(&self) -> Result<()> {
        ensure!(
            self.settings.link_failure.is_none(),
            "--link-failure is a what-if for `simulate`; real links fail by themselves"
        );
        ensure!(
            self.settings.engine.is_none(),
            "--engine spectral is for `simulate`; real nodes hold only their own vectors"
        );
        Ok(())
    }

    /// Why the run could not go on without a node, if it could not.
    pub(crate) fn needs_every_node(&self) -> Option<&'static str> {
        Some(match self.algorithm {
            _ if self.hub.is_some() => {
                "every round goes through the hub, whose step is set by, and may hold old gradients of, all its workers"
            }
            _ if self.family == Family::Tree => "every round is an exact sum over all nodes",
            Algorithm::Consensus if self.settings.compress.is_some() => {
                "with --compress, neighbours' copies of a vector would drift apart after one lost message"
            }
            Algorithm::Consensus if self.settings.tolerance.is_some() => "--tolerance needs the gradient of every node",
            Algorithm::Consensus if self.partners.is_some() => {
                "with --gossip, a node cannot tell when a link that it seldom uses has come back"
            }
            Algorithm::Consensus => return None,
            Algorithm::PushSum => "what is sent to a lost node leaves the sums that the model is the ratio of",
            _ => {
                "its correction terms must sum to zero over all nodes, and losing one would leave the rest at a wrong model"
            }
        })
    }
}

fn find_hub(topology: &Topology, algorithm: Algorithm) -> Result<usize> {
    let instead = format!("Or use a method that needs no hub: {}", algorithms(|method| method.family != Family::Hub));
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
