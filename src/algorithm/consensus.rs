//! Consensus primal averaging: wᵢ ← Σⱼ Pᵢⱼ wⱼ − η·gᵢ(wᵢ).
//!
//! Bijral, Sarwate and Srebro, "Data-Dependent Bounds on Network Gradient Descent", Algorithm 1.

use super::choco::{self, Choco};
use super::graph::{self, Peer};
use super::plan::{default_step, falling_step};
use super::{Context, Facts, Inbox, Method, Shape};
use crate::base::error::{Result, ensure};
use crate::codec::Message;
use crate::kernel::{Row, add_scaled, scale, set_scaled};
use crate::objective::{Loss, Rows};
use crate::settings::{Average, Batch, Schedule, Settings};
use serde::{Deserialize, Serialize};
use std::ops::Range;

pub(super) const METHOD: Method = Method {
    shape: Shape::Graph,
    batch: Batch::Rows(1),
    takes: &["batch", "average", "schedule", "compress", "gossip-step", "link-failure"],
    needs_spectrum: false,
    prepare,
    tune,
    start: |cx| {
        if cx.plan.settings.compress.is_some() { graph::start::<Choco>(cx) } else { graph::start::<Consensus>(cx) }
    },
};

fn prepare(settings: &mut Settings) -> Result<()> {
    settings.schedule.get_or_insert(Schedule::Always);
    let compressed = settings.compress.is_some();
    ensure!(compressed || settings.gossip_step.is_none(), "--gossip-step does nothing without --compress");
    ensure!(
        !compressed || settings.link_failure.is_none(),
        "--link-failure cannot go with --compress, whose copies need every message"
    );
    Ok(())
}

fn tune(settings: &mut Settings, facts: &Facts) -> Result<()> {
    // The step is taken beside the mixing, not before it, so a negative eigenvalue of P leaves it less room.
    let room = (1.0 + facts.spectrum.least).clamp(0.05, 1.0);
    let first = match settings.batch {
        Some(Batch::Rows(1)) if !settings.loss.is_some_and(Loss::is_steep) => {
            1.0 / facts.drawn(settings, 1.0, facts.load)
        }
        Some(Batch::Rows(rows)) => room / facts.drawn(settings, rows as f64, facts.load),
        _ => room / facts.local(settings),
    };
    default_step(settings, falling_step(settings, first));
    choco::tune(settings, facts);
    Ok(())
}

/// The iterate is w = `scale`·`v`, and the weighted sum of the iterates so far is `folded` + `pending`·`v`.
/// A round alone therefore changes two scalars and the entries of its rows, however long w is.
#[derive(Serialize, Deserialize)]
struct Consensus {
    v: Vec<f64>,
    scale: f64,
    /// Empty when the last iterate is the result.
    folded: Vec<f64>,
    pending: f64,
    total_weight: f64,
    /// The drawn rows' slopes, or a whole gradient.
    #[serde(skip)]
    scratch: Vec<f64>,
}

/// Below this `scale`, `folded` and `pending`·`v` would cancel too many digits.
const LEAST_SCALE: f64 = 1e-3;

impl Consensus {
    #[inline(always)]
    fn step(&mut self, cx: &mut Context, round: u64, inbox: Option<Inbox>) {
        let (step, weight) = (cx.plan.step(round), cx.plan.average.weight(round));
        self.pending += weight * self.scale;
        self.total_weight += weight;
        match (cx.share.rows(), cx.plan.batch) {
            (Some(rows), Batch::Rows(1)) if rows.loss.outputs == 1 => {
                let (shard, drawn) = (&rows.shard, |round| cx.row_draws.at(round).below(rows.shard.len()));
                shard.prefetch_place(drawn(round + 4));
                shard.row(drawn(round + 2)).prefetch();
                let (row, target) = (shard.row(drawn(round)), shard.targets[drawn(round)]);
                let slope = rows.loss.slope(self.scale * row.dot(&self.v), target);
                self.blend(cx, step, inbox);
                self.add(row, 0, -step * cx.factor * rows.draw_weight(1) * slope);
            }
            (Some(rows), Batch::Rows(batch)) => self.step_on_batch(cx, rows, batch, round, inbox),
            _ => {
                self.settle(1.0);
                let mut gradient = std::mem::take(&mut self.scratch);
                gradient.clear();
                gradient.resize(self.v.len(), 0.0);
                cx.add_loss_gradient(&self.v, round, &mut gradient);
                self.blend(cx, step, inbox);
                self.add(Row::Dense(&gradient), 0, -step);
                self.scratch = gradient;
            }
        }
    }

