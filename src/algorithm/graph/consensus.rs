//! Consensus primal averaging: wᵢ ← Σⱼ Pᵢⱼ wⱼ − η·gᵢ(wᵢ).
//!
//! Bijral, Sarwate and Srebro, "Data-Dependent Bounds on Network Gradient Descent", Algorithm 1.

use super::choco;
use super::frame::{self, Peer};
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Family, Inbox, Method, Needs, Problem, ProblemStats};
use crate::base::error::{Result, ensure};
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::{Paired, Row, Term, simd};
use crate::objective::{RowSlope, Rows};
use crate::settings::{Batch, Key, Schedule, Settings};
use std::ops::Range;

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Graph,
    batch: Batch::Rows(1),
    takes: &[&[Key::Batch, Key::Average, Key::Schedule, Key::Compress, Key::GossipStep, Key::LinkFailure]],
    prepare,
    configure,
};

fn prepare(settings: &mut Settings) -> Result<Needs> {
    settings.schedule.get_or_insert(Schedule::Always);
    let compressed = settings.compress.is_some();
    ensure!(compressed || settings.gossip_step.is_none(), "--gossip-step does nothing without --compress");
    ensure!(
        !compressed || settings.link_failure.is_none(),
        "--link-failure cannot go with --compress, whose copies need every message"
    );
    Ok(Needs::default())
}

fn configure(settings: &mut Settings, problem: &Problem) -> Result<Configured> {
    let stats = problem.stats;
    // The step is taken beside the mixing, not before it, so a negative eigenvalue of P leaves it less room.
    let room = (1.0 + stats.spectrum.least).clamp(0.05, 1.0);
    let first = match problem.batch {
        Batch::Rows(1) if !problem.is_steep() => 1.0 / problem.drawn_smoothness(1.0, stats.load),
        Batch::Rows(rows) => room / problem.drawn_smoothness(rows as f64, stats.load),
        Batch::Full => room / problem.local_smoothness(),
    };
    let step = problem.step_or(problem.falling_step(first));
    Ok(match settings.compress {
        Some(codec) => choco::configure(settings, problem, codec, step),
        None => frame::configured(step, Consensus::new),
    })
}

/// With v and u the two vectors of a pair, the iterate is w = `scale`·v, and the weighted sum of the iterates so far
/// is u + `pending`·v. A round alone therefore changes two scalars and the entries of its rows, however long w is.
struct Consensus {
    /// One for each output.
    pairs: Vec<Paired>,
    width: usize,
    scale: f64,
    pending: f64,
    total_weight: f64,
    /// A row's scores, or w and its gradient.
    scratch: Vec<f64>,
    slopes: Vec<RowSlope>,
    /// Each output's free intercept before this round's step.
    intercepts: Vec<f64>,
}

recorded!(Consensus {
    "pairs": pairs, "width": width, "scale": scale, "pending": pending, "total_weight": total_weight,
} skip { scratch, slopes, intercepts });

/// Below this `scale`, u and `pending`·v would cancel too many digits.
const LEAST_SCALE: f64 = 1e-3;

impl Consensus {
    fn new(cx: &Context) -> Self {
        let ProblemStats { width, dimension, .. } = cx.plan.stats;
        let pairs = vec![Paired::zeros(width); dimension / width];
        Self {
            pairs,
            width,
            scale: 1.0,
            pending: 0.0,
            total_weight: 0.0,
            scratch: Vec::new(),
            slopes: Vec::new(),
            intercepts: Vec::new(),
        }
    }

    /// One round. The gradient is taken first, at the iterate that the mixing then replaces.
    #[inline(always)]
    fn step(&mut self, cx: &mut Context, round: u64, inbox: Option<Inbox>) {
        let weight = cx.plan.average.weight(round);
        self.pending += weight * self.scale;
        self.total_weight += weight;
        match (cx.objective.rows(), cx.plan.batch) {
            (Some(rows), Batch::Rows(1)) if rows.loss.outputs == 1 => self.step_on_row(cx, rows, round, inbox),
            (Some(rows), Batch::Rows(batch)) => simd!(self.step_on_batch(cx, rows, batch, round, inbox)),
            _ => simd!(self.step_on_all(cx, round, inbox)),
        }
    }

