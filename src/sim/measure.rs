//! The only code that sees all nodes' rows at once. It reads the nodes and never changes them.

use super::measuring::Measuring;
use super::rounds::Network;
use crate::algorithm::{Family, Plan};
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::watch::Watch;
use crate::collective::StopReason;
use crate::collective::setup::Agreement;
use crate::data::{Data, Shard, rho_squared};
use crate::job::Job;
use crate::kernel::{add_scaled, distance_squared};
use crate::model::{Metrics, PredictOptions};
use crate::objective::{LocalObjective, Pooled};
use crate::report::{Run, Summary, Theory, TracePoint};
use crate::settings::{Algorithm, Batch};
use std::sync::Arc;
use std::sync::OnceLock;

/// What depends on the objective alone, and so can serve several runs.
#[derive(Debug)]
pub(crate) struct Reference {
    /// None for an objective of the user's own, of which no solver can prove an optimum, unless a target needs one.
    optimum: Option<f64>,
    error_bound: Option<f64>,
    rho2: OnceLock<f64>,
}

/// Multiplications that measuring may always spend: a fraction of a second.
const ALLOWANCE: f64 = 3e8;

pub(super) struct Observer<'a> {
    job: &'a Job,
    plan: &'a Plan,
    pooled: Pooled<'a>,
    reference: &'a Reference,
    measuring: &'a Measuring,
    /// The next round that gets a row of the trace, and the ratio between such rounds when none were asked for.
    next_row: u64,
    ratio: f64,
    /// The next round that is held against the target, and how many lie between two.
    next_test: u64,
    test_every: u64,
    /// How many nodes' own objectives are measured on the way, and at the end.
    sampled: [usize; 2],
    trace: Vec<TracePoint>,
}

fn pooled<'a>(objectives: Vec<&'a LocalObjective>, plan: &Plan, weight: f64) -> Pooled<'a> {
    Pooled { objectives, penalty: plan.penalty, dimension: plan.stats.dimension, weight }
}

pub(super) fn shards(objectives: &[Arc<LocalObjective>]) -> Vec<&Shard> {
    objectives.iter().filter_map(|objective| Some(&objective.rows()?.shard)).collect()
}

impl Reference {
    fn fill<'a>(
        shared: &'a OnceLock<Self>,
        pooled: &Pooled,
        plan: &Plan,
        wants_optimum: bool,
        watch: &Watch,
    ) -> Result<&'a Self> {
        let solve = || pooled.optimum(plan.stats.starting_weights(), 1, watch);
        let found = (wants_optimum && shared.get().is_none()).then(solve).transpose()?;
        Ok(shared.get_or_init(|| {
            let error_bound = found.as_ref().and_then(|found| found.error_bound);
            Self { optimum: found.map(|found| found.value), error_bound, rho2: OnceLock::new() }
        }))
    }

    fn measure_rho2(&self, plan: &Plan, objectives: &[Arc<LocalObjective>]) {
        if plan.stats.rows > 0 && self.rho2.get().is_none() {
            let _ = self.rho2.set(rho_squared(&shards(objectives)));
        }
    }

    /// Ahead of the runs that will share it. It is empty under a loss that the simulator does not measure.
    pub(super) fn ahead(
        plan: &Plan,
        objectives: &[Arc<LocalObjective>],
        with_rho2: bool,
        watch: &Watch,
    ) -> Result<OnceLock<Self>> {
        let shared = OnceLock::new();
        if plan.loss.is_some_and(|loss| loss.is_sum_over_rows()) {
            let pooled = pooled(objectives.iter().map(|objective| &**objective).collect(), plan, 1.0);
            let reference = Self::fill(&shared, &pooled, plan, true, watch)?;
            if with_rho2 {
                reference.measure_rho2(plan, objectives);
            }
        }
        Ok(shared)
    }
}

