//! Consensus in the eigenbasis of P, where a round's cost does not depend on the number of features.
//!
//! With P = QΛQᵀ and Z = QᵀW, mixing and shrinking multiply mode k by λₖ − ημ. A node reads its row's score through its
//! row of Q, and adds its step to every mode. It agrees with the other engines to rounding, not to the bit.

use super::modes::Modes;
use crate::algorithm::{Ensemble, Plan};
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::base::random::{Purpose, Streams};
use crate::kernel::{Paired, Row, add_scaled, dot, simd};
use crate::objective::{LocalObjective, RowSlope, Rows};
use crate::settings::{Average, Batch};
use crate::topology::{Eigenbasis, Mixing};
use std::cell::Cell;
use std::ops::Range;

/// The most entries in [`Stretch::shares`].
const MOST_SHARES: usize = 1 << 21;

/// Rounds whose weights in the average are summed backward at their start, so that a step's whole share of the average
/// is known when it is made. Stretches double in length, so that what is counted in advance is never far more than what
/// has happened.
struct Stretch {
    rounds: Range<u64>,
    /// For each round and one more, and each mode: Rₖ(t) = weightₜ + factorₖ(t)·Rₖ(t + 1).
    shares: Vec<f64>,
}

struct Step {
    node: usize,
    slope: RowSlope,
}

pub(crate) struct Spectral<'a> {
    plan: &'a Plan,
    basis: Eigenbasis,
    rows: Vec<Option<&'a Rows>>,
    /// With the weighted sum of its iterates to the stretch's end, if no more steps were made.
    z: Modes,
    is_finite: bool,
    /// Free intercepts are not shrunk, so they and their sums so far are kept apart, by output and then by mode.
    intercepts: Vec<f64>,
    intercept_sums: Vec<f64>,
    stretch: Stretch,
    round: u64,
    total_weight: f64,
    steps: Vec<Step>,
    scores: Vec<f64>,
    /// Each one for every mode.
    factors: Vec<f64>,
    through_q: Vec<f64>,
    for_sums: Vec<f64>,
}

impl<'a> Spectral<'a> {
    pub(crate) fn new(plan: &'a Plan, mixing: &Mixing, objectives: Vec<&'a LocalObjective>) -> Result<Self> {
        let modes = mixing.len();
        let dimension = plan.stats.dimension;
        ensure!(
            modes <= limits::SPECTRAL_NODES,
            "{modes} nodes are above the limit of {} for --engine spectral",
            limits::SPECTRAL_NODES
        );
        let intercepts = vec![0.0; plan.penalty.free(dimension).count() * modes];
        Ok(Self {
            plan,
            basis: Eigenbasis::new(mixing),
            rows: objectives.into_iter().map(LocalObjective::rows).collect(),
            z: Modes::zeros(dimension, modes),
            is_finite: true,
            intercept_sums: intercepts.clone(),
            intercepts,
            stretch: Stretch { rounds: 1..1, shares: vec![0.0; modes] },
            round: 0,
            total_weight: 0.0,
            steps: Vec::new(),
            scores: Vec::new(),
            factors: vec![0.0; modes],
            through_q: vec![0.0; modes],
            for_sums: vec![0.0; modes],
        })
    }

    /// Whether it should be at least three times as fast, in a run long enough for that to matter.
    pub(crate) fn would_pay(plan: &Plan) -> bool {
        let stats = &plan.stats;
        let Batch::Rows(batch) = plan.batch else { return false };
        let rounds = plan.rounds as f64;
        let mixing = plan.schedule.exchanges(plan.rounds) * stats.width as f64;
        let in_modes = rounds * batch as f64 * stats.row_entries * (stats.nodes + 8) as f64;
        stats.nodes <= limits::SPECTRAL_NODES && mixing > 4.0 * in_modes && mixing * stats.nodes as f64 > 1e9
    }

    fn modes(&self) -> usize {
        self.factors.len()
    }

