//! The trained model: its predictions and their quality.

mod coefficients;
mod covariance;
mod curves;
mod description;
mod liblinear;
mod metrics;
mod predict;
mod prediction;

pub use coefficients::Coefficient;
pub(crate) use coefficients::INTERCEPT;
pub use covariance::{Covariance, WaldTest};
pub(crate) use curves::Curves;
pub(crate) use description::{ColumnFigures, DescribedColumn, Description, RowGroup};
pub use metrics::Metrics;
pub use predict::{PredictOptions, Predictions};
pub use prediction::Prediction;

use crate::base::error::{At, Result, ensure};
use crate::data::{Column, Input, Scaling, Schema, Target};
use crate::objective::{Labels, Link, Loss};

/// A linear model in the units of the file it was trained on, or the minimizer of an [`Objective`](crate::Objective).
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    /// One vector for a quantity or two classes, and one a class for more.
    pub(crate) weights: Vec<Vec<f64>>,
    pub(crate) intercepts: Vec<f64>,
    /// None for an objective of the user's own.
    pub(crate) reader: Option<Reader>,
}

/// What turns a row of a file into scores, and scores into labels.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Reader {
    pub(crate) loss: Loss,
    /// Rows are scaled to norm 1 first, which cannot be folded into the weights.
    pub(crate) unit_rows: bool,
    pub(crate) schema: Schema,
}

impl Model {
    /// `baseline` is empty, or what the intercepts were trained on top of.
    pub(crate) fn linear(trained: &[f64], baseline: &[f64], loss: Loss, schema: &Schema, scaling: &Scaling) -> Self {
        let outputs = trained.chunks_exact(trained.len() / schema.target.outputs());
        let (weights, mut intercepts): (_, Vec<f64>) = outputs.map(|output| scaling.unscale(output)).unzip();
        intercepts.iter_mut().zip(baseline).for_each(|(intercept, baseline)| *intercept += baseline);
        if loss.description().link == Link::Softmax && !baseline.is_empty() {
            // Free intercepts are fixed only up to a constant.
            let mean = intercepts.iter().sum::<f64>() / intercepts.len() as f64;
            intercepts.iter_mut().for_each(|intercept| *intercept -= mean);
        }
        Self {
            weights,
            intercepts,
            reader: Some(Reader { loss, unit_rows: scaling.unit_rows, schema: schema.clone() }),
        }
    }

    pub(crate) fn bare(weights: &[f64]) -> Self {
        Self { weights: vec![weights.to_vec()], intercepts: vec![0.0], reader: None }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let Some(Reader { schema: Schema { input, target }, loss, .. }) = &self.reader else { return Ok(()) };
        let weights = &self.weights;
        let outputs = target.outputs();
        let sound_column = |column: &Column, header: &[String]| {
            header.iter().any(|name| name == column.name())
                && !matches!(column, Column::Category { levels, fill, .. } if *fill >= levels.len())
        };
        let sound = weights.len() == outputs
            && self.intercepts.len() == outputs
            && weights.iter().all(|weights| weights.len() == input.features())
            && !matches!(target, Target::Classes(classes) if classes.len() < 2)
            && (loss.description().labels != Labels::ManyClasses || outputs > 1)
            && input.recipe().is_none_or(|recipe| recipe.makes(input.columns()))
            && !matches!(input, Input::Table { columns, header, label, recipe: None, .. }
                if !header.contains(label) || !input.extras().iter().all(|extra| header.contains(&extra.name)) || !columns.iter().all(|column| sound_column(column, header)));
        ensure!(sound, "the model is damaged: its weights do not match its features and classes");
        Ok(())
    }

    /// One weight a feature; with three or more classes, class after class.
    pub fn weights(&self) -> Vec<f64> {
        self.weights.concat()
    }

    /// One intercept, or one for each of three or more classes.
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
    }

    /// The classes, as the training file spelled them. Of two, a positive score means the second.
    pub fn classes(&self) -> Vec<String> {
        self.reader.as_ref().map(|reader| reader.schema.target.classes()).unwrap_or_default()
    }

    pub(crate) fn loss(&self) -> Option<Loss> {
        self.reader.as_ref().map(|reader| reader.loss)
    }

    fn reader(&self) -> Result<&Reader> {
        self.reader
            .as_ref()
            .ok_or("it was not trained on rows, or its `input`, `target` or `loss` is damaged")
            .at("this model cannot read data")
    }
}
