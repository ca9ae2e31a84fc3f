//! Limited-memory BFGS over the tree. A round sums only the value and the gradient, so it suits many features.

use super::frame::{self, Answer, Solver};
use super::search::{self, Search};
use crate::algorithm::method::{Configured, without_options};
use crate::algorithm::{Family, Method, Needs, Plan, Problem, Request, Verdict};
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Streams};
use crate::base::record::recorded;
use crate::kernel::{dot, norm_squared};
use crate::objective::{Lbfgs, Loss, Point, descends_enough};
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
        let diagonal = if cx.is_root { diagonal(&cx.plan) } else { Vec::new() };
        QuasiNewton {
            lbfgs: Lbfgs::new(memory, preconditioner(&cx.plan, &diagonal), cx.plan.penalty),
            diagonal,
            search: Search::default(),
            quiet_steps: 0,
            restarted: false,
            first_end: None,
        }
    }))
}

/// A bound on the Hessian's.
fn diagonal(plan: &Plan) -> Vec<f64> {
    let mut diagonal = plan.stats.coordinate_smoothness.clone();
    diagonal.resize(plan.stats.dimension, plan.stats.smoothness);
    plan.penalty.add_curvature(&mut diagonal);
    diagonal
}

/// Dividing by the Hessian's diagonal would help badly scaled columns and hurt the rest; its square root serves both.
/// But no column is left more than this many times flatter than the steepest.
const MOST_FLATNESS: f64 = 200.0;

fn preconditioner(plan: &Plan, diagonal: &[f64]) -> Vec<f64> {
    let steepest = diagonal.iter().copied().fold(0.0, f64::max);
    let most_flatness = if plan.stats.checks_convergence { MOST_FLATNESS } else { f64::INFINITY };
    let inverse = |&entry: &f64| match 1.0 / (entry.sqrt() * steepest.sqrt()).min(most_flatness * entry) {
        inverse if inverse.is_finite() => inverse,
        _ => 1.0,
    };
    diagonal.iter().map(inverse).collect()
}

struct QuasiNewton {
    lbfgs: Lbfgs,
    diagonal: Vec<f64>,
    search: Search,
    /// Steps in a row that promised next to nothing.
    quiet_steps: u64,
    /// The pairs were dropped after a search failed, and no step has passed since.
    restarted: bool,
    /// For an objective of the user's own: where the first descent ended, while a second starts from beside it.
    first_end: Option<Point>,
}

recorded!(QuasiNewton {
    "lbfgs": lbfgs, "search": search, "quiet_steps": quiet_steps, "restarted": restarted, "first_end": first_end,
} skip { diagonal });

/// It stops once the l2 term proves J within this share of the optimum, unless each step still gains a digit.
const PRECISION: f64 = 1e-8;
/// Or once several steps in a row promise less than this share, and the gradient is flat.
const QUIET: f64 = 1e-14;
const LEAST_QUIET_STEPS: u64 = 5;
/// After so many it gives up.
const MOST_QUIET_STEPS: u64 = 200;
/// The gradient is flat when Σ gⱼ²/Hⱼⱼ, which has no units but J's, is this share of J. That bounds the gap by
/// [`PRECISION`] unless some column is within a millionth of depending on others.
const FLAT: f64 = 1e-20;
/// Where the model fits perfectly, that sum's rounding is this share of the starting J.
const PERFECT_FIT: f64 = 1e-28;
/// An objective of the user's own has no known Hessian. Its gradient is flat at this share of its norm at the start.
const FLAT_SLOPE: f64 = 1e-7;
/// With no penalty, a classifier's J falls to this share of its start only if the features predict every label.
const SEPARATED: f64 = 1e-9;
/// How far from the first descent's end the second starts, as a share of each weight or of 1.
const NUDGE: f64 = 1e-4;

impl Solver for QuasiNewton {
    const SECOND_ORDER: bool = false;

    fn decide(&mut self, plan: &Plan, Answer { weights, losses, is_last, .. }: Answer) -> Result<Verdict> {
        let point = Point::new(weights, losses.value, losses.gradient, plan.penalty);
        let has_ended = if !self.search.has_begun() {
            !point.value.is_finite() || self.arrive(plan, point)?
        } else if self.accepts(plan, &point) {
            self.lbfgs.remember(&self.search.from, &point);
            self.restarted = false;
            self.arrive(plan, point)?
        } else {
            self.retreat(plan, point.value)
        };
        let must_end = is_last && self.first_end.is_some();
        Ok(if has_ended || must_end { self.conclude(plan, is_last) } else { self.next_trial(plan) })
    }

    fn estimate(&self) -> &[f64] {
        &self.search.from.weights
    }
}

impl QuasiNewton {
    /// Armijo's test. Where J rounds too coarsely to show a gain and is convex, its slope tells.
    fn accepts(&self, plan: &Plan, point: &Point) -> bool {
        let from = &self.search.from;
        let still_falls = || {
            let step: Vec<f64> = point.weights.iter().zip(&from.weights).map(|(to, from)| to - from).collect();
            dot(&point.gradient, &step) + plan.penalty.arriving_slope(&point.weights, &step) < 0.0
        };
        let is_convex = plan.loss.is_some_and(Loss::is_convex);
        descends_enough(from, &from.least_subgradient(plan.penalty), point)
            || is_convex && point.value.is_finite() && still_falls()
    }

