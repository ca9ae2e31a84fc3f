use super::{Penalty, Share};
use crate::kernel::{ExactSum, add_scaled};
use rayon::prelude::*;

/// J over all nodes' shares at once. Only the simulator's measuring code has this view.
pub(crate) struct Pooled<'a> {
    pub(crate) shares: Vec<&'a Share>,
    pub(crate) penalty: Penalty,
    pub(crate) dimension: usize,
    /// The factor on the shares' sum: 1, unless they are a part of the rows that stands for the whole.
    pub(crate) weight: f64,
}

impl Pooled<'_> {
    /// About how many multiplications one pass over the rows takes.
    pub(crate) fn work(&self) -> usize {
        self.shares.iter().map(|share| share.work()).sum::<usize>() + self.dimension
    }

    /// The shares' sum, and its gradient if asked for. The grouping is fixed, so threads change no bit.
    pub(super) fn sum(&self, w: &[f64], rounding: f64, mut gradient: Option<&mut [f64]>) -> f64 {
        let groups = (self.work() / (20_000 + 4 * self.dimension)).clamp(1, 8);
        let length = if gradient.is_some() { w.len() } else { 0 };
        let evaluate = |shares: &[&Share]| {
            let (mut value, mut own) = (ExactSum::default(), vec![0.0; length]);
            shares.iter().for_each(|share| value.add(share.evaluate(w, rounding, (length > 0).then_some(&mut own))));
            (value.total(), own)
        };
        let parts: Vec<_> = self.shares.par_chunks(self.shares.len().div_ceil(groups)).map(evaluate).collect();
        let mut total = ExactSum::default();
        gradient.iter_mut().for_each(|gradient| gradient.fill(0.0));
        for (value, own) in parts {
            total.add(value);
            gradient.iter_mut().for_each(|gradient| add_scaled(gradient, self.weight, &own));
        }
        self.weight * total.total()
    }

    pub(crate) fn value(&self, w: &[f64]) -> f64 {
        self.sum(w, 0.0, None) + self.penalty.value(w)
    }
}
