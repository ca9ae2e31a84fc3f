//! Each weight's value in every mode, under factors that change each round without a pass over the weights.

use crate::kernel::{Paired, prefetch};

/// A scale that leaves this range ends an epoch.
const SCALES: std::ops::Range<f64> = 1e-130..1e130;
/// A factor below this is taken as 0, which keeps clear of subnormal numbers.
const NEGLIGIBLE: f64 = 1e-200;
/// Epochs between two passes over all weights.
const EPOCHS: usize = 256;

/// A weight's value in mode k is `scales[k]` times what is stored, once the weight is up to date.
///
/// A mode whose factor is near 0 would have to be folded into every weight every few rounds. An epoch ends instead, and
/// each weight catches up when a row next touches it.
pub(super) struct Modes {
    modes: usize,
    pub(super) scales: Vec<f64>,
    /// From `start` on, each weight's value in every mode and then its sum in every mode, so that a step finds both in
    /// the fewest cache lines.
    stored: Vec<f64>,
    start: usize,
    /// The epoch that each weight was last brought up to.
    epochs: Vec<u8>,
    /// For each earlier epoch and each mode, the factor from there to this one.
    catch_up: Vec<f64>,
    epoch: u8,
}

impl Modes {
    pub(super) fn zeros(weights: usize, modes: usize) -> Self {
        let catch_up = Vec::with_capacity(EPOCHS * modes);
        let stored = vec![0.0; 2 * weights * modes + 8];
        Self {
            modes,
            scales: vec![1.0; modes],
            start: stored.as_ptr().align_offset(64).min(8),
            stored,
            epochs: vec![0; weights],
            catch_up,
            epoch: 0,
        }
    }

    /// Multiplies every weight's modes by `factors`.
    #[inline(always)]
    pub(super) fn multiply(&mut self, factors: &[f64]) {
        self.scales.iter_mut().zip(factors).for_each(|(scale, factor)| *scale *= factor);
        if !self.scales.iter().all(|scale| SCALES.contains(&scale.abs())) {
            self.end_epoch();
        }
    }

    fn end_epoch(&mut self) {
        if usize::from(self.epoch) + 1 == EPOCHS {
            (0..self.epochs.len()).for_each(|weight| _ = self.updated(weight));
            self.epochs.fill(0);
            self.catch_up.clear();
            self.epoch = 0;
        }
        self.catch_up.resize(self.catch_up.len() + self.modes, 1.0);
        for factors in self.catch_up.chunks_exact_mut(self.modes) {
            for (factor, scale) in factors.iter_mut().zip(&self.scales) {
                *factor = if factor.abs() < NEGLIGIBLE / scale.abs() { 0.0 } else { *factor * scale };
            }
        }
        self.scales.fill(1.0);
        self.epoch += 1;
    }

    /// What is stored of a weight, brought up to date, and its sums.
    #[inline(always)]
    pub(super) fn updated(&mut self, weight: usize) -> Paired<'_> {
        let (stored, sums) =
            self.stored[self.start + 2 * weight * self.modes..][..2 * self.modes].split_at_mut(self.modes);
        if self.epochs[weight] != self.epoch {
            let factors = &self.catch_up[usize::from(self.epochs[weight]) * self.modes..];
            stored.iter_mut().zip(factors).for_each(|(stored, factor)| *stored *= factor);
            self.epochs[weight] = self.epoch;
        }
        Paired { first: stored, second: sums }
    }

    /// What is stored of a weight, whether or not it is up to date.
    #[inline(always)]
    pub(super) fn stored(&self, weight: usize) -> &[f64] {
        &self.stored[self.start + 2 * weight * self.modes..][..self.modes]
    }

    pub(super) fn sums(&self, weight: usize) -> &[f64] {
        &self.stored[self.start + (2 * weight + 1) * self.modes..][..self.modes]
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, weight: usize) {
        prefetch(&self.epochs[weight..=weight]);
        prefetch(&self.stored[self.start + 2 * weight * self.modes..][..2 * self.modes]);
    }

    /// Σₖ factorsₖ times the weight's value in mode k.
    pub(super) fn combine(&self, weight: usize, factors: &[f64]) -> f64 {
        let behind = self.catch_up.get(usize::from(self.epochs[weight]) * self.modes..).unwrap_or_default();
        let value = |mode: usize| self.stored(weight)[mode] * behind.get(mode).unwrap_or(&1.0) * self.scales[mode];
        factors.iter().enumerate().map(|(mode, factor)| factor * value(mode)).sum()
    }
}
