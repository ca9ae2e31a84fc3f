use super::{LocalObjective, Penalty};
use crate::base::parallel;
use crate::kernel::{ExactSum, add_scaled};

/// J over all nodes' local objectives at once. Only the simulator's measuring code has this view.
pub(crate) struct Pooled<'a> {
    pub(crate) objectives: Vec<&'a LocalObjective>,
    pub(crate) penalty: Penalty,
    pub(crate) dimension: usize,
    /// The factor on their sum: 1, unless they are a part of the rows that stands for the whole.
    pub(crate) weight: f64,
}

impl Pooled<'_> {
    /// About how many multiplications one pass over the rows takes.
    pub(crate) fn work(&self) -> usize {
        self.objectives.iter().map(|objective| objective.work()).sum::<usize>() + self.dimension
    }

    /// The local objectives' sum, and its gradient if asked for. The grouping is fixed, so threads change no bit.
    pub(super) fn sum(&self, w: &[f64], rounding: f64, mut gradient: Option<&mut [f64]>) -> f64 {
        let groups = (self.work() / (20_000 + 4 * self.dimension)).clamp(1, 8);
        let length = if gradient.is_some() { w.len() } else { 0 };
        let evaluate = |objectives: &[&LocalObjective]| {
            let mut value = ExactSum::default();
            let mut own = vec![0.0; length];
            objectives
                .iter()
                .for_each(|objective| value.add(objective.evaluate(w, rounding, (length > 0).then_some(&mut own))));
            (value.total(), own)
        };
        let parts = parallel::map(self.objectives.chunks(self.objectives.len().div_ceil(groups)), evaluate);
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
