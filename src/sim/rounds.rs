//! The round loop: it paces the nodes, looks up now and then, and runs the checks and the closing.

use super::lockstep::Lockstep;
use super::machines::Machines;
use super::nodes::{Advanced, LinkCost, Nodes};
use super::pacer::Pacer;
use super::set_up::at_once;
use crate::algorithm::{Family, Flat, Next, Plan, Spectral, Traffic};
use crate::base::error::Result;
use crate::base::watch::Watch;
use crate::collective::StopReason;
use crate::collective::closing::{self, Closing, Outcome, Standing, not_finite};
use crate::collective::{Group, LinkSpeed};
use crate::job::{Job, Resolved};
use crate::objective::LocalObjective;
use crate::settings::Engine;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(super) struct Network<'a> {
    job: &'a Job,
    plan: &'a Plan,
    objectives: &'a [Arc<LocalObjective>],
    watch: &'a Watch,
    pub(super) nodes: Box<dyn Nodes + 'a>,
    speed: LinkSpeed,
    /// What the checks and the closing would have spent on the links.
    link_seconds: f64,
    pacer: Pacer,
    elapsed: Duration,
}

impl<'a> Network<'a> {
    pub(super) fn new(
        job: &'a Job,
        resolved: &'a Resolved,
        objectives: &'a [Arc<LocalObjective>],
        speed: LinkSpeed,
        watch: &'a Watch,
    ) -> Result<Self> {
        let plan = &*resolved.plan;
        let mixing = &job.mixing;
        let all = || objectives.iter().map(|objective| &**objective).collect();
        let nodes: Box<dyn Nodes> = match plan.engine {
            Engine::Spectral => Box::new(Lockstep::new(Spectral::new(plan, mixing, all())?, plan, mixing)),
            _ if resolved.settings.is_plain_consensus() => {
                Box::new(Lockstep::new(Flat::new(plan, mixing, all()), plan, mixing))
            }
            _ => Box::new(Machines::new(job, resolved, objectives, speed, watch)),
        };
        let pacer = Pacer::new(rayon::current_num_threads().min(objectives.len()));
        Ok(Self { job, plan, objectives, watch, nodes, speed, link_seconds: 0.0, pacer, elapsed: Duration::ZERO })
    }

    /// The results so far of the nodes that have one.
    pub(super) fn estimates(&self) -> Vec<Vec<f64>> {
        (0..self.objectives.len()).filter_map(|node| self.nodes.estimate(node)).collect()
    }

    pub(super) fn traffic(&self) -> Traffic {
        let mut total = Traffic::default();
        (0..self.objectives.len()).for_each(|node| total.add(self.nodes.traffic(node), 1));
        total
    }

    pub(super) fn seconds(&self) -> f64 {
        self.elapsed.as_secs_f64()
    }

    /// One latency a hop, the busiest node's bytes at the bandwidth, and an even share of the computing.
    pub(super) fn deployed_seconds(&self) -> f64 {
        let busiest = match self.job.family {
            Family::Hub => self.traffic().bytes,
            Family::Graph => (0..self.objectives.len()).map(|node| self.nodes.traffic(node).bytes).max().unwrap_or(0),
            Family::Tree => 0,
        };
        let LinkCost { hops, tree_seconds } = self.nodes.link_cost();
        self.link_seconds
            + tree_seconds
            + hops as f64 * self.speed.latency_seconds
            + busiest as f64 * self.speed.seconds_a_byte
            + self.pacer.work.as_secs_f64() / self.plan.stats.data_nodes as f64
    }

    /// Runs until round `until` is complete, and says why if the run has ended by then.
    pub(super) fn run_until(&mut self, until: u64) -> Result<Option<StopReason>> {
        loop {
            self.watch.check()?;
            let started = Instant::now();
            let from = self.nodes.round();
            let Advanced { next, passes } =
                self.nodes.advance(until.min(self.next_look(from)), self.pacer.shared_out)?;
            let round = self.nodes.round();
            if self.pacer.shared_out {
                tracing::debug!(from, to = round, threads = rayon::current_num_threads(), "rounds were shared out");
            }
            self.pacer.adapt(started.elapsed(), passes, round - from);
            let met = next == Next::Check && self.check()?;
            let is_sound = self.nodes.is_finite();
            self.elapsed += started.elapsed();
            self.watch.report(round, self.plan.rounds);
            match next {
                _ if met => return Ok(Some(StopReason::Tolerance)),
                _ if !is_sound => return Err(not_finite(round)),
                Next::Converged => return Ok(Some(StopReason::Tolerance)),
                Next::Stalled => return Ok(Some(StopReason::Stalled)),
                Next::Finished => return Ok(Some(StopReason::Rounds)),
                Next::Pause if round >= until => return Ok(None),
                _ => {}
            }
        }
    }

    /// A stride on, or a little further if that ends a stretch of rounds alone: to pause within one would have every
    /// node fetch its vectors twice.
    fn next_look(&self, from: u64) -> u64 {
        let stride = self.pacer.stride;
        let plan = self.plan;
        plan.schedule
            .first_exchange(plan.seed, from + stride + 1..=from + 2 * stride)
            .map_or(from + stride, |exchange| exchange - 1)
    }

    fn check(&mut self) -> Result<bool> {
        // Its bytes are in the nodes' traffic.
        let mut group = Group::of_all(self.job, LinkSpeed { seconds_a_byte: 0.0, ..self.speed }, self.watch);
        let met = at_once(closing::check(&mut group, self, self.plan))?;
        self.nodes.checked(group.nodes().map(|node| group.sent(node)).collect());
        self.link_seconds += group.link_seconds();
        Ok(met)
    }

    pub(super) fn close(&mut self, stop: StopReason, setup_bytes: u64) -> Result<Outcome> {
        let group = Group::of_all(self.job, self.speed, self.watch);
        let mut group = if self.job.family == Family::Tree { group.behind_verdict() } else { group };
        let closing = Closing { nodes: self, plan: self.plan, rounds: self.nodes.round(), setup_bytes, stop };
        let outcome = at_once(closing.close(&mut group, Vec::new()))?;
        self.link_seconds += group.link_seconds();
        Ok(outcome)
    }
}

impl Standing for Network<'_> {
    fn estimate(&self, node: usize) -> Option<Vec<f64>> {
        self.nodes.estimate(node)
    }

    fn objective(&self, node: usize) -> &LocalObjective {
        &self.objectives[node]
    }

    fn traffic(&self, node: usize) -> Traffic {
        self.nodes.traffic(node)
    }
}