impl<'a> Observer<'a> {
    /// None if measuring is off.
    pub(super) fn new(
        job: &'a Job,
        plan: &'a Plan,
        objectives: &'a [Arc<LocalObjective>],
        measuring: &'a Measuring,
        shared: &'a OnceLock<Reference>,
        watch: &Watch,
    ) -> Result<Option<Self>> {
        if measuring.eval_every == Some(0) || plan.loss.is_some_and(|loss| !loss.is_sum_over_rows()) {
            return Ok(None);
        }
        let pooled = pooled(objectives.iter().map(|objective| &**objective).collect(), plan, 1.0);
        let wants_optimum = plan.loss.is_some() || measuring.target_gap.is_some();
        let reference = Reference::fill(shared, &pooled, plan, wants_optimum, watch)?;
        if job.algorithm() == Algorithm::Consensus {
            reference.measure_rho2(plan, objectives);
        }

        // Measuring is held to about the cost of the training, counted in passes over the rows.
        let stats = &plan.stats;
        let pass = (pooled.work() + stats.nodes * stats.dimension) as f64;
        let passes_a_round = match plan.batch {
            Batch::Rows(rows) => 3.0 * (rows * stats.data_nodes) as f64 / stats.rows as f64,
            Batch::Full => 2.0,
        };
        let estimates = if job.family == Family::Graph { stats.nodes } else { 1 };
        let budget = f64::min(passes_a_round * plan.rounds as f64, 1e10 / pass).max(ALLOWANCE / pass);
        let on_the_way = if measuring.eval_every.is_some() { 64 } else { ((budget / 30.0) as usize).clamp(2, 64) };
        let sampled = [on_the_way, ((3e9 / pass) as usize).max(16)].map(|most| most.min(estimates));
        let rows = (budget / (1 + sampled[0]) as f64).clamp(16.0, 120.0);
        // A method over the tree ends long before its last allowed round.
        let ratio = if job.family == Family::Tree { 1.08 } else { (plan.rounds as f64).powf(1.0 / rows) };
        let test_every = (1.0 / passes_a_round).ceil() as u64;
        let next_test =
            if measuring.target_gap.is_some() && measuring.eval_every.is_none() { test_every } else { u64::MAX };
        let next_row = measuring.eval_every.unwrap_or(1);
        Ok(Some(Self {
            job,
            plan,
            pooled,
            reference,
            measuring,
            next_row,
            ratio,
            next_test,
            test_every,
            sampled,
            trace: Vec::new(),
        }))
    }

    pub(super) fn next_round(&self) -> u64 {
        self.next_row.min(self.next_test).min(self.plan.rounds)
    }

    /// Measures the network as it stands, and says whether it has reached the target.
    pub(super) fn observe(&mut self, network: &Network, ended: bool) -> bool {
        let round = network.nodes.round();
        let estimates = network.estimates();
        let mut mean = vec![0.0; self.plan.stats.dimension];
        estimates.iter().for_each(|estimate| add_scaled(&mut mean, 1.0 / estimates.len() as f64, estimate));
        let objective = self.pooled.value(&mean);
        let gap = self.reference.optimum.map(|optimum| objective - optimum);
        let on_target = gap.zip(self.measuring.target_gap).is_some_and(|(gap, target)| gap < target);
        if round >= self.next_test {
            self.next_test = round + self.test_every;
        }
        if round < self.next_row && !ended && !on_target {
            return false;
        }
        self.next_row = match self.measuring.eval_every {
            Some(every) => round.saturating_add(every),
            None => (round + 1).max((round as f64 * self.ratio).round() as u64),
        };

        let mut by_distance: Vec<(f64, &Vec<f64>)> =
            estimates.iter().map(|estimate| (distance_squared(estimate, &mean), estimate)).collect();
        by_distance.sort_by(|a, b| b.0.total_cmp(&a.0));
        let farthest = &by_distance[..self.sampled[usize::from(ended || on_target)]];
        let worst = if estimates.len() == 1 {
            Some(objective)
        } else {
            parallel::map(farthest, |(_, own)| self.pooled.value(own)).into_iter().reduce(f64::max)
        };
        let traffic = network.traffic();
        let ledger = network.nodes.ledger();
        self.trace.push(TracePoint {
            objective,
            gap,
            worst_node_objective: worst,
            disagreement: (by_distance.iter().map(|node| node.0).sum::<f64>() / estimates.len() as f64).sqrt(),
            messages: traffic.messages,
            vectors: traffic.vectors,
            payload_bytes: traffic.bytes,
            uploads: ledger.map(|ledger| ledger.total(|account| account.uploads)),
            uplink_bytes: ledger.map(|ledger| ledger.total(|account| account.bytes)),
            ..TracePoint::at(round)
        });
        on_target
    }

