//! The round loop. Nodes read their neighbours' messages in place.

use super::collective::LinkSpeed;
use super::collective::{Mailboxes, SimulatedNode};
use super::pacer::Pacer;
use crate::algorithm::{Family, Fit, Inbox, Ledger, Machine, Next, Plan, Traffic};
use crate::base::error::Result;
use crate::base::random::{Purpose, Streams};
use crate::base::watch::Watch;
use crate::codec::Message;
use crate::collective::StopReason;
use crate::collective::closing::{self, LocalResult, Outcome, not_finite};
use crate::collective::sum_round;
use crate::job::{Job, Resolved};
use crate::kernel::is_finite;
use rayon::prelude::*;
use std::time::{Duration, Instant};

pub(super) struct Network<'a> {
    job: &'a Job,
    plan: &'a Plan,
    members: &'a [SimulatedNode],
    watch: &'a Watch,
    machines: Vec<Box<dyn Machine>>,
    /// What each node said last, and where it puts what it says next. Over a hub, the workers' and the hub's.
    heard: Vec<Message>,
    spoken: Vec<Message>,
    /// For each node, which of its links are down in this exchange; empty unless links fail.
    down: Vec<Vec<bool>>,
    addressed: Vec<usize>,
    /// Trips along a link that happen one after another.
    hops: u64,
    speed: LinkSpeed,
    /// What sums over the tree would have spent on the links, in the rounds and in the closing.
    tree_seconds: f64,
    pacer: Pacer,
    elapsed: Duration,
}

impl<'a> Network<'a> {
    pub(super) fn new(
        job: &'a Job,
        resolved: &'a Resolved,
        members: &'a [SimulatedNode],
        speed: LinkSpeed,
        watch: &'a Watch,
    ) -> Self {
        let machines = members
            .iter()
            .enumerate()
            .map(|(node, member)| resolved.machine(job, node, member.objective.clone()))
            .collect();
        let heard = vec![Message::default(); members.len()];
        let down = vec![Vec::new(); members.len()];
        let spoken = heard.clone();
        let pacer = Pacer::new(rayon::current_num_threads().min(members.len()));
        Self {
            job,
            plan: &resolved.plan,
            members,
            watch,
            machines,
            heard,
            spoken,
            down,
            addressed: Vec::new(),
            hops: 0,
            speed,
            tree_seconds: 0.0,
            pacer,
            elapsed: Duration::ZERO,
        }
    }

    fn leader(&self) -> &dyn Machine {
        &*self.machines[self.job.tree.root()]
    }

    pub(super) fn round(&self) -> u64 {
        self.leader().progress().round
    }

    pub(super) fn ledger(&self) -> Option<&Ledger> {
        self.leader().ledger()
    }

    pub(super) fn fit(&self) -> Option<&Fit> {
        self.leader().fit()
    }

    /// The results so far of the nodes that have one.
    pub(super) fn estimates(&self) -> Vec<Vec<f64>> {
        self.machines.iter().filter_map(|machine| machine.estimate()).collect()
    }

    pub(super) fn traffic(&self) -> Traffic {
        let mut total = Traffic::default();
        self.machines.iter().for_each(|machine| total.add(machine.progress().traffic, 1));
        total
    }

    pub(super) fn seconds(&self) -> f64 {
        self.elapsed.as_secs_f64()
    }

    /// One latency a hop, the busiest node's bytes at the bandwidth, and an even share of the computing.
    pub(super) fn deployed_seconds(&self) -> f64 {
        let busiest = match self.job.family {
            Family::Hub => self.traffic().bytes,
            Family::Graph => self.machines.iter().map(|machine| machine.progress().traffic.bytes).max().unwrap_or(0),
            Family::Tree => 0,
        };
        let exchanges = self.hops as f64 * self.speed.latency_seconds + busiest as f64 * self.speed.seconds_a_byte;
        exchanges + self.tree_seconds + self.pacer.work.as_secs_f64() / self.plan.stats.data_nodes as f64
    }

