//! Settings and a topology, checked against each other once, and the defaults that set-up resolves.

mod choices;
mod defaults;
mod describing;
mod keys;
mod preparation;
mod resolve;
mod secure;
mod sites;

pub(crate) use keys::DESCRIPTION_KEYS;
pub(crate) use preparation::Preparation;
pub(crate) use resolve::Resolved;
pub(crate) use secure::Secure;

use crate::algorithm::{Family, Needs};
use crate::base::error::{Result, bail, ensure};
use crate::base::text::{listed, quoted};
use crate::data::schema::{Kinds, LabelRule};
use crate::data::{ColumnOptions, Data, RawRows, Split, Task, Words};
use crate::kernel::Extremes;
use crate::objective::{Labels, Loss};
use crate::settings::{Algorithm, Batch, Engine, Key, Settings, Step};
use crate::topology::{Mixing, Partners, Topology, Tree, Weights, centre};
use choices::{Choices, Describing, algorithm_of};
use keys::{DATA_KEYS, algorithms};
use std::sync::Arc;

pub(crate) struct Job {
    pub(crate) choices: Choices,
    pub(crate) family: Family,
    /// The user left the choice of method open.
    pub(crate) is_auto: bool,
    pub(crate) needs: Needs,
    pub(crate) column_options: ColumnOptions,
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
    /// None for a job that fits a model.
    pub(crate) describing: Option<Describing>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    Train,
    /// The simulator will stop the run at a gap, so the default number of rounds is only a cap.
    ReachTarget,
    /// Set-up alone, to describe the data.
    Inspect,
}

impl Job {
    pub(crate) fn new(topology: &Topology, given: &Settings) -> Result<Self> {
        given.check_ranges()?;
        let given = &defaults::filled_in(given, given.column_options()?.formula.as_ref())?;
        let algorithm = algorithm_of(given);
        ensure!(
            topology.arrows.is_none() || algorithm == Algorithm::PushSum,
            "this graph is directed, and under {algorithm} neighbours must hear each other. Use --algorithm push-sum, or pass --undirected to take each arrow as a two-way link"
        );
        keys::check_all_are_taken(given, algorithm)?;
        let choices = Choices::read(given, topology.weights)?;
        let family = choices.method().family;
        let mut needs = choices.options.needs();
        // It says how large the rounds' sums will be.
        needs.coordinate_smoothness |= choices.secure.is_some();

        let hub = if family == Family::Hub { Some(find_hub(topology, algorithm)?) } else { None };
        let topology = hub.map_or_else(|| topology.clone(), |hub| topology.spokes(hub));
        let mixing = Mixing::new(&topology, choices.weights.unwrap_or(Weights::MaxDegree))?;
        let partners = match algorithm {
            Algorithm::PushSum => Some(Partners::along_arrows(&topology, &mixing)),
            _ => Partners::of_gossip(choices.gossip, &mixing, choices.seed, choices.schedule.period())?,
        };
        let spectrum = match family {
            Family::Tree => Extremes::default(),
            _ if needs.spectrum => mixing.spectrum(),
            _ => mixing.spectrum_within(40),
        };
        let root = if family == Family::Tree { centre(&mixing) } else { hub.unwrap_or(0) };
        let tree = Tree::new(topology.len(), root, |node| mixing.neighbours(node));
        let job = Self {
            choices,
            family,
            is_auto: given.algorithm == Some(Algorithm::Auto),
            needs,
            column_options: given.column_options()?,
            topology,
            mixing,
            partners: partners.map(Arc::new),
            tree,
            hub,
            spectrum,
            goal: Goal::Train,
            describing: None,
        };
        if let Some(loss) = job.choices.loss {
            job.check_smoothness(loss)?;
        }
        Ok(job)
    }

    pub(crate) fn with_goal(self, goal: Goal) -> Self {
        Self { goal, ..self }
    }

    pub(crate) fn algorithm(&self) -> Algorithm {
        self.choices.algorithm
    }

    /// The limits of `--secure`, if the job masks.
    pub(crate) fn secure(&self) -> Option<Secure> {
        self.choices.secure
    }

    fn check_smoothness(&self, loss: Loss) -> Result<()> {
        if !loss.is_smooth() {
            ensure!(
                self.choices.method().batch != Batch::Full,
                "{} needs a smooth loss, and {loss} has a corner. Use --loss squared-hinge or logistic, or one of {}",
                self.algorithm(),
                algorithms(|other| other.batch != Batch::Full)
            );
            ensure!(
                self.choices.tolerance.is_none(),
                "--tolerance needs a gradient that falls to 0, and that of {loss} does not; use --epochs, or --loss squared-hinge"
            );
        }
        Ok(())
    }

