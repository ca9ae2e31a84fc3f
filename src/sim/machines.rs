//! The rounds of any method, with a state machine for each node. Nodes read their neighbours' messages in place.

use super::nodes::{Advanced, LinkCost, Nodes};
use super::set_up::at_once;
use crate::algorithm::{Family, Fit, Inbox, Ledger, Machine, Next, Plan, Traffic};
use crate::base::error::Result;
use crate::base::random::{Purpose, Streams};
use crate::base::watch::Watch;
use crate::codec::Message;
use crate::collective::sum_round;
use crate::collective::{Group, LinkSpeed};
use crate::job::{Job, Resolved};
use crate::kernel::is_finite;
use crate::objective::LocalObjective;
use rayon::prelude::*;
use std::sync::Arc;

pub(super) struct Machines<'a> {
    job: &'a Job,
    plan: &'a Plan,
    watch: &'a Watch,
    machines: Vec<Box<dyn Machine>>,
    /// What each node said last, and where it puts what it says next. Over a hub, the workers' and the hub's.
    heard: Vec<Message>,
    spoken: Vec<Message>,
    /// For each node, which of its links are down in this exchange; empty unless links fail.
    down: Vec<Vec<bool>>,
    addressed: Vec<usize>,
    speed: LinkSpeed,
    cost: LinkCost,
}

impl Nodes for Machines<'_> {
    fn advance(&mut self, until: u64, shared_out: bool) -> Result<Advanced> {
        match self.job.hub {
            Some(hub) => Ok(self.over_hub(hub, until, shared_out)),
            None if self.job.family == Family::Tree => self.over_tree(until),
            None => Ok(self.on_graph(until, shared_out)),
        }
    }

    fn round(&self) -> u64 {
        self.leader().progress().round
    }

    fn estimate(&self, node: usize) -> Option<Vec<f64>> {
        self.machines[node].estimate()
    }

    fn is_finite(&self) -> bool {
        self.leader().estimate().is_none_or(|estimate| is_finite(&estimate))
    }

    fn traffic(&self, node: usize) -> Traffic {
        self.machines[node].progress().traffic
    }

    fn checked(&mut self, costs: Vec<Traffic>) {
        self.machines.iter_mut().zip(costs).for_each(|(machine, cost)| machine.checked(cost));
    }

    fn link_cost(&self) -> LinkCost {
        self.cost
    }

    fn ledger(&self) -> Option<&Ledger> {
        self.leader().ledger()
    }

    fn fit(&self) -> Option<&Fit> {
        self.leader().fit()
    }
}

impl<'a> Machines<'a> {
    pub(super) fn new(
        job: &'a Job,
        resolved: &'a Resolved,
        objectives: &[Arc<LocalObjective>],
        speed: LinkSpeed,
        watch: &'a Watch,
    ) -> Self {
        let machine = |(node, objective): (usize, &Arc<LocalObjective>)| resolved.machine(job, node, objective.clone());
        Self {
            job,
            plan: &resolved.plan,
            watch,
            machines: objectives.iter().enumerate().map(machine).collect(),
            heard: vec![Message::default(); objectives.len()],
            spoken: vec![Message::default(); objectives.len()],
            down: vec![Vec::new(); objectives.len()],
            addressed: Vec::new(),
            speed,
            cost: LinkCost::default(),
        }
    }

    fn leader(&self) -> &dyn Machine {
        &*self.machines[self.job.tree.root()]
    }

    fn on_graph(&mut self, until: u64, shared_out: bool) -> Advanced {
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
            let next = match shared_out {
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
                return Advanced { next: next.unwrap_or(Next::Finished), passes: passes - u32::from(passes > 1) };
            }
            std::mem::swap(&mut self.heard, &mut self.spoken);
            self.cost.hops += 1;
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

    fn over_hub(&mut self, hub: usize, until: u64, shared_out: bool) -> Advanced {
        let workers = self.job.mixing.neighbours(hub);
        let mut passes = 0;
        loop {
            let next = self.machines[hub].advance(
                Inbox { messages: &self.heard, places: workers, down: &[] },
                &mut self.spoken[0],
                until,
            );
            if next != Next::Exchange {
                return Advanced { next, passes };
            }
            self.addressed.clear();
            self.addressed.extend(self.machines[hub].progress().route.to.iter().map(|&link| workers[link]));
            let inbox = Inbox { messages: &self.spoken, places: &[0], down: &[] };
            let addressed = &self.addressed;
            if shared_out && addressed.len() > 1 {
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
            self.cost.hops += 2 * u64::from(!addressed.is_empty());
            passes += 1;
        }
    }

    fn over_tree(&mut self, until: u64) -> Result<Advanced> {
        for passes in 0.. {
            let next = self.machines[self.job.tree.root()].advance(Inbox::default(), &mut self.spoken[0], until);
            if next != Next::Sum {
                return Ok(Advanced { next, passes });
            }
            let mut group = Group::of_all(self.job, self.speed, self.watch);
            at_once(sum_round(&mut group, &mut self.machines))?;
            self.cost.tree_seconds += group.link_seconds();
        }
        unreachable!("the stride bounds the passes")
    }
}
