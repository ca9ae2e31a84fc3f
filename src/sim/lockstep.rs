//! The rounds of plain consensus, in which all nodes follow one schedule and one [`Ensemble`] holds their vectors.

use super::nodes::{Advanced, LinkCost, Nodes};
use crate::algorithm::{Ensemble, Next, Plan, Stretch, Traffic};
use crate::base::error::Result;
use crate::codec::Message;
use crate::topology::Mixing;

pub(super) struct Lockstep<'a, E> {
    ensemble: E,
    plan: &'a Plan,
    mixing: &'a Mixing,
    round: u64,
    exchanges: u64,
    /// What each message of an exchange would cost.
    message: Traffic,
    next_check: u64,
    /// What each node has sent in checks; empty before the first.
    checks: Vec<Traffic>,
}

impl<'a, E> Lockstep<'a, E> {
    pub(super) fn new(ensemble: E, plan: &'a Plan, mixing: &'a Mixing) -> Self {
        let mut message = Message::default();
        message.plain(plan.stats.dimension);
        let message = Traffic::of(&message);
        Self {
            ensemble,
            plan,
            mixing,
            round: 0,
            exchanges: 0,
            message,
            next_check: plan.next_check(0),
            checks: Vec::new(),
        }
    }
}

impl<E: Ensemble> Nodes for Lockstep<'_, E> {
    fn advance(&mut self, until: u64, shared_out: bool) -> Result<Advanced> {
        let threads = if shared_out { rayon::current_num_threads() } else { 1 };
        let mut passes = 0;
        let mut exchanges = false;
        loop {
            // A pass over the nodes is an exchange, if one is due, and the rounds alone after it.
            let done = self.round + u64::from(exchanges);
            let Stretch { alone, then } = Stretch::after(self.plan, done, self.next_check, until);
            let rounds = self.round + 1..alone.end;
            if !rounds.is_empty() {
                self.ensemble.run(rounds, exchanges, threads);
                self.round = alone.end - 1;
                self.exchanges += u64::from(exchanges);
                passes += 1;
            }
            exchanges = then == Next::Exchange;
            if !exchanges {
                return Ok(Advanced { next: then, passes });
            }
        }
    }

    fn round(&self) -> u64 {
        self.round
    }

    fn estimate(&self, node: usize) -> Option<Vec<f64>> {
        Some(self.ensemble.estimate(node))
    }

    fn is_finite(&self) -> bool {
        self.ensemble.is_finite()
    }

    fn traffic(&self, node: usize) -> Traffic {
        let mut traffic = self.checks.get(node).copied().unwrap_or_default();
        traffic.add(self.message, self.exchanges as usize * self.mixing.neighbours(node).len());
        traffic
    }

    fn checked(&mut self, costs: Vec<Traffic>) {
        self.checks.resize(costs.len(), Traffic::default());
        self.checks.iter_mut().zip(costs).for_each(|(sum, cost)| sum.add(cost, 1));
        self.next_check = self.plan.next_check(self.round);
    }

    fn link_cost(&self) -> LinkCost {
        LinkCost { hops: self.exchanges, tree_seconds: 0.0 }
    }
}
