//! Set-up: the nodes agree on what no shard can know alone. No row leaves its node.

mod constants;
mod preparation;

use super::Team;
use crate::algorithm::{Facts, Plan};
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::data::{Labels, Raw, Scaling, Schema, Shard};
use crate::model::Model;
use crate::objective::{Loss, Objective, RowLoss, Rows, Share};
use crate::settings::Settings;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// What a node brings.
pub(crate) enum Holding {
    Rows(Raw),
    Custom(Arc<dyn Objective>),
    Nothing,
}

impl Holding {
    pub(crate) fn of_shards(shards: Vec<Option<Raw>>) -> Vec<Self> {
        shards.into_iter().map(|shard| shard.map_or(Self::Nothing, Self::Rows)).collect()
    }
}

/// How much of the run this process holds, for telling whether it fits in memory.
#[derive(Clone, Copy)]
pub(crate) struct Hosting {
    pub(crate) nodes: usize,
    /// Copies of neighbours' vectors.
    pub(crate) copies: usize,
}

impl Hosting {
    fn check(self, dimension: usize) -> Result<()> {
        let bytes = 8.0 * dimension as f64 * (5 * self.nodes + self.copies + 20) as f64;
        limits::fits_in_memory(bytes, || format!("{} node(s) with {dimension} weights each", self.nodes))
    }
}

/// How every site turns its rows into numbers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Encoding {
    pub(crate) schema: Schema,
    pub(crate) scaling: Scaling,
    pub(crate) loss: Loss,
    /// The same on every node, since dense and sparse rows round differently.
    dense: bool,
    /// Missing cells that were filled in, at all sites.
    pub(crate) imputed: u64,
    /// Each class with its count; empty for a quantity.
    pub(crate) label_counts: Vec<(String, u64)>,
}

/// All that set-up decides. A checkpoint keeps it, so that a restart need not repeat set-up.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Agreement {
    /// None for objectives of the user's own.
    pub(crate) encoding: Option<Encoding>,
    /// With every default resolved. Stored by key, so that a later release with more settings can read it.
    #[serde(with = "as_toml")]
    pub(crate) settings: Settings,
    pub(crate) facts: Facts,
    pub(crate) notes: Vec<String>,
    /// The bytes that this node sent in set-up.
    pub(crate) sent: u64,
}

mod as_toml {
    use super::Settings;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub(super) fn serialize<S: Serializer>(settings: &Settings, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&toml::to_string(settings).map_err(ser::Error::custom)?)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Settings, D::Error> {
        toml::from_str(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

/// Runs set-up as one node.
pub(crate) async fn agree(team: &mut Team<'_>, holding: Holding, hosting: Hosting) -> Result<(Agreement, Share)> {
    let job = team.job;
    let mut facts = Facts { nodes: job.topology.len(), load: 1.0, spectrum: job.spectrum, ..Facts::default() };
    let own_dimension = if let Holding::Custom(objective) = &holding { Some(objective.dimension()) } else { None };
    let holds = !matches!(holding, Holding::Nothing);
    // Who holds anything, and the least and the greatest dimension; rows count as none.
    let census = (usize::from(holds), holds.then_some([own_dimension; 2]));
    let merge = |own: &mut (usize, Option<[Option<usize>; 2]>),
                 (holders, range): (usize, Option<[Option<usize>; 2]>)| {
        *own = (own.0 + holders, own.1.into_iter().chain(range).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]));
    };
    let (holders, range) = team.all_reduce(census, merge).await?;
    let [least, greatest] = range.unwrap_or_default();
    ensure!(least == greatest, "the nodes' objectives differ in dimension, or only some nodes have one of their own");
    facts.holders = holders;

    let mut notes = Vec::new();
    let (encoding, mut settings, share) = match (greatest, holding) {
        (Some(dimension), holding) => {
            ensure!(dimension > 0, "the objective has dimension 0");
            hosting.check(dimension)?;
            (facts.width, facts.dimension) = (dimension, dimension);
            (
                None,
                job.resolve_custom()?,
                if let Holding::Custom(objective) = holding { Share::Custom(objective) } else { Share::Nothing },
            )
        }
        (None, holding) => {
            let raw = if let Holding::Rows(raw) = holding { Some(raw) } else { None };
            let (encoding, settings, shard) = preparation::prepare(team, raw, hosting, &mut facts, &mut notes).await?;
            let share = shard.map_or(Share::Nothing, |shard| encoding.share(shard, &facts));
            (Some(encoding), settings, share)
        }
    };
    constants::measure(team, &share, &settings, &mut facts).await?;
    job.resolve_training(&mut settings, &facts)?;
    Ok((Agreement { encoding, settings, facts, notes, sent: team.sent.bytes }, share))
}

impl Encoding {
    /// The share of rows that are scaled already.
    fn share(&self, mut shard: Shard, facts: &Facts) -> Share {
        if self.dense {
            shard.make_dense();
        }
        let loss = RowLoss { loss: self.loss, outputs: self.schema.target.outputs(), rounding: 0.0 };
        Share::Rows(Rows {
            fraction: shard.len() as f64 / facts.rows as f64,
            shard,
            loss,
            total_rows: facts.rows as f64,
        })
    }
}

impl Agreement {
    /// The share that [`agree`] made of this holding.
    pub(crate) fn share(&self, holding: Holding) -> Result<Share> {
        Ok(match (holding, &self.encoding) {
            (Holding::Rows(raw), Some(encoding)) => {
                let mut shard = encoding.schema.encode(raw, Labels::Read)?.shard;
                encoding.scaling.apply(&mut shard);
                encoding.share(shard, &self.facts)
            }
            (Holding::Custom(objective), _) => Share::Custom(objective),
            _ => Share::Nothing,
        })
    }

    pub(crate) fn plan(&self) -> Arc<Plan> {
        Arc::new(Plan::new(self.settings.clone(), self.facts.clone()))
    }

    pub(crate) fn model(&self, weights: &[f64]) -> Model {
        match &self.encoding {
            Some(encoding) => Model::linear(weights, encoding.loss, &encoding.schema, &encoding.scaling),
            None => Model::bare(weights),
        }
    }
}
