//! Consensus with compressed messages. A node sends the compressed difference between its iterate and the copy
//! that its neighbours hold, and mixes the copies.
//!
//! Koloskova, Stich and Jaggi, "Decentralized Stochastic Optimization and Gossip Algorithms with Compressed
//! Communication" (CHOCO-SGD).

use super::graph::Peer;
use super::history::Mean;
use super::plan::resolved;
use super::{Context, Facts, Inbox};
use crate::codec::{Format, Message};
use crate::kernel::add_scaled;
use crate::settings::Settings;
use serde::{Deserialize, Serialize};
use std::ops::Range;

pub(super) fn tune(settings: &mut Settings, facts: &Facts) {
    if let Some(codec) = settings.compress {
        settings.gossip_step.get_or_insert(codec.fidelity(facts.dimension));
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Choco {
    x: Vec<f64>,
    /// The neighbours' copy of `x`.
    copy: Vec<f64>,
    /// Σⱼ Pᵢⱼ (copyⱼ − copy).
    pull: Vec<f64>,
    mean: Mean,
    #[serde(skip)]
    scratch: Vec<f64>,
}

impl Choco {
    fn descend(&mut self, cx: &mut Context, round: u64) {
        self.mean.add(&cx.plan, round, &self.x);
        cx.gradient(&self.x, round, &mut self.scratch);
        add_scaled(&mut self.x, -cx.plan.step(round), &self.scratch);
    }

    /// An unbiased codec must be scaled down before it brings the copy nearer.
    fn damping(&self, cx: &Context) -> f64 {
        1.0 / (1.0 + resolved(cx.plan.settings.compress).variance(self.x.len()).unwrap_or(0.0))
    }
}

impl Peer for Choco {
    fn new(cx: &Context) -> Self {
        Self { x: cx.zeros(), copy: cx.zeros(), pull: cx.zeros(), mean: Mean::default(), scratch: Vec::new() }
    }

    fn speak(&mut self, cx: &mut Context, round: u64, out: &mut Message) {
        self.descend(cx, round);
        self.scratch.clear();
        self.scratch.extend(self.x.iter().zip(&self.copy).map(|(x, copy)| x - copy));
        cx.encode(resolved(cx.plan.settings.compress), &self.scratch, round, out);
        let (damping, given) = (self.damping(cx), cx.weights.iter().sum::<f64>());
        out.visit(self.x.len(), |j, change| {
            self.copy[j] += damping * change;
            self.pull[j] -= given * damping * change;
        });
    }

    fn listen(&mut self, cx: &mut Context, _: u64, inbox: Inbox) {
        let damping = self.damping(cx);
        for link in inbox.links() {
            inbox.message(link).add_to(&mut self.pull, cx.weights[link] * damping);
        }
        add_scaled(&mut self.x, resolved(cx.plan.settings.gossip_step), &self.pull);
    }

    fn work_alone(&mut self, cx: &mut Context, rounds: Range<u64>) {
        rounds.for_each(|round| self.descend(cx, round));
    }

    fn estimate(&self) -> Vec<f64> {
        self.mean.or(&self.x)
    }

    fn accepts(&self, _: Format) -> bool {
        true
    }
}
