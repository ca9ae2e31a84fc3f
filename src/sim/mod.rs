//! The driver that runs all nodes in one process.

mod inspect;
mod lockstep;
mod machines;
mod measure;
mod measuring;
mod nodes;
mod pacer;
mod peers;
mod rounds;
mod set_up;
mod study;

pub use inspect::Inspection;
pub(crate) use inspect::describe_table;
pub(crate) use measure::Reference;
pub use measuring::Measuring;
pub use peers::PeerSimulation;
pub(crate) use peers::Seat;
pub(crate) use set_up::set_up;
pub(crate) use study::Rehearsal;

use crate::algorithm::Spectral;
use crate::base::error::{At, Result, ensure};
use crate::base::watch::Watch;
use crate::collective::LinkSpeed;
use crate::collective::setup::LocalData;
use crate::collective::{RowLedger, StopReason};
use crate::data::Data;
use crate::job::{Goal, Job};
use crate::model::PredictOptions;
use crate::objective::Objective;
use crate::report::{Ending, Run, Sources};
use crate::settings::{Engine, Settings};
use crate::topology::Topology;
use measure::Observer;
use rounds::Network;
use set_up::Prepared;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

/// A job run with all of its nodes in this process. It gives the model that real nodes would, bit for bit.
///
/// ```
/// use peeropt::{Data, Loss, Settings, Simulation, Topology};
///
/// let ring = Topology::open("ring:4", &Default::default())?;
/// let data = Data::open("synthetic:rows=2000,features=20", &Default::default())?;
/// let mut settings = Settings::default();
/// settings.loss = Some(Loss::Hinge);
/// let run = Simulation::new(&ring, &settings).train(data)?;
/// assert!(run.summary.gap.unwrap() < 0.01);
/// # Ok::<(), peeropt::Error>(())
/// ```
#[must_use]
pub struct Simulation<'a> {
    topology: &'a Topology,
    settings: &'a Settings,
    measuring: Measuring,
    threads: Option<usize>,
    test: Option<Data>,
    watch: Watch,
    reference: Arc<OnceLock<Reference>>,
    ledger: Option<Box<dyn RowLedger>>,
    created: Instant,
}

impl<'a> Simulation<'a> {
    /// A simulation with the default measuring, on rayon's global thread pool.
    pub fn new(topology: &'a Topology, settings: &'a Settings) -> Self {
        let (measuring, watch, reference) = Default::default();
        Self {
            topology,
            settings,
            measuring,
            threads: None,
            test: None,
            watch,
            reference,
            ledger: None,
            created: Instant::now(),
        }
    }

    /// What to measure on the way.
    pub fn measuring(self, measuring: Measuring) -> Self {
        Self { measuring, ..self }
    }

    /// Runs on a pool of its own. The number of threads changes no bit of the model.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Held-out rows on which to score the model, and what a node would have reached alone.
    pub fn test(self, data: Data) -> Self {
        Self { test: Some(data), ..self }
    }

    /// A handle that follows the run and can stop it.
    pub fn watch(self, watch: &Watch) -> Self {
        Self { watch: watch.clone(), ..self }
    }

    /// Shares the optimum and ρ² with other runs of the same objective.
    pub(crate) fn sharing(self, reference: Arc<OnceLock<Reference>>) -> Self {
        Self { reference, ..self }
    }

    pub(crate) fn in_study(self, ledger: Box<dyn RowLedger>) -> Self {
        Self { ledger: Some(ledger), ..self }
    }

    /// Trains a linear model on one file that is dealt to the nodes, or on a folder of their shards.
    pub fn train(self, data: Data) -> Result<Run> {
        self.train_unlisted(data).map(Run::listed)
    }

    pub(crate) fn train_unlisted(self, data: Data) -> Result<Run> {
        let job = self.job()?;
        let sources = Sources::of(&data, true);
        self.in_pool(|this| this.run(&job, LocalData::of_shards(job.shards(data)?), sources))
    }

    /// What [`Self::sharing`] takes, found on this job's shards with no training.
    pub(crate) fn reference(self, data: Data, with_rho2: bool) -> Result<OnceLock<Reference>> {
        let job = self.job()?;
        self.in_pool(|this| {
            let local_data = LocalData::of_shards(job.shards(data)?);
            let Prepared { agreement, objectives, .. } =
                set_up(&job, local_data, LinkSpeed::default(), &this.watch, None)?;
            Reference::ahead(&agreement.resolved(&job)?.plan, &objectives, with_rho2, &this.watch)
        })
    }

