//! Set-up: the nodes agree on what no shard can know alone. No row leaves its node.

mod agreement;
mod columns;
mod constants;
mod footprint;
mod guards;
mod preparation;
mod schema;
mod smoothness;
mod survey;
mod totals;

pub(crate) use agreement::{Agreement, Encoding, LocalData, SetUp};
pub(crate) use footprint::Footprint;

use super::Group;
use crate::algorithm::ProblemStats;
use crate::base::error::{Result, ensure};
use crate::collective::Subject;
use crate::settings::Algorithm;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::sync::Arc;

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

/// Runs set-up, with what each of the group's nodes brings.
pub(crate) async fn agree(group: &mut Group<'_>, local_data: Vec<LocalData>, footprint: Footprint) -> Result<SetUp> {
    let job = group.job;
    let census = group.about(Subject::Census).all_reduce(&local_data, Census::of, Census::merge).await?;
    ensure!(
        census.dimensions.len() <= 1,
        "the nodes' objectives differ in dimension, or only some nodes have one of their own"
    );
    guards::check_sites(job, census.data_nodes)?;
    let stats = ProblemStats {
        nodes: job.topology.len(),
        data_nodes: census.data_nodes,
        load: 1.0,
        spectrum: job.spectrum,
        ..ProblemStats::default()
    };
    let mut set_up = match census.dimensions.first().copied().flatten() {
        Some(dimension) => {
            ensure!(dimension > 0, "the objective has dimension 0");
            footprint.check(dimension)?;
            let agreement = Agreement {
                encoding: None,
                settings: job.custom_settings()?,
                stats: ProblemStats { width: dimension, dimension, ..stats },
                notes: Vec::new(),
                warnings: Vec::new(),
                sent: 0,
                keys: None,
            };
            let objectives =
                local_data.into_iter().map(|own| agreement.objective(job, own).map(Arc::new)).collect::<Result<_>>()?;
            SetUp { objectives, agreement }
        }
        None => {
            let rows = local_data
                .into_iter()
                .map(|own| if let LocalData::Rows(raw) = own { Some(raw) } else { None })
                .collect();
            preparation::prepare(group, rows, footprint, stats).await?
        }
    };
    let agreement = &mut set_up.agreement;
    constants::measure(group, &set_up.objectives, &mut agreement.stats).await?;
    let resolved = agreement.resolved(job)?;
    if resolved.plan.algorithm == Algorithm::Newton {
        footprint.check_hessians(agreement.stats.dimension)?;
    }
    if job.is_auto {
        let why = resolved
            .plan
            .loss
            .filter(|loss| !loss.is_smooth())
            .map_or(format!("{} parameters", agreement.stats.dimension), |loss| format!("the {loss} loss"));
        agreement.notes.push(format!("auto chose {} for {why}", resolved.plan.algorithm));
    }
    agreement.settings = resolved.settings;
    agreement.sent = (0..group.nodes().len()).map(|place| group.sent(place).bytes).sum();
    Ok(set_up)
}