    pub(super) fn conclude(self, run: &mut Run) {
        let summary = &mut run.summary;
        let rho2 = &self.reference.rho2;
        summary.worst_node_objective = self.trace.last().and_then(|last| last.worst_node_objective);
        summary.worst_node_sample =
            Some(self.sampled[1]).filter(|&sampled| self.job.family == Family::Graph && sampled < summary.nodes);
        // On a long chain λ₂ takes as many products as there are nodes, which would outlast the run.
        if let Some(&rho2) =
            rho2.get().filter(|_| self.job.algorithm() == Algorithm::Consensus && self.job.tree.depth() <= 2_000)
        {
            summary.theory = Some(Theory::new(self.plan, rho2, self.job.mixing.lambda2(), summary.rounds));
        }
        if let Some(target) = self.measuring.target_gap.filter(|_| summary.stop_reason != StopReason::TargetGap) {
            summary.warnings.push(format!("the run ended before the gap fell below {target:e}; raise --rounds"));
        }
        if let Some(optimum) = self.reference.optimum {
            self.compare(summary, optimum);
        }
        run.trace = self.trace;
    }

    /// Holds the run against the reference solver's result, which it may have bettered.
    fn compare(&self, summary: &mut Summary, reference: f64) {
        let rounding = 1e-9 * reference.abs() + 1e-12 * self.plan.stats.start_objective.abs();
        let is_bettered = summary.objective < reference - rounding && summary.stop_reason == StopReason::Tolerance;
        let optimum = if is_bettered { summary.objective } else { reference };
        let gap = summary.objective - optimum;
        let error_bound = if is_bettered { None } else { self.reference.error_bound };
        summary.optimum = Some(optimum);
        summary.optimum_error_bound = error_bound;
        summary.gap = Some(gap);
        if self.plan.loss.is_none() {
            summary.notes.push("`optimum` is the least value that another descent found, which proves nothing unless the objective is convex".into());
        }
        let is_far = gap > 0.05 * optimum.abs() + rounding.max(1e-9);
        let warning = match (error_bound, summary.stop_reason) {
            (Some(bound), StopReason::Rounds | StopReason::TargetGap)
                if bound > 1e-4 * optimum.abs() && 10.0 * bound > gap =>
            {
                format!(
                    "the reference solver proves `optimum` only to within {bound:.1e}; scaling the data (--scale) helps it and the run"
                )
            }
            (_, StopReason::Rounds | StopReason::Tolerance) if is_far => {
                "the model is more than 5% above the optimum; run longer, or scale the data (--scale)".into()
            }
            _ => return,
        };
        summary.warnings.push(warning);
    }
}

/// The mean quality on `test` of the best model from a single shard, over a few evenly spaced nodes.
pub(super) fn alone(
    agreement: &Agreement,
    plan: &Plan,
    objectives: &[Arc<LocalObjective>],
    test: &Data,
    watch: &Watch,
) -> Result<Option<Metrics>> {
    if plan.loss.is_some_and(|loss| !loss.is_sum_over_rows()) {
        return Ok(None);
    }
    let data_nodes: Vec<(&LocalObjective, f64)> = objectives
        .iter()
        .filter_map(|objective| Some((&**objective, objective.rows()?.shard.total_weight())))
        .collect();
    let chosen: Vec<_> = data_nodes.iter().step_by(data_nodes.len().div_ceil(16).max(1)).collect();
    let score = |&&(objective, rows): &&(&LocalObjective, f64)| {
        let best = pooled(vec![objective], plan, plan.stats.total_weight() / rows).optimum(
            plan.stats.starting_weights(),
            chosen.len(),
            watch,
        )?;
        Ok(agreement.model(&best.weights).predict(test.clone(), &PredictOptions::default())?.metrics)
    };
    Ok(Metrics::mean_of(&parallel::map(&chosen, score).into_iter().collect::<Result<Vec<_>>>()?))
}