    #[inline(always)]
    fn set_factors(&mut self, round: u64, exchanges: bool) {
        let lost = self.plan.step(round) * self.plan.penalty.l2;
        for (factor, value) in self.factors.iter_mut().zip(&self.basis.values) {
            *factor = if exchanges { *value } else { 1.0 } - lost;
        }
    }

    fn begin_stretch(&mut self, first: u64) {
        let modes = self.modes();
        let length = (first as usize).min(MOST_SHARES / modes);
        self.stretch.rounds = first..first + length as u64;
        self.stretch.shares.clear();
        self.stretch.shares.resize((length + 1) * modes, 0.0);
        for (place, round) in (0..length).map(|place| (place, first + place as u64)).rev() {
            self.set_factors(round, self.plan.schedule.first_exchange(self.plan.seed, round..=round).is_some());
            let (shares, later) = self.stretch.shares[place * modes..].split_at_mut(modes);
            for ((share, later), factor) in shares.iter_mut().zip(later).zip(&self.factors) {
                *share = self.plan.average.weight(round) + factor * *later;
            }
        }
        self.for_sums
            .iter_mut()
            .zip(&self.stretch.shares)
            .zip(&self.z.scales)
            .for_each(|((factor, share), scale)| *factor = share * scale);
        for weight in 0..self.plan.stats.dimension {
            let Paired { first: stored, second: sums } = self.z.updated(weight);
            sums.iter_mut()
                .zip(stored)
                .zip(&self.for_sums)
                .for_each(|((sum, stored), factor)| *sum += factor * *stored);
        }
    }

    /// Rₖ of the round after the last that is complete.
    fn next_shares(stretch: &Stretch, round: u64, modes: usize) -> &[f64] {
        &stretch.shares[(round + 1 - stretch.rounds.start) as usize * modes..][..modes]
    }

