use super::curves::roc;
use super::prediction::Scored;
use crate::objective::{Labels, Loss, RowLoss};
use serde::{Deserialize, Serialize};

/// How good predictions are. A figure that the task or the loss does not define is `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Metrics {
    /// Rows predicted.
    pub rows: usize,
    /// Those of them with a label, which the figures are over, each counted by its weight.
    pub labelled: usize,
    /// The share of classes predicted rightly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// The area under the ROC curve; for several classes, the mean of each against the rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub auc: Option<f64>,
    /// The mean of −ln(the true class's probability).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_loss: Option<f64>,
    /// The root of the mean squared error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rmse: Option<f64>,
    /// 1 − squared error / the labels' variance.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub r2: Option<f64>,
    /// For counts: the mean Poisson deviance of a row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_deviance: Option<f64>,
    /// Missing cells that were filled in.
    pub imputed: u64,
    /// What was skipped, guessed or matched loosely.
    pub notes: Vec<String>,
}

fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    Some(sum / count).filter(|mean| mean.is_finite())
}

fn weighted_mean(rows: &[Scored], value: impl Fn(&Scored) -> Option<f64>) -> Option<f64> {
    let sum: f64 = rows.iter().map(|row| Some(row.weight * value(row)?)).sum::<Option<f64>>()?;
    Some(sum / rows.iter().map(|row| row.weight).sum::<f64>()).filter(|mean| mean.is_finite())
}

/// The chance that a positive row outscores a negative one, ties counting half.
fn area_under(curve: Vec<[f64; 2]>) -> f64 {
    curve.windows(2).map(|ends| (ends[1][0] - ends[0][0]) * (ends[0][1] + ends[1][1]) / 2.0).sum::<f64>().min(1.0)
}

impl Metrics {
    /// Over the labelled `rows` of so many that were `predicted`.
    pub(super) fn of(rows: &[Scored], predicted: usize, loss: Loss) -> Self {
        let counted = Self { rows: predicted, labelled: rows.len(), ..Self::default() };
        let Some(first) = rows.first() else { return counted };
        if first.prediction.class.is_none() {
            let error = weighted_mean(rows, |row| Some((row.prediction.value? - row.target).powi(2)));
            let centre = weighted_mean(rows, |row| Some(row.target)).unwrap_or(0.0);
            let variance =
                weighted_mean(rows, |row| Some((row.target - centre).powi(2))).filter(|&variance| variance > 0.0);
            let are_counts = loss.description().labels == Labels::Counts;
            let deviance = |row: &Scored| {
                (are_counts && row.target >= 0.0)
                    .then(|| 2.0 * RowLoss::new(loss, 1).value(row.prediction.scores[0], row.target))
            };
            return Self {
                rmse: error.map(f64::sqrt),
                r2: error.zip(variance).map(|(error, variance)| 1.0 - error / variance),
                mean_deviance: weighted_mean(rows, deviance),
                ..counted
            };
        }
        let chance = |row: &Scored| Some(*row.prediction.probabilities.as_ref()?.get(row.class()).unwrap_or(&0.0));
        Self {
            accuracy: weighted_mean(rows, |row| Some(f64::from(row.prediction.class == Some(row.class())))),
            auc: mean((0..first.prediction.scores.len()).filter_map(|output| roc(rows, output)).map(area_under)),
            log_loss: weighted_mean(rows, |row| Some(-chance(row)?.max(f64::EPSILON).ln())),
            ..counted
        }
    }

    /// The mean of each figure over several models' results on one file.
    pub(crate) fn mean_of(all: &[Self]) -> Option<Self> {
        let of = |figure: fn(&Self) -> Option<f64>| mean(all.iter().filter_map(figure));
        let accuracy = of(|one| one.accuracy);
        let auc = of(|one| one.auc);
        let log_loss = of(|one| one.log_loss);
        Some(Self {
            accuracy,
            auc,
            log_loss,
            rmse: of(|one| one.rmse),
            r2: of(|one| one.r2),
            mean_deviance: of(|one| one.mean_deviance),
            notes: Vec::new(),
            ..all.first()?.clone()
        })
    }
}

impl std::fmt::Display for Metrics {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        if let Some(accuracy) = self.accuracy {
            write!(f, "accuracy {:.2}%, ", 100.0 * accuracy)?;
        }
        for (name, figure) in [
            ("AUC", self.auc),
            ("log-loss", self.log_loss),
            ("RMSE", self.rmse),
            ("R²", self.r2),
            ("mean deviance", self.mean_deviance),
        ] {
            figure.map_or(Ok(()), |figure| write!(f, "{name} {figure:.4}, "))?;
        }
        write!(f, "{} rows", self.rows)?;
        if (1..self.rows).contains(&self.labelled) { write!(f, " ({} with labels)", self.labelled) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Prediction;

    fn metrics(predictions: &[Prediction], targets: &[f64]) -> Metrics {
        let rows =
            predictions.iter().zip(targets).map(|(prediction, &target)| Scored { prediction, target, weight: 1.0 });
        Metrics::of(&rows.collect::<Vec<_>>(), predictions.len(), Loss::Logistic)
    }

    #[test]
    fn figures_match_a_case_worked_out_on_paper() {
        let row = |z: f64| Prediction {
            scores: vec![z],
            value: None,
            class: Some(usize::from(z > 0.0)),
            probabilities: Some(vec![0.75, 0.25]),
        };
        // Of the four pairs, the positive wins two, ties one and loses one.
        let found = metrics(&[2.0, -1.0, 1.0, -1.0, 9.0].map(row), &[1.0, 1.0, -1.0, -1.0]);
        assert_eq!((found.labelled, found.accuracy, found.auc), (4, Some(0.5), Some(0.625)));
        assert!((found.log_loss.unwrap() + (0.25f64 * 0.75).ln() / 2.0).abs() < 1e-15);

        let row = |z: f64| Prediction { scores: vec![z], value: Some(z), class: None, probabilities: None };
        let found = metrics(&[1.0, 3.0].map(row), &[0.0, 4.0]);
        assert_eq!((found.rmse, found.r2), (Some(1.0), Some(0.75)));
    }
}
