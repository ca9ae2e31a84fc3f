//! Set-up: the nodes agree on what no shard can know alone. No row leaves its node.

mod agreement;
mod centring;
mod columns;
mod combinations;
mod constants;
mod description;
mod expressions;
mod footprint;
mod formula;
mod guards;
mod known;
mod preparation;
mod schema;
mod selection;
mod siblings;
mod smoothness;
mod start;
mod survey;
mod totals;

pub(crate) use agreement::{Agreement, Encoding, LocalData, SetUp};
pub(crate) use footprint::Footprint;

use super::Group;
use crate::algorithm::ProblemStats;
use crate::base::error::{Result, ensure};
use crate::collective::Subject;
use crate::data::schema::Survey;
use crate::kernel::is_finite;
use crate::model::Description;
use crate::objective::Penalty;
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
    /// Where those objectives start, as bits; empty for 0.
    starts: BTreeSet<Vec<u64>>,
}

impl Census {
    fn of(local_data: &LocalData) -> Self {
        let dimensions = match local_data {
            LocalData::Rows(_) => BTreeSet::from([None]),
            LocalData::Custom(objective) => BTreeSet::from([Some(objective.dimension())]),
            LocalData::Nothing => BTreeSet::new(),
        };
        let mut starts = BTreeSet::new();
        if let LocalData::Custom(objective) = local_data {
            starts.insert(objective.start().unwrap_or_default().into_iter().map(f64::to_bits).collect());
        }
        Self { data_nodes: dimensions.len(), dimensions, starts }
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.data_nodes += other.data_nodes;
        self.dimensions.extend(other.dimensions);
        self.starts.extend(other.starts);
        Ok(())
    }
}

/// Who holds anything, and the form of their rows, in one trip.
async fn meet(group: &mut Group<'_>, local_data: &[LocalData]) -> Result<(Census, Survey)> {
    // Every node but a hub holds data, so with no hub this guard need not wait for the census.
    if group.job.topology.hub.is_none() {
        guards::check_sites(group.job, group.job.topology.len())?;
    }
    let census = group.about(Subject::Census).reduce(local_data, Census::of, Census::merge).await?;
    let survey = survey::begin(group, local_data).await?;
    let census = group.about(Subject::Census).broadcast(census).await?;
    ensure!(
        census.dimensions.len() <= 1,
        "the nodes' objectives differ in dimension, or only some nodes have one of their own"
    );
    guards::check_sites(group.job, census.data_nodes)?;
    Ok((census, group.about(Subject::ColumnNames).broadcast(survey).await?))
}

/// Runs a job that only describes its rows.
pub(crate) async fn describe(group: &mut Group<'_>, local_data: Vec<LocalData>) -> Result<Description> {
    let (_, survey) = meet(group, &local_data).await?;
    description::describe(group, local_data.into_iter().map(LocalData::into_rows).collect(), survey).await
}

/// Runs set-up, with what each of the group's nodes brings.
pub(crate) async fn agree(group: &mut Group<'_>, local_data: Vec<LocalData>, footprint: Footprint) -> Result<SetUp> {
    let job = group.job;
    let (census, survey) = meet(group, &local_data).await?;
    let stats = ProblemStats {
        nodes: job.topology.len(),
        data_nodes: census.data_nodes,
        load: 1.0,
        checks_convergence: true,
        spectrum: job.spectrum,
        ..ProblemStats::default()
    };
    let mut set_up = match census.dimensions.first().copied().flatten() {
        Some(dimension) => {
            ensure!(dimension > 0, "the objective has dimension 0");
            footprint.check(dimension)?;
            ensure!(census.starts.len() == 1, "the nodes' objectives start at different points");
            let start: Vec<f64> = census.starts.into_iter().flatten().map(f64::from_bits).collect();
            ensure!(
                start.is_empty() || start.len() == dimension && is_finite(&start),
                "the start must be {dimension} finite numbers, one for each weight"
            );
            let agreement = Agreement {
                encoding: None,
                settings: job.custom_settings()?,
                stats: ProblemStats { width: dimension, dimension, start, ..stats },
                notes: Vec::new(),
                warnings: Vec::new(),
                sent: 0,
                keys: None,
            };
            let objectives = group
                .nodes()
                .zip(local_data)
                .map(|(node, own)| agreement.objective(job, node, own).map(Arc::new))
                .collect::<Result<_>>()?;
            SetUp { objectives, agreement }
        }
        None => {
            let rows = local_data.into_iter().map(LocalData::into_rows).collect();
            preparation::prepare(group, rows, survey, footprint, stats).await?
        }
    };
    let agreement = &mut set_up.agreement;
    let penalty = Penalty {
        l2: agreement.settings.l2.unwrap_or(0.0),
        l1: agreement.settings.l1.unwrap_or(0.0),
        free_every: None,
    };
    constants::measure(group, &set_up.objectives, penalty, &mut agreement.stats).await?;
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
