//! J at the starting model, and what the rows' sizes and gradients say there.

use crate::algorithm::{Family, ProblemStats};
use crate::base::error::{Result, ensure};
use crate::collective::group::Begun;
use crate::collective::{Group, Subject};
use crate::kernel::{SparseVector, norm_squared};
use crate::objective::{LocalObjective, Penalty, Rows};
use crate::secure::Precision;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Of one site, or of several together. The methods that mask can do with the first two.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Start {
    value: f64,
    saturated_likelihood: f64,
    /// The mean squared norm of the rows' gradients, and of the shards'.
    row_gradients: f64,
    shard_gradients: f64,
    /// Of ‖x‖², each times its row's stiffness against an average row's weight.
    mean_size: f64,
    greatest_size: f64,
    most_rows: usize,
    /// The root keeps the gradient, and tells the others its squared norm.
    gradient: SparseVector,
    mean_gradient: f64,
}

fn saturated_likelihood(rows: &Rows) -> f64 {
    let Some(likelihood) = rows.description().likelihood else { return 0.0 };
    let labels = rows.shard.targets.iter().enumerate();
    labels.fold(0.0, |sum, (row, &label)| sum + likelihood.saturated(label, rows.shard.weight(row)))
}

impl Start {
    fn of(objective: &LocalObjective, weights: &[f64], stats: &ProblemStats, takes_steps: bool) -> Self {
        let mut gradient = vec![0.0; weights.len()];
        let value = objective.evaluate(weights, 0.0, Some(&mut gradient));
        let mut start = Self { value, gradient: SparseVector::of(&gradient), ..Self::default() };
        let Some(rows) = objective.rows() else { return start };
        start.saturated_likelihood = saturated_likelihood(rows);
        start.most_rows = rows.shard.len();
        start.shard_gradients = norm_squared(&gradient) * rows.total_weight / rows.shard.total_weight();
        let squared_norms: Vec<f64> = rows.shard.rows().map(|row| row.norm_squared()).collect();
        rows.each_slope(rows.loss, weights, &mut |found| {
            start.row_gradients += squared_norms[found.row] * found.slope * found.slope
                / (rows.shard.weight(found.row) * rows.total_weight);
        });
        for row in rows.all().filter(|_| takes_steps) {
            let size = squared_norms[row] * rows.stiffness(row);
            start.mean_size += size / stats.total_weight();
            start.greatest_size = f64::max(size * (stats.rows as f64 / stats.total_weight()), start.greatest_size);
        }
        start
    }

    fn add(&mut self, other: Self) -> Result<()> {
        self.value += other.value;
        self.saturated_likelihood += other.saturated_likelihood;
        self.row_gradients += other.row_gradients;
        self.shard_gradients += other.shard_gradients;
        self.mean_size += other.mean_size;
        self.greatest_size = self.greatest_size.max(other.greatest_size);
        self.most_rows = self.most_rows.max(other.most_rows);
        self.gradient.add(&other.gradient);
        Ok(())
    }
}

/// On its way to the root.
pub(super) enum Starting {
    Open(Option<Start>),
    Masked(Begun<[f64; 2]>),
}

pub(super) async fn begin(
    group: &mut Group<'_>,
    sites: &[Arc<LocalObjective>],
    stats: &ProblemStats,
) -> Result<Starting> {
    let weights = stats.starting_weights();
    let takes_steps = group.job.family != Family::Tree;
    if group.about(Subject::StartingModel).job.secure().is_some() {
        let own = |site: &Arc<LocalObjective>| [site.value(&weights), site.rows().map_or(0.0, saturated_likelihood)];
        return group.begin_sum(sites, own, Precision::Full).await.map(Starting::Masked);
    }
    let mut at_root = group.reduce(sites, |site| Start::of(site, &weights, stats, takes_steps), Start::add).await?;
    if let Some(start) = &mut at_root {
        start.mean_gradient = norm_squared(&std::mem::take(&mut start.gradient).dense(weights.len()));
    }
    Ok(Starting::Open(at_root))
}

pub(super) async fn end(
    group: &mut Group<'_>,
    starting: Starting,
    penalty: Penalty,
    stats: &mut ProblemStats,
) -> Result<()> {
    let start = match starting {
        Starting::Open(at_root) => group.about(Subject::StartingModel).broadcast(at_root).await?,
        Starting::Masked(begun) => {
            let [value, saturated_likelihood] = group.end_sum(begun).await?;
            Start { value, saturated_likelihood, ..Start::default() }
        }
    };
    let Start { value, row_gradients, shard_gradients, mean_gradient, .. } = start;
    ensure!(
        (value + row_gradients + mean_gradient + start.mean_size).is_finite(),
        "the objective or its gradient is not finite at the start; if the data's values are so large that their squares overflow, \
         use --scale max-abs"
    );
    // The penalty is 0 there, unless an objective of the user's own starts elsewhere.
    stats.start_objective = value + penalty.value(&stats.starting_weights());
    stats.start_gradient = mean_gradient.sqrt();
    stats.saturated_likelihood = start.saturated_likelihood;
    stats.mean_squared_norm = start.mean_size;
    stats.max_squared_norm = start.greatest_size;
    if stats.rows == 0 {
        return Ok(());
    }
    if group.job.family != Family::Tree {
        let sharing = if group.job.hub.is_some() { stats.data_nodes } else { stats.nodes };
        stats.load = start.most_rows as f64 * sharing as f64 / stats.rows as f64;
    }
    // An analysis of variance: a random split leaves (m − 1)/N of the gradients' variance between the shards.
    let between = (shard_gradients - mean_gradient) / (row_gradients - mean_gradient);
    stats.unlike_shards = between > f64::max(0.02, 8.0 * (stats.data_nodes - 1) as f64 / stats.rows as f64);
    Ok(())
}
