//! What a node brings to set-up, and what it takes from it.

use crate::algorithm::{Features, ProblemStats};
use crate::base::binary::Digest;
use crate::base::error::{Result, ensure};
use crate::data::schema::Encoded;
use crate::data::{ClassCount, RawRows, Scaling, Schema, Shard, Target};
use crate::job::{Job, Resolved};
use crate::model::Model;
use crate::objective::{Link, LocalObjective, Loss, Objective, RowLoss, Rows};
use crate::secure::Keys;
use crate::settings::Settings;
use std::sync::Arc;

/// What a node brings.
#[expect(clippy::large_enum_variant, reason = "the large variant is the usual one")]
#[derive(Clone)]
pub(crate) enum LocalData {
    Rows(RawRows),
    Custom(Arc<dyn Objective>),
    Nothing,
}

impl LocalData {
    pub(crate) fn rows(&self) -> Option<&RawRows> {
        if let Self::Rows(raw) = self { Some(raw) } else { None }
    }

    pub(super) fn into_rows(self) -> Option<RawRows> {
        if let Self::Rows(raw) = self { Some(raw) } else { None }
    }

    pub(crate) fn of_shards(shards: Vec<Option<RawRows>>) -> Vec<Self> {
        shards.into_iter().map(|shard| shard.map_or(Self::Nothing, Self::Rows)).collect()
    }
}

/// How every site turns its rows into numbers.
#[derive(Clone, Debug)]
pub(crate) struct Encoding {
    pub(crate) schema: Schema,
    pub(crate) scaling: Scaling,
    pub(crate) loss: Loss,
    /// The same on every node, since dense and sparse rows round differently.
    pub(crate) dense: bool,
    /// The score of the best constant model for each output, which the weights are trained on top of. Empty unless
    /// the intercept is free.
    pub(crate) baseline: Vec<f64>,
    /// Rows that were left out for lack of a value, at all sites.
    pub(crate) dropped_rows: u64,
    /// Missing cells that were filled in, at all sites.
    pub(crate) imputed: u64,
    /// Each class with its count; empty for a quantity.
    pub(crate) label_counts: Vec<ClassCount>,
    /// For each of a table's features, its standard deviation in the file's units; for a category, 1.
    pub(crate) deviations: Vec<f64>,
    /// Every label is 0 or 1, or is taken as that.
    pub(crate) has_binary_labels: bool,
}

/// All that set-up decides. A checkpoint keeps it, so that a restart need not repeat set-up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Agreement {
    /// None for objectives of the user's own.
    pub(crate) encoding: Option<Encoding>,
    /// With every default resolved.
    pub(crate) settings: Settings,
    pub(crate) stats: ProblemStats,
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<String>,
    /// The bytes that this node, or in the simulator all, sent in set-up.
    pub(crate) sent: u64,
    /// On a real node under `--secure`.
    pub(crate) keys: Option<Keys>,
}

impl Encoding {
    /// The local objective of rows that are scaled already.
    pub(super) fn objective(&self, mut shard: Shard, stats: &ProblemStats) -> LocalObjective {
        if shard.len() == 0 {
            return LocalObjective::Nothing;
        }
        match self.dense {
            true => shard.make_dense(),
            false => shard.make_sparse(),
        }
        let outputs = self.schema.target.outputs();
        let mut baseline = self.baseline.clone();
        baseline.resize(outputs, 0.0);
        if self.loss.description().link == Link::Identity && self.schema.target == Target::Number {
            // Taken from the labels once, a large mean rounds no residual.
            let mean = std::mem::take(&mut baseline[0]);
            shard
                .targets
                .iter_mut()
                .zip(std::mem::take(&mut shard.offsets))
                .for_each(|(target, offset)| *target -= offset);
            shard.targets.iter_mut().for_each(|target| *target -= mean);
        }
        let loss = RowLoss::new(self.loss, outputs);
        let total_weight = stats.total_weight();
        // A row of many trials is one observation too.
        let is_sample = self.schema.input.is_sample() || self.schema.input.has_trials();
        LocalObjective::of(Rows {
            fraction: shard.len() as f64 / total_weight,
            shard,
            loss,
            baseline,
            total_weight,
            is_sample,
        })
    }
}

impl Agreement {
    /// The local objective that set-up made of this data.
    pub(crate) fn objective(&self, job: &Job, node: usize, local_data: LocalData) -> Result<LocalObjective> {
        Ok(match (local_data, &self.encoding) {
            (LocalData::Rows(raw), Some(encoding)) => {
                let Encoded { mut shard, reread, .. } =
                    encoding.schema.encode_again(raw, &job.column_options, job.name(node))?;
                ensure!(
                    reread == 0 || self.stats.checks_convergence,
                    "this checkpoint is from a release that took {reread} of this site's missing cells for values, so its model would be wrong; start every node with --fresh"
                );
                encoding.scaling.apply(&mut shard);
                encoding.objective(shard, &self.stats)
            }
            (LocalData::Custom(objective), _) => LocalObjective::Custom(objective),
            _ => LocalObjective::Nothing,
        })
    }

    /// Keeps `keys`, with their masks bound to all that was decided here.
    pub(crate) fn keep(&mut self, keys: Keys) {
        let set_up = Digest::of(&format!("{:?}", (&self.encoding, &self.stats)));
        self.keys = Some(keys.bound_to(set_up));
    }

    pub(crate) fn resolved(&self, job: &Job) -> Result<Resolved> {
        let features =
            self.encoding.as_ref().map(|encoding| Features { schema: &encoding.schema, scaling: &encoding.scaling });
        job.resolve(&self.settings, &self.stats, features)
    }

    pub(crate) fn model(&self, weights: &[f64]) -> Model {
        match &self.encoding {
            Some(Encoding { loss, schema, scaling, baseline, .. }) => {
                Model::linear(weights, baseline, *loss, schema, scaling)
            }
            None => Model::bare(weights),
        }
    }
}

/// What a group has after set-up.
pub(crate) struct SetUp {
    /// With the remarks on its nodes' rows.
    pub(crate) agreement: Agreement,
    pub(crate) objectives: Vec<Arc<LocalObjective>>,
}
