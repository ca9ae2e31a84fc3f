//! Checking that a gradient which met its tolerance means an optimum, whatever the columns' units.
//!
//! A column of small numbers, or one that lies far from 0, has next to no slope however wrong its weight is. So each
//! column is centred and measured by its own curvature, which gives a gain that a step along it is sure of.

use super::Group;
use crate::algorithm::Plan;
use crate::base::error::Result;
use crate::base::figures::figures;
use crate::kernel::scale;
use crate::objective::{LocalObjective, Rows};

/// The claim fails if a step would gain this share of J.
const FAILING_GAIN: f64 = 1e-3;
/// Where the model fits perfectly, any gain is a large share. It must also be this share of the starting J.
const LEAST_GAIN: f64 = 1e-8;

figures! {
    struct Slopes {
        gradient: Vec<f64>,
        column_sums: Vec<f64>,
        /// The bound on the second derivative along a column of ones.
        curvature: f64,
    }
}

/// `objectives` are those of the group's nodes, and J is `objective` at `weights`.
pub(super) async fn holds(
    group: &mut Group<'_>,
    objectives: &[&LocalObjective],
    plan: &Plan,
    weights: &[f64],
    objective: f64,
) -> Result<bool> {
    let stats = &plan.stats;
    let by_column = |site: &LocalObjective, sums: &dyn Fn(&Rows) -> Vec<f64>| {
        site.rows().map_or_else(|| vec![0.0; stats.width], sums)
    };
    let own = |site: &&LocalObjective| Slopes {
        gradient: site.gradient(weights),
        column_sums: by_column(site, &|rows| rows.shard.fold_columns(|sum, value, weight| sum + weight * value)),
        curvature: site.rows().map_or(0.0, |rows| rows.all().map(|row| rows.curvature(row)).sum()),
    };
    let Slopes { mut gradient, column_sums: mut means, curvature } = group.sum(objectives, own).await?;
    scale(&mut means, 1.0 / stats.total_weight());
    let mut variances =
        group.sum(objectives, |site| by_column(site, &|rows| rows.shard.squared_deviations(&means))).await?;
    scale(&mut variances, 1.0 / stats.total_weight());

    plan.penalty.add_gradient(weights, &mut gradient);
    let slopes = plan.penalty.least_subgradient(weights, &gradient);
    let mut penalty = vec![0.0; weights.len()];
    plan.penalty.add_curvature(&mut penalty);
    // The column that is most like a constant, as an intercept's is, takes up the others' means.
    let likeness = |j: usize| means[j] * means[j] / (curvature * variances[j] + penalty[j] + f64::MIN_POSITIVE);
    let anchor = (0..stats.width).max_by(|&a, &b| likeness(a).total_cmp(&likeness(b))).unwrap_or(0);
    let gain = |place: usize| {
        let j = place % stats.width;
        let alone = slopes[place] * slopes[place] / (curvature * (variances[j] + means[j] * means[j]) + penalty[j]);
        let ratio = means[j] / means[anchor];
        let slope = slopes[place] - ratio * slopes[place - j + anchor];
        // With their covariance unknown, the deviations of two columns may add up.
        let deviation = variances[j].sqrt() + ratio.abs() * variances[anchor].sqrt();
        let centred =
            slope * slope / (curvature * deviation * deviation + penalty[j] + ratio * ratio * penalty[anchor]);
        0.5 * alone.max(centred)
    };
    let greatest = (0..weights.len()).map(gain).filter(|gain| gain.is_finite()).fold(0.0, f64::max);
    Ok(greatest <= FAILING_GAIN * objective.abs() + LEAST_GAIN * stats.start_objective)
}
