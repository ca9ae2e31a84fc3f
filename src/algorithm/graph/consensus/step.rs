//! One node's round, on views of vectors that a real node or the simulator owns.

use crate::algorithm::Plan;
use crate::base::random::Streams;
use crate::kernel::{Paired, Row, Term, set_scaled, simd};
use crate::objective::{LocalObjective, RowSlope, Rows};
use crate::settings::Batch;
use std::ops::Range;

/// With v and u the two vectors of a pair, the iterate is w = `scale`·v, and the weighted sum of the iterates so far
/// is u + `pending`·v. A round alone therefore changes these scalars and the entries of its rows, however long w is.
///
/// Between rounds they are the same on every node whose links are all up.
#[derive(Clone, Copy)]
pub(super) struct Scalars {
    pub(super) scale: f64,
    pub(super) pending: f64,
    pub(super) total_weight: f64,
}

/// Below this `scale`, u and `pending`·v would cancel too many digits.
const LEAST_SCALE: f64 = 1e-3;

impl Scalars {
    pub(super) const START: Self = Self { scale: 1.0, pending: 0.0, total_weight: 0.0 };

    /// The node's result so far.
    pub(super) fn estimate(self, v: &[f64], u: &[f64]) -> Vec<f64> {
        match self.total_weight {
            0.0 => v.iter().map(|v| self.scale * v).collect(),
            total => v.iter().zip(u).map(|(v, u)| (u + self.pending * v) / total).collect(),
        }
    }
}

/// Kept so that rounds do not allocate.
#[derive(Default)]
pub(super) struct Scratch {
    scores: Vec<f64>,
    /// w and its gradient.
    vectors: Vec<f64>,
    slopes: Vec<RowSlope>,
    /// Each output's free intercept before this round's step.
    intercepts: Vec<f64>,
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

/// What a node mixes with in a round that communicates.
#[derive(Clone, Copy)]
pub(super) struct Heard<'a, T> {
    /// Each neighbour's weight and vector, in node order. Its iterate is `scale` times that vector.
    pub(super) terms: T,
    pub(super) scale: f64,
    /// The node's own v, if the round is to write the new one elsewhere.
    pub(super) own: Option<&'a [f64]>,
}

const ALONE: Option<Heard<std::iter::Empty<Term>>> = None;

pub(super) struct Node<'a> {
    pub(super) plan: &'a Plan,
    pub(super) objective: &'a LocalObjective,
    pub(super) draws: Streams,
    pub(super) pair: Paired<'a>,
    pub(super) scalars: Scalars,
    pub(super) scratch: &'a mut Scratch,
}

/// The rows, if a round draws one of them for a model with one output.
#[inline(always)]
pub(super) fn single_rows<'a>(plan: &Plan, objective: &'a LocalObjective) -> Option<&'a Rows> {
    objective.rows().filter(|rows| plan.batch == Batch::Rows(1) && rows.loss.outputs == 1)
}

