/// The model's answer for one row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// w·x + intercept + any offset: the predicted quantity or, for a count, its logarithm;
    /// the margin of two classes, or a score for each of more.
    pub scores: Vec<f64>,
    /// The predicted quantity or count.
    pub value: Option<f64>,
    /// The predicted class, by its place in [`Predictions::classes`].
    pub class: Option<usize>,
    /// Each class's probability, under the losses that define one.
    pub probabilities: Option<Vec<f64>>,
}

/// A prediction beside what was true.
#[derive(Clone, Copy)]
pub(super) struct Scored<'a> {
    pub(super) prediction: &'a Prediction,
    /// As a shard holds it.
    pub(super) target: f64,
    pub(super) weight: f64,
}

impl Scored<'_> {
    /// The true class's place.
    pub(super) fn class(&self) -> usize {
        if self.prediction.scores.len() == 1 { usize::from(self.target > 0.0) } else { self.target as usize }
    }
}
