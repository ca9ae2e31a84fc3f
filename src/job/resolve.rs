//! The plan, in which the constants of set-up leave no default open.

use super::choices::{Choices, Length};
use super::{Goal, Job};
use crate::algorithm::{Configured, Context, Features, Machine, Plan, Problem, ProblemStats, Start};
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::objective::{LocalObjective, Penalty};
use crate::settings::{Average, Batch, Settings, Step};
use std::sync::Arc;

/// With no rule given, a full-batch run stops when its gradient has shrunk by this factor, or at this round.
const DEFAULT_SHRINKAGE: f64 = 1e-5;
const DEFAULT_FULL_ROUNDS: u64 = 10_000;
/// No penalty steepens J along a free intercept, so the same gradient leaves it further off.
const SHRINKAGE_WITH_FREE_INTERCEPT: f64 = 1e-6;
/// The cap on a full-batch run that has only a tolerance or a target.
const OPEN_FULL_ROUNDS: u64 = 200_000;

/// A job with nothing left open.
pub(crate) struct Resolved {
    pub(crate) plan: Arc<Plan>,
    /// With every default as the value it took. Resolving these again gives the same plan.
    pub(crate) settings: Settings,
    start: Start,
}

impl Resolved {
    /// One node's state machine, at the start of the rounds.
    pub(crate) fn machine(&self, job: &Job, node: usize, objective: Arc<LocalObjective>) -> Box<dyn Machine> {
        (self.start)(Context::new(
            self.plan.clone(),
            objective,
            node,
            job.hub,
            node == job.tree.root(),
            job.mixing
                .weights(node)
                .iter()
                .map(|&weight| job.partners.as_ref().and_then(|partners| partners.weight()).unwrap_or(weight))
                .collect(),
        ))
    }
}

/// When a run ends.
struct Stop {
    rounds: u64,
    tolerance: Option<f64>,
}

impl Job {
    /// Adds the step, the method's own defaults and the rule for stopping to the settings that set-up or a checkpoint has.
    pub(crate) fn resolve(
        &self,
        agreed: &Settings,
        stats: &ProblemStats,
        features: Option<Features>,
    ) -> Result<Resolved> {
        let choices = Choices::read(agreed, self.topology.weights)?;
        let has_free_intercept = choices.reading.penalize_intercept == Some(false);
        let problem = Problem {
            features,
            partners: self.partners.as_deref(),
            stats,
            penalty: Penalty {
                l2: choices.l2.unwrap_or(0.0),
                l1: choices.l1,
                free_every: has_free_intercept.then_some(stats.width),
            },
            loss: choices.loss,
            batch: choices.batch,
            compress: choices.compress,
            step: choices.step,
        };
        let configured = choices.options.configure(&problem)?;
        let first = problem.first_step(configured.step);
        ensure!(
            first.is_finite() && first > 0.0,
            "no step follows from this data, whose features are all zero or vanishingly small"
        );
        let Stop { rounds, tolerance } = self.stop(&choices, &problem, &configured);
        ensure!(rounds <= limits::ROUNDS, "--epochs makes {rounds} rounds, above the limit of {}", limits::ROUNDS);
        let plan = Plan {
            algorithm: configured.chosen.unwrap_or(choices.algorithm),
            stats: stats.clone(),
            loss: problem.loss,
            penalty: problem.penalty,
            batch: problem.batch,
            average: choices.average.unwrap_or(if problem.is_steady() { Average::Last } else { Average::Weighted }),
            schedule: choices.schedule,
            step_rule: configured.step,
            rounds,
            tolerance,
            seed: choices.seed,
            compress: choices.compress,
            link_failure: choices.link_failure,
            engine: choices.engine,
            partners: self.partners.clone(),
            lag_test: configured.lag_test,
        };
        let settings = configured.derived.over(settled(choices, &plan).settings());
        Ok(Resolved { plan: Arc::new(plan), settings, start: configured.start })
    }

    /// A full-batch run with no rule for stopping gets a tolerance too.
    fn stop(&self, choices: &Choices, problem: &Problem, configured: &Configured) -> Stop {
        let stats = problem.stats;
        let per_epoch = match problem.batch {
            Batch::Rows(batch) => stats.rows as f64 / (stats.data_nodes * batch) as f64,
            Batch::Full => 1.0,
        };
        let open_ended = self.goal == Goal::ReachTarget || choices.tolerance.is_some();
        let rounds = match (choices.length.or(configured.last_round.map(Length::Rounds)), problem.batch) {
            (Some(Length::Rounds(rounds)), _) => rounds,
            (Some(Length::Epochs(epochs)), _) => (epochs * per_epoch).ceil() as u64,
            (None, Batch::Rows(batch)) => drawn_rounds(problem, batch, per_epoch) * if open_ended { 10 } else { 1 },
            (None, Batch::Full) if open_ended => OPEN_FULL_ROUNDS,
            (None, Batch::Full) => {
                let tolerance = default_tolerance(choices, problem, configured.step);
                return Stop { rounds: DEFAULT_FULL_ROUNDS, tolerance };
            }
        };
        Stop { rounds, tolerance: choices.tolerance }
    }
}

/// The choices with each default as the plan has it.
fn settled(choices: Choices, plan: &Plan) -> Choices {
    Choices {
        algorithm: plan.algorithm,
        step: plan.step_rule,
        average: Some(plan.average),
        length: Some(Length::Rounds(plan.rounds)),
        tolerance: plan.tolerance,
        format: None,
        ..choices
    }
}

/// None unless the gradient falls to 0.
fn default_tolerance(choices: &Choices, problem: &Problem, step: Step) -> Option<f64> {
    let is_exact_method = choices.method().batch == Batch::Full;
    let converges = is_exact_method && problem.is_steady() && matches!(step, Step::Constant(_));
    let shrinkage =
        if problem.penalty.free_every.is_some() { SHRINKAGE_WITH_FREE_INTERCEPT } else { DEFAULT_SHRINKAGE };
    let norm = shrinkage * problem.stats.start_gradient;
    (converges && norm > 0.0).then_some(norm)
}

/// Stochastic steps need a number of rows in proportion to the condition number R²/μ, however few rows there are.
fn drawn_rounds(problem: &Problem, batch: usize, per_epoch: f64) -> u64 {
    const EPOCHS: f64 = 20.0;
    const ROWS_PER_CONDITION: f64 = 30.0;
    const MOST_ROWS: f64 = 4e7;
    let stats = problem.stats;
    let curvature = problem.curvature();
    let l2 = if problem.penalty.l2 > 0.0 { problem.penalty.l2 } else { 1.0 / stats.rows as f64 };
    let rows = f64::min(
        ROWS_PER_CONDITION * curvature * stats.mean_squared_norm / l2,
        MOST_ROWS.min(2_000.0 * stats.rows as f64),
    );
    (EPOCHS * per_epoch).max(rows / (stats.data_nodes * batch) as f64).max(2_000.0).ceil() as u64
}
