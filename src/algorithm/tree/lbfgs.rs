//! Limited-memory BFGS over the tree. A round sums only the value and the gradient, so it suits many features.

use super::frame::{self, Solver};
use super::search::Search;
use crate::algorithm::method::{Configured, without_options};
use crate::algorithm::{Context, Family, Method, Needs, Plan, Problem, Request, Verdict};
use crate::base::error::{Error, Result};
use crate::base::record::recorded;
use crate::kernel::{Symmetric, dot, norm_squared};
use crate::objective::{Lbfgs, Point, descends_enough};
use crate::settings::{Batch, Key};

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Tree,
    batch: Batch::Full,
    takes: &[&[Key::L1]],
    read: |_| without_options(NEEDS, configure),
};

pub(super) const NEEDS: Needs =
    Needs { spectrum: false, coordinate_smoothness: true, neighbour_copies: false, long_rounds: true };

pub(super) fn configure(_: &Problem) -> Result<Configured> {
    Ok(frame::configured(5_000, |cx| {
        // Pairs of vectors, in at most about 500 MB.
        let memory = (30_000_000 / cx.plan.stats.dimension).clamp(3, 30);
        let preconditioner = if cx.is_root { preconditioner(cx) } else { Vec::new() };
        QuasiNewton {
            lbfgs: Lbfgs::new(memory, preconditioner, cx.plan.penalty),
            search: Search::default(),
            quiet_steps: 0,
            restarted: false,
        }
    }))
}

/// The Hessian's diagonal would help badly scaled columns and hurt the rest; its square root serves both.
fn preconditioner(cx: &Context) -> Vec<f64> {
    let stats = &cx.plan.stats;
    let mut diagonal = stats.coordinate_smoothness.clone();
    diagonal.resize(stats.dimension, stats.smoothness);
    cx.plan.penalty.add_curvature(&mut diagonal);
    let steepest = diagonal.iter().copied().fold(0.0, f64::max);
    diagonal
        .iter()
        .map(|entry| Some(1.0 / (entry.sqrt() * steepest.sqrt())).filter(|inverse| inverse.is_finite()).unwrap_or(1.0))
        .collect()
}

struct QuasiNewton {
    lbfgs: Lbfgs,
    search: Search,
    /// Steps in a row that promised next to nothing.
    quiet_steps: u64,
    /// The pairs were dropped after a search failed, and no step has passed since.
    restarted: bool,
}

recorded!(QuasiNewton { "lbfgs": lbfgs, "search": search, "quiet_steps": quiet_steps, "restarted": restarted });

/// It stops once the l2 term proves J within this share of the optimum, unless each step still gains a digit.
const PRECISION: f64 = 1e-8;
/// Or once several steps in a row promise less than this share.
const QUIET: f64 = 1e-14;
const MOST_QUIET_STEPS: u64 = 5;

impl Solver for QuasiNewton {
    const SECOND_ORDER: bool = false;

    fn decide(&mut self, plan: &Plan, point: Point, _: Symmetric) -> Result<Verdict> {
        if self.search.has_begun() {
            let from = &self.search.from;
            if !descends_enough(from, &from.least_subgradient(plan.penalty), &point) {
                return Ok(self.retreat(plan, point.value));
            }
            self.lbfgs.remember(from, &point);
            self.restarted = false;
        }
        let size = point.value.abs();
        let classifies = plan.loss.is_some_and(|loss| loss.description().labels.are_classes());
        if classifies && plan.can_separate() && size < 1e-9 * plan.stats.start_objective {
            return Err(Error::Diverged(
                "separation: the features predict every label perfectly, so the weights grow without bound and there is no fit. \
                 Give --l2 a value above 0".into(),
            ));
        }
        let earlier_descent = self.search.descent;
        let slope_squared = self.begin_search(plan, point);
        let descent = self.search.descent;
        self.quiet_steps = if descent <= QUIET * size { self.quiet_steps + 1 } else { 0 };
        let met = match plan.tolerance {
            Some(tolerance) => slope_squared.sqrt() <= tolerance,
            None => {
                let is_proved =
                    slope_squared <= 2.0 * plan.penalty.l2 * PRECISION * size && descent <= 0.1 * PRECISION * size;
                is_proved && (10.0 * descent > earlier_descent || self.quiet_steps > 0)
                    || self.quiet_steps >= MOST_QUIET_STEPS
            }
        };
        let in_rounding =
            slope_squared.sqrt() <= 1e-14 * plan.stats.start_gradient || self.quiet_steps >= 10 * MOST_QUIET_STEPS;
        Ok(if met || in_rounding { Verdict::Converged(None) } else { self.next_trial(plan) })
    }

    fn estimate(&self) -> &[f64] {
        &self.search.from.weights
    }
}

impl QuasiNewton {
    /// Returns the squared norm of J's least subgradient.
    fn begin_search(&mut self, plan: &Plan, from: Point) -> f64 {
        let slopes = from.least_subgradient(plan.penalty);
        let direction = self.lbfgs.direction(&slopes);
        let descent = -dot(&slopes, &direction);
        self.search.begin(from, direction, descent);
        norm_squared(&slopes)
    }

    /// A shorter step; failing that, one straight downhill; and if that gains nothing either, this is the optimum.
    fn retreat(&mut self, plan: &Plan, failed: f64) -> Verdict {
        self.search.shorten(failed);
        if self.search.is_exhausted() {
            if std::mem::replace(&mut self.restarted, true) {
                return Verdict::Converged(None);
            }
            self.lbfgs.forget();
            self.begin_search(plan, self.search.from.clone());
        }
        self.next_trial(plan)
    }

    fn next_trial(&self, plan: &Plan) -> Verdict {
        let Search { from, direction, length, .. } = &self.search;
        let weights = self.lbfgs.trial(&from.weights, &from.least_subgradient(plan.penalty), direction, *length);
        Verdict::Next(Request { weights, spread: false })
    }
}
