//! The rounds of a method over a hub. A method says what a [`Worker`] uploads and, in a [`Choice`], who is asked.
//!
//! All share one step. With Δ the sum of a round's uploads: θ ← prox(θ − α(h + Δ)) and h ← h + βΔ.
//! β = 0 is gradient descent, β = 1 keeps a sum of stale gradients, and between lie GD-SEC's state variables.

mod ledger;
mod server;
mod worker;

pub(crate) use ledger::Ledger;

use super::history::{Guard, RecentSteps};
use super::machine::State;
use super::{Context, Machine, Plan};
use crate::codec::Message;
use crate::kernel::{distance_squared, shrink};
use crate::settings::Downlink;
use serde::{Deserialize, Serialize};

pub(super) trait Worker: State {
    /// Whether its uploads already hold the step length.
    const SENDS_STEPS: bool = false;

    fn new(cx: &Context) -> Self;
    /// β.
    fn memory(plan: &Plan) -> f64;
    /// Its upload for this round, or silence.
    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message);
}

pub(super) trait Choice: State {
    /// Whether workers that are not asked still hear the hub.
    const TELLS_ALL: bool = false;

    fn new(cx: &Context) -> Self;
    /// Adds the workers to ask in this round, in rising order.
    fn choose(&mut self, plan: &Plan, round: u64, model: &Iterate, asked: &mut Vec<usize>);
}

/// Asks every worker, or under `--participation` each group in turn.
#[derive(Serialize, Deserialize)]
pub(super) struct Everyone;

impl Choice for Everyone {
    const TELLS_ALL: bool = true;

    fn new(_: &Context) -> Self {
        Self
    }

    fn choose(&mut self, plan: &Plan, round: u64, _: &Iterate, asked: &mut Vec<usize>) {
        asked.extend((0..plan.facts.holders).filter(|&worker| has_turn(plan, worker, round)));
    }
}

fn has_turn(plan: &Plan, worker: usize, round: u64) -> bool {
    let workers = plan.facts.holders as u64;
    let group = (plan.settings.participation.unwrap_or(1.0) * workers as f64 - 1e-9).ceil().max(1.0) as u64;
    (worker as u64 + workers - (round - 1) % workers * group % workers) % workers < group
}

fn is_mirrored(plan: &Plan) -> bool {
    plan.settings.downlink == Some(Downlink::Sparse)
}

/// The hub's model, or a worker's copy of it.
#[derive(Serialize, Deserialize)]
pub(super) struct Iterate {
    pub(super) theta: Vec<f64>,
    pub(super) previous: Vec<f64>,
    /// Over LAG's window, or of the last step alone.
    pub(super) steps: RecentSteps,
    guard: Guard,
    h: Vec<f64>,
}

impl Iterate {
    fn new(cx: &Context) -> Self {
        let steps = RecentSteps::new(cx.plan.settings.lag_window.unwrap_or(1));
        Self { theta: cx.zeros(), previous: cx.zeros(), steps, guard: Guard::new(), h: cx.zeros() }
    }

    /// The factor on a threshold for withholding uploads. All who follow the model find the same.
    pub(super) fn caution(&self, plan: &Plan) -> f64 {
        if plan.settings.guard == Some(true) { self.guard.factor } else { 1.0 }
    }

    fn step<W: Worker>(&mut self, plan: &Plan, round: u64, uploads: &[f64]) {
        let (step, memory) = (if W::SENDS_STEPS { 1.0 } else { plan.step(round) }, W::memory(plan));
        for (((next, theta), h), sum) in self.previous.iter_mut().zip(&self.theta).zip(&mut self.h).zip(uploads) {
            *next = shrink(theta - step * (*h + sum), step * plan.penalty.l1);
            *h += memory * sum;
        }
        self.turn();
    }

    fn replace(&mut self, theta: &[f64]) {
        self.previous.copy_from_slice(theta);
        self.turn();
    }

    /// Makes the new model, which was built in `previous`, the current one.
    fn turn(&mut self) {
        std::mem::swap(&mut self.theta, &mut self.previous);
        let step_squared = distance_squared(&self.theta, &self.previous);
        self.steps.push(step_squared);
        self.guard.observe(step_squared);
    }
}

pub(super) fn start<W: Worker, C: Choice>(cx: Context) -> Box<dyn Machine> {
    if cx.hub == Some(cx.node) { server::start::<W, C>(cx) } else { worker::start::<W>(cx) }
}
