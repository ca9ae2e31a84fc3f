//! The constants that default steps come from. A job pays only for those that its method uses.

use super::smoothness;
use crate::algorithm::{Family, ProblemStats};
use crate::base::error::{Result, ensure};
use crate::collective::Subject;
use crate::collective::TreeReducer;
use crate::kernel::norm_squared;
use crate::objective::{LocalObjective, Loss, Rows};
use crate::settings::Batch;

pub(super) async fn measure(
    reducer: &mut TreeReducer<'_>,
    objective: &LocalObjective,
    stats: &mut ProblemStats,
) -> Result<()> {
    let job = reducer.job;
    let custom = stats.rows == 0;
    let takes_steps = job.family != Family::Tree;
    at_the_start(reducer, objective, stats).await?;
    reducer.about(Subject::StepSizes);
    if takes_steps {
        row_sizes(reducer, objective.rows(), stats).await?;
    }
    if takes_steps && (custom || job.batch == Batch::Full) {
        local_smoothness(reducer, objective, stats).await?;
    }
    if custom {
        stats.smoothness = reducer.sum(vec![own_smoothness(objective)?]).await?[0];
        return Ok(());
    }
    if job.hub.is_some() || matches!(job.batch, Batch::Rows(2..)) && job.chooses_step() {
        stats.smoothness = smoothness::pooled(reducer, objective.rows(), stats.width).await?;
    }
    if job.needs.coordinate_smoothness {
        let mut squares = vec![0.0; stats.width];
        objective.rows().iter().for_each(|rows| rows.shard.add_column_squares(row_curvature(rows), &mut squares));
        stats.coordinate_smoothness = reducer.sum(squares).await?.repeat(stats.dimension / stats.width);
    }
    Ok(())
}

/// The bound on each row's second derivative in J.
pub(super) fn row_curvature(rows: &Rows) -> impl Fn(usize) -> f64 {
    let unit = rows.loss.loss.curvature() / rows.total_weight;
    move |row| unit * rows.stiffness(row)
}

/// J and its gradient at the starting model, and whether the shards' gradients differ more than by chance.
async fn at_the_start(
    reducer: &mut TreeReducer<'_>,
    objective: &LocalObjective,
    stats: &mut ProblemStats,
) -> Result<()> {
    let zero = vec![0.0; stats.dimension];
    // The methods that mask can do without the gradients, so those are not summed.
    let is_secure = reducer.job.secure.is_some();
    let gradient = if is_secure { Vec::new() } else { objective.gradient(&zero) };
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
    let sums = reducer
        .sum([vec![objective.value(&zero), row_gradients, shard_gradient, saturated], gradient].concat())
        .await?;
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
async fn row_sizes(reducer: &mut TreeReducer<'_>, rows: Option<&Rows>, stats: &mut ProblemStats) -> Result<()> {
    let mut mean = 0.0;
    let mut greatest = 0.0;
    for size in
        rows.iter().flat_map(|rows| rows.all().map(|row| rows.shard.row(row).norm_squared() * rows.stiffness(row)))
    {
        mean += size / stats.total_weight();
        greatest = f64::max(size * (stats.rows as f64 / stats.total_weight()), greatest);
    }
    stats.mean_squared_norm = reducer.sum(vec![mean]).await?[0];
    stats.max_squared_norm = reducer.greatest(vec![greatest]).await?[0];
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

async fn local_smoothness(
    reducer: &mut TreeReducer<'_>,
    objective: &LocalObjective,
    stats: &mut ProblemStats,
) -> Result<()> {
    let own = own_smoothness(objective)?;
    stats.local_smoothness = reducer.greatest(vec![own]).await?[0];
    if let Some(hub) = reducer.job.hub {
        // The tree is the star, so the hub hears its workers in node order.
        let own = if reducer.node == hub { Vec::new() } else { vec![own] };
        let gathered = reducer.reduce(own, |all, other| {
            all.extend(other);
            Ok(())
        });
        stats.worker_smoothness = gathered.await?.unwrap_or_default();
    }
    Ok(())
}
