//! The constants that default steps come from. A job pays only for those that its method uses.

use super::{smoothness, start};
use crate::algorithm::{Family, ProblemStats};
use crate::base::error::{Result, bail, ensure};
use crate::collective::{Group, Subject};
use crate::objective::{LocalObjective, Penalty};
use crate::secure::Precision;
use crate::settings::Batch;
use std::sync::Arc;

pub(super) async fn measure(
    group: &mut Group<'_>,
    sites: &[Arc<LocalObjective>],
    penalty: Penalty,
    stats: &mut ProblemStats,
) -> Result<()> {
    let job = group.job;
    let custom = stats.rows == 0;
    let takes_steps = job.family != Family::Tree;
    let starting = start::begin(group, sites, stats).await?;
    let mut coordinates = None;
    if job.needs.coordinate_smoothness && !custom {
        let squares = |site: &Arc<LocalObjective>| {
            let mut squares = vec![0.0; stats.width];
            site.rows().iter().for_each(|rows| rows.shard.add_column_squares(|row| rows.curvature(row), &mut squares));
            squares
        };
        coordinates = Some(group.about(Subject::StepSizes).begin_sum(sites, squares, Precision::Full).await?);
    }
    start::end(group, starting, penalty, stats).await?;
    if let Some(begun) = coordinates {
        stats.coordinate_smoothness = group.end_sum(begun).await?.repeat(stats.dimension / stats.width);
    }
    group.about(Subject::StepSizes);
    if custom || takes_steps && job.choices.batch == Batch::Full {
        let own = group.privately("a smoothness that is not a finite number of at least 0", sites, |_, site| {
            own_smoothness(site)
        })?;
        if takes_steps {
            local_smoothness(group, &own, stats).await?;
        }
        if custom {
            stats.smoothness = group.sum(&own, |&own| own).await?;
            return Ok(());
        }
    }
    if job.hub.is_some() || matches!(job.choices.batch, Batch::Rows(2..)) && job.chooses_step() {
        stats.smoothness = smoothness::pooled(group, sites, stats.width).await?;
    }
    Ok(())
}

fn own_smoothness(objective: &LocalObjective) -> Result<f64> {
    let own = match objective {
        LocalObjective::Rows(rows) => {
            rows.description().curvature / rows.total_weight * rows.shard.gram_norm(|row| rows.stiffness(row))
        }
        LocalObjective::Cox(_) => bail!("Cox's model has no constants for a step size; it is fitted by newton alone"),
        LocalObjective::Custom(objective) => objective.smoothness(),
        LocalObjective::Nothing => 0.0,
    };
    ensure!(own.is_finite() && own >= 0.0, "the objective's smoothness is {own}, not a finite number of at least 0");
    Ok(own)
}

async fn local_smoothness(group: &mut Group<'_>, own: &[f64], stats: &mut ProblemStats) -> Result<()> {
    stats.local_smoothness = group.greatest(&|place| vec![own[place]]).await?[0];
    if let Some(hub) = group.job.hub {
        // The tree is the star, so the hub hears its workers in node order.
        let own: Vec<Option<f64>> = group.nodes().zip(own).map(|(node, &own)| (node != hub).then_some(own)).collect();
        let gathered = group.reduce(
            &own,
            |own| own.as_slice().to_vec(),
            |all, other| {
                all.extend(other);
                Ok(())
            },
        );
        stats.worker_smoothness = gathered.await?.unwrap_or_default();
    }
    Ok(())
}
