//! Push-sum: a node splits a vector x and a weight y evenly among itself and those its arrows point to. Of what it gets,
//! z = x/y is its model, and x ← x − η·g(z).
//!
//! Nedić and Olshevsky, "Stochastic Gradient-Push for Strongly Convex Functions on Time-Varying Directed Graphs".

use super::frame::{self, Peer};
use crate::algorithm::history::Mean;
use crate::algorithm::method::{Configured, without_options};
use crate::algorithm::{Context, Family, Inbox, Method, Needs, Options, Problem};
use crate::base::error::{Result, ensure};
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::{add_scaled, scale, set_scaled};
use crate::settings::{Batch, Key, Settings};
use crate::topology::Partners;

pub(in crate::algorithm) const METHOD: Method =
    Method { family: Family::Graph, batch: Batch::Rows(1), takes: &[&[Key::Batch, Key::Average]], read };

fn read(settings: &Settings) -> Result<Box<dyn Options>> {
    ensure!(
        settings.weights.is_none(),
        "push-sum would ignore --weights, since a node splits evenly among its arrows; leave it out"
    );
    without_options(Needs::default(), configure)
}

fn configure(problem: &Problem) -> Result<Configured> {
    // A step on x moves z by 1/y times as much.
    let least = problem.partners.map_or(1.0, Partners::least_push_sum_weight);
    ensure!(least > 1e-12, "the arrows are so unbalanced that next to nothing reaches some node; add arrows toward it");
    let smoothness = match problem.batch {
        Batch::Rows(rows) => problem.drawn_smoothness(rows as f64, problem.stats.load),
        Batch::Full => problem.local_smoothness(),
    };
    Ok(frame::configured(problem.step_or(problem.falling_step(least / smoothness)), PushSum::new))
}

struct PushSum {
    /// x, and after it y.
    sums: Vec<f64>,
    z: Vec<f64>,
    mean: Mean,
    /// Itself and those that it tells.
    shares: usize,
    gradient: Vec<f64>,
}

recorded!(PushSum { "sums": sums, "z": z, "mean": mean } skip { shares, gradient });

impl PushSum {
    fn new(cx: &Context) -> Self {
        let mut told = Vec::new();
        cx.plan.partners.iter().for_each(|partners| partners.route(cx.node, 1, &mut told, &mut Vec::new()));
        Self {
            sums: [cx.start(), vec![1.0]].concat(),
            z: cx.start(),
            mean: Mean::default(),
            shares: 1 + told.len(),
            gradient: Vec::new(),
        }
    }
}

impl Peer for PushSum {
    const SCALARS: usize = 1;

    fn send(&mut self, _: &mut Context, _: u64, out: &mut Message) {
        scale(&mut self.sums, 1.0 / self.shares as f64);
        out.plain(self.sums.len()).copy_from_slice(&self.sums);
    }

    fn receive(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
        for link in inbox.links() {
            add_scaled(&mut self.sums, 1.0, inbox.message(link).values());
        }
        let (x, y) = self.sums.split_at_mut(self.z.len());
        set_scaled(&mut self.z, 1.0 / y[0], x);
        self.mean.add(&cx.plan, round, &self.z);
        cx.gradient(&self.z, round, &mut self.gradient);
        add_scaled(x, -cx.plan.step(round), &self.gradient);
    }

    fn estimate(&self) -> Vec<f64> {
        self.mean.or(&self.z)
    }
}
