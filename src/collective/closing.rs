//! The check of the tolerance, and the closing in which every node learns the same model and its objective.

use super::{Group, Subject, verification};
use crate::algorithm::{Family, Plan, Traffic};
use crate::base::error::{Error, Result};
use crate::base::figures::figures;
use crate::base::spelling::named;
use crate::kernel::{distance_squared, is_finite, scale};
use crate::objective::{Likelihood, LocalObjective};
use crate::secure::Precision;
use crate::settings::{Algorithm, Step};
use serde::{Deserialize, Serialize};

named! {
    /// Why the rounds ended.
    StopReason {
        /// The last round was reached.
        Rounds = "rounds",
        /// The gradient's norm fell to the tolerance, or `newton` or `lbfgs` found the optimum.
        Tolerance = "tolerance",
        /// The simulator saw the gap fall below its target.
        TargetGap = "target-gap",
        /// The method stopped by itself, and a check that does not depend on the columns' units could not confirm the optimum.
        Stalled = "stalled",
    }
}

/// The end of a run, the same on every node. Checkpoints may hold it in flight, so its encoding must stay.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) weights: Vec<f64>,
    pub(crate) figures: Figures,
    /// Pearson's statistic, for an unpenalized fit to counts. No run that sends its outcome has one.
    #[serde(skip)]
    pub(crate) pearson: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Figures {
    pub(crate) objective: f64,
    pub(crate) rounds: u64,
    pub(crate) stop: StopReason,
    /// The root mean square distance of the nodes' own results from the model.
    pub(crate) disagreement: f64,
    pub(crate) traffic: Traffic,
    pub(crate) setup_bytes: u64,
    /// Those of the averaging; the few that carry these figures cannot count themselves.
    pub(crate) closing_bytes: u64,
    /// The nodes that took no part in the closing.
    pub(crate) missing: Vec<usize>,
}

/// What the nodes add up last. Checkpoints of format 1 may hold it in flight, so its encoding must stay.
#[derive(Default, Serialize, Deserialize)]
struct Tally {
    value: f64,
    rows: u64,
    spread: f64,
    traffic: Traffic,
    setup_bytes: u64,
    closing_bytes: u64,
}

pub(crate) fn not_finite(round: u64) -> Error {
    Error::diverged(format_args!("the weights were no longer finite by round {round}"))
}

/// The group's nodes as they stand, each by its place.
pub(crate) trait Standing: Sync {
    /// A worker has none.
    fn estimate(&self, place: usize) -> Option<Vec<f64>>;
    fn objective(&self, place: usize) -> &LocalObjective;
    fn traffic(&self, place: usize) -> Traffic;
}

/// The root's model, or on a graph the mean of the `members` nodes' own.
async fn common_model(group: &mut Group<'_>, nodes: &dyn Standing, members: usize, plan: &Plan) -> Result<Vec<f64>> {
    let model = match group.job.family {
        Family::Graph => {
            let sum = group.add_up(&|place| nodes.estimate(place).unwrap_or_default(), Precision::Full).await?;
            sum.at_root.map(|mut sum| {
                scale(&mut sum, 1.0 / members as f64);
                sum
            })
        }
        _ => group.root().and_then(|root| nodes.estimate(root)),
    };
    group.broadcast_vector(model, plan.stats.dimension).await
}

/// Whether the model that would be written now meets the tolerance, by fresh gradients from every node.
pub(crate) async fn check(group: &mut Group<'_>, nodes: &dyn Standing, plan: &Plan) -> Result<bool> {
    let model = common_model(group.about(Subject::Check), nodes, plan.stats.nodes, plan).await?;
    let gradient = group.add_up(&|place| nodes.objective(place).gradient(&model), Precision::Full).await?;
    let met = gradient.at_root.map(|gradient| Some(plan.penalty.gradient_norm(&model, gradient)) <= plan.tolerance);
    group.broadcast(met).await
}

/// A group's part in the closing.
pub(crate) struct Closing<'a> {
    pub(crate) nodes: &'a dyn Standing,
    pub(crate) plan: &'a Plan,
    pub(crate) rounds: u64,
    /// Of all the group's nodes.
    pub(crate) setup_bytes: u64,
    /// Only the root's counts.
    pub(crate) stop: StopReason,
}

