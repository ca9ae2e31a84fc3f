//! The defaults that depend on the data.

use super::{Goal, Job, takes};
use crate::algorithm::{Context, Family, Features, Machine, Plan, Problem, ProblemStats, Start};
use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use crate::base::text::listed;
use crate::data::{Input, Scale, Schema, Target};
use crate::objective::{LocalObjective, Loss, Penalty};
use crate::settings::{Average, Batch, Key, Schedule, Settings, Step};
use std::sync::Arc;

/// With no rule given, a full-batch run stops when its gradient has shrunk by this factor, or at this round.
const DEFAULT_SHRINKAGE: f64 = 1e-5;
const DEFAULT_FULL_ROUNDS: u64 = 10_000;
/// No penalty steepens J along a free intercept, so the same gradient leaves it further off.
const SHRINKAGE_WITH_FREE_INTERCEPT: f64 = 1e-6;
/// The cap on a full-batch run that has only a tolerance or a target.
const OPEN_FULL_ROUNDS: u64 = 200_000;

/// How rows are prepared for training.
pub(crate) struct Preparation {
    pub(crate) loss: Loss,
    pub(crate) scale: Scale,
    pub(crate) intercept: bool,
    /// Training starts from the best constant model, and not from 0.
    pub(crate) starts_from_constant: bool,
    /// The value of the intercept's feature, if it is not 1.
    pub(crate) constant: Option<f64>,
    /// Whether standardizing also shifts the features.
    pub(crate) centres: bool,
    /// The job's, with these and the penalty filled in.
    pub(crate) settings: Settings,
}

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

impl Job {
    /// Adds the loss, the scaling and the penalty.
    pub(crate) fn resolve_data(&self, schema: &Schema, total_weight: f64) -> Result<Preparation> {
        let mut settings = self.settings.clone();
        let classes = schema.target.classes();
        let each_alone = settings.one_vs_rest == Some(true);
        let loss = *settings.loss.get_or_insert(match classes.len() {
            0 => Loss::Squared,
            3.. if !each_alone => Loss::Softmax,
            _ => Loss::Logistic,
        });
        ensure!(
            loss != Loss::Poisson || classes.is_empty(),
            "poisson is for counts, and the labels are classes ({})",
            listed(&classes, 8)
        );
        ensure!(
            classes.len() < 3 || !schema.input.has_offset(),
            "an offset is for one score a row, and the labels have {} classes",
            classes.len()
        );
        match (classes.len(), loss) {
            (3.., Loss::Softmax) => ensure!(!each_alone, "--one-vs-rest takes a two-class loss, not softmax"),
            (count @ 3.., _) => ensure!(
                each_alone,
                "the labels have {count} classes ({}), and {loss} tells two apart. Use --loss softmax, or add --one-vs-rest, \
                 or pick one class with --positive",
                listed(&classes, 8)
            ),
            (_, Loss::Softmax) => bail!("softmax is for three or more classes; for two use --loss logistic"),
            _ => ensure!(!each_alone, "--one-vs-rest is for three or more classes, and there are two"),
        }
        self.check_smoothness(loss)?;
        let is_table = matches!(schema.input, Input::Table { .. });
        let scale = *settings.scale.get_or_insert(if is_table { Scale::Standard } else { Scale::None });
        let intercept = *settings.intercept.get_or_insert(is_table);
        // An unpenalized fit is compared with the constant model, and with no intercept must pass through the origin.
        let is_plain_fit = self.family == Family::Tree && settings.l2 == Some(0.0) && settings.l1 == Some(0.0);
        settings.penalize_intercept.take_if(|_| is_plain_fit);
        let is_free = intercept && !*settings.penalize_intercept.get_or_insert(false);
        settings.penalize_intercept.take_if(|_| !intercept);
        settings.keep_ids.take_if(|_| !is_table);
        let l2 = *settings.l2.get_or_insert(1.0 / total_weight);
        // A strong penalty shortens every step, and a free intercept would then hardly move.
        let constant = (is_free && l2 > loss.curvature()).then(|| (l2 / loss.curvature()).sqrt());
        match &schema.input {
            &Input::Libsvm { index_base, features } => {
                settings.index_base = Some(index_base);
                settings.features = Some(features);
            }
            Input::Table { label, .. } => settings.label = Some(label.as_str().into()),
        }
        if let (Target::Classes(classes), 2) = (&schema.target, classes.len()) {
            settings.positive = Some(classes[1].as_str().into());
        }
        Ok(Preparation {
            loss,
            scale,
            intercept,
            starts_from_constant: is_free && self.goal != Goal::Inspect,
            constant,
            centres: intercept || !is_plain_fit,
            settings,
        })
    }

