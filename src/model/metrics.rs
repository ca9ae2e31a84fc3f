use super::Prediction;
use serde::{Deserialize, Serialize};

/// How good predictions are. A figure that the task or the loss does not define is `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Metrics {
    /// Rows predicted.
    pub rows: usize,
    /// Those of them with a label, which the figures are over.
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
    /// Missing cells that were filled in.
    pub imputed: u64,
    /// What was skipped, guessed or matched loosely.
    pub notes: Vec<String>,
}

fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    Some(sum / count).filter(|mean| mean.is_finite())
}

/// The chance that a positive row outscores a negative one, ties counting half.
fn auc(mut scored: Vec<(f64, bool)>) -> Option<f64> {
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut positives = 0.0;
    let mut negatives = 0.0;
    let mut wins = 0.0;
    for tied in scored.chunk_by(|a, b| a.0 == b.0) {
        let up = tied.iter().filter(|row| row.1).count() as f64;
        let down = tied.len() as f64 - up;
        wins += up * (negatives + 0.5 * down);
        positives += up;
        negatives += down;
    }
    (positives * negatives > 0.0).then(|| wins / (positives * negatives))
}

impl Metrics {
    /// A target is as a shard holds it, and NaN where there is none.
    pub(super) fn of(predictions: &[Prediction], targets: &[f64]) -> Self {
        let rows: Vec<(&Prediction, f64)> =
            predictions.iter().zip(targets.iter().copied()).filter(|row| !row.1.is_nan()).collect();
        let counted = Self { rows: predictions.len(), labelled: rows.len(), ..Self::default() };
        let Some((first, _)) = rows.first() else { return counted };
        if first.class.is_none() {
            let error = mean(rows.iter().map(|(row, target)| (row.scores[0] - target).powi(2)));
            let centre = mean(rows.iter().map(|row| row.1)).unwrap_or(0.0);
            let variance = mean(rows.iter().map(|row| (row.1 - centre).powi(2))).filter(|&variance| variance > 0.0);
            return Self {
                rmse: error.map(f64::sqrt),
                r2: error.zip(variance).map(|(error, variance)| 1.0 - error / variance),
                ..counted
            };
        }
        let outputs = first.scores.len();
        let class = |target: f64| if outputs == 1 { usize::from(target > 0.0) } else { target as usize };
        let ranking = |output: usize| {
            let score =
                |row: &Prediction| row.probabilities.as_ref().filter(|_| outputs > 1).unwrap_or(&row.scores)[output];
            auc(rows
                .iter()
                .map(|&(row, target)| (score(row), class(target) == output + usize::from(outputs == 1)))
                .collect())
        };
        let chances = rows
            .iter()
            .filter_map(|&(row, target)| Some(*row.probabilities.as_ref()?.get(class(target)).unwrap_or(&0.0)));
        Self {
            accuracy: mean(rows.iter().map(|&(row, target)| f64::from(row.class == Some(class(target))))),
            auc: mean((0..outputs).filter_map(ranking)),
            log_loss: mean(chances.map(|chance| -chance.max(f64::EPSILON).ln())),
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
        for (name, figure) in [("AUC", self.auc), ("log-loss", self.log_loss), ("RMSE", self.rmse), ("R²", self.r2)] {
            figure.map_or(Ok(()), |figure| write!(f, "{name} {figure:.4}, "))?;
        }
        write!(f, "{} rows", self.rows)?;
        if self.labelled < self.rows { write!(f, " ({} with labels)", self.labelled) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_match_a_case_worked_out_on_paper() {
        let row = |z: f64| Prediction {
            scores: vec![z],
            class: Some(usize::from(z > 0.0)),
            probabilities: Some(vec![0.75, 0.25]),
        };
        // Of the four pairs, the positive wins two, ties one and loses one.
        let found = Metrics::of(&[2.0, -1.0, 1.0, -1.0, 9.0].map(row), &[1.0, 1.0, -1.0, -1.0, f64::NAN]);
        assert_eq!((found.labelled, found.accuracy, found.auc), (4, Some(0.5), Some(0.625)));
        assert!((found.log_loss.unwrap() + (0.25f64 * 0.75).ln() / 2.0).abs() < 1e-15);

        let row = |z: f64| Prediction { scores: vec![z], class: None, probabilities: None };
        let found = Metrics::of(&[1.0, 3.0].map(row), &[0.0, 4.0]);
        assert_eq!((found.rmse, found.r2), (Some(1.0), Some(0.75)));
    }
}
