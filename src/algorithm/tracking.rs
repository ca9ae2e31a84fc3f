//! Gradient tracking: x ← P(x − ηy); y ← Py + G(x) − G(previous x). The nodes' mean y is their mean gradient.
//!
//! Di Lorenzo and Scutari, "NEXT: In-Network Nonconvex Optimization"; Pu and Nedić for stochastic gradients.
//! Stepping before mixing lets both vectors travel in one message.

use super::graph::{self, Peer, add_disagreement};
use super::history::Mean;
use super::plan::{default_step, falling_step};
use super::{Context, Facts, Inbox, Method, Shape};
use crate::base::error::Result;
use crate::codec::Message;
use crate::kernel::{add_difference, add_scaled};
use crate::settings::{Batch, Settings, Step};
use serde::{Deserialize, Serialize};

pub(super) const METHOD: Method = Method {
    shape: Shape::Graph,
    batch: Batch::Full,
    takes: &["batch", "average", "link-failure"],
    needs_spectrum: true,
    prepare: |_| Ok(()),
    tune,
    start: graph::start::<Tracking>,
};

fn tune(settings: &mut Settings, facts: &Facts) -> Result<()> {
    // Along an eigenvector of P with λ < 0 the recursion is stable while ηL < (1 − λ²)/|λ|. Half of that is taken.
    let least = facts.spectrum.least.min(-1e-9);
    let room = f64::min(1.0, 0.5 * (1.0 - least * least) / -least);
    let step = match settings.batch {
        Some(Batch::Rows(rows)) => falling_step(settings, 0.5 * room / facts.drawn(settings, rows as f64, facts.load)),
        _ => {
            // Disagreement dies at the rate (1 − λ₂)²/(ηL) and the mean converges at ημ; a slow graph balances the two.
            let smoothness = facts.local(settings);
            let convexity = settings.l2.unwrap_or(0.0).max(1e-3 * smoothness);
            Step::Constant(f64::min(
                room / smoothness,
                (1.0 - facts.spectrum.greatest) / (convexity * smoothness).sqrt(),
            ))
        }
    };
    default_step(settings, step);
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Tracking {
    x: Vec<f64>,
    y: Vec<f64>,
    gradient: Vec<f64>,
    mean: Mean,
    #[serde(skip)]
    scratch: Vec<f64>,
}

impl Peer for Tracking {
    const VECTORS: usize = 2;

    fn new(cx: &Context) -> Self {
        Self { x: cx.zeros(), y: cx.zeros(), gradient: cx.zeros(), mean: Mean::default(), scratch: Vec::new() }
    }

    fn speak(&mut self, cx: &mut Context, round: u64, out: &mut Message) {
        self.mean.add(&cx.plan, round, &self.x);
        cx.gradient(&self.x, round, &mut self.scratch);
        add_difference(&mut self.y, 1.0, &self.scratch, &self.gradient);
        std::mem::swap(&mut self.gradient, &mut self.scratch);
        add_scaled(&mut self.x, -cx.plan.step(round), &self.y);
        let (x, y) = out.plain(2 * self.x.len()).split_at_mut(self.x.len());
        x.copy_from_slice(&self.x);
        y.copy_from_slice(&self.y);
    }

    fn listen(&mut self, cx: &mut Context, _: u64, inbox: Inbox) {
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
