//! What the report plots of a model's predictions on a test file.

use super::prediction::Scored;
use serde::{Deserialize, Serialize};

/// Each is a list of (x, y) points, and empty where the task does not have it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Curves {
    /// False against true positive rates, for each class that is ranked.
    pub(crate) roc: Vec<Vec<[f64; 2]>>,
    /// The mean predicted probability against the share that came true, by tenths of the rows.
    pub(crate) calibration: Vec<Vec<[f64; 2]>>,
    /// Predictions against their errors.
    pub(crate) residuals: Vec<[f64; 2]>,
}

const MOST_POINTS: usize = 600;
const MOST_CLASSES: usize = 8;

/// The ROC curve of one output, from (0, 0) to (1, 1). None if its rows are all of one kind.
pub(super) fn roc(rows: &[Scored], output: usize) -> Option<Vec<[f64; 2]>> {
    let outputs = rows.first()?.prediction.scores.len();
    let score = |row: &Scored| {
        row.prediction.probabilities.as_ref().filter(|_| outputs > 1).unwrap_or(&row.prediction.scores)[output]
    };
    let mut rows = rows.to_vec();
    rows.sort_by(|a, b| score(b).total_cmp(&score(a)));
    let mut sums = [0.0; 2];
    let mut points = vec![sums];
    for tied in rows.chunk_by(|a, b| score(a) == score(b)) {
        tied.iter().for_each(|row| sums[usize::from(row.class() == output + usize::from(outputs == 1))] += row.weight);
        points.push(sums);
    }
    let [negatives, positives] = sums;
    (negatives * positives > 0.0).then(|| points.iter().map(|[x, y]| [x / negatives, y / positives]).collect())
}

fn calibration(rows: &[Scored], class: usize) -> Vec<[f64; 2]> {
    let chance = |row: &Scored| row.prediction.probabilities.as_ref().map(|chances| chances[class]);
    let mut rows: Vec<(f64, &Scored)> = rows.iter().filter_map(|row| Some((chance(row)?, row))).collect();
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    let point = |group: &[(f64, &Scored)]| {
        let weight: f64 = group.iter().map(|(_, row)| row.weight).sum();
        let predicted: f64 = group.iter().map(|(chance, row)| chance * row.weight).sum();
        let observed: f64 = group.iter().map(|(_, row)| f64::from(row.class() == class) * row.weight).sum();
        [predicted / weight, observed / weight]
    };
    rows.chunks(rows.len().div_ceil(10).max(1)).map(point).collect()
}

fn thinned(points: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let stride = points.len().div_ceil(MOST_POINTS).max(1);
    points
        .iter()
        .enumerate()
        .filter(|(place, _)| place % stride == 0 || place + 1 == points.len())
        .map(|(_, point)| *point)
        .collect()
}

impl Curves {
    pub(super) fn of(rows: &[Scored]) -> Self {
        let Some(first) = rows.first().filter(|row| row.prediction.class.is_some()) else {
            let residuals = rows.iter().filter_map(|row| row.prediction.value.map(|value| [value, row.target - value]));
            return Self { residuals: thinned(residuals.collect()), ..Self::default() };
        };
        let outputs = first.prediction.scores.len();
        let shown = 0..outputs.min(MOST_CLASSES);
        Self {
            roc: shown.clone().map(|output| thinned(roc(rows, output).unwrap_or_default())).collect(),
            calibration: shown.map(|output| calibration(rows, output + usize::from(outputs == 1))).collect(),
            residuals: Vec::new(),
        }
    }
}
