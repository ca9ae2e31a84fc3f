//! A node's iterate w and the average of its past iterates, kept so that a round alone costs only its rows' entries.

use crate::kernel::{Paired, Row, Term};
use crate::objective::Penalty;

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

/// What a node mixes with in a round that communicates.
#[derive(Clone, Copy)]
pub(super) struct Heard<'a, T> {
    /// Each neighbour's weight and vector, in node order. Its iterate is `scale` times that vector.
    pub(super) terms: T,
    pub(super) scale: f64,
    /// The node's own v, if the round is to write the new one elsewhere.
    pub(super) own: Option<&'a [f64]>,
}

/// A view of vectors that a real node or the simulator owns.
pub(super) struct Iterate<'a> {
    /// v and u.
    pub(super) pair: Paired<'a>,
    pub(super) scalars: Scalars,
    /// Each output's free intercept before this round's step.
    pub(super) intercepts: &'a mut Vec<f64>,
}

impl Iterate<'_> {
    #[inline(always)]
    pub(super) fn add_to_average(&mut self, weight: f64) {
        self.scalars.pending += weight * self.scalars.scale;
        self.scalars.total_weight += weight;
    }

    /// w ← Σⱼ Pᵢⱼ·wⱼ − step·μ·w, with P = I when nothing was heard.
    #[inline(always)]
    pub(super) fn mix_and_decay<'h>(
        &mut self,
        heard: Option<Heard<'h, impl Iterator<Item = Term<'h>> + Clone>>,
        penalty: Penalty,
        step: f64,
    ) {
        let decay = penalty.decay(step);
        if let Some(width) = penalty.free_every {
            self.keep_intercepts(heard.as_ref().and_then(|heard| heard.own), width);
        }
        match heard {
            Some(heard) => self.mix(heard, decay),
            None => self.decay(decay),
        }
        if let Some(width) = penalty.free_every {
            self.restore_intercepts(decay, width);
        }
    }

    /// w += factor·row from the entry `start` on, leaving the sum of past iterates as it is.
    #[inline(always)]
    pub(super) fn add(&mut self, start: usize, row: Row, factor: f64) {
        if factor != 0.0 {
            let factor = factor * (1.0 / self.scalars.scale);
            self.pair.add(start, row, factor, -self.scalars.pending * factor);
        }
    }

    #[inline(always)]
    fn decay(&mut self, decay: f64) {
        self.scalars.scale *= decay;
        if !(LEAST_SCALE..=1.0).contains(&self.scalars.scale.abs()) {
            self.pair.rescale(None, self.scalars.pending, self.scalars.scale);
            self.mark_folded();
        }
    }

    /// Adds the neighbours' weighted vectors two at a time. The first pass also moves both scalars into the vectors.
    #[inline(always)]
    fn mix<'h>(&mut self, heard: Heard<'h, impl Iterator<Item = Term<'h>> + Clone>, decay: f64) {
        let Heard { mut terms, scale, own } = heard;
        // Pᵢᵢ is what the neighbours' weights leave of 1.
        let kept = self.scalars.scale * terms.clone().fold(decay, |kept, term| kept - term.factor);
        let pending = self.scalars.pending;
        self.mark_folded();
        let Some(first) = terms.next() else { return self.pair.rescale(own, pending, kept) };
        self.pair.blend(own, pending, kept, scale, [first, terms.next().unwrap_or(Term { factor: 0.0, ..first })]);
        while let Some(first) = terms.next() {
            self.pair.add_two(scale, [first, terms.next().unwrap_or(Term { factor: 0.0, ..first })]);
        }
    }

    /// v is w again, and u the whole sum.
    #[inline(always)]
    fn mark_folded(&mut self) {
        self.scalars.scale = 1.0;
        self.scalars.pending = 0.0;
    }

    #[inline(always)]
    fn keep_intercepts(&mut self, own: Option<&[f64]>, width: usize) {
        let v = own.unwrap_or(self.pair.first);
        self.intercepts.clear();
        let mut end = width;
        while end <= v.len() {
            self.intercepts.push(self.scalars.scale * v[end - 1]);
            end += width;
        }
    }

    /// The penalty does not act on a free intercept, so it gets back what the decay took from it with the rest.
    #[inline(always)]
    fn restore_intercepts(&mut self, decay: f64, width: usize) {
        let lost = (1.0 - decay) / self.scalars.scale;
        for (output, intercept) in self.intercepts.iter().enumerate() {
            self.pair.first[(output + 1) * width - 1] += lost * intercept;
            self.pair.second[(output + 1) * width - 1] += -self.scalars.pending * lost * intercept;
        }
    }
}
