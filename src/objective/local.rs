//! One node's part of the objective, without the penalty.

use super::cox::Cox;
use super::custom::Objective;
use super::description::Labels;
use super::expansion::{Axis, Expansion, SecondOrder, turn};
use super::negative_binomial::{ThetaRequest, ThetaSums};
use super::rows::Rows;
use crate::kernel::{Symmetric, add_scaled};
use std::sync::Arc;

pub(crate) enum LocalObjective {
    Rows(Rows),
    Cox(Cox),
    Custom(Arc<dyn Objective>),
    /// A hub's.
    Nothing,
}

impl LocalObjective {
    pub(crate) fn of(rows: Rows) -> Self {
        if rows.description().labels == Labels::Events { Self::Cox(Cox::new(rows)) } else { Self::Rows(rows) }
    }

    pub(crate) fn rows(&self) -> Option<&Rows> {
        if let Self::Rows(rows) | Self::Cox(Cox { rows, .. }) = self { Some(rows) } else { None }
    }

    /// Adds `factor` times the gradient to `out`. `scratch` is reused so that rounds do not allocate.
    pub(crate) fn add_gradient(&self, w: &[f64], factor: f64, out: &mut [f64], scratch: &mut Vec<f64>) {
        match self {
            Self::Rows(rows) => {
                rows.add_gradient::<false>(rows.loss, rows.all(), scratch, w, factor / rows.total_weight, out);
            }
            Self::Cox(cox) => add_scaled(out, factor, &cox.expand(w, None, &[]).gradient),
            Self::Custom(objective) => {
                scratch.clear();
                scratch.resize(w.len(), 0.0);
                objective.evaluate(w, scratch);
                add_scaled(out, factor, scratch);
            }
            Self::Nothing => {}
        }
    }

    pub(crate) fn gradient(&self, w: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; w.len()];
        self.add_gradient(w, 1.0, &mut gradient, &mut Vec::new());
        gradient
    }

    pub(crate) fn value(&self, w: &[f64]) -> f64 {
        self.evaluate(w, 0.0, None)
    }

    /// See [`Rows::evaluate`].
    pub(crate) fn evaluate(&self, w: &[f64], rounding: f64, gradient: Option<&mut [f64]>) -> f64 {
        match self {
            Self::Rows(rows) => rows.evaluate(w, rounding, gradient),
            Self::Cox(cox) => {
                let own = cox.expand(w, None, &[]);
                gradient.into_iter().for_each(|gradient| add_scaled(gradient, 1.0, &own.gradient));
                own.value
            }
            Self::Custom(objective) => {
                let mut own = vec![0.0; w.len()];
                let value = objective.evaluate(w, &mut own);
                gradient.into_iter().for_each(|gradient| add_scaled(gradient, 1.0, &own));
                value
            }
            Self::Nothing => 0.0,
        }
    }

    /// The value and the gradient at `w`, and the matrix `second_order` if one is wanted, with the `axes` in place.
    pub(crate) fn expand(&self, w: &[f64], second_order: Option<SecondOrder>, axes: &[Axis]) -> Expansion {
        if let Self::Cox(cox) = self {
            return cox.expand(w, second_order, axes);
        }
        let mut gradient = vec![0.0; w.len()];
        let value = self.evaluate(w, 0.0, Some(&mut gradient));
        let mut expansion = Expansion { value, gradient, matrix: Symmetric::default() };
        let Some(which) = second_order else { return expansion };
        expansion.matrix = Symmetric::zeros(w.len());
        match self {
            Self::Rows(rows) if which == SecondOrder::GradientSpread && !rows.shard.unshared.clusters.is_empty() => {
                expansion.matrix = rows.spread_of_clusters(w, axes);
                turn(axes, &mut expansion.gradient);
            }
            Self::Rows(rows) => {
                rows.add_second_order(which, w, &mut expansion.matrix);
                rows.set_along(axes, which, w, &mut expansion);
            }
            Self::Custom(_) => unreachable!("methods of the second order refuse an objective of the user's own"),
            Self::Cox(_) | Self::Nothing => {}
        }
        expansion
    }

    /// [`Self::expand`] for the negative binomial at one θ, with the sums that θ's own steps come from.
    pub(crate) fn expand_with_theta(
        &self,
        w: &[f64],
        which: SecondOrder,
        request: ThetaRequest,
        axes: &[Axis],
    ) -> (Expansion, ThetaSums) {
        match self.rows() {
            Some(rows) => rows.expand_with_theta(w, which, request, axes),
            None => (self.expand(w, Some(which), axes), ThetaSums::default()),
        }
    }

    /// About how many multiplications a full gradient takes.
    pub(crate) fn work(&self) -> usize {
        match self {
            Self::Rows(rows) | Self::Cox(Cox { rows, .. }) => {
                (rows.shard.entries() + 16 * rows.shard.len()) * rows.loss.outputs
            }
            Self::Custom(objective) => 16 * objective.dimension(),
            Self::Nothing => 0,
        }
    }
}