    /// Runs until round `until` is complete, and says why if the run has ended by then.
    pub(super) fn run_until(&mut self, until: u64) -> Result<Option<StopReason>> {
        loop {
            self.watch.check()?;
            let started = Instant::now();
            let from = self.round();
            let last = until.min(self.next_look(from));
            let (next, passes) = match self.job.hub {
                Some(hub) => self.over_hub(hub, last),
                None if self.job.family == Family::Tree => self.over_tree(last)?,
                None => self.on_graph(last),
            };
            self.pacer.adapt(started.elapsed(), passes, self.round() - from);
            let met = next == Next::Check && self.check()?;
            self.elapsed += started.elapsed();
            self.watch.report(self.round(), self.plan.rounds);
            match next {
                _ if met => return Ok(Some(StopReason::Tolerance)),
                _ if !self.leader().estimate().is_none_or(|estimate| is_finite(&estimate)) => {
                    return Err(not_finite(self.round()));
                }
                Next::Converged => return Ok(Some(StopReason::Tolerance)),
                Next::Finished => return Ok(Some(StopReason::Rounds)),
                Next::Pause if self.round() >= until => return Ok(None),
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

    /// Returns why it stopped, and how many passes over the nodes it made.
    fn on_graph(&mut self, until: u64) -> (Next, u32) {
        let mixing = &self.job.mixing;
        for passes in 1.. {
            let heard = &self.heard[..];
            let down = &self.down[..];
            let advance = |(node, (machine, out)): (usize, (&mut Box<dyn Machine>, &mut Message))| {
                machine.advance(
                    Inbox { messages: heard, places: mixing.neighbours(node), down: &down[node] },
                    out,
                    until,
                )
            };
            // All nodes follow one schedule, so any one's answer is everyone's.
            let next = match self.pacer.shared_out {
                true => self
                    .machines
                    .par_iter_mut()
                    .zip(&mut self.spoken)
                    .enumerate()
                    .map(advance)
                    .reduce_with(|first, _| first),
                false => {
                    self.machines.iter_mut().zip(&mut self.spoken).enumerate().map(advance).reduce(|first, _| first)
                }
            };
            if next != Some(Next::Exchange) {
                return (next.unwrap_or(Next::Finished), passes - u32::from(passes > 1));
            }
            std::mem::swap(&mut self.heard, &mut self.spoken);
            self.hops += 1;
            if let Some(chance) = self.plan.link_failure {
                self.fail_links(chance, self.heard[0].round);
            }
        }
        unreachable!("the stride bounds the passes")
    }

    /// Both ends of a link toss the same coin, so the weights stay doubly stochastic.
    fn fail_links(&mut self, chance: f64, round: u64) {
        let nodes = self.down.len();
        for (a, down) in self.down.iter_mut().enumerate() {
            let coin = |&b: &usize| {
                Streams::new(self.plan.seed, Purpose::LinkFailure, a.min(b) * nodes + a.max(b)).at(round).unit()
            };
            down.clear();
            down.extend(self.job.mixing.neighbours(a).iter().map(|b| coin(b) < chance));
        }
    }

    fn over_hub(&mut self, hub: usize, until: u64) -> (Next, u32) {
        let workers = self.job.mixing.neighbours(hub);
        let mut passes = 0;
        loop {
            let next = self.machines[hub].advance(
                Inbox { messages: &self.heard, places: workers, down: &[] },
                &mut self.spoken[0],
                until,
            );
            if next != Next::Exchange {
                return (next, passes);
            }
            self.addressed.clear();
            self.addressed.extend(self.machines[hub].progress().route.to.iter().map(|&link| workers[link]));
            let inbox = Inbox { messages: &self.spoken, places: &[0], down: &[] };
            let addressed = &self.addressed;
            if self.pacer.shared_out && addressed.len() > 1 {
                let all = self
                    .machines
                    .par_iter_mut()
                    .zip(&mut self.heard)
                    .enumerate()
                    .with_max_len(addressed.len().div_ceil(64));
                all.filter(|(node, _)| addressed.binary_search(node).is_ok())
                    .for_each(|(_, (machine, out))| _ = machine.advance(inbox, out, until));
            } else {
                addressed.iter().for_each(|&node| _ = self.machines[node].advance(inbox, &mut self.heard[node], until));
            }
            self.hops += 2 * u64::from(!addressed.is_empty());
            passes += 1;
        }
    }

    fn over_tree(&mut self, until: u64) -> Result<(Next, u32)> {
        for passes in 0.. {
            let next = self.machines[self.job.tree.root()].advance(Inbox::default(), &mut self.spoken[0], until);
            if next != Next::Sum {
                return Ok((next, passes));
            }
            let mailboxes = Mailboxes::new(self.job, self.speed);
            let tasks = self.machines.iter_mut().enumerate().map(|(node, machine)| {
                let mut mailbox = mailboxes.mailbox(node);
                async move { sum_round(&mut mailbox.reducer(), &mut **machine).await }
            });
            mailboxes.run(tasks, |_, ()| (), self.watch)?;
            self.tree_seconds += mailboxes.link_seconds();
        }
        unreachable!("the stride bounds the passes")
    }

    fn check(&mut self) -> Result<bool> {
        let mailboxes = Mailboxes::new(self.job, LinkSpeed::default());
        let plan = self.plan;
        self.hops += if self.job.hub.is_some() { 3 } else { 4 * self.job.tree.depth() as u64 };
        let tasks = self.machines.iter_mut().zip(self.members).enumerate().map(|(node, (machine, member))| {
            let mut mailbox = mailboxes.mailbox(node);
            async move { closing::check(&mut mailbox.reducer(), &mut **machine, &member.objective, plan).await }
        });
        Ok(mailboxes.run(tasks, |_, met| met, self.watch)?[0])
    }

    pub(super) fn close(&mut self, stop: StopReason) -> Result<Outcome> {
        let mailboxes = Mailboxes::new(self.job, self.speed);
        let tasks = self.machines.iter().zip(self.members).enumerate().map(|(node, (machine, member))| {
            let mut mailbox = mailboxes.mailbox(node);
            let result = LocalResult::new(&**machine, &member.objective, self.plan, member.setup_bytes, stop);
            async move { result.close(&mut mailbox.reducer(), Vec::new()).await }
        });
        let outcomes = mailboxes.run(tasks, |node, outcome| (node == 0).then_some(outcome), self.watch)?;
        self.tree_seconds += mailboxes.link_seconds();
        Ok(outcomes.into_iter().flatten().next().expect("there is a node 0"))
    }
}