impl Node<'_> {
    /// One round. The gradient is taken first, at the iterate that the mixing then replaces.
    #[inline(always)]
    pub(super) fn step<'h>(&mut self, round: Round, heard: Option<Heard<'h, impl Iterator<Item = Term<'h>> + Clone>>) {
        let own = heard.as_ref().and_then(|heard| heard.own);
        match (single_rows(self.plan, self.objective), self.objective.rows(), self.plan.batch) {
            (Some(rows), ..) => {
                let drawn = |round| self.draws.at(round).below(rows.shard.len());
                let index = drawn(round.number);
                let row = rows.shard.row(index);
                rows.shard.prefetch_place(drawn(round.number + 4));
                rows.shard.row(drawn(round.number + 2)).prefetch();
                let slope = rows.slope(index, self.scalars.scale * row.dot(own.unwrap_or(self.pair.first)));
                self.step_on_row(round, heard, rows, row, slope);
            }
            (_, Some(rows), Batch::Rows(batch)) => simd!(self.step_on_batch(round, heard, own, rows, batch)),
            _ => simd!(self.step_on_all(round, heard, own)),
        }
    }

    pub(super) fn work_alone(&mut self, rounds: Range<u64>) {
        simd!(for round in rounds {
            self.step(Round::new(self.plan, round), ALONE);
        });
    }

    /// The parts of J average to it.
    #[inline(always)]
    fn share(&self) -> f64 {
        self.plan.stats.nodes as f64
    }

    /// The rest of a round whose row has this `slope`.
    #[inline(always)]
    pub(super) fn step_on_row<'h>(
        &mut self,
        round: Round,
        heard: Option<Heard<'h, impl Iterator<Item = Term<'h>> + Clone>>,
        rows: &Rows,
        row: Row,
        slope: f64,
    ) {
        self.mix_and_decay(round, heard);
        self.add(0, row, -round.step * self.share() * rows.fraction * slope);
    }

    #[inline(always)]
    fn step_on_batch<'h>(
        &mut self,
        round: Round,
        heard: Option<Heard<'h, impl Iterator<Item = Term<'h>> + Clone>>,
        own: Option<&[f64]>,
        rows: &Rows,
        batch: usize,
    ) {
        let width = self.plan.stats.width;
        let v = own.unwrap_or(self.pair.first);
        let mut slopes = std::mem::take(&mut self.scratch.slopes);
        rows.pass::<false, true>(
            rows.loss,
            rows.drawn(batch, self.draws.at(round.number)).inspect(|&index| rows.shard.row(index).prefetch()),
            &mut self.scratch.scores,
            #[inline(always)]
            |row, output| self.scalars.scale * row.dot(&v[output * width..][..width]),
            |_, slope| slopes.push(slope),
        );
        self.mix_and_decay(round, heard);
        let factor = -round.step * self.share() * rows.fraction / batch as f64;
        for RowSlope { row, output, slope } in slopes.drain(..) {
            self.add(output * width, rows.shard.row(row), factor * slope);
        }
        self.scratch.slopes = slopes;
    }

    #[inline(always)]
    fn step_on_all<'h>(
        &mut self,
        round: Round,
        heard: Option<Heard<'h, impl Iterator<Item = Term<'h>> + Clone>>,
        own: Option<&[f64]>,
    ) {
        let dimension = self.plan.stats.dimension;
        let mut vectors = std::mem::take(&mut self.scratch.vectors);
        vectors.clear();
        vectors.resize(2 * dimension, 0.0);
        let (w, gradient) = vectors.split_at_mut(dimension);
        set_scaled(w, self.scalars.scale, own.unwrap_or(self.pair.first));
        self.objective.add_gradient(w, self.share(), gradient, &mut self.scratch.scores);
        self.mix_and_decay(round, heard);
        self.add(0, Row::Dense(gradient), -round.step);
        self.scratch.vectors = vectors;
    }

    /// Adds w to the average. Then w ← Σⱼ Pᵢⱼ wⱼ − ημ·w, with P = I when nothing was heard.
    #[inline(always)]
    fn mix_and_decay<'h>(&mut self, round: Round, heard: Option<Heard<'h, impl Iterator<Item = Term<'h>> + Clone>>) {
        let Self { plan, pair, scalars, scratch, .. } = self;
        scalars.pending += round.weight * scalars.scale;
        scalars.total_weight += round.weight;
        let own = heard.as_ref().and_then(|heard| heard.own);
        let decay = plan.penalty.decay(round.step);
        if let Some(width) = plan.penalty.free_every {
            let v = own.unwrap_or(pair.first);
            scratch.intercepts.clear();
            let mut end = width;
            while end <= v.len() {
                scratch.intercepts.push(scalars.scale * v[end - 1]);
                end += width;
            }
        }
        let is_folded = match heard {
            Some(heard) => {
                scalars.scale *= heard.terms.clone().fold(decay, |kept, term| kept - term.factor);
                add_neighbours(pair, *scalars, heard);
                true
            }
            None => {
                scalars.scale *= decay;
                let is_small = !(LEAST_SCALE..=1.0).contains(&scalars.scale.abs());
                if is_small {
                    pair.rescale(None, scalars.pending, scalars.scale);
                }
                is_small
            }
        };
        if is_folded {
            scalars.scale = 1.0;
            scalars.pending = 0.0;
        }
        if let Some(width) = plan.penalty.free_every {
            // The scale has shrunk them with the rest, so they get that back.
            let lost = (1.0 - decay) / scalars.scale;
            for (output, intercept) in scratch.intercepts.iter().enumerate() {
                pair.first[(output + 1) * width - 1] += lost * intercept;
                pair.second[(output + 1) * width - 1] += -scalars.pending * lost * intercept;
            }
        }
    }

    /// w += factor·row from the entry `start` on, leaving the sum of past iterates as it is.
    #[inline(always)]
    fn add(&mut self, start: usize, row: Row, factor: f64) {
        if factor != 0.0 {
            let factor = factor * (1.0 / self.scalars.scale);
            self.pair.add(start, row, factor, -self.scalars.pending * factor);
        }
    }
}

/// Adds the neighbours' weighted vectors two at a time. The first pass also moves both scalars into the vectors.
#[inline(always)]
fn add_neighbours<'h>(pair: &mut Paired, scalars: Scalars, heard: Heard<'h, impl Iterator<Item = Term<'h>>>) {
    let Heard { mut terms, scale, own } = heard;
    let Some(first) = terms.next() else { return pair.rescale(own, scalars.pending, scalars.scale) };
    pair.blend(
        own,
        scalars.pending,
        scalars.scale,
        scale,
        [first, terms.next().unwrap_or(Term { factor: 0.0, ..first })],
    );
    while let Some(first) = terms.next() {
        pair.add_two(scale, [first, terms.next().unwrap_or(Term { factor: 0.0, ..first })]);
    }
}
