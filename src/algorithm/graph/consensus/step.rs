//! One node's round. [`Node::update`] is the paper's equation; the rest finds the gradient that it takes.

use super::iterate::{Heard, Iterate, Scalars};
use crate::algorithm::Plan;
use crate::base::random::Streams;
use crate::kernel::{Paired, Row, Term, set_scaled, simd};
use crate::objective::{LocalObjective, RowSlope, Rows};
use crate::settings::Batch;
use std::ops::Range;

/// Kept so that rounds do not allocate.
#[derive(Default)]
pub(super) struct Scratch {
    gradient: GradientScratch,
    intercepts: Vec<f64>,
}

#[derive(Default)]
struct GradientScratch {
    scores: Vec<f64>,
    /// w and its gradient.
    vectors: Vec<f64>,
    slopes: Vec<RowSlope>,
}

#[derive(Clone, Copy)]
pub(super) struct Round {
    pub(super) number: u64,
    step: f64,
    /// Of its iterate in the average.
    weight: f64,
}

impl Round {
    #[inline(always)]
    pub(super) fn new(plan: &Plan, number: u64) -> Self {
        Self { number, step: plan.step(number), weight: plan.average.weight(number) }
    }
}

/// A node's links, each of which gives its neighbour's term if it is up.
#[derive(Clone, Copy)]
pub(super) struct Links<'a> {
    pub(super) count: usize,
    pub(super) term: &'a dyn Fn(usize) -> Option<Term<'a>>,
}

impl<'a> Heard<'a, Links<'a>> {
    fn by_terms(self) -> Heard<'a, impl Iterator<Item = Term<'a>> + Clone> {
        Heard { terms: (0..self.terms.count).filter_map(self.terms.term), scale: self.scale, own: self.own }
    }
}

/// The gradient of this node's local objective, or its estimate from drawn rows.
pub(super) enum Gradient<'a> {
    OfRow {
        rows: &'a Rows,
        row: Row<'a>,
        slope: f64,
    },
    OfBatch {
        rows: &'a Rows,
        size: usize,
        slopes: &'a [RowSlope],
    },
    /// Times the number of nodes already.
    Whole(&'a [f64]),
}

pub(super) struct Node<'a> {
    plan: &'a Plan,
    objective: &'a LocalObjective,
    draws: Streams,
    pub(super) w: Iterate<'a>,
    scratch: &'a mut GradientScratch,
}

/// The rows, if a round draws one of them for a model with one output.
#[inline(always)]
pub(super) fn single_rows<'a>(plan: &Plan, objective: &'a LocalObjective) -> Option<&'a Rows> {
    objective.rows().filter(|rows| plan.batch == Batch::Rows(1) && rows.loss.outputs == 1)
}

impl<'a> Node<'a> {
    #[inline(always)]
    pub(super) fn new(
        plan: &'a Plan,
        objective: &'a LocalObjective,
        draws: Streams,
        pair: Paired<'a>,
        scalars: Scalars,
        scratch: &'a mut Scratch,
    ) -> Self {
        let w = Iterate { pair, scalars, intercepts: &mut scratch.intercepts };
        Self { plan, objective, draws, w, scratch: &mut scratch.gradient }
    }