    #[inline(always)]
    fn step_on_batch(&mut self, cx: &Context, rows: &Rows, batch: usize, round: u64, inbox: Option<Inbox>) {
        let (shard, outputs, step) = (&rows.shard, rows.loss.outputs, cx.plan.step(round));
        let mut slopes = std::mem::take(&mut self.scratch);
        slopes.resize(batch * outputs, 0.0);
        let mut draws = cx.row_draws.at(round);
        for slopes in slopes.chunks_exact_mut(outputs) {
            let index = draws.below(shard.len());
            shard.row(draws.clone().below(shard.len())).prefetch();
            for (slope, v) in slopes.iter_mut().zip(self.v.chunks_exact(shard.width)) {
                *slope = self.scale * shard.row(index).dot(v);
            }
            rows.loss.differentiate::<false>(slopes, shard.targets[index]);
        }
        self.blend(cx, step, inbox);
        let (mut draws, factor) = (cx.row_draws.at(round), -step * cx.factor * rows.draw_weight(batch));
        for slopes in slopes.chunks_exact(outputs) {
            let row = shard.row(draws.below(shard.len()));
            for (class, slope) in slopes.iter().enumerate() {
                self.add(row, class * shard.width, factor * slope);
            }
        }
        self.scratch = slopes;
    }

    /// w ← Σⱼ Pᵢⱼ wⱼ − ημ·w, with P = I when there is no inbox.
    #[inline(always)]
    fn blend(&mut self, cx: &Context, step: f64, inbox: Option<Inbox>) {
        let kept = 1.0 - step * cx.plan.penalty.l2;
        let Some(inbox) = inbox else {
            self.scale *= kept;
            if !(LEAST_SCALE..=1.0).contains(&self.scale.abs()) {
                self.settle(1.0);
            }
            return;
        };
        self.settle(inbox.links().fold(kept, |own, link| own - cx.weights[link]));
        let mut links = inbox.links().map(|link| (cx.weights[link], inbox.message(link).values()));
        while let Some((a, x)) = links.next() {
            // Two neighbours a pass, added in the order that one at a time would give.
            match links.next() {
                Some((b, y)) => self.v.iter_mut().zip(x).zip(y).for_each(|((v, x), y)| *v = *v + a * x + b * y),
                None => add_scaled(&mut self.v, a, x),
            }
        }
    }

    /// Moves both scalars into the vectors, and multiplies w by `factor`.
    #[inline(always)]
    fn settle(&mut self, factor: f64) {
        let (pending, factor) = (self.pending, factor * self.scale);
        if self.folded.is_empty() {
            scale(&mut self.v, factor);
        }
        for (v, folded) in self.v.iter_mut().zip(&mut self.folded) {
            *folded += pending * *v;
            *v *= factor;
        }
        (self.scale, self.pending) = (1.0, 0.0);
    }

    /// w[offset..] += factor·row, leaving the sum of past iterates as it is.
    #[inline(always)]
    fn add(&mut self, row: Row, offset: usize, factor: f64) {
        if factor != 0.0 {
            let factor = factor / self.scale;
            row.add_to(&mut self.v[offset..], factor);
            if self.pending != 0.0 {
                row.add_to(&mut self.folded[offset..], -self.pending * factor);
            }
        }
    }
}

impl Peer for Consensus {
    fn new(cx: &Context) -> Self {
        let folded = if cx.plan.average == Average::Last { Vec::new() } else { cx.zeros() };
        Self { v: cx.zeros(), scale: 1.0, folded, pending: 0.0, total_weight: 0.0, scratch: Vec::new() }
    }

    #[inline(always)]
    fn speak(&mut self, _: &mut Context, _: u64, out: &mut Message) {
        set_scaled(out.plain(self.v.len()), self.scale, &self.v);
    }

    #[inline(always)]
    fn listen(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
        self.step(cx, round, Some(inbox));
    }

    #[inline(always)]
    fn work_alone(&mut self, cx: &mut Context, rounds: Range<u64>) {
        for round in rounds {
            self.step(cx, round, None);
        }
    }

    fn estimate(&self) -> Vec<f64> {
        match self.total_weight {
            0.0 => self.v.iter().map(|v| self.scale * v).collect(),
            total => self.v.iter().zip(&self.folded).map(|(v, folded)| (folded + self.pending * v) / total).collect(),
        }
    }
}
