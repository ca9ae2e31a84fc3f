//! The smoothness of the pooled objective, by Lanczos on XᵀX. Each product is a sum of the nodes' own, so no row moves.

use super::constants::row_curvature;
use crate::base::error::Result;
use crate::collective::TreeReducer;
use crate::kernel::{Lanczos, add_scaled, norm_squared, scale};
use crate::objective::Rows;

/// Up to this width, the dozens of products that settle every digit cost about a megabyte.
const NARROW: usize = 2_000;
/// Beyond it, this many products cross the links, after this many on each node alone.
const SHARED_PRODUCTS: usize = 4;
const OWN_PRODUCTS: usize = 20;

fn product(rows: Option<&Rows>, vector: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; vector.len()];
    rows.iter().for_each(|rows| rows.shard.add_gram_product(row_curvature(rows), vector, &mut product));
    product
}

pub(super) async fn pooled(reducer: &mut TreeReducer<'_>, rows: Option<&Rows>, width: usize) -> Result<f64> {
    let mut lanczos = Lanczos::greatest(width);
    if width > NARROW && !reducer.job.keeps_first_defaults() {
        return estimate(reducer, rows, lanczos.vector()).await;
    }
    loop {
        if let Some(found) = lanczos.absorb(&mut reducer.sum(product(rows, lanczos.vector())).await?) {
            return Ok(found.greatest);
        }
    }
}

/// Starts from the shards' own top directions, which leaves the shared products little to find.
async fn estimate(reducer: &mut TreeReducer<'_>, rows: Option<&Rows>, probe: &[f64]) -> Result<f64> {
    let mut own = probe.to_vec();
    for _ in 0..OWN_PRODUCTS {
        let norm = norm_squared(&own).sqrt();
        scale(&mut own, 1.0 / norm.max(f64::MIN_POSITIVE));
        own = product(rows, &own);
    }
    let mut start = reducer.sum(own).await?;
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
        if let Some(found) = lanczos.absorb(&mut reducer.sum(product(rows, lanczos.vector())).await?) {
            return Ok(found.greatest);
        }
        rise = lanczos.greatest_so_far() - greatest;
        greatest += rise;
    }
    // The values rise toward the truth from below, and too low a one would make the step too long.
    Ok(greatest + 2.0 * rise)
}
