//! The rounds of plain consensus, in which all nodes follow one schedule and one [`Ensemble`] holds their vectors.

use super::rounds::{Advanced, LinkCost, Nodes};
use crate::algorithm::{Ensemble, Next, Plan, Traffic};
use crate::base::error::Result;
use crate::topology::Mixing;

pub(super) struct Lockstep<'a, E> {
    ensemble: E,
    plan: &'a Plan,
    mixing: &'a Mixing,
    round: u64,
    exchanges: u64,
    next_check: u64,
    /// What each node has sent in checks; empty before the first.
    checks: Vec<Traffic>,
}

impl<'a, E> Lockstep<'a, E> {
    pub(super) fn new(ensemble: E, plan: &'a Plan, mixing: &'a Mixing) -> Self {
        Self { ensemble, plan, mixing, round: 0, exchanges: 0, next_check: plan.next_check(0), checks: Vec::new() }
    }
}

impl<E: Ensemble> Nodes for Lockstep<'_, E> {
    fn advance(&mut self, until: u64, shared_out: bool) -> Result<Advanced> {
        let plan = self.plan;
        let threads = if shared_out { rayon::current_num_threads() } else { 1 };
        let last = until.min(plan.rounds).min(self.next_check);
        let exchange_from =
            |first: u64| (first <= last).then(|| plan.schedule.first_exchange(plan.seed, first..=last)).flatten();
        let mut exchange = exchange_from(self.round + 1);
        let mut passes = 0;
        while self.round < last {
            let first = self.round + 1;
            let exchanges = exchange == Some(first);
            if exchanges {
                exchange = exchange_from(first + 1);
                self.exchanges += 1;
            }
            self.round = exchange.map_or(last, |next| next - 1);
            self.ensemble.run(first..self.round + 1, exchanges, threads);
            passes += 1;
        }
        let next = match self.round {
            round if round == self.next_check => Next::Check,
            round if round == plan.rounds => Next::Finished,
            _ => Next::Pause,
        };
        Ok(Advanced { next, passes })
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
        let to_one = Traffic {
            messages: self.exchanges,
            vectors: self.exchanges,
            bytes: self.exchanges * 8 * self.plan.stats.dimension as u64,
        };
        traffic.add(to_one, self.mixing.neighbours(node).len());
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