    /// Minimizes the sum of objectives of your own: one for each node in node order, a hub's optional on a graph.
    pub fn minimize<O: Objective + 'static>(self, objectives: impl IntoIterator<Item = O>) -> Result<Run> {
        let job = self.job()?;
        job.check_custom(self.settings)?;
        let mut local_data: Vec<LocalData> =
            objectives.into_iter().map(|objective| LocalData::Custom(Arc::new(objective))).collect();
        let given = local_data.len();
        let nodes = job.topology.len();
        if let Some(hub) = job.topology.hub.filter(|_| given + 1 == nodes) {
            local_data.insert(hub, LocalData::Nothing);
        }
        ensure!(local_data.len() == nodes, "there are {given} objectives for {nodes} nodes");
        local_data
            .iter()
            .enumerate()
            .try_for_each(|(node, local_data)| job.check_local_data(node, !matches!(local_data, LocalData::Nothing)))?;
        self.in_pool(|this| this.run(&job, local_data, Sources::default())).map(Run::listed)
    }

    fn job(&self) -> Result<Job> {
        self.measuring.check()?;
        let goal = if self.measuring.target_gap.is_some() { Goal::ReachTarget } else { Goal::Train };
        Ok(Job::new(self.topology, self.settings)?.with_goal(goal))
    }

    fn in_pool<T: Send>(self, work: impl FnOnce(Self) -> Result<T> + Send) -> Result<T> {
        match self.threads {
            Some(threads) => {
                rayon::ThreadPoolBuilder::new().num_threads(threads).build().at("threads")?.install(|| work(self))
            }
            // From inside the pool, a round's work is shared out without a hand-over from this thread.
            None => rayon::scope(|_| work(self)),
        }
    }

    fn run(self, job: &Job, local_data: Vec<LocalData>, sources: Sources) -> Result<Run> {
        let Measuring { latency, bandwidth, .. } = self.measuring;
        let speed = LinkSpeed {
            latency_seconds: latency.unwrap_or(0.0) / 1e3,
            seconds_a_byte: bandwidth.map_or(0.0, |megabits| 8e-6 / megabits),
        };
        let Prepared { agreement, objectives, link_seconds } =
            set_up(job, local_data, speed, &self.watch, self.ledger.as_deref())?;
        if let Some(test) = &self.test {
            // A test file that does not fit is refused before the training, not after.
            agreement.model(&vec![0.0; agreement.stats.dimension]).predict(test.clone(), &PredictOptions::default())?;
        }
        let resolved = agreement.resolved(job)?;
        let plan = resolved.plan.clone();
        let mut network = Network::new(job, &resolved, &objectives, speed, &self.watch)?;
        let before_rounds = Instant::now();
        let mut observer = Observer::new(job, &plan, &objectives, &self.measuring, &self.reference, &self.watch)?;
        let stop = loop {
            let ended = network.run_until(observer.as_ref().map_or(plan.rounds, Observer::next_round))?;
            let on_target = observer.as_mut().is_some_and(|observer| observer.observe(&network, ended.is_some()));
            if let Some(stop) = on_target.then_some(StopReason::TargetGap).or(ended) {
                break stop;
            }
        };
        let mut measuring = before_rounds.elapsed().as_secs_f64() - network.seconds();
        let outcome = network.close(stop, agreement.sent)?;
        let mut run = Run::new(
            job,
            &Ending {
                agreement: &agreement,
                plan: &plan,
                outcome: &outcome,
                ledger: network.nodes.ledger(),
                fit: network.nodes.fit(),
            },
            sources,
        );
        run.summary.train_seconds = network.seconds();
        run.summary.estimated_seconds = latency.or(bandwidth).map(|_| link_seconds + network.deployed_seconds());
        if resolved.settings.is_plain_consensus() && plan.engine == Engine::Default && Spectral::would_pay(&plan) {
            run.summary.notes.push(
                "--engine spectral would simulate this job several times as fast, with the same model to rounding"
                    .into(),
            );
        }
        let after_rounds = Instant::now();
        if let Some(observer) = observer {
            observer.conclude(&mut run);
        }
        if let Some(test) = self.test {
            run.summary.alone = measure::alone(&agreement, &plan, &objectives, &test, &self.watch)?;
            run.test(test)?;
        }
        measuring += after_rounds.elapsed().as_secs_f64();
        run.summary.measure_seconds = Some(measuring.max(0.0));
        run.summary.count_the_rest_as_setup(run.summary.load_seconds + self.created.elapsed().as_secs_f64());
        Ok(run)
    }
}