impl Closing<'_> {
    pub(crate) async fn close(&self, group: &mut Group<'_>, missing: Vec<usize>) -> Result<Outcome> {
        let plan = self.plan;
        let members = plan.stats.nodes - missing.len();
        let weights = common_model(group.about(Subject::Closing), self.nodes, members, plan).await?;
        let sent: Vec<(usize, u64)> = (0..group.nodes().len()).map(|place| (place, group.sent(place).bytes)).collect();
        let own = |&(place, closing_bytes): &(usize, u64)| Tally {
            value: self.nodes.objective(place).value(&weights),
            rows: self.nodes.objective(place).rows().map_or(0, |rows| rows.shard.len() as u64),
            spread: self.nodes.estimate(place).map_or(0.0, |own| distance_squared(&own, &weights)),
            traffic: self.nodes.traffic(place),
            setup_bytes: if place == 0 { self.setup_bytes } else { 0 },
            closing_bytes,
        };
        let figures_of = |Tally { value, rows, spread, traffic, setup_bytes, closing_bytes }| Figures {
            // Without some nodes, the objective is the mean over the rows that are left.
            objective: value * if rows > 0 { plan.stats.rows as f64 / rows as f64 } else { 1.0 }
                + plan.penalty.value(&weights),
            rounds: self.rounds,
            stop: self.stop,
            disagreement: (spread / members as f64).sqrt(),
            traffic,
            setup_bytes,
            closing_bytes,
            missing,
        };
        let mut pearson = None;
        let mut figures = if group.job.family == Family::Tree {
            // All nodes know why and when the rounds ended, and the rest is one sum, which can be masked.
            let own = |site: &(usize, u64)| TreeTally { pearson: self.pearson(site.0, &weights), ..own(site).into() };
            let total = group.sum(&sent, own).await?;
            pearson = total.pearson;
            figures_of(total.into())
        } else {
            let figures = group.reduce(&sent, own, Tally::add).await?.map(figures_of);
            group.broadcast(figures).await?
        };
        if !is_finite(&weights) {
            return Err(not_finite(figures.rounds));
        }
        judge(figures.objective, plan)?;
        // Methods over the tree check themselves before they stop.
        let is_unchecked = figures.stop == StopReason::Tolerance && group.job.family != Family::Tree;
        if is_unchecked && plan.loss.is_some() && plan.stats.checks_convergence {
            let objectives: Vec<&LocalObjective> = (0..sent.len()).map(|place| self.nodes.objective(place)).collect();
            if !verification::holds(group, &objectives, plan, &weights, figures.objective).await? {
                figures.stop = StopReason::Stalled;
            }
        }
        Ok(Outcome { weights, figures, pearson })
    }

    /// One node's part of Pearson's statistic, if the run reports it.
    fn pearson(&self, place: usize, weights: &[f64]) -> Option<f64> {
        let plan = self.plan;
        let fits_counts = matches!(plan.likelihood(), Some(Likelihood::Poisson | Likelihood::QuasiPoisson));
        let has_fit = plan.algorithm == Algorithm::Newton && plan.penalty.is_zero();
        (fits_counts && has_fit && plan.stats.checks_convergence)
            .then(|| self.nodes.objective(place).rows().map_or(0.0, |rows| rows.pearson(weights)))
    }
}

impl Tally {
    fn add(&mut self, other: Self) -> Result<()> {
        self.value += other.value;
        self.rows += other.rows;
        self.spread += other.spread;
        self.traffic.add(other.traffic, 1);
        self.setup_bytes += other.setup_bytes;
        self.closing_bytes += other.closing_bytes;
        Ok(())
    }
}

figures! {
    /// A [`Tally`] without the rows and the spread, since over the tree no node is missing and all hold one model.
    struct TreeTally {
        value: f64,
        messages: f64,
        vectors: f64,
        bytes: f64,
        setup_bytes: f64,
        closing_bytes: f64,
        pearson: Option<f64>,
    }
}

impl From<Tally> for TreeTally {
    fn from(tally: Tally) -> Self {
        Self {
            value: tally.value,
            messages: tally.traffic.messages as f64,
            vectors: tally.traffic.vectors as f64,
            bytes: tally.traffic.bytes as f64,
            setup_bytes: tally.setup_bytes as f64,
            closing_bytes: tally.closing_bytes as f64,
            pearson: None,
        }
    }
}

impl From<TreeTally> for Tally {
    fn from(sums: TreeTally) -> Self {
        Self {
            value: sums.value,
            traffic: Traffic { messages: sums.messages as u64, vectors: sums.vectors as u64, bytes: sums.bytes as u64 },
            setup_bytes: sums.setup_bytes as u64,
            closing_bytes: sums.closing_bytes as u64,
            ..Self::default()
        }
    }
}

/// Refuses a model that is finite only because the run ended in time.
///
/// A falling step may overshoot far and still recover, as 1/(μt) does, so it gets more room.
fn judge(objective: f64, plan: &Plan) -> Result<()> {
    let start = plan.stats.start_objective;
    let constant = matches!(plan.step_rule, Step::Constant(_));
    // These test every step, so theirs rises only by rounding, from a start that fits perfectly.
    let never_rises = matches!(plan.algorithm, Algorithm::Newton | Algorithm::Lbfgs);
    let too_high = start > 0.0 && !never_rises && objective > start * if constant { 1e2 } else { 1e9 };
    match too_high || !objective.is_finite() {
        true => Err(Error::diverged(format_args!("the objective rose from {start:.4} to {objective:.3e}"))),
        false => Ok(()),
    }
}