    /// Takes a point that has passed its test, and says whether the descent has ended.
    fn arrive(&mut self, plan: &Plan, point: Point) -> Result<bool> {
        let size = point.value.abs();
        let classifies = plan.loss.is_some_and(|loss| loss.description().labels.are_classes());
        if classifies && plan.can_separate() && size < SEPARATED * plan.stats.start_objective {
            return Err(Error::Diverged(
                "separation: the features predict every label perfectly, so the weights grow without bound and there is no fit. \
                 Give --l2 a value above 0".into(),
            ));
        }
        let earlier_descent = self.search.descent;
        self.begin_search(plan, point);
        let descent = self.search.descent;
        self.quiet_steps = if descent <= QUIET * size { self.quiet_steps + 1 } else { 0 };
        let is_done = match plan.tolerance {
            Some(_) => self.meets_tolerance(plan),
            None => {
                let is_proved = self.is_proved(plan, PRECISION) && descent <= 0.1 * PRECISION * size;
                let gains_a_digit = 10.0 * descent <= earlier_descent && self.quiet_steps == 0;
                is_proved && !gains_a_digit || self.quiet_steps >= LEAST_QUIET_STEPS && self.is_confirmed(plan)
            }
        };
        Ok(is_done || self.is_flat(plan, 0.0) || self.quiet_steps >= MOST_QUIET_STEPS)
    }

    fn slopes(&self, plan: &Plan) -> Vec<f64> {
        self.search.from.least_subgradient(plan.penalty)
    }

    /// Whether the l2 term proves J within this `share` of the optimum.
    fn is_proved(&self, plan: &Plan, share: f64) -> bool {
        norm_squared(&self.slopes(plan)) <= 2.0 * plan.penalty.l2 * share * self.search.from.value.abs()
    }

    /// Whether the gradient is flat to this `share` of J, or lost in rounding.
    fn is_flat(&self, plan: &Plan, share: f64) -> bool {
        let stats = &plan.stats;
        let slopes = self.slopes(plan);
        let size = self.search.from.value.abs();
        if plan.loss.is_none() {
            let slope = norm_squared(&slopes).sqrt();
            let is_level = slope <= FLAT_SLOPE * stats.start_gradient || self.search.descent <= share.sqrt() * size;
            return slope <= 1e-14 * stats.start_gradient || share > 0.0 && is_level;
        }
        let scaled = |(slope, curvature): (&f64, &f64)| if *curvature > 0.0 { slope * slope / curvature } else { 0.0 };
        // Columns that could not be centred are alike in their means, and only their variance tells them apart.
        let distinctness = stats.least_variance_share.map_or(1.0, |variance| (variance * PRECISION / FLAT).min(1.0));
        slopes.iter().zip(&self.diagonal).map(scaled).sum::<f64>()
            <= distinctness * (share * size + PERFECT_FIT * stats.start_objective)
    }

    fn meets_tolerance(&self, plan: &Plan) -> bool {
        let Some(tolerance) = plan.tolerance else { return false };
        let share = search::share_for(tolerance);
        let holds_in_any_units =
            plan.loss.is_none() || self.is_proved(plan, share) || self.is_flat(plan, FLAT.max(share * share));
        norm_squared(&self.slopes(plan)).sqrt() <= tolerance && holds_in_any_units
    }

    fn is_confirmed(&self, plan: &Plan) -> bool {
        !plan.stats.checks_convergence
            || self.is_proved(plan, PRECISION)
            || self.is_flat(plan, FLAT)
            || self.meets_tolerance(plan)
    }

    /// An objective of the user's own need not be convex, and a descent can end on a saddle. A second from beside it cannot.
    fn conclude(&mut self, plan: &Plan, is_last: bool) -> Verdict {
        if let Some(first) = self.first_end.take() {
            let gain_to_matter = PRECISION * (first.value.abs() + (plan.stats.start_objective - first.value).abs());
            if !self.search.has_begun() || self.search.from.value >= first.value - gain_to_matter {
                self.search.from = first;
                return Verdict::Converged(None);
            }
        } else if plan.loss.is_none() && plan.stats.checks_convergence && self.is_confirmed(plan) && !is_last {
            let first = std::mem::take(&mut self.search).from;
            let mut random = Streams::new(plan.seed, Purpose::Worker, 0).at(0);
            let nudged = |weight: &f64| weight + NUDGE * weight.abs().max(1.0) * (2.0 * random.unit() - 1.0);
            let weights = first.weights.iter().map(nudged).collect();
            self.first_end = Some(first);
            self.lbfgs.forget();
            self.quiet_steps = 0;
            self.restarted = false;
            return Verdict::Next(Request { weights, spread: false });
        }
        if self.is_confirmed(plan) { Verdict::Converged(None) } else { Verdict::Stalled(None) }
    }

    fn begin_search(&mut self, plan: &Plan, from: Point) {
        let slopes = from.least_subgradient(plan.penalty);
        let direction = self.lbfgs.direction(&slopes);
        let descent = -dot(&slopes, &direction);
        self.search.begin(from, direction, descent);
    }

    /// A shorter step, and failing that one straight downhill. True if that has gained nothing either.
    fn retreat(&mut self, plan: &Plan, failed: f64) -> bool {
        self.search.shorten(failed);
        if self.search.is_exhausted() {
            if std::mem::replace(&mut self.restarted, true) {
                return true;
            }
            self.lbfgs.forget();
            self.begin_search(plan, self.search.from.clone());
        }
        false
    }

    fn next_trial(&self, plan: &Plan) -> Verdict {
        let Search { from, direction, length, .. } = &self.search;
        let weights = self.lbfgs.trial(&from.weights, &self.slopes(plan), direction, *length);
        Verdict::Next(Request { weights, spread: false })
    }
}
