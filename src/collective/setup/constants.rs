//! The constants that default steps come from.

use crate::algorithm::ProblemStats;
use crate::base::error::{Result, ensure};
use crate::collective::TreeReducer;
use crate::kernel::{Lanczos, Row, norm_squared};
use crate::objective::LocalObjective;
use crate::settings::Batch;

pub(super) async fn measure(
    reducer: &mut TreeReducer<'_>,
    objective: &LocalObjective,
    stats: &mut ProblemStats,
) -> Result<()> {
    at_the_start(reducer, objective, stats).await?;
    let job = reducer.job;
    let over_hub = job.hub.is_some();
    let custom = stats.rows == 0;
    let shard = objective.rows().map(|rows| &rows.shard);
    let per_row = objective.rows().map_or(0.0, |rows| rows.loss.loss.curvature() / rows.total_rows);
    if custom || job.batch == Batch::Full {
        let own = match objective {
            LocalObjective::Rows(rows) => per_row * rows.shard.gram_norm(),
            LocalObjective::Custom(objective) => objective.smoothness(),
            LocalObjective::Nothing => 0.0,
        };
        ensure!(
            own.is_finite() && own >= 0.0,
            "the objective's smoothness is {own}, not a finite number of at least 0"
        );
        stats.local_smoothness = reducer.greatest(vec![own]).await?[0];
        if over_hub {
            // The tree is the star, so the hub hears its workers in node order.
            let own = if Some(reducer.node) == reducer.job.hub { Vec::new() } else { vec![own] };
            let gathered = reducer.reduce(own, |all, other| {
                all.extend(other);
                Ok(())
            });
            stats.worker_smoothness = gathered.await?.unwrap_or_default();
        }
        if custom {
            stats.smoothness = reducer.sum(vec![own]).await?[0];
        }
    }
    if custom {
        return Ok(());
    }
    let width = stats.width;
    if over_hub || matches!(job.batch, Batch::Rows(2..)) {
        // Lanczos on the pooled XᵀX: each product is a sum of the nodes' own, so no row moves.
        let mut lanczos = Lanczos::greatest(width);
        stats.smoothness = loop {
            let mut product = vec![0.0; width];
            shard.iter().for_each(|shard| shard.add_gram_product(per_row, lanczos.vector(), &mut product));
            if let Some(found) = lanczos.absorb(&mut reducer.sum(product).await?) {
                break found.greatest;
            }
        };
    }
    if job.needs.coordinate_smoothness {
        let mut squares = vec![0.0; width];
        shard.iter().for_each(|shard| shard.add_column_squares(per_row, &mut squares));
        stats.coordinate_smoothness = reducer.sum(squares).await?.repeat(stats.dimension / width);
    }
    Ok(())
}

/// The rows' sizes, and the objective and its gradients at the starting model.
async fn at_the_start(
    reducer: &mut TreeReducer<'_>,
    objective: &LocalObjective,
    stats: &mut ProblemStats,
) -> Result<()> {
    let zero = vec![0.0; stats.dimension];
    let gradient = objective.gradient(&zero);
    let all_rows = stats.rows as f64;
    let mut squared_norms = 0.0;
    let mut greatest_squared_norm = 0.0;
    let mut row_gradients = 0.0;
    let mut shard_gradient = 0.0;
    if let Some(rows) = objective.rows() {
        for size in rows.shard.rows().map(Row::norm_squared) {
            squared_norms += size / all_rows;
            greatest_squared_norm = size.max(greatest_squared_norm);
        }
        rows.pass::<false, true>(
            rows.loss,
            rows.all(),
            &mut Vec::new(),
            |_, _| 0.0,
            |row, found| {
                row_gradients += row.norm_squared() * found.slope * found.slope / all_rows;
            },
        );
        shard_gradient = norm_squared(&gradient) * all_rows / rows.shard.len() as f64;
    }
    let sums = reducer
        .sum([vec![objective.value(&zero), squared_norms, row_gradients, shard_gradient], gradient].concat())
        .await?;
    let (&[objective, squared_norms, row_gradients, shard_gradients], gradient) =
        sums.split_first_chunk().expect("four were put in front");
    let mean_gradient = norm_squared(gradient);
    ensure!(
        (objective + squared_norms + row_gradients + mean_gradient).is_finite(),
        "the objective or its gradient is not finite at 0; if the data's values are so large that their squares overflow, use --scale max-abs"
    );
    stats.start_objective = objective;
    stats.start_gradient = mean_gradient.sqrt();
    stats.mean_squared_norm = squared_norms;
    stats.max_squared_norm = reducer.greatest(vec![greatest_squared_norm]).await?[0];
    // An analysis of variance: a random split leaves (m − 1)/N of the gradients' variance between the shards.
    let between = (shard_gradients - mean_gradient) / (row_gradients - mean_gradient);
    stats.unlike_shards = stats.rows > 0 && between > f64::max(0.02, 8.0 * (stats.data_nodes - 1) as f64 / all_rows);
    Ok(())
}
