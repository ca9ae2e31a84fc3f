//! Consensus primal averaging: wᵢ ← Σⱼ Pᵢⱼ wⱼ − η·gᵢ(wᵢ).
//!
//! Bijral, Sarwate and Srebro, "Data-Dependent Bounds on Network Gradient Descent", Algorithm 1.

use super::choco::{self, Choco};
use super::graph::{self, Peer};
use super::plan::{default_step, falling_step};
use super::{Context, Facts, Inbox, Method, Shape};
use crate::base::error::{Result, ensure};
use crate::codec::Message;
use crate::kernel::{Paired, Row, simd};
use crate::objective::{Loss, Rows};
use crate::settings::{Batch, Schedule, Settings};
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

/// With v and u the two vectors of a pair, the iterate is w = `scale`·v, and the weighted sum of the iterates so far
/// is u + `pending`·v. A round alone therefore changes two scalars and the entries of its rows, however long w is.
#[derive(Serialize, Deserialize)]
struct Consensus {
    /// One for each output.
    pairs: Vec<Paired>,
    width: usize,
    scale: f64,
    pending: f64,
    total_weight: f64,
    /// The drawn rows' slopes, or w and its gradient.
    #[serde(skip)]
    scratch: Vec<f64>,
}

/// Below this `scale`, u and `pending`·v would cancel too many digits.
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
                let (row, target) = (shard.row(drawn(round)), shard.targets[drawn(round)]);
                shard.prefetch_place(drawn(round + 4));
                shard.row(drawn(round + 2)).prefetch();
                let slope = rows.loss.slope(self.scale * self.pairs[0].dot(row), target);
                self.blend(cx, step, inbox);
                self.add(0, row, -step * cx.factor * rows.fraction * slope);
            }
            (Some(rows), Batch::Rows(batch)) => simd!(self.step_on_batch(cx, rows, batch, round, inbox)),
            _ => simd!(self.step_on_all(cx, round, inbox)),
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
            for (slope, pair) in slopes.iter_mut().zip(&self.pairs) {
                *slope = self.scale * pair.dot(shard.row(index));
            }
            rows.loss.differentiate::<false>(slopes, shard.targets[index]);
        }
        self.blend(cx, step, inbox);
        let (mut draws, factor) = (cx.row_draws.at(round), -step * cx.factor * rows.fraction / batch as f64);
        for slopes in slopes.chunks_exact(outputs) {
            let row = shard.row(draws.below(shard.len()));
            for (output, slope) in slopes.iter().enumerate() {
                self.add(output, row, factor * slope);
            }
        }
        self.scratch = slopes;
    }

    #[inline(always)]
    fn step_on_all(&mut self, cx: &mut Context, round: u64, inbox: Option<Inbox>) {
        let (mut scratch, step, dimension) =
            (std::mem::take(&mut self.scratch), cx.plan.step(round), cx.plan.facts.dimension);
        scratch.clear();
        scratch.resize(2 * dimension, 0.0);
        let (w, gradient) = scratch.split_at_mut(dimension);
        self.read(w, |v, _| self.scale * v);
        cx.add_loss_gradient(w, round, gradient);
        self.blend(cx, step, inbox);
        for (output, gradient) in gradient.chunks_exact(self.width).enumerate() {
            self.add(output, Row::Dense(gradient), -step);
        }
        self.scratch = scratch;
    }

    /// w ← Σⱼ Pᵢⱼ wⱼ − ημ·w, with P = I when there is no inbox.
    #[inline(always)]
    fn blend(&mut self, cx: &Context, step: f64, inbox: Option<Inbox>) {
        let (kept, heard) = (1.0 - step * cx.plan.penalty.l2, inbox.unwrap_or_default());
        self.scale *= heard.links().fold(kept, |own, link| own - cx.weights[link]);
        if inbox.is_none() && (LEAST_SCALE..=1.0).contains(&self.scale.abs()) {
            return;
        }
        // Both scalars move into the vectors, in the same pass that adds the first two neighbours.
        for (output, pair) in self.pairs.iter_mut().enumerate() {
            let start = output * self.width;
            let mut parts =
                heard.links().map(|link| (cx.weights[link], &heard.message(link).values()[start..start + self.width]));
            let mut two = || parts.next().map(|part| [part, parts.next().unwrap_or((0.0, part.1))]);
            match two() {
                Some(first) => pair.blend(self.pending, self.scale, first),
                None => pair.rescale(self.pending, self.scale),
            }
            while let Some(more) = two() {
                pair.add_two(more);
            }
        }
        (self.scale, self.pending) = (1.0, 0.0);
    }

    /// One output's w += factor·row, leaving the sum of past iterates as it is.
    #[inline(always)]
    fn add(&mut self, output: usize, row: Row, factor: f64) {
        if factor != 0.0 {
            let factor = factor * (1.0 / self.scale);
            self.pairs[output].add(row, factor, -self.pending * factor);
        }
    }

    #[inline(always)]
    fn read(&self, out: &mut [f64], entry: impl Fn(f64, f64) -> f64) {
        for (output, pair) in self.pairs.iter().enumerate() {
            pair.read(&mut out[output * self.width..][..self.width], &entry);
        }
    }
}

impl Peer for Consensus {
    fn new(cx: &Context) -> Self {
        let Facts { width, dimension, .. } = cx.plan.facts;
        let pairs = vec![Paired::zeros(width); dimension / width];
        Self { pairs, width, scale: 1.0, pending: 0.0, total_weight: 0.0, scratch: Vec::new() }
    }

    #[inline(always)]
    fn speak(&mut self, cx: &mut Context, _: u64, out: &mut Message) {
        let scale = self.scale;
        self.read(out.plain(cx.plan.facts.dimension), move |v, _| scale * v);
    }

    #[inline(always)]
    fn listen(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
        self.step(cx, round, Some(inbox));
    }

    fn work_alone(&mut self, cx: &mut Context, rounds: Range<u64>) {
        simd!(for round in rounds {
            self.step(cx, round, None);
        });
    }

    fn estimate(&self) -> Vec<f64> {
        let mut estimate = vec![0.0; self.width * self.pairs.len()];
        match self.total_weight {
            0.0 => self.read(&mut estimate, |v, _| self.scale * v),
            total => self.read(&mut estimate, |v, u| (u + self.pending * v) / total),
        }
        estimate
    }
}
