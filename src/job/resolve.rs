//! The defaults that depend on the data.

use super::{Aim, Job};
use crate::algorithm::Facts;
use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use crate::base::spelling::listed;
use crate::data::{Input, Scale, Schema, Target};
use crate::objective::Loss;
use crate::settings::{Batch, Settings, Step};

/// With no rule given, a full-batch run stops when its gradient has shrunk by this factor, or at this round.
const DEFAULT_SHRINKAGE: f64 = 1e-5;
const DEFAULT_FULL_ROUNDS: u64 = 10_000;
/// The cap on a full-batch run that has only a tolerance or a target.
const OPEN_FULL_ROUNDS: u64 = 200_000;

impl Job {
    /// Adds the loss, the scaling and the penalty.
    pub(crate) fn resolve_data(&self, schema: &Schema, rows: u64) -> Result<Settings> {
        let mut settings = self.settings.clone();
        let (classes, each_alone) = (schema.target.classes(), settings.one_vs_rest == Some(true));
        let loss = *settings.loss.get_or_insert(match classes.len() {
            0 => Loss::Squared,
            3.. if !each_alone => Loss::Softmax,
            _ => Loss::Logistic,
        });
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
        settings.scale.get_or_insert(if is_table { Scale::Standard } else { Scale::None });
        settings.intercept.get_or_insert(is_table);
        settings.l2.get_or_insert(1.0 / rows as f64);
        match &schema.input {
            &Input::Libsvm { index_base, features } => {
                (settings.index_base, settings.features) = (Some(index_base), Some(features))
            }
            Input::Table { label, .. } => settings.label = Some(label.as_str().into()),
        }
        if let (Target::Classes(classes), 2) = (&schema.target, classes.len()) {
            settings.positive = Some(classes[1].as_str().into());
        }
        Ok(settings)
    }

    pub(crate) fn resolve_custom(&self) -> Result<Settings> {
        let settings =
            Settings { batch: Some(Batch::Full), l2: self.settings.l2.or(Some(0.0)), ..self.settings.clone() };
        ensure!(
            settings.step != Some(Step::Inverse) || settings.l2 > Some(0.0),
            "the step `inverse` needs an l2 above 0"
        );
        Ok(settings)
    }

    /// Adds the step and the rule for stopping.
    pub(crate) fn resolve_training(&self, settings: &mut Settings, facts: &Facts) -> Result<()> {
        self.default_average(settings);
        (self.method().tune)(settings, facts)?;
        let first = settings.step.map_or(f64::NAN, |step| step.at(1, settings.l2.unwrap_or(0.0)));
        ensure!(
            first.is_finite() && first > 0.0,
            "no step follows from this data, whose features are all zero or vanishingly small"
        );
        let per_epoch = match settings.batch {
            Some(Batch::Rows(batch)) => facts.rows as f64 / (facts.holders * batch) as f64,
            _ => 1.0,
        };
        let open_ended = self.aim == Aim::ReachTarget || settings.tolerance.is_some();
        let rounds = match (settings.rounds, settings.epochs.take(), settings.batch) {
            (Some(rounds), ..) => rounds,
            (_, Some(epochs), _) => (epochs * per_epoch).ceil() as u64,
            (.., Some(Batch::Rows(batch))) => {
                drawn_rounds(settings, facts, batch, per_epoch) * if open_ended { 10 } else { 1 }
            }
            _ if open_ended => OPEN_FULL_ROUNDS,
            _ => {
                let steady = matches!(settings.step, Some(Step::Constant(_))) && settings.loss != Some(Loss::Hinge);
                settings.tolerance = Some(DEFAULT_SHRINKAGE * facts.start_gradient)
                    .filter(|&norm| steady && norm > 0.0 && self.method().batch == Batch::Full);
                DEFAULT_FULL_ROUNDS
            }
        };
        ensure!(rounds <= limits::ROUNDS, "--epochs makes {rounds} rounds, above the limit of {}", limits::ROUNDS);
        settings.rounds = Some(rounds);
        Ok(())
    }
}

/// Stochastic steps need a number of rows in proportion to the condition number R²/μ, however few rows there are.
fn drawn_rounds(settings: &Settings, facts: &Facts, batch: usize, per_epoch: f64) -> u64 {
    const EPOCHS: f64 = 20.0;
    const ROWS_PER_CONDITION: f64 = 30.0;
    const MOST_ROWS: f64 = 4e7;
    let curvature = settings.loss.map_or(1.0, Loss::step_curvature);
    let l2 = settings.l2.filter(|&l2| l2 > 0.0).unwrap_or(1.0 / facts.rows as f64);
    let rows =
        f64::min(ROWS_PER_CONDITION * curvature * facts.mean_energy / l2, MOST_ROWS.min(2_000.0 * facts.rows as f64));
    (EPOCHS * per_epoch).max(rows / (facts.holders * batch) as f64).max(2_000.0).ceil() as u64
}
