//! The check of the tolerance, and the closing in which every node learns the same model and its objective.

use super::Subject;
use super::TreeReducer;
use crate::algorithm::{Family, Plan, Traffic};
use crate::base::error::{Error, Result};
use crate::base::spelling::named;
use crate::kernel::{distance_squared, is_finite, scale};
use crate::objective::LocalObjective;
use crate::secure::Precision;
use crate::settings::Step;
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
    }
}

/// The end of a run, the same on every node. Checkpoints may hold it in flight, so its encoding must stay.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) weights: Vec<f64>,
    pub(crate) figures: Figures,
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

/// The root's model, or on a graph the mean of the `members` nodes' own.
async fn common_model(
    reducer: &mut TreeReducer<'_>,
    estimate: Option<Vec<f64>>,
    members: usize,
    plan: &Plan,
) -> Result<Vec<f64>> {
    let mut model = estimate;
    if reducer.job.family == Family::Graph {
        model = reducer.add_up(model.unwrap_or_default(), Precision::Full).await?;
        model.iter_mut().for_each(|sum| scale(sum, 1.0 / members as f64));
    }
    reducer.broadcast_vector(model, plan.stats.dimension).await
}

pub(crate) fn not_finite(round: u64) -> Error {
    Error::diverged(format_args!("the weights were no longer finite by round {round}"))
}

/// Whether the model that would be written now meets the tolerance, by fresh gradients from every node.
pub(crate) async fn check(
    reducer: &mut TreeReducer<'_>,
    estimate: Option<Vec<f64>>,
    objective: &LocalObjective,
    plan: &Plan,
) -> Result<bool> {
    let model = common_model(reducer.about(Subject::Check), estimate, plan.stats.nodes, plan).await?;
    let gradient = reducer.add_up(objective.gradient(&model), Precision::Full).await?;
    let met = gradient.map(|gradient| Some(plan.penalty.gradient_norm(&model, gradient)) <= plan.tolerance);
    reducer.broadcast(met).await
}

/// One node's part in the closing.
pub(crate) struct LocalResult<'a> {
    pub(crate) estimate: Option<Vec<f64>>,
    pub(crate) rounds: u64,
    pub(crate) traffic: Traffic,
    pub(crate) objective: &'a LocalObjective,
    pub(crate) plan: &'a Plan,
    pub(crate) setup_bytes: u64,
    /// Only the root's counts.
    pub(crate) stop: StopReason,
}

impl LocalResult<'_> {
    pub(crate) async fn close(&self, reducer: &mut TreeReducer<'_>, missing: Vec<usize>) -> Result<Outcome> {
        let plan = self.plan;
        let members = plan.stats.nodes - missing.len();
        let weights = common_model(reducer.about(Subject::Closing), self.estimate.clone(), members, plan).await?;
        if reducer.job.family == Family::Tree {
            return self.close_by_sum(reducer, weights).await;
        }
        let own = Tally {
            value: self.objective.value(&weights),
            rows: self.objective.rows().map_or(0, |rows| rows.shard.len() as u64),
            spread: self.estimate.as_ref().map_or(0.0, |own| distance_squared(own, &weights)),
            traffic: self.traffic,
            setup_bytes: self.setup_bytes,
            closing_bytes: reducer.sent.bytes,
        };
        let add = |sum: &mut Tally, other: Tally| {
            sum.value += other.value;
            sum.rows += other.rows;
            sum.spread += other.spread;
            sum.traffic.add(other.traffic, 1);
            sum.setup_bytes += other.setup_bytes;
            sum.closing_bytes += other.closing_bytes;
            Ok(())
        };
        let figures = reducer.reduce(own, add).await?.map(
            |Tally { value, rows, spread, traffic, setup_bytes, closing_bytes }| {
                Figures {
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
                }
            },
        );
        let figures: Figures = reducer.broadcast(figures).await?;
        if !is_finite(&weights) {
            return Err(not_finite(figures.rounds));
        }
        judge(figures.objective, plan)?;
        Ok(Outcome { weights, figures })
    }

    /// Over the tree all nodes know why and when the rounds ended, and the rest is one sum.
    async fn close_by_sum(&self, reducer: &mut TreeReducer<'_>, weights: Vec<f64>) -> Result<Outcome> {
        let counts =
            [self.traffic.messages, self.traffic.vectors, self.traffic.bytes, self.setup_bytes, reducer.sent.bytes];
        let sums = reducer
            .sum([self.objective.value(&weights)].into_iter().chain(counts.map(|count| count as f64)).collect())
            .await?;
        let [messages, vectors, bytes, setup_bytes, closing_bytes] =
            std::array::from_fn(|place| sums[1 + place] as u64);
        let figures = Figures {
            objective: sums[0] + self.plan.penalty.value(&weights),
            rounds: self.rounds,
            stop: self.stop,
            disagreement: 0.0,
            traffic: Traffic { messages, vectors, bytes },
            setup_bytes,
            closing_bytes,
            missing: Vec::new(),
        };
        judge(figures.objective, self.plan)?;
        Ok(Outcome { weights, figures })
    }
}

/// Refuses a model that is finite only because the run ended in time.
///
/// A falling step may overshoot far and still recover, as 1/(μt) does, so it gets more room.
fn judge(objective: f64, plan: &Plan) -> Result<()> {
    let start = plan.stats.start_objective;
    let constant = matches!(plan.step_rule, Step::Constant(_));
    let too_high = start > 0.0 && objective > start * if constant { 1e2 } else { 1e9 };
    match too_high || !objective.is_finite() {
        true => Err(Error::diverged(format_args!("the objective rose from {start:.4} to {objective:.3e}"))),
        false => Ok(()),
    }
}
