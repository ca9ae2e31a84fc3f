//! The accelerated primal-dual method APAPC, with A = I − P.
//!
//! Kovalev, Salim and Richtárik, "Optimal and Practical Algorithms for Smooth and Strongly Convex Decentralized
//! Optimization".

use super::graph::{self, Peer, add_disagreement};
use super::plan::default_step;
use super::{Context, Facts, Inbox, Method, Shape};
use crate::base::error::ensure;
use crate::codec::Message;
use crate::settings::{Batch, Settings, Step};
use serde::{Deserialize, Serialize};

pub(super) const METHOD: Method = Method {
    shape: Shape::Graph,
    batch: Batch::Full,
    takes: &[],
    needs_spectrum: true,
    prepare: |settings| graph::require_constant_step(settings),
    tune: |settings, facts| {
        ensure!(
            settings.l2 > Some(0.0),
            "accelerated takes its momentum from --l2, which must be above 0; without it use exact-diffusion"
        );
        default_step(settings, Step::Constant(1.0 / (4.0 * coupling(settings, facts) * facts.local(settings))));
        Ok(())
    },
    start: graph::start::<Accelerated>,
};

/// τ = min(1, ½√(μ/L · λ_max/λ_min⁺)), with the eigenvalues those of A.
fn coupling(settings: &Settings, facts: &Facts) -> f64 {
    let spread = (1.0 - facts.spectrum.least) / (1.0 - facts.spectrum.greatest);
    f64::min(1.0, 0.5 * (settings.l2.unwrap_or(0.0) / facts.local(settings) * spread).sqrt())
}

#[derive(Serialize, Deserialize)]
struct Accelerated {
    x: Vec<f64>,
    /// x_f, and x_g while a round is under way.
    output: Vec<f64>,
    v: Vec<f64>,
    /// G(x_g) − μ·x_g.
    g: Vec<f64>,
    u: Vec<f64>,
}

impl Accelerated {
    /// (x − η(g + v))/(1 + ημ) at one coordinate.
    fn trial(&self, j: usize, step: f64, l2: f64) -> f64 {
        (self.x[j] - step * (self.g[j] + self.v[j])) / (1.0 + step * l2)
    }
}

impl Peer for Accelerated {
    fn new(cx: &Context) -> Self {
        Self { x: cx.zeros(), output: cx.zeros(), v: cx.zeros(), g: cx.zeros(), u: cx.zeros() }
    }

    fn speak(&mut self, cx: &mut Context, round: u64, out: &mut Message) {
        let (tau, step) = (coupling(&cx.plan.settings, &cx.plan.facts), cx.plan.step(round));
        self.output.iter_mut().zip(&self.x).for_each(|(output, x)| *output = tau * x + (1.0 - tau) * *output);
        self.g.fill(0.0);
        cx.add_loss_gradient(&self.output, round, &mut self.g);
        for j in 0..self.x.len() {
            self.u[j] = self.trial(j, step, cx.plan.penalty.l2);
        }
        out.plain(self.u.len()).copy_from_slice(&self.u);
    }

    fn listen(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
        let (tau, step) = (coupling(&cx.plan.settings, &cx.plan.facts), cx.plan.step(round));
        let theta = 1.0 / (step * (1.0 - cx.plan.facts.spectrum.least));
        add_disagreement(&mut self.v, theta, &self.u, 0, cx, inbox);
        for j in 0..self.x.len() {
            let next = self.trial(j, step, cx.plan.penalty.l2);
            self.output[j] += 2.0 * tau / (2.0 - tau) * (next - self.x[j]);
            self.x[j] = next;
        }
    }

    fn estimate(&self) -> Vec<f64> {
        self.output.clone()
    }
}
