//! The defaults that follow from the agreed columns and labels.

use super::{Goal, Job};
use crate::algorithm::Family;
use crate::base::error::{Result, bail, ensure};
use crate::base::text::listed;
use crate::data::{Input, Scale, Scaling, Schema, Target};
use crate::objective::{Labels, Loss};
use crate::settings::{Batch, Settings, Step};

/// How rows are prepared for training.
pub(crate) struct Preparation {
    pub(crate) loss: Loss,
    pub(crate) scale: Scale,
    intercept: Intercept,
    pub(crate) l2: f64,
    /// Training starts from the best constant model, and not from 0.
    pub(crate) starts_from_constant: bool,
    /// The value of the intercept's feature, if it is not 1.
    pub(crate) constant: Option<f64>,
    /// Whether standardizing also shifts the features.
    pub(crate) centres: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Intercept {
    None,
    Free,
    Penalized,
}

impl Preparation {
    pub(crate) fn has_intercept(&self) -> bool {
        self.intercept != Intercept::None
    }

    /// The intercept's feature alone.
    pub(crate) fn unscaled(&self) -> Scaling {
        Scaling { intercept: self.has_intercept(), constant: self.constant, ..Scaling::default() }
    }

    /// The job's settings, with all that the schema and this preparation have decided.
    pub(crate) fn settings(&self, job: &Job, schema: &Schema) -> Settings {
        let mut settings = Settings {
            loss: Some(self.loss),
            scale: Some(self.scale),
            intercept: Some(self.has_intercept()),
            penalize_intercept: self.has_intercept().then_some(self.intercept == Intercept::Penalized),
            l2: Some(self.l2),
            ..job.choices.settings()
        };
        match &schema.input {
            &Input::Libsvm { index_base, features } => {
                settings.index_base = Some(index_base);
                settings.features = Some(features);
                settings.keep_ids = None;
            }
            Input::Table { label, recipe: None, .. } => settings.label = Some(label.as_str().into()),
            Input::Table { .. } => {}
        }
        if let Target::Classes(classes) = &schema.target
            && let [_, positive] = &classes[..]
        {
            settings.positive = Some(positive.as_str().into());
        }
        settings
    }
}

impl Job {
    /// Chooses the loss, the scaling and the penalty.
    pub(crate) fn prepare(&self, schema: &Schema, total_weight: f64) -> Result<Preparation> {
        let choices = &self.choices;
        let given = &choices.reading;
        let loss = self.choose_loss(schema)?;
        let is_table = matches!(schema.input, Input::Table { .. });
        // An unpenalized fit is compared with the constant model, and with no intercept must pass through the origin.
        let is_plain_fit = self.family == Family::Tree && choices.l2 == Some(0.0) && choices.l1 == 0.0;
        let intercept = if !given.intercept.unwrap_or(is_table) {
            Intercept::None
        } else if given.penalize_intercept == Some(true) && !is_plain_fit {
            Intercept::Penalized
        } else {
            Intercept::Free
        };
        let is_free = intercept == Intercept::Free;
        let l2 = choices.l2.unwrap_or(1.0 / total_weight);
        let curvature = loss.description().curvature;
        Ok(Preparation {
            loss,
            scale: given.scale.unwrap_or(if is_table { Scale::Standard } else { Scale::None }),
            intercept,
            l2,
            starts_from_constant: is_free && self.goal != Goal::Inspect,
            // A strong penalty shortens every step, and a free intercept would then hardly move.
            constant: (is_free && l2 > curvature).then(|| (l2 / curvature).sqrt()),
            centres: intercept != Intercept::None || !is_plain_fit && !self.has_strata_by_site(),
        })
    }

    fn choose_loss(&self, schema: &Schema) -> Result<Loss> {
        let classes = schema.target.classes();
        let each_alone = self.choices.reading.one_vs_rest == Some(true);
        let loss = self.choices.loss.unwrap_or(match classes.len() {
            0 => Loss::Squared,
            3.. if !each_alone => Loss::Softmax,
            _ => Loss::Logistic,
        });
        let labels = loss.description().labels;
        ensure!(
            labels != Labels::Counts || classes.is_empty(),
            "{loss} is for counts, and the labels are classes ({})",
            listed(&classes, 8)
        );
        ensure!(
            classes.len() < 3 || !schema.input.has_offset(),
            "an offset is for one score a row, and the labels have {} classes",
            classes.len()
        );
        match (classes.len(), labels) {
            (3.., Labels::ManyClasses) => ensure!(!each_alone, "--one-vs-rest takes a two-class loss, not {loss}"),
            (count @ 3.., _) => ensure!(
                each_alone,
                "the labels have {count} classes ({}), and {loss} tells two apart. Use --loss softmax, or add --one-vs-rest, \
                 or pick one class with --positive",
                listed(&classes, 8)
            ),
            (_, Labels::ManyClasses) => bail!("{loss} is for three or more classes; for two use --loss logistic"),
            _ => ensure!(!each_alone, "--one-vs-rest is for three or more classes, and there are two"),
        }
        self.check_smoothness(loss)?;
        Ok(loss)
    }

    /// What [`Preparation::settings`] is for rows, for an objective of the user's own.
    pub(crate) fn custom_settings(&self) -> Result<Settings> {
        let l2 = self.choices.l2.unwrap_or(0.0);
        ensure!(self.choices.step != Step::Inverse || l2 > 0.0, "the step `inverse` needs an l2 above 0");
        Ok(Settings {
            penalize_intercept: None,
            keep_ids: None,
            batch: Some(Batch::Full),
            l2: Some(l2),
            ..self.choices.settings()
        })
    }
}
