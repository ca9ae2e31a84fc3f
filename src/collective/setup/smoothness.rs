//! The smoothness of the pooled objective, by Lanczos on XᵀX. Each product is a sum of the nodes' own, so no row moves.

use crate::base::error::Result;
use crate::collective::Group;
use crate::kernel::{Lanczos, add_scaled, norm_squared, scale};
use crate::objective::LocalObjective;
use crate::settings::JobFormat;
use std::sync::Arc;

/// Up to this width, the dozens of products that settle every digit cost about a megabyte.
const NARROW: usize = 2_000;
/// Beyond it, this many products cross the links, after this many on each node alone.
const SHARED_PRODUCTS: usize = 4;
const OWN_PRODUCTS: usize = 20;

fn product(site: &LocalObjective, vector: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; vector.len()];
    site.rows().iter().for_each(|rows| rows.shard.add_gram_product(|row| rows.curvature(row), vector, &mut product));
    product
}

pub(super) async fn pooled(group: &mut Group<'_>, sites: &[Arc<LocalObjective>], width: usize) -> Result<f64> {
    let mut lanczos = Lanczos::greatest(width);
    if width > NARROW && group.job.choices.format != Some(JobFormat::FIRST) {
        return estimate(group, sites, lanczos.vector()).await;
    }
    loop {
        let mut product = group.sum(sites, |site| product(site, lanczos.vector())).await?;
        if let Some(found) = lanczos.absorb(&mut product) {
            return Ok(found.greatest);
        }
    }
}

/// Starts from the shards' own top directions, which leaves the shared products little to find.
async fn estimate(group: &mut Group<'_>, sites: &[Arc<LocalObjective>], probe: &[f64]) -> Result<f64> {
    let own_direction = |site: &Arc<LocalObjective>| {
        let mut own = probe.to_vec();
        for _ in 0..OWN_PRODUCTS {
            let norm = norm_squared(&own).sqrt();
            scale(&mut own, 1.0 / norm.max(f64::MIN_POSITIVE));
            own = product(site, &own);
        }
        own
    };
    let mut start = group.sum(sites, own_direction).await?;
    // A little of the probe keeps a direction that the shards' happen to cancel in.
    let norm = norm_squared(&start).sqrt();
    if !norm.is_normal() {
        return Ok(norm);
    }
    add_scaled(&mut start, 0.01 * norm, probe);
    let mut lanczos = Lanczos::from_start(start);
    let mut rise = 0.0;
    let mut greatest = 0.0;
    for _ in 0..SHARED_PRODUCTS {
        let mut product = group.sum(sites, |site| product(site, lanczos.vector())).await?;
        if let Some(found) = lanczos.absorb(&mut product) {
            return Ok(found.greatest);
        }
        rise = lanczos.greatest_so_far() - greatest;
        greatest += rise;
    }
    // The values rise toward the truth from below, and too low a one would make the step too long.
    Ok(greatest + 2.0 * rise)
}
