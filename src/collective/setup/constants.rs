//! The constants that default steps come from. A job pays only for those that its method uses.

use super::smoothness;
use crate::algorithm::{Family, ProblemStats};
use crate::base::error::{Result, ensure};
use crate::collective::Group;
use crate::collective::Subject;
use crate::kernel::norm_squared;
use crate::objective::{LocalObjective, Loss, Rows};
use crate::settings::Batch;
use rayon::prelude::*;
use std::sync::Arc;

pub(super) type Site = Arc<LocalObjective>;

pub(super) async fn measure(group: &mut Group<'_>, sites: &[Site], stats: &mut ProblemStats) -> Result<()> {
    let job = group.job;
    let custom = stats.rows == 0;
    let takes_steps = job.family != Family::Tree;
    at_the_start(group, sites, stats).await?;
    group.about(Subject::StepSizes);
    if takes_steps {
        row_sizes(group, sites, stats).await?;
    }
    if custom || takes_steps && job.batch == Batch::Full {
        let own = group.privately("a smoothness that is not a finite number of at least 0", sites, |_, site| {
            own_smoothness(site)
        })?;
        if takes_steps {
            local_smoothness(group, &own, stats).await?;
        }
        if custom {
            stats.smoothness = group.sum(&own, |&own: &f64| vec![own]).await?[0];
            return Ok(());
        }
    }
    if job.hub.is_some() || matches!(job.batch, Batch::Rows(2..)) && job.chooses_step() {
        stats.smoothness = smoothness::pooled(group, sites, stats.width).await?;
    }
    if job.needs.coordinate_smoothness {
        let squares = |site: &Site| {
            let mut squares = vec![0.0; stats.width];
            site.rows().iter().for_each(|rows| rows.shard.add_column_squares(row_curvature(rows), &mut squares));
            squares
        };
        stats.coordinate_smoothness = group.sum(sites, squares).await?.repeat(stats.dimension / stats.width);
    }
    Ok(())
}

/// The bound on each row's second derivative in J.
pub(super) fn row_curvature(rows: &Rows) -> impl Fn(usize) -> f64 {
    let unit = rows.loss.loss.curvature() / rows.total_weight;
    move |row| unit * rows.stiffness(row)
}

/// A site's terms of [`at_the_start`]. The methods that mask can do without the gradients.
fn start_terms(objective: &LocalObjective, zero: &[f64], is_secure: bool) -> Vec<f64> {
    let gradient = if is_secure { Vec::new() } else { objective.gradient(zero) };
    let mut row_gradients = 0.0;
    let mut shard_gradient = 0.0;
    let mut saturated = 0.0;
    if let Some(rows) = objective.rows().filter(|_| !is_secure) {
        rows.pass::<false, true>(
            rows.loss,
            rows.all(),
            &mut Vec::new(),
            |_, _| 0.0,
            |row, found| {
                row_gradients +=
                    row.norm_squared() * found.slope * found.slope / (rows.shard.weight(found.row) * rows.total_weight);
            },
        );
        shard_gradient = norm_squared(&gradient) * rows.total_weight / rows.shard.total_weight();
    }
    if let Some(rows) = objective.rows() {
        for (row, &count) in
            rows.shard.targets.iter().enumerate().filter(|&(_, &count)| rows.loss.loss == Loss::Poisson && count > 0.0)
        {
            saturated += rows.shard.weight(row) * (count * libm::log(count) - count - libm::lgamma(count + 1.0));
        }
    }
    [vec![objective.value(zero), row_gradients, shard_gradient, saturated], gradient].concat()
}

/// J and its gradient at the starting model, and whether the shards' gradients differ more than by chance.
async fn at_the_start(group: &mut Group<'_>, sites: &[Site], stats: &mut ProblemStats) -> Result<()> {
    let zero = vec![0.0; stats.dimension];
    let is_secure = group.job.secure.is_some();
    let sums = group.sum(sites, |site: &Site| start_terms(site, &zero, is_secure)).await?;
    let (&[value, row_gradients, shard_gradients, saturated], gradient) =
        sums.split_first_chunk().expect("four were put in front");
    let mean_gradient = norm_squared(gradient);
    ensure!((value + row_gradients + mean_gradient).is_finite(), "{OVERFLOW}");
    stats.start_objective = value;
    stats.start_gradient = mean_gradient.sqrt();
    stats.saturated_likelihood = saturated;
    // An analysis of variance: a random split leaves (m − 1)/N of the gradients' variance between the shards.
    let between = (shard_gradients - mean_gradient) / (row_gradients - mean_gradient);
    stats.unlike_shards =
        stats.rows > 0 && between > f64::max(0.02, 8.0 * (stats.data_nodes - 1) as f64 / stats.rows as f64);
    Ok(())
}

const OVERFLOW: &str = "the objective or its gradient is not finite at the start; if the data's values are so large that their \
                        squares overflow, use --scale max-abs";

/// The mean and the greatest ‖x‖², each times its row's stiffness against an average row's weight.
async fn row_sizes(group: &mut Group<'_>, sites: &[Site], stats: &mut ProblemStats) -> Result<()> {
    let mean_and_greatest = |site: &Site| {
        let sizes = site
            .rows()
            .into_iter()
            .flat_map(|rows| rows.all().map(|row| rows.shard.row(row).norm_squared() * rows.stiffness(row)));
        sizes.fold([0.0; 2], |[mean, greatest], size| {
            [mean + size / stats.total_weight(), f64::max(size * (stats.rows as f64 / stats.total_weight()), greatest)]
        })
    };
    let own: Vec<[f64; 2]> = sites.par_iter().map(mean_and_greatest).collect();
    stats.mean_squared_norm = group.sum(&own, |own: &[f64; 2]| vec![own[0]]).await?[0];
    stats.max_squared_norm = group.greatest(&own, |own: &[f64; 2]| vec![own[1]]).await?[0];
    ensure!(stats.mean_squared_norm.is_finite(), "{OVERFLOW}");
    Ok(())
}

fn own_smoothness(objective: &LocalObjective) -> Result<f64> {
    let own = match objective {
        LocalObjective::Rows(rows) => {
            rows.loss.loss.curvature() / rows.total_weight * rows.shard.gram_norm(|row| rows.stiffness(row))
        }
        LocalObjective::Custom(objective) => objective.smoothness(),
        LocalObjective::Nothing => 0.0,
    };
    ensure!(own.is_finite() && own >= 0.0, "the objective's smoothness is {own}, not a finite number of at least 0");
    Ok(own)
}

async fn local_smoothness(group: &mut Group<'_>, own: &[f64], stats: &mut ProblemStats) -> Result<()> {
    stats.local_smoothness = group.greatest(own, |&own: &f64| vec![own]).await?[0];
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