    pub(crate) fn resolve_custom(&self) -> Result<Settings> {
        let settings = Settings {
            penalize_intercept: None,
            keep_ids: None,
            batch: Some(Batch::Full),
            l2: self.settings.l2.or(Some(0.0)),
            ..self.settings.clone()
        };
        ensure!(
            settings.step != Some(Step::Inverse) || settings.l2 > Some(0.0),
            "the step `inverse` needs an l2 above 0"
        );
        Ok(settings)
    }

    /// Adds the step, the method's own defaults and the rule for stopping.
    pub(crate) fn resolve(
        &self,
        mut settings: Settings,
        stats: &ProblemStats,
        features: Option<Features>,
    ) -> Result<Resolved> {
        let problem = Problem {
            features,
            partners: self.partners.as_deref(),
            stats,
            penalty: Penalty {
                l2: settings.l2.unwrap_or(0.0),
                l1: settings.l1.unwrap_or(0.0),
                free_every: (settings.penalize_intercept == Some(false)).then_some(stats.width),
            },
            loss: settings.loss,
            batch: settings.batch.unwrap_or(self.batch),
            step: settings.step.unwrap_or(Step::Auto),
        };
        let average = match takes(self.method(), Key::Average) {
            true => {
                *settings.average.get_or_insert(if problem.is_steady() { Average::Last } else { Average::Weighted })
            }
            false => Average::Last,
        };
        let configured = (self.method().configure)(&mut settings, &problem)?;
        settings.step = Some(configured.step).filter(|_| takes(self.method(), Key::Step));
        let first = problem.first_step(configured.step);
        ensure!(
            first.is_finite() && first > 0.0,
            "no step follows from this data, whose features are all zero or vanishingly small"
        );
        let rounds = self.resolve_length(&mut settings, &problem)?;
        let plan = Plan {
            algorithm: settings.algorithm.unwrap_or(self.algorithm),
            stats: stats.clone(),
            loss: problem.loss,
            penalty: problem.penalty,
            batch: problem.batch,
            average,
            schedule: settings.schedule.unwrap_or(Schedule::Always),
            step_rule: configured.step,
            rounds,
            tolerance: settings.tolerance,
            seed: self.seed,
            compress: settings.compress,
            link_failure: settings.link_failure,
            partners: self.partners.clone(),
            lag_test: configured.lag_test,
        };
        Ok(Resolved { plan: Arc::new(plan), settings, start: configured.start })
    }

    /// The last round. A full-batch run with no rule for stopping gets a tolerance too.
    fn resolve_length(&self, settings: &mut Settings, problem: &Problem) -> Result<u64> {
        let stats = problem.stats;
        let per_epoch = match problem.batch {
            Batch::Rows(batch) => stats.rows as f64 / (stats.data_nodes * batch) as f64,
            Batch::Full => 1.0,
        };
        let open_ended = self.goal == Goal::ReachTarget || settings.tolerance.is_some();
        let rounds = match (settings.rounds, settings.epochs.take(), problem.batch) {
            (Some(rounds), ..) => rounds,
            (_, Some(epochs), _) => (epochs * per_epoch).ceil() as u64,
            (.., Batch::Rows(batch)) => drawn_rounds(problem, batch, per_epoch) * if open_ended { 10 } else { 1 },
            _ if open_ended => OPEN_FULL_ROUNDS,
            _ => {
                let converges = problem.is_steady()
                    && matches!(settings.step, Some(Step::Constant(_)))
                    && self.method().batch == Batch::Full;
                let shrinkage = problem.penalty.free_every.map_or(DEFAULT_SHRINKAGE, |_| SHRINKAGE_WITH_FREE_INTERCEPT);
                settings.tolerance = Some(shrinkage * stats.start_gradient).filter(|&norm| converges && norm > 0.0);
                DEFAULT_FULL_ROUNDS
            }
        };
        ensure!(rounds <= limits::ROUNDS, "--epochs makes {rounds} rounds, above the limit of {}", limits::ROUNDS);
        settings.rounds = Some(rounds);
        Ok(rounds)
    }
}

/// Stochastic steps need a number of rows in proportion to the condition number R²/μ, however few rows there are.
fn drawn_rounds(problem: &Problem, batch: usize, per_epoch: f64) -> u64 {
    const EPOCHS: f64 = 20.0;
    const ROWS_PER_CONDITION: f64 = 30.0;
    const MOST_ROWS: f64 = 4e7;
    let stats = problem.stats;
    let curvature = problem.loss.map_or(1.0, Loss::curvature);
    let l2 = if problem.penalty.l2 > 0.0 { problem.penalty.l2 } else { 1.0 / stats.rows as f64 };
    let rows = f64::min(
        ROWS_PER_CONDITION * curvature * stats.mean_squared_norm / l2,
        MOST_ROWS.min(2_000.0 * stats.rows as f64),
    );
    (EPOCHS * per_epoch).max(rows / (stats.data_nodes * batch) as f64).max(2_000.0).ceil() as u64
}
