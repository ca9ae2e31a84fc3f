//! The constants that default steps come from.

use crate::algorithm::Facts;
use crate::base::error::{Result, ensure};
use crate::kernel::{Lanczos, norm_squared};
use crate::objective::{Loss, Share};
use crate::protocol::Team;
use crate::settings::{Batch, CerForm, Settings};

pub(super) async fn measure(team: &mut Team<'_>, share: &Share, settings: &Settings, facts: &mut Facts) -> Result<()> {
    at_the_start(team, share, facts).await?;
    let (over_hub, full) = (team.job.hub.is_some(), settings.batch == Some(Batch::Full));
    let per_row = settings.loss.map_or(1.0, Loss::step_curvature) / facts.rows as f64;
    let (shard, custom) = (share.rows().map(|rows| &rows.shard), facts.rows == 0);
    if full {
        let own = match share {
            Share::Rows(rows) => per_row * rows.shard.gram_norm(),
            Share::Custom(objective) => objective.smoothness(),
            Share::Nothing => 0.0,
        };
        ensure!(
            own.is_finite() && own >= 0.0,
            "the objective's smoothness is {own}, not a finite number of at least 0"
        );
        facts.share_smoothness = team.greatest(vec![own]).await?[0];
        if over_hub {
            // The tree is the star, so the hub hears its workers in node order.
            let own = if Some(team.node) == team.job.hub { Vec::new() } else { vec![own] };
            let gathered = team.reduce(own, |all, other| {
                all.extend(other);
                Ok(())
            });
            facts.worker_smoothness = gathered.await?.unwrap_or_default();
        }
        if custom {
            facts.smoothness = team.sum(vec![own]).await?[0];
        }
    }
    if custom {
        return Ok(());
    }
    let width = facts.width;
    if over_hub || matches!(settings.batch, Some(Batch::Rows(2..))) {
        // Lanczos on the pooled XᵀX: each product is a sum of the nodes' own, so no row moves.
        let mut lanczos = Lanczos::greatest(width);
        facts.smoothness = loop {
            let mut product = vec![0.0; width];
            shard.iter().for_each(|shard| shard.add_gram_product(per_row, lanczos.vector(), &mut product));
            if let Some(found) = lanczos.absorb(&mut team.sum(product).await?) {
                break found.greatest;
            }
        };
    }
    if settings.sec_per_coordinate == Some(true) || settings.cer_form == Some(CerForm::Paper) {
        let mut squares = vec![0.0; width];
        shard.iter().for_each(|shard| shard.add_column_squares(per_row, &mut squares));
        facts.coordinate_smoothness = team.sum(squares).await?.repeat(facts.dimension / width);
    }
    Ok(())
}

/// The rows' sizes, and the objective and its gradients at w = 0.
async fn at_the_start(team: &mut Team<'_>, share: &Share, facts: &mut Facts) -> Result<()> {
    let zero = vec![0.0; facts.dimension];
    let (gradient, all_rows) = (share.gradient(&zero), facts.rows as f64);
    let (mut energy, mut most, mut row_gradients, mut shard_gradient) = (0.0, 0.0, 0.0, 0.0);
    if let Some(rows) = share.rows() {
        let mut slopes = vec![0.0; rows.loss.outputs];
        for (row, &target) in rows.shard.rows().zip(&rows.shard.targets) {
            slopes.fill(0.0);
            rows.loss.differentiate::<false>(&mut slopes, target);
            let size = row.norm_squared();
            (energy, most) = (energy + size / all_rows, size.max(most));
            row_gradients += size * norm_squared(&slopes) / all_rows;
        }
        shard_gradient = norm_squared(&gradient) * all_rows / rows.shard.len() as f64;
    }
    let sums = team.sum([vec![share.value(&zero), energy, row_gradients, shard_gradient], gradient].concat()).await?;
    let (&[objective, energy, row_gradients, shard_gradients], gradient) =
        sums.split_first_chunk().expect("four were put in front");
    let mean_gradient = norm_squared(gradient);
    ensure!(
        (objective + energy + row_gradients + mean_gradient).is_finite(),
        "the objective or its gradient is not finite at 0; if the data's values are so large that their squares overflow, use --scale max-abs"
    );
    (facts.start_objective, facts.start_gradient, facts.mean_energy) = (objective, mean_gradient.sqrt(), energy);
    facts.max_energy = team.greatest(vec![most]).await?[0];
    // An analysis of variance: a random split leaves (m − 1)/N of the gradients' variance between the shards.
    let between = (shard_gradients - mean_gradient) / (row_gradients - mean_gradient);
    facts.unlike_shards = facts.rows > 0 && between > f64::max(0.02, 8.0 * (facts.holders - 1) as f64 / all_rows);
    Ok(())
}