    /// The indices of the first row that the node after this one draws, if it is sparse.
    #[inline(always)]
    fn next_indices(&self, node: usize) -> Option<&'a [u32]> {
        let next = if node + 1 < self.modes() { node + 1 } else { 0 };
        let shard = &self.rows[next]?.shard;
        let round = self.round + 1 + u64::from(next == 0);
        let row = shard.row(Streams::new(self.plan.seed, Purpose::Rows, next).at(round).below(shard.len()));
        if let Row::Sparse { indices, .. } = row { Some(indices) } else { None }
    }

    /// Notes the steps of one node, at the iterate before this round.
    #[inline(always)]
    fn find_steps(
        &mut self,
        node: usize,
        rows: &Rows,
        picks: impl ExactSizeIterator<Item = usize> + Clone,
        factor: f64,
    ) {
        let modes = self.modes();
        let width = self.plan.stats.width;
        for index in picks.clone() {
            for start in (0..rows.loss.outputs).map(|output| output * width) {
                for (feature, _) in rows.shard.row(index).entries() {
                    self.z.updated(start + feature);
                }
            }
        }
        // While this row is scored, the weights of the next are fetched one by one.
        let upcoming = Cell::new(self.next_indices(node));
        let q = self.basis.row(node);
        self.through_q.iter_mut().zip(q).zip(&self.z.scales).for_each(|((factor, q), scale)| *factor = q * scale);
        rows.pass::<false, true>(
            rows.loss,
            picks,
            &mut self.scores,
            #[inline(always)]
            |row, output| {
                let mut score = self
                    .intercepts
                    .get(output * modes..(output + 1) * modes)
                    .map_or(0.0, |intercept| dot(intercept, q) * last(row.values()));
                for (feature, value) in row.entries() {
                    upcoming.take().into_iter().flat_map(<[u32]>::split_first).for_each(|(&feature, rest)| {
                        self.z.prefetch(feature as usize);
                        upcoming.set(Some(rest));
                    });
                    score += value * dot(self.z.stored(output * width + feature), &self.through_q);
                }
                score
            },
            |_, slope| self.steps.push(Step { node, slope: RowSlope { slope: factor * slope.slope, ..slope } }),
        );
    }

    #[inline(always)]
    fn take_step(&mut self, Step { node, slope: RowSlope { row, output, slope } }: &Step) {
        let Some(rows) = self.rows[*node] else { return };
        self.is_finite &= slope.is_finite();
        let modes = self.modes();
        let row = rows.shard.row(*row);
        let q = self.basis.row(*node);
        let shares = Self::next_shares(&self.stretch, self.round, modes);
        for mode in 0..modes {
            self.through_q[mode] = slope * q[mode] / self.z.scales[mode];
            self.for_sums[mode] = slope * q[mode] * shares[mode];
        }
        let intercept = self.intercepts.get_mut(output * modes..(output + 1) * modes);
        let penalized = row.values().len() - usize::from(intercept.is_some());
        intercept.into_iter().for_each(|intercept| add_scaled(intercept, slope * last(row.values()), q));
        for (feature, value) in row.entries().take(penalized) {
            let weight = output * self.plan.stats.width + feature;
            let Paired { first: stored, second: sums } = self.z.updated(weight);
            add_scaled(stored, value, &self.through_q);
            add_scaled(sums, value, &self.for_sums);
        }
    }

    #[inline(always)]
    fn one_round(&mut self, round: u64, exchanges: bool) {
        if round == self.stretch.rounds.end {
            self.begin_stretch(round);
        }
        let plan = self.plan;
        let factor = -plan.step(round) * plan.stats.nodes as f64;
        for node in 0..self.modes() {
            let Some(rows) = self.rows[node] else { continue };
            match plan.batch {
                Batch::Rows(batch) => {
                    let draws = Streams::new(plan.seed, Purpose::Rows, node);
                    rows.shard.row(draws.at(round + 1).below(rows.shard.len())).prefetch();
                    self.find_steps(
                        node,
                        rows,
                        rows.drawn(batch, draws.at(round)),
                        factor * rows.fraction / batch as f64,
                    );
                }
                Batch::Full => self.find_steps(node, rows, rows.all(), factor / rows.total_weight),
            }
        }
        self.total_weight += plan.average.weight(round);
        add_scaled(&mut self.intercept_sums, plan.average.weight(round), &self.intercepts);
        if exchanges {
            self.intercepts
                .iter_mut()
                .zip(self.basis.values.iter().cycle())
                .for_each(|(intercept, value)| *intercept *= value);
        }
        self.set_factors(round, exchanges);
        self.z.multiply(&self.factors);
        self.round = round;
        let mut steps = std::mem::take(&mut self.steps);
        for step in steps.drain(..) {
            self.take_step(&step);
        }
        self.steps = steps;
    }
}

/// The intercept's feature, which every row ends with.
fn last(values: &[f64]) -> f64 {
    values[values.len() - 1]
}

impl Ensemble for Spectral<'_> {
    fn run(&mut self, rounds: Range<u64>, exchanges: bool, _: usize) {
        simd!(for round in rounds.clone() {
            self.one_round(round, exchanges && round == rounds.start);
        });
    }

    fn is_finite(&self) -> bool {
        self.is_finite
    }

    fn estimate(&self, node: usize) -> Vec<f64> {
        let modes = self.modes();
        let dimension = self.plan.stats.dimension;
        let q = self.basis.row(node);
        let is_last = self.plan.average == Average::Last || self.round == 0;
        let in_advance: Vec<f64> =
            q.iter().zip(Self::next_shares(&self.stretch, self.round, modes)).map(|(q, share)| q * share).collect();
        let entry = |weight: usize| match is_last {
            true => self.z.combine(weight, q),
            false => (dot(self.z.sums(weight), q) - self.z.combine(weight, &in_advance)) / self.total_weight,
        };
        let mut estimate: Vec<f64> = (0..dimension).map(entry).collect();
        for (output, place) in self.plan.penalty.free(dimension).enumerate() {
            estimate[place] = match is_last {
                true => dot(q, &self.intercepts[output * modes..]),
                false => dot(q, &self.intercept_sums[output * modes..]) / self.total_weight,
            };
        }
        estimate
    }
}