    /// wᵢ(t+1) = Σⱼ Pᵢⱼ(t)·wⱼ(t) − ηₜ·gᵢ(t), where gᵢ(t) = μ·wᵢ(t) + m·∇lossᵢ(wᵢ(t)) on m nodes.
    ///
    /// The gradient was taken at wᵢ(t), which also joins the average before it is replaced.
    #[inline(always)]
    pub(super) fn update<'h>(
        &mut self,
        round: Round,
        heard: Option<Heard<'h, impl Iterator<Item = Term<'h>> + Clone>>,
        gradient: Gradient,
    ) {
        let m = self.plan.stats.nodes as f64;
        self.w.add_to_average(round.weight);
        self.w.mix_and_decay(heard, self.plan.penalty, round.step);
        match gradient {
            Gradient::OfRow { rows, row, slope } => self.w.add(0, row, -round.step * m * rows.fraction * slope),
            Gradient::OfBatch { rows, size, slopes } => {
                let factor = -round.step * m * rows.fraction / size as f64;
                for &RowSlope { row, output, slope } in slopes {
                    self.w.add(output * self.plan.stats.width, rows.shard.row(row), factor * slope);
                }
            }
            Gradient::Whole(gradient) => self.w.add(0, Row::Dense(gradient), -round.step),
        }
    }

    /// Runs `rounds`. The first mixes with what was `heard`, if anything was, and the others are alone.
    pub(super) fn run<'h>(&mut self, rounds: Range<u64>, mut heard: Option<Heard<'h, Links<'h>>>) {
        let plan = self.plan;
        match (single_rows(plan, self.objective), self.objective.rows(), plan.batch) {
            (Some(rows), ..) => simd!(for number in rounds {
                self.step_on_row(Round::new(plan, number), heard.take(), rows);
            }),
            (_, Some(rows), Batch::Rows(size)) => simd!(for number in rounds {
                self.step_on_batch(Round::new(plan, number), heard.take(), rows, size);
            }),
            _ => simd!(for number in rounds {
                self.step_on_all(Round::new(plan, number), heard.take());
            }),
        }
    }

    #[inline(always)]
    fn step_on_row<'h>(&mut self, round: Round, heard: Option<Heard<'h, Links<'h>>>, rows: &Rows) {
        let drawn = |round| self.draws.at(round).below(rows.shard.len());
        let index = drawn(round.number);
        let row = rows.shard.row(index);
        rows.shard.prefetch_place(drawn(round.number + 4));
        rows.shard.row(drawn(round.number + 2)).prefetch();
        let v = heard.and_then(|heard| heard.own).unwrap_or(self.w.pair.first);
        let slope = rows.slope(index, self.w.scalars.scale * row.dot(v));
        self.update(round, heard.map(Heard::by_terms), Gradient::OfRow { rows, row, slope });
    }

    #[inline(always)]
    fn step_on_batch<'h>(&mut self, round: Round, heard: Option<Heard<'h, Links<'h>>>, rows: &Rows, size: usize) {
        let width = self.plan.stats.width;
        let v = heard.and_then(|heard| heard.own).unwrap_or(self.w.pair.first);
        let mut slopes = std::mem::take(&mut self.scratch.slopes);
        slopes.clear();
        rows.pass::<false, true>(
            rows.loss,
            rows.drawn(size, self.draws.at(round.number)).inspect(|&index| rows.shard.row(index).prefetch()),
            &mut self.scratch.scores,
            #[inline(always)]
            |row, output| self.w.scalars.scale * row.dot(&v[output * width..][..width]),
            |_, slope| slopes.push(slope),
        );
        self.update(round, heard.map(Heard::by_terms), Gradient::OfBatch { rows, size, slopes: &slopes });
        self.scratch.slopes = slopes;
    }

    #[inline(always)]
    fn step_on_all<'h>(&mut self, round: Round, heard: Option<Heard<'h, Links<'h>>>) {
        let stats = &self.plan.stats;
        let v = heard.and_then(|heard| heard.own).unwrap_or(self.w.pair.first);
        let mut vectors = std::mem::take(&mut self.scratch.vectors);
        vectors.clear();
        vectors.resize(2 * stats.dimension, 0.0);
        let (w, gradient) = vectors.split_at_mut(stats.dimension);
        set_scaled(w, self.w.scalars.scale, v);
        self.objective.add_gradient(w, stats.nodes as f64, gradient, &mut self.scratch.scores);
        self.update(round, heard.map(Heard::by_terms), Gradient::Whole(gradient));
        self.scratch.vectors = vectors;
    }
}
