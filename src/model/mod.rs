//! The trained model: its file, its predictions and their quality.

mod liblinear;
mod metrics;
mod predict;

pub use metrics::Metrics;
pub use predict::{PredictOptions, Prediction, Predictions};

use crate::base::error::{At, Result, ensure};
use crate::base::files::{self, FORMAT};
use crate::data::{Column, Input, Scaling, Schema, Target};
use crate::objective::Loss;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// A linear model in the units of the file it was trained on, or the minimizer of an [`Objective`](crate::Objective).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    format: u32,
    weights: PerClass<Vec<f64>>,
    intercept: PerClass<f64>,
    /// None for an objective of the user's own.
    #[serde(flatten)]
    reader: Option<Reader>,
}

/// One value for a quantity or two classes, and a list of them for more.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum PerClass<T> {
    One(T),
    Each(Vec<T>),
}

impl<T> PerClass<T> {
    fn new(mut values: Vec<T>) -> Self {
        if values.len() == 1 { Self::One(values.remove(0)) } else { Self::Each(values) }
    }

    fn each(&self) -> &[T] {
        match self {
            Self::One(value) => std::slice::from_ref(value),
            Self::Each(values) => values,
        }
    }
}

/// What turns a row of a file into scores, and scores into labels.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Reader {
    loss: Loss,
    /// Rows are scaled to norm 1 first, which cannot be folded into the weights.
    unit_rows: bool,
    input: Input,
    target: Target,
}

impl Model {
    pub(crate) fn linear(trained: &[f64], loss: Loss, schema: &Schema, scaling: &Scaling) -> Self {
        let outputs = trained.chunks_exact(trained.len() / schema.target.outputs());
        let (weights, intercepts) = outputs.map(|output| scaling.unscale(output)).unzip();
        let Schema { input, target } = schema.clone();
        let reader = Some(Reader { loss, unit_rows: scaling.unit_rows, input, target });
        Self { format: FORMAT, weights: PerClass::new(weights), intercept: PerClass::new(intercepts), reader }
    }

    pub(crate) fn bare(weights: &[f64]) -> Self {
        Self { format: FORMAT, weights: PerClass::One(weights.to_vec()), intercept: PerClass::One(0.0), reader: None }
    }

    /// Reads a `model.json`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let model: Self = files::read_json(path)?;
        model.check().at(path.display())?;
        Ok(model)
    }

    fn check(&self) -> Result<()> {
        let Some(Reader { input, target, loss, .. }) = &self.reader else { return Ok(()) };
        let (weights, outputs) = (self.weights.each(), target.outputs());
        let sound_column = |column: &Column, header: &[String]| {
            header.iter().any(|name| name == column.name())
                && !matches!(column, Column::Category { levels, fill, .. } if *fill >= levels.len())
        };
        let sound = weights.len() == outputs
            && self.intercept.each().len() == outputs
            && weights.iter().all(|weights| weights.len() == input.features())
            && !matches!(target, Target::Classes(classes) if classes.len() < 2)
            && (*loss != Loss::Softmax || outputs > 1)
            && !matches!(input, Input::Table { columns, header, label, .. }
                if !header.contains(label) || !columns.iter().all(|column| sound_column(column, header)));
        ensure!(sound, "the model is damaged: its weights do not match its features and classes");
        Ok(())
    }

    /// Writes the model as JSON. Every weight reads back to the same bits.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write_json(path.as_ref(), self)
    }

    /// One weight a feature; with three or more classes, class after class.
    pub fn weights(&self) -> Vec<f64> {
        self.weights.each().concat()
    }

    /// One intercept, or one for each of three or more classes.
    pub fn intercepts(&self) -> &[f64] {
        self.intercept.each()
    }

    /// The classes, as the training file spelled them. Of two, a positive score means the second.
    pub fn classes(&self) -> Vec<String> {
        self.reader.as_ref().map(|reader| reader.target.classes()).unwrap_or_default()
    }

    fn reader(&self) -> Result<&Reader> {
        self.reader
            .as_ref()
            .ok_or("it was not trained on rows, or its `input`, `target` or `loss` is damaged")
            .at("this model cannot read data")
    }
}