    /// Refuses what only rows give a meaning to.
    pub(crate) fn check_custom(&self, given: &Settings) -> Result<()> {
        for key in given.keys() {
            let needs_rows = DATA_KEYS.contains(&key)
                || [Key::Engine, Key::Secure, Key::Epochs, Key::SecPerCoordinate, Key::CerForm, Key::Cluster]
                    .contains(&key);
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
        let formula = self.column_options.formula.as_ref();
        let task = match self.choices.loss {
            _ if self.choices.reading.one_vs_rest == Some(true) => Task::Classification,
            None if self.goal == Goal::Inspect => Task::Inspection,
            None if formula.is_some_and(|formula| formula.response.is_factor()) => Task::Classification,
            None if formula.is_some() => Task::TwoClassesOrQuantity,
            None => Task::Either,
            Some(loss) if loss.description().labels == Labels::Events => Task::Events,
            Some(loss) if loss.description().labels.are_classes() => Task::Classification,
            Some(loss) if loss.description().labels == Labels::Counts => Task::Counts,
            Some(_) => Task::Regression,
        };
        LabelRule { task, positive: self.column_options.positive.as_ref(), kinds, has_formula: formula.is_some() }
    }

    /// Whether the step is left to set-up.
    pub(crate) fn chooses_step(&self) -> bool {
        self.choices.step == Step::Auto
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
            self.algorithm()
        );
        ensure!(
            holds_data || self.topology.hub == Some(node),
            "node {name} needs data (--data); only a hub goes without"
        );
        Ok(())
    }

    /// Each node's rows.
    pub(crate) fn shards(&self, data: Data) -> Result<Vec<Option<RawRows>>> {
        let data_nodes = self.topology.len() - usize::from(self.topology.hub.is_some());
        ensure!(
            !self.has_strata_by_site() || data.files() >= data_nodes || self.dealt_by().is_some(),
            "each site is a stratum of Cox's model, so dealing a file at random would make the model depend on the deal; \
             pass --split by:COLUMN, a folder with a file for each site, or --topology ring:1"
        );
        let mut options = self.column_options.clone();
        // A row that belongs to no site is in none of a study's models either.
        options.drop_incomplete |= self.describing.is_some();
        let shards = data.into_shards(&self.topology, self.choices.reading.split, self.choices.seed, &options)?;
        shards.iter().enumerate().try_for_each(|(node, shard)| self.check_local_data(node, shard.is_some()))?;
        Ok(shards)
    }

    pub(crate) fn has_strata_by_site(&self) -> bool {
        self.column_options.formula.as_ref().is_some_and(|formula| formula.response.is_survival())
    }

    /// The column of `--split by`.
    pub(crate) fn dealt_by(&self) -> Option<&str> {
        if let Some(Split::By(column)) = self.choices.reading.split { Some(column) } else { None }
    }

    /// Each choice of `--reference`.
    pub(crate) fn references(&self) -> Vec<String> {
        self.choices.options.settings().reference.iter().flatten().flat_map(Words::assignments).collect()
    }

    /// How a single file was dealt to the nodes, if one was.
    pub(crate) fn split(&self, dealt: bool) -> Option<Split> {
        self.choices.reading.split.or(dealt.then_some(Split::Random))
    }

    /// Refuses what only the simulator can do.
    pub(crate) fn check_deployable(&self) -> Result<()> {
        ensure!(
            self.choices.link_failure.is_none(),
            "--link-failure is a what-if for `simulate`; real links fail by themselves"
        );
        ensure!(
            self.choices.engine == Engine::Default,
            "--engine spectral is for `simulate`; real nodes hold only their own vectors"
        );
        Ok(())
    }

    /// Why the run could not go on without a node, if it could not.
    pub(crate) fn needs_every_node(&self) -> Option<&'static str> {
        Some(match self.algorithm() {
            _ if self.hub.is_some() => {
                "every round goes through the hub, whose step is set by, and may hold old gradients of, all its workers"
            }
            _ if self.family == Family::Tree => "every round is an exact sum over all nodes",
            Algorithm::Consensus if self.choices.compress.is_some() => {
                "with --compress, neighbours' copies of a vector would drift apart after one lost message"
            }
            Algorithm::Consensus if self.choices.tolerance.is_some() => "--tolerance needs the gradient of every node",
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
