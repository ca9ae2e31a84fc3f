//! Set-up: the nodes agree on what no shard can know alone. No row leaves its node.

mod constants;
mod preparation;

use super::TreeReducer;
use crate::algorithm::ProblemStats;
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::data::{ClassCount, Labels, RawRows, Scaling, Schema, Shard};
use crate::job::{Job, Resolved};
use crate::model::Model;
use crate::objective::{LocalObjective, Loss, Objective, RowLoss, Rows};
use crate::settings::Settings;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::sync::Arc;

/// What a node brings.
pub(crate) enum LocalData {
    Rows(RawRows),
    Custom(Arc<dyn Objective>),
    Nothing,
}

impl LocalData {
    pub(crate) fn of_shards(shards: Vec<Option<RawRows>>) -> Vec<Self> {
        shards.into_iter().map(|shard| shard.map_or(Self::Nothing, Self::Rows)).collect()
    }
}

/// How much of the run this process holds, for telling whether it fits in memory.
#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    pub(crate) nodes: usize,
    /// Copies of neighbours' vectors.
    pub(crate) copies: usize,
}

impl Footprint {
    fn check(self, dimension: usize) -> Result<()> {
        let bytes = 8.0 * dimension as f64 * (5 * self.nodes + self.copies + 20) as f64;
        limits::fits_in_memory(bytes, || format!("{} node(s) with {dimension} weights each", self.nodes))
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
    /// Missing cells that were filled in, at all sites.
    pub(crate) imputed: u64,
    /// Each class with its count; empty for a quantity.
    pub(crate) label_counts: Vec<ClassCount>,
}

/// All that set-up decides. A checkpoint keeps it, so that a restart need not repeat set-up.
#[derive(Clone, Debug)]
pub(crate) struct Agreement {
    /// None for objectives of the user's own.
    pub(crate) encoding: Option<Encoding>,
    /// With every default resolved.
    pub(crate) settings: Settings,
    pub(crate) stats: ProblemStats,
    pub(crate) notes: Vec<String>,
    /// The bytes that this node sent in set-up.
    pub(crate) sent: u64,
}

/// Who holds anything, and of which kind.
#[derive(Serialize, Deserialize)]
struct Census {
    data_nodes: usize,
    /// The dimensions of objectives of the user's own, and None for rows.
    dimensions: BTreeSet<Option<usize>>,
}

impl Census {
    fn of(local_data: &LocalData) -> Self {
        let dimensions = match local_data {
            LocalData::Rows(_) => BTreeSet::from([None]),
            LocalData::Custom(objective) => BTreeSet::from([Some(objective.dimension())]),
            LocalData::Nothing => BTreeSet::new(),
        };
        Self { data_nodes: dimensions.len(), dimensions }
    }

    fn merge(&mut self, other: Self) {
        self.data_nodes += other.data_nodes;
        self.dimensions.extend(other.dimensions);
    }
}

/// Runs set-up as one node.
pub(crate) async fn agree(
    reducer: &mut TreeReducer<'_>,
    local_data: LocalData,
    footprint: Footprint,
) -> Result<(Agreement, LocalObjective)> {
    let job = reducer.job;
    let mut stats =
        ProblemStats { nodes: job.topology.len(), load: 1.0, spectrum: job.spectrum, ..ProblemStats::default() };
    let census = reducer.all_reduce(Census::of(&local_data), Census::merge).await?;
    ensure!(
        census.dimensions.len() <= 1,
        "the nodes' objectives differ in dimension, or only some nodes have one of their own"
    );
    stats.data_nodes = census.data_nodes;

    let mut notes = Vec::new();
    let (encoding, settings, objective) = match (census.dimensions.first().copied().flatten(), local_data) {
        (Some(dimension), local_data) => {
            ensure!(dimension > 0, "the objective has dimension 0");
            footprint.check(dimension)?;
            stats.width = dimension;
            stats.dimension = dimension;
            (
                None,
                job.resolve_custom()?,
                if let LocalData::Custom(objective) = local_data {
                    LocalObjective::Custom(objective)
                } else {
                    LocalObjective::Nothing
                },
            )
        }
        (None, local_data) => {
            let raw = if let LocalData::Rows(raw) = local_data { Some(raw) } else { None };
            let (encoding, settings, shard) =
                preparation::prepare(reducer, raw, footprint, &mut stats, &mut notes).await?;
            let objective = shard.map_or(LocalObjective::Nothing, |shard| encoding.objective(shard, &stats));
            (Some(encoding), settings, objective)
        }
    };
    constants::measure(reducer, &objective, &mut stats).await?;
    let settings = job.resolve(settings, &stats)?.settings;
    Ok((Agreement { encoding, settings, stats, notes, sent: reducer.sent.bytes }, objective))
}

impl Encoding {
    /// The local objective of rows that are scaled already.
    fn objective(&self, mut shard: Shard, stats: &ProblemStats) -> LocalObjective {
        if self.dense {
            shard.make_dense();
        }
        let loss = RowLoss { loss: self.loss, outputs: self.schema.target.outputs(), rounding: 0.0 };
        LocalObjective::Rows(Rows {
            fraction: shard.len() as f64 / stats.rows as f64,
            shard,
            loss,
            total_rows: stats.rows as f64,
        })
    }
}

impl Agreement {
    /// The local objective that [`agree`] made of this data.
    pub(crate) fn objective(&self, local_data: LocalData) -> Result<LocalObjective> {
        Ok(match (local_data, &self.encoding) {
            (LocalData::Rows(raw), Some(encoding)) => {
                let mut shard = encoding.schema.encode(raw, Labels::Read)?.shard;
                encoding.scaling.apply(&mut shard);
                encoding.objective(shard, &self.stats)
            }
            (LocalData::Custom(objective), _) => LocalObjective::Custom(objective),
            _ => LocalObjective::Nothing,
        })
    }

    pub(crate) fn resolved(&self, job: &Job) -> Result<Resolved> {
        job.resolve(self.settings.clone(), &self.stats)
    }

    pub(crate) fn model(&self, weights: &[f64]) -> Model {
        match &self.encoding {
            Some(encoding) => Model::linear(weights, encoding.loss, &encoding.schema, &encoding.scaling),
            None => Model::bare(weights),
        }
    }
}
