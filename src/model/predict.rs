use super::curves::Curves;
use super::prediction::{Prediction, Scored};
use super::{Metrics, Model};
use crate::base::error::{Result, ensure};
use crate::base::files;
use crate::data::schema::Purpose;
use crate::data::{Data, Input, Scaling};
use crate::objective::Labels;
use std::io::{self, Write};
use std::path::Path;

/// How [`Model::predict`] reads a file.
#[derive(Clone, Debug, Default, clap::Args)]
#[non_exhaustive]
pub struct PredictOptions {
    /// LIBSVM: this file's index base, if it is not the training file's
    #[arg(long, value_name = "0|1")]
    pub index_base: Option<u32>,
    /// Take no notice of the file's labels, as when they are placeholders
    #[arg(long)]
    pub no_labels: bool,
}

/// The model's answers for a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Predictions {
    /// As the training file spelled them; empty for a quantity.
    pub classes: Vec<String>,
    /// In the file's order.
    pub rows: Vec<Prediction>,
    /// Over the rows that have labels.
    pub metrics: Metrics,
    pub(crate) curves: Curves,
}

impl Model {
    /// Predicts each row of a file with the training file's columns, with or without labels.
    pub fn predict(&self, data: Data, options: &PredictOptions) -> Result<Predictions> {
        let reader = self.reader()?;
        let mut schema = reader.schema.clone();
        if let Some(given) = options.index_base {
            ensure!(given <= 1, "--index-base is {given}, and must be 0 or 1");
            ensure!(
                matches!(schema.input, Input::Libsvm { .. }),
                "--index-base is for LIBSVM files, and the model was trained on a table"
            );
            schema.input = Input::Libsvm { index_base: given, features: schema.input.features() };
        }
        let classes = self.classes();
        let link = reader.loss.description().link;
        // With no baseline hazard, Cox's model predicts only the logarithm of the hazard ratio.
        let is_log_hazard = reader.loss.description().labels == Labels::Events;
        let mut rows = Vec::new();
        let mut targets = Vec::new();
        let mut weights = Vec::new();
        let mut notes = Vec::new();
        let mut imputed = 0;
        for raw in data.into_files() {
            let origin = raw.origin.clone();
            let mut encoded = schema.encode(raw, Purpose::Prediction { read_labels: !options.no_labels })?;
            Scaling { unit_rows: reader.unit_rows, ..Scaling::default() }.apply(&mut encoded.shard);
            for (index, row) in encoded.shard.rows().enumerate() {
                let number = index + 1;
                let scores: Vec<f64> = self
                    .weights
                    .iter()
                    .zip(self.intercepts())
                    .map(|(w, b)| row.dot(w) + b + encoded.shard.offset(index))
                    .collect();
                let value =
                    classes.is_empty().then(|| if is_log_hazard { scores[0] } else { link.quantity(scores[0]) });
                ensure!(
                    scores.iter().chain(&value).all(|score| score.is_finite()),
                    "{origin}: the values of row {number} are so large that its score overflows"
                );
                let class = match scores[..] {
                    _ if classes.is_empty() => None,
                    [margin] => Some(usize::from(margin > 0.0)),
                    _ => (0..scores.len()).rev().max_by(|&a, &b| scores[a].total_cmp(&scores[b])),
                };
                rows.push(Prediction {
                    probabilities: class.and_then(|_| link.probabilities(&scores)),
                    scores,
                    value,
                    class,
                });
                weights.push(encoded.shard.weight(index));
            }
            targets.extend(encoded.shard.targets);
            notes.extend(encoded.notes);
            imputed += encoded.imputed;
        }
        let scored = rows.iter().zip(targets).zip(weights).map(|((prediction, target), weight)| Scored {
            prediction,
            target,
            weight,
        });
        let labelled: Vec<Scored> = scored.filter(|row| !row.target.is_nan() && row.weight > 0.0).collect();
        if is_log_hazard {
            notes.push(
                "each prediction is the logarithm of a hazard ratio; Cox's model has no score against times".into(),
            );
        }
        let metrics = Metrics { imputed, notes, ..Metrics::of(&labelled, rows.len(), reader.loss) };
        Ok(Predictions { curves: Curves::of(&labelled), classes, rows, metrics })
    }
}

impl Predictions {
    fn table(&self) -> impl Iterator<Item = Vec<String>> + '_ {
        fn details(row: &Prediction) -> &[f64] {
            row.probabilities.as_deref().unwrap_or(if row.class.is_some() { &row.scores } else { &[] })
        }
        let titles: Vec<String> = match self.rows.first() {
            Some(row) if row.probabilities.is_some() => {
                self.classes.iter().map(|class| format!("probability_{class}")).collect()
            }
            Some(row) if details(row).len() == 1 => vec!["score".into()],
            _ => self.classes.iter().map(|class| format!("score_{class}")).collect(),
        };
        let line = |row: &Prediction| {
            let answer = row
                .class
                .map_or_else(|| row.value.unwrap_or(row.scores[0]).to_string(), |class| self.classes[class].clone());
            [answer].into_iter().chain(details(row).iter().map(|value| format!("{value:?}"))).collect()
        };
        [[vec!["prediction".to_owned()], titles].concat()].into_iter().chain(self.rows.iter().map(line))
    }

    /// Writes CSV: the prediction, then the classes' probabilities or, where the loss has none, the scores.
    pub fn write_csv(&self, mut out: impl Write) -> io::Result<()> {
        files::csv_into(&mut out, self.table())
    }

    /// [`Self::write_csv`] to a file, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write_csv(path.as_ref(), self.table())
    }
}
