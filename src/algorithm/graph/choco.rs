//! Consensus with compressed messages. A node sends the compressed difference between its iterate and the copy
//! that its neighbours hold, and mixes the copies.
//!
//! Koloskova, Stich and Jaggi, "Decentralized Stochastic Optimization and Gossip Algorithms with Compressed
//! Communication" (CHOCO-SGD).

use super::frame::{self, Peer};
use crate::algorithm::history::Mean;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Inbox, Problem};
use crate::base::record::recorded;
use crate::codec::{Codec, Format, Message};
use crate::kernel::add_scaled;
use crate::settings::{Settings, Step};
use std::ops::Range;

pub(super) fn configure(problem: &Problem, codec: Codec, gossip_step: Option<f64>, step: Step) -> Configured {
    let dimension = problem.stats.dimension;
    let gossip_step = gossip_step.unwrap_or(codec.fidelity(dimension));
    let damping = 1.0 / (1.0 + codec.variance(dimension).unwrap_or(0.0));
    let configured = frame::configured(step, move |cx| Choco {
        x: cx.start(),
        copy: cx.zeros(),
        pull: cx.zeros(),
        mean: Mean::default(),
        scratch: Vec::new(),
        codec,
        gossip_step,
        damping,
    });
    Configured { derived: Settings { gossip_step: Some(gossip_step), ..Settings::default() }, ..configured }
}

struct Choco {
    x: Vec<f64>,
    /// The neighbours' copy of `x`.
    copy: Vec<f64>,
    /// Σⱼ Pᵢⱼ (copyⱼ − copy).
    pull: Vec<f64>,
    mean: Mean,
    scratch: Vec<f64>,
    codec: Codec,
    gossip_step: f64,
    /// An unbiased codec must be scaled down before it brings the copy nearer.
    damping: f64,
}

recorded!(Choco { "x": x, "copy": copy, "pull": pull, "mean": mean } skip { scratch, codec, gossip_step, damping });

impl Choco {
    fn descend(&mut self, cx: &mut Context, round: u64) {
        self.mean.add(&cx.plan, round, &self.x);
        cx.gradient(&self.x, round, &mut self.scratch);
        add_scaled(&mut self.x, -cx.plan.step(round), &self.scratch);
    }
}

impl Peer for Choco {
    fn send(&mut self, cx: &mut Context, round: u64, out: &mut Message) {
        self.descend(cx, round);
        self.scratch.clear();
        self.scratch.extend(self.x.iter().zip(&self.copy).map(|(x, copy)| x - copy));
        cx.encode(self.codec, &self.scratch, round, out);
        let given: f64 = cx.weights.iter().sum();
        out.visit(self.x.len(), |j, change| {
            self.copy[j] += self.damping * change;
            self.pull[j] -= given * self.damping * change;
        });
    }

    fn receive(&mut self, cx: &mut Context, _: u64, inbox: Inbox) {
        for link in inbox.links() {
            inbox.message(link).add_to(&mut self.pull, cx.weights[link] * self.damping);
        }
        add_scaled(&mut self.x, self.gossip_step, &self.pull);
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