    #[inline(always)]
    fn step_on_row(&mut self, cx: &Context, rows: &Rows, round: u64, inbox: Option<Inbox>) {
        let step = cx.plan.step(round);
        let drawn = |round| cx.row_draws.at(round).below(rows.shard.len());
        let index = drawn(round);
        let row = rows.shard.row(index);
        rows.shard.prefetch_place(drawn(round + 4));
        rows.shard.row(drawn(round + 2)).prefetch();
        let slope = rows.slope(index, self.scale * self.pairs[0].dot(row));
        self.mix_and_decay(cx, step, inbox);
        self.add(0, row, -step * cx.factor * rows.fraction * slope);
    }

    #[inline(always)]
    fn step_on_batch(&mut self, cx: &Context, rows: &Rows, batch: usize, round: u64, inbox: Option<Inbox>) {
        let step = cx.plan.step(round);
        let mut slopes = std::mem::take(&mut self.slopes);
        rows.pass::<false, true>(
            rows.loss,
            rows.drawn(batch, cx.row_draws.at(round)).inspect(|&index| rows.shard.row(index).prefetch()),
            &mut self.scratch,
            #[inline(always)]
            |row, output| self.scale * self.pairs[output].dot(row),
            |_, slope| slopes.push(slope),
        );
        self.mix_and_decay(cx, step, inbox);
        let factor = -step * cx.factor * rows.fraction / batch as f64;
        for RowSlope { row, output, slope } in slopes.drain(..) {
            self.add(output, rows.shard.row(row), factor * slope);
        }
        self.slopes = slopes;
    }

    #[inline(always)]
    fn step_on_all(&mut self, cx: &mut Context, round: u64, inbox: Option<Inbox>) {
        let step = cx.plan.step(round);
        let dimension = cx.plan.stats.dimension;
        let mut scratch = std::mem::take(&mut self.scratch);
        scratch.clear();
        scratch.resize(2 * dimension, 0.0);
        let (w, gradient) = scratch.split_at_mut(dimension);
        self.read(w, |v, _| self.scale * v);
        cx.add_loss_gradient(w, round, gradient);
        self.mix_and_decay(cx, step, inbox);
        for (output, gradient) in gradient.chunks_exact(self.width).enumerate() {
            self.add(output, Row::Dense(gradient), -step);
        }
        self.scratch = scratch;
    }

    /// w ← Σⱼ Pᵢⱼ wⱼ − ημ·w, with P = I when there is no inbox.
    #[inline(always)]
    fn mix_and_decay(&mut self, cx: &Context, step: f64, inbox: Option<Inbox>) {
        let neighbours = inbox.unwrap_or_default();
        let has_free_intercepts = cx.plan.penalty.free_every.is_some();
        if has_free_intercepts {
            self.intercepts.clear();
            self.intercepts.extend(self.pairs.iter().map(|pair| self.scale * pair.last()));
        }
        self.scale *= neighbours.links().fold(cx.plan.penalty.decay(step), |kept, link| kept - cx.weights[link]);
        if inbox.is_some() || !(LEAST_SCALE..=1.0).contains(&self.scale.abs()) {
            self.add_neighbours(cx, neighbours);
        }
        if has_free_intercepts {
            // The scale has shrunk them with the rest, so they get that back.
            let lost = (1.0 - cx.plan.penalty.decay(step)) / self.scale;
            for (pair, intercept) in self.pairs.iter_mut().zip(&self.intercepts) {
                pair.add_to_last(lost * intercept, -self.pending * lost * intercept);
            }
        }
    }

    /// Adds the neighbours' weighted vectors two at a time. The first pass also moves both scalars into the vectors.
    #[inline(always)]
    fn add_neighbours(&mut self, cx: &Context, inbox: Inbox) {
        for (output, pair) in self.pairs.iter_mut().enumerate() {
            let span = output * self.width..(output + 1) * self.width;
            let mut terms = inbox
                .links()
                .map(|link| Term { factor: cx.weights[link], vector: &inbox.message(link).values()[span.clone()] });
            let mut next_two = || {
                let first = terms.next()?;
                Some([first, terms.next().unwrap_or(Term { factor: 0.0, ..first })])
            };
            match next_two() {
                Some(two) => pair.blend(self.pending, self.scale, two),
                None => pair.rescale(self.pending, self.scale),
            }
            while let Some(two) = next_two() {
                pair.add_two(two);
            }
        }
        self.scale = 1.0;
        self.pending = 0.0;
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
    #[inline(always)]
    fn send(&mut self, cx: &mut Context, _: u64, out: &mut Message) {
        let scale = self.scale;
        self.read(out.plain(cx.plan.stats.dimension), move |v, _| scale * v);
    }

    #[inline(always)]
    fn receive(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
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
