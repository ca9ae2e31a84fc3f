//! The constants that default steps come from. A job pays only for those that its method uses.

use super::smoothness;
use crate::algorithm::{Family, ProblemStats};
use crate::base::error::{Result, bail, ensure};
use crate::base::figures::figures;
use crate::base::parallel;
use crate::collective::{Group, Subject};
use crate::kernel::norm_squared;
use crate::objective::{LocalObjective, Penalty};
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
    at_the_start(group, sites, penalty, stats).await?;
    group.about(Subject::StepSizes);
    if takes_steps {
        row_sizes(group, sites, stats).await?;
    }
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
    if job.needs.coordinate_smoothness {
        let squares = |site: &Arc<LocalObjective>| {
            let mut squares = vec![0.0; stats.width];
            site.rows().iter().for_each(|rows| rows.shard.add_column_squares(|row| rows.curvature(row), &mut squares));
            squares
        };
        stats.coordinate_smoothness = group.sum(sites, squares).await?.repeat(stats.dimension / stats.width);
    }
    Ok(())
}

figures! {
    /// Of the starting model. The methods that mask can do without the gradients.
    #[derive(Default)]
    struct Start {
        value: f64,
        /// The mean squared norm of the rows' gradients, and of the shards'.
        row_gradients: f64,
        shard_gradients: f64,
        saturated_likelihood: f64,
        gradient: Vec<f64>,
    }
}

impl Start {
    fn of(objective: &LocalObjective, weights: &[f64], with_gradients: bool) -> Self {
        let mut start = Self { value: objective.value(weights), ..Self::default() };
        if with_gradients {
            start.gradient = objective.gradient(weights);
        }
        let Some(rows) = objective.rows() else { return start };
        if with_gradients {
            rows.each_slope(rows.loss, weights, &mut |found| {
                let squared_norm = rows.shard.row(found.row).norm_squared();
                start.row_gradients +=
                    squared_norm * found.slope * found.slope / (rows.shard.weight(found.row) * rows.total_weight);
            });
            start.shard_gradients = norm_squared(&start.gradient) * rows.total_weight / rows.shard.total_weight();
        }
        if let Some(likelihood) = rows.description().likelihood {
            for (row, &label) in rows.shard.targets.iter().enumerate() {
                start.saturated_likelihood += likelihood.saturated(label, rows.shard.weight(row));
            }
        }
        start
    }
}

/// J and its gradient at the starting model, and whether the shards' gradients differ more than by chance.
async fn at_the_start(
    group: &mut Group<'_>,
    sites: &[Arc<LocalObjective>],
    penalty: Penalty,
    stats: &mut ProblemStats,
) -> Result<()> {
    let weights = stats.starting_weights();
    let with_gradients = group.job.secure().is_none();
    let Start { value, row_gradients, shard_gradients, saturated_likelihood, gradient } =
        group.sum(sites, |site| Start::of(site, &weights, with_gradients)).await?;
    let mean_gradient = norm_squared(&gradient);
    ensure!((value + row_gradients + mean_gradient).is_finite(), "{OVERFLOW}");
    // The penalty is 0 there, unless an objective of the user's own starts elsewhere.
    stats.start_objective = value + penalty.value(&weights);
    stats.start_gradient = mean_gradient.sqrt();
    stats.saturated_likelihood = saturated_likelihood;
    // An analysis of variance: a random split leaves (m − 1)/N of the gradients' variance between the shards.
    let between = (shard_gradients - mean_gradient) / (row_gradients - mean_gradient);
    stats.unlike_shards =
        stats.rows > 0 && between > f64::max(0.02, 8.0 * (stats.data_nodes - 1) as f64 / stats.rows as f64);
    Ok(())
}

const OVERFLOW: &str = "the objective or its gradient is not finite at the start; if the data's values are so large that their \
                        squares overflow, use --scale max-abs";

/// The mean and the greatest ‖x‖², each times its row's stiffness against an average row's weight.
async fn row_sizes(group: &mut Group<'_>, sites: &[Arc<LocalObjective>], stats: &mut ProblemStats) -> Result<()> {
    let mean_and_greatest = |site: &Arc<LocalObjective>| {
        let sizes = site
            .rows()
            .into_iter()
            .flat_map(|rows| rows.all().map(|row| rows.shard.row(row).norm_squared() * rows.stiffness(row)));
        sizes.fold([0.0; 2], |[mean, greatest], size| {
            [mean + size / stats.total_weight(), f64::max(size * (stats.rows as f64 / stats.total_weight()), greatest)]
        })
    };
    let own: Vec<[f64; 2]> = parallel::map(sites, mean_and_greatest);
    stats.mean_squared_norm = group.sum(&own, |&[mean, _]| mean).await?;
    stats.max_squared_norm = group.greatest(&|place| vec![own[place][1]]).await?[0];
    ensure!(stats.mean_squared_norm.is_finite(), "{OVERFLOW}");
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
