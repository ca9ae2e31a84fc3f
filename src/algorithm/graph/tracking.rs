//! Gradient tracking: x ← P(x − ηy); y ← Py + G(x) − G(previous x). The nodes' mean y is their mean gradient.
//!
//! Di Lorenzo and Scutari, "NEXT: In-Network Nonconvex Optimization"; Pu and Nedić for stochastic gradients.
//! Stepping before mixing lets both vectors travel in one message.

use super::frame::{self, Peer, add_disagreement};
use crate::algorithm::history::Mean;
use crate::algorithm::method::{Configured, without_options};
use crate::algorithm::{Context, Family, Inbox, Method, Needs, Problem};
use crate::base::error::Result;
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::{add_difference, add_scaled};
use crate::settings::{Batch, Key, Step};

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Graph,
    batch: Batch::Full,
    takes: &[&[Key::Batch, Key::Average, Key::LinkFailure]],
    read: |_| without_options(Needs { spectrum: true, ..Needs::default() }, configure),
};

fn configure(problem: &Problem) -> Result<Configured> {
    let stats = problem.stats;
    // Along an eigenvector of P with λ < 0 the recursion is stable while ηL < (1 − λ²)/|λ|. Half of that is taken.
    let least = stats.spectrum.least.min(-1e-9);
    let room = f64::min(1.0, 0.5 * (1.0 - least * least) / -least);
    let step = match problem.batch {
        Batch::Rows(rows) => problem.falling_step(0.5 * room / problem.drawn_smoothness(rows as f64, stats.load)),
        Batch::Full => {
            // Disagreement dies at the rate (1 − λ₂)²/(ηL) and the mean converges at ημ; a slow graph balances the two.
            let smoothness = problem.local_smoothness();
            let convexity = problem.penalty.l2.max(1e-3 * smoothness);
            Step::Constant(f64::min(
                room / smoothness,
                (1.0 - stats.spectrum.greatest) / (convexity * smoothness).sqrt(),
            ))
        }
    };
    Ok(frame::configured(problem.step_or(step), |cx| Tracking {
        x: cx.start(),
        y: cx.zeros(),
        gradient: cx.zeros(),
        mean: Mean::default(),
        scratch: Vec::new(),
    }))
}

struct Tracking {
    x: Vec<f64>,
    y: Vec<f64>,
    gradient: Vec<f64>,
    mean: Mean,
    scratch: Vec<f64>,
}

recorded!(Tracking { "x": x, "y": y, "gradient": gradient, "mean": mean } skip { scratch });

impl Peer for Tracking {
    const VECTORS: usize = 2;

    fn send(&mut self, cx: &mut Context, round: u64, out: &mut Message) {
        self.mean.add(&cx.plan, round, &self.x);
        cx.gradient(&self.x, round, &mut self.scratch);
        add_difference(&mut self.y, 1.0, &self.scratch, &self.gradient);
        std::mem::swap(&mut self.gradient, &mut self.scratch);
        add_scaled(&mut self.x, -cx.plan.step(round), &self.y);
        let (x, y) = out.plain(2 * self.x.len()).split_at_mut(self.x.len());
        x.copy_from_slice(&self.x);
        y.copy_from_slice(&self.y);
    }

    fn receive(&mut self, cx: &mut Context, _: u64, inbox: Inbox) {
        let length = self.x.len();
        for (vector, offset) in [(&mut self.x, 0), (&mut self.y, length)] {
            self.scratch.clone_from(vector);
            add_disagreement(vector, -1.0, &self.scratch, offset, cx, inbox);
        }
    }

    fn estimate(&self) -> Vec<f64> {
        self.mean.or(&self.x)
    }
}
