//! The accelerated primal-dual method APAPC, with A = I − P.
//!
//! Kovalev, Salim and Richtárik, "Optimal and Practical Algorithms for Smooth and Strongly Convex Decentralized
//! Optimization".

use super::frame::{self, Peer, add_disagreement};
use crate::algorithm::method::{Configured, without_options};
use crate::algorithm::{Context, Family, Inbox, Method, Needs, Problem};
use crate::base::error::{Result, ensure};
use crate::base::record::recorded;
use crate::codec::Message;
use crate::settings::{Batch, Step};

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Graph,
    batch: Batch::Full,
    takes: &[],
    read: |settings| {
        frame::require_constant_step(settings)?;
        without_options(Needs { spectrum: true, ..Needs::default() }, configure)
    },
};

fn configure(problem: &Problem) -> Result<Configured> {
    let convexity = problem.penalty.l2;
    ensure!(
        convexity > 0.0,
        "accelerated takes its momentum from --l2, which must be above 0; without it use exact-diffusion"
    );
    // τ = min(1, ½√(μ/L · λ_max/λ_min⁺)), with the eigenvalues those of A.
    let spread = (1.0 - problem.stats.spectrum.least) / (1.0 - problem.stats.spectrum.greatest);
    let tau = f64::min(1.0, 0.5 * (convexity / problem.local_smoothness() * spread).sqrt());
    let step = problem.step_or(Step::Constant(1.0 / (4.0 * tau * problem.local_smoothness())));
    Ok(frame::configured(step, move |cx| Accelerated {
        x: cx.start(),
        output: cx.start(),
        v: cx.zeros(),
        g: cx.zeros(),
        u: cx.zeros(),
        tau,
        convexity,
    }))
}

struct Accelerated {
    x: Vec<f64>,
    /// x_f, and x_g while a round is under way.
    output: Vec<f64>,
    v: Vec<f64>,
    /// G(x_g) − μ·x_g.
    g: Vec<f64>,
    u: Vec<f64>,
    tau: f64,
    /// μ.
    convexity: f64,
}

recorded!(Accelerated { "x": x, "output": output, "v": v, "g": g, "u": u } skip { tau, convexity });

impl Accelerated {
    /// (x − η(g + v))/(1 + ημ) at one coordinate.
    fn trial(&self, j: usize, step: f64) -> f64 {
        (self.x[j] - step * (self.g[j] + self.v[j])) / (1.0 + step * self.convexity)
    }
}

impl Peer for Accelerated {
    fn send(&mut self, cx: &mut Context, round: u64, out: &mut Message) {
        let tau = self.tau;
        let step = cx.plan.step(round);
        self.output.iter_mut().zip(&self.x).for_each(|(output, x)| *output = tau * x + (1.0 - tau) * *output);
        self.g.fill(0.0);
        cx.add_loss_gradient(&self.output, round, &mut self.g);
        // The l2 term's gradient cancels the μ·x_g, except where there is no such term.
        for j in cx.plan.penalty.free(self.x.len()) {
            self.g[j] -= self.convexity * self.output[j];
        }
        for j in 0..self.x.len() {
            self.u[j] = self.trial(j, step);
        }
        out.plain(self.u.len()).copy_from_slice(&self.u);
    }

    fn receive(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
        let tau = self.tau;
        let step = cx.plan.step(round);
        let theta = 1.0 / (step * (1.0 - cx.plan.stats.spectrum.least));
        add_disagreement(&mut self.v, theta, &self.u, 0, cx, inbox);
        for j in 0..self.x.len() {
            let next = self.trial(j, step);
            self.output[j] += 2.0 * tau / (2.0 - tau) * (next - self.x[j]);
            self.x[j] = next;
        }
    }

    fn estimate(&self) -> Vec<f64> {
        self.output.clone()
    }
}
