//! Newton's steps, w ← w − t·H⁻¹∇J with t = 1 unless J fails to fall, and telling when they have ended.
//!
//! Every test here is on the descent ∇JᵀH⁻¹∇J, twice the fall that a step promises. It does not depend on the columns' units.

use super::basis::Basis;
use super::design::Design;
use super::frame::Answer;
use super::proximal;
use super::search::{self, Search};
use crate::algorithm::{Plan, Verdict};
use crate::base::error::{Error, Result, ensure};
use crate::base::record::recorded;
use crate::kernel::{Cholesky, Symmetric, add_scaled, dot, norm_squared};
use crate::objective::{Labels, Link, Loss, Penalty, Point, Shape};
use std::ops::RangeInclusive;

/// A step that promises less than this share of J is the last. It is still taken, which squares what is left.
const PRECISION: f64 = 1e-10;
/// The errors come from the Hessian before that step, so it must be shorter still.
const PRECISION_FOR_ERRORS: f64 = 1e-17;
/// Where the model fits perfectly, J itself falls to 0. A descent of this share of the starting J is the square of a
/// residual's rounding.
const PERFECT_FIT: f64 = 1e-26;
/// Below this share of J, a descent that has stopped shrinking is the gradient's rounding.
const ROUNDING: f64 = 1e-13;
/// Scores that are small differences of large terms round more, and may hold the descent at up to this share.
const COARSE_ROUNDING: f64 = 1e-8;
/// That is taken to be so after this many steps in a row that fail to halve it.
const MOST_IDLE_STEPS: u64 = 4;
/// Armijo's constant: the share of its promise that a step must keep.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// A step has reached the least point of its line once this share of the slope is left.
const LEVEL: f64 = 0.01;
/// Where the optimum is at infinity, each step moves some rows' scores by 1, and the descent shrinks by the factor 1/e.
/// Near a finite optimum it is squared.
const DRIFTING_RATIOS: RangeInclusive<f64> = 0.1..=0.75;
const LEAST_DRIFTING_STEPS: u64 = 5;
/// An outlier drifts too, until the descent is about the other rows' spread over its own size. So this is small.
const STANDSTILL: f64 = 1e-13;
/// Under Cox's model, one step can leap to where a weight has less than this share of its first curvature left.
const COLLAPSED: f64 = 1e-10;
/// An outlier's leaving does that too, but the other rows then give the weight a z² above this.
const UNDETERMINED: f64 = 1e-6;
/// A column depends on others when they leave less than this share of its square unexplained.
const DEPENDENT: f64 = 1e-20;
/// Rounds in a row in which the axes may be turned. Each gains about eight digits.
const MOST_TURNS: u64 = 4;
/// Coordinate descent cannot tell uncentred columns apart whose variance is a smaller share of their mean square.
const LEAST_SHARE_FOR_L1: f64 = 1e-9;

pub(super) enum Outcome {
    Next(Verdict),
    /// The steps have ended, with this Hessian.
    End {
        hessian: Symmetric,
        is_confirmed: bool,
    },
    /// There is no optimum: the weights go on along the search's direction for ever.
    Separation,
}

#[derive(Default)]
pub(super) struct Descent {
    pub(super) search: Search,
    pub(super) basis: Basis,
    /// The search's direction along the axes; empty where it is found by coordinate descent.
    step: Vec<f64>,
    /// The weights that stay at 0 since their columns depend on others, or since they are left out.
    pub(super) held: Vec<usize>,
    /// Those that seemed to depend on others at the start, until a sum along their axes tells.
    suspects: Vec<usize>,
    /// Each weight's curvature at the start, and when it was last summed along its own axis.
    pub(super) first_diagonal: Vec<f64>,
    pub(super) diagonal: Vec<f64>,
    /// Steps in a row of each kind.
    drifting_steps: u64,
    idle_steps: u64,
    turns: u64,
}

recorded!(Descent {
    "search": search, "basis": basis, "step": step, "dependent": held, "suspects": suspects,
    "first_diagonal": first_diagonal, "diagonal": diagonal, "drifting_steps": drifting_steps, "idle_steps": idle_steps,
    "turns": turns,
} retired { "first_hessian", "last_move" });

/// What the Hessian's factor says of the step that comes from it.
#[derive(Clone, Copy, PartialEq)]
enum Rank {
    Full,
    /// Some axes were turned, and the next round will tell more.
    Turning,
    /// Some weights could not be moved.
    Deficient,
}

impl Descent {
    /// From the start, over all weights but those `held`.
    pub(super) fn without(held: Vec<usize>) -> Self {
        Self { held, ..Self::default() }
    }

    /// For an objective that has changed, over the same weights and along the same axes.
    pub(super) fn restart(&mut self) {
        *self = Self { basis: std::mem::take(&mut self.basis), ..Self::without(std::mem::take(&mut self.held)) };
    }

    /// `design` is None under a penalty.
    pub(super) fn advance(&mut self, plan: &Plan, design: Option<&Design>, answer: Answer) -> Result<Outcome> {
        let (point, hessian) = self.basis.add_penalty(answer.weights, answer.losses, plan.penalty);
        if self.search.has_begun() && !self.accepts(plan, &point) {
            self.search.shorten(point.value);
            if !self.search.is_exhausted() {
                return Ok(self.next_trial());
            } else if self.search.descent > COARSE_ROUNDING * self.size(plan) || !point.value.is_finite() {
                return Err(Error::Diverged(
                    "newton found no step that lowers the objective; scale the data with --scale, or raise --l2".into(),
                ));
            }
        }
        ensure!(point.value.is_finite(), "the Hessian overflows at the start; use --scale max-abs");
        self.note_diagonal(&hessian, plan.stats.dimension);
        let earlier_descent = if self.search.has_begun() { self.search.descent } else { f64::INFINITY };
        let rank = match plan.penalty.l1 > 0.0 {
            true => self.find_proximal_step(plan, point, &hessian),
            false => self.find_step(plan, design, point, &hessian),
        };
        let ratio = self.search.descent / earlier_descent;
        self.drifting_steps = if DRIFTING_RATIOS.contains(&ratio) { self.drifting_steps + 1 } else { 0 };
        self.idle_steps = if ratio >= 0.5 { self.idle_steps + 1 } else { 0 };

        if plan.can_separate() && (self.is_drifting(plan) || rank == Rank::Deficient) {
            return Ok(Outcome::Separation);
        }
        let meets_tolerance = self.meets_tolerance(plan);
        let has_ended = meets_tolerance || self.is_precise(plan) || self.is_lost_in_rounding(plan);
        if rank == Rank::Turning || !has_ended && !self.is_stuck(plan) {
            return Ok(self.next_trial());
        }
        if plan.can_separate() && !self.collapsed(plan).is_empty() {
            return Ok(Outcome::Separation);
        }
        if !meets_tolerance {
            self.search.from.weights = self.trial();
        }
        let is_near_enough = has_ended || self.search.descent <= PRECISION * self.size(plan);
        Ok(Outcome::End { hessian, is_confirmed: is_near_enough && rank == Rank::Full })
    }

    /// The weights along which Cox's likelihood has become flat, since it rises for ever.
    pub(super) fn collapsed(&self, plan: &Plan) -> Vec<usize> {
        let is_cox = plan.loss.is_some_and(|loss| loss.description().labels == Labels::Events);
        let has_collapsed = |&place: &usize| {
            let (weight, curvature) = (self.search.from.weights[place], self.diagonal[place]);
            weight != 0.0
                && curvature < COLLAPSED * self.first_diagonal[place]
                && weight * weight * curvature * plan.stats.total_weight() < UNDETERMINED
        };
        (0..plan.stats.dimension).filter(|_| is_cox).filter(has_collapsed).collect()
    }

    /// What J's rounding is measured against. A likelihood with no dispersion has units of its own, of about 1 a row.
    fn size(&self, plan: &Plan) -> f64 {
        let least =
            if plan.loss.is_some_and(Loss::has_dispersion) { f64::EPSILON * plan.stats.start_objective } else { 1.0 };
        self.search.from.value.abs().max(least)
    }

    /// With no penalty, only the last steps tell separation from a fit and give exact errors, so none is saved.
    fn heeded_tolerance(plan: &Plan) -> Option<f64> {
        if plan.penalty.is_zero() && plan.stats.checks_convergence { None } else { plan.tolerance }
    }

    fn meets_tolerance(&self, plan: &Plan) -> bool {
        let Search { from, descent, .. } = &self.search;
        Self::heeded_tolerance(plan).is_some_and(|tolerance| {
            let slope = norm_squared(&from.least_subgradient(plan.penalty)).sqrt();
            slope <= tolerance && *descent <= search::share_for(tolerance) * from.value.abs()
        })
    }

    fn is_precise(&self, plan: &Plan) -> bool {
        let precision = if plan.penalty.is_zero() { PRECISION_FOR_ERRORS } else { PRECISION };
        Self::heeded_tolerance(plan).is_none() && self.search.descent <= precision * self.search.from.value.abs()
    }

    fn is_lost_in_rounding(&self, plan: &Plan) -> bool {
        let descent = self.search.descent;
        let fits_perfectly = descent <= PERFECT_FIT * plan.stats.start_objective.max(self.size(plan));
        // Beside a column far from 0 that cannot be centred, a residual rounds by more than a perfect fit leaves of it.
        let fits_as_doubles_allow =
            self.idle_steps >= MOST_IDLE_STEPS && descent <= f64::EPSILON * plan.stats.start_objective;
        fits_perfectly
            || fits_as_doubles_allow
            || self.idle_steps > 0 && descent <= ROUNDING * self.search.from.value.abs()
    }

    fn is_stuck(&self, plan: &Plan) -> bool {
        self.idle_steps >= MOST_IDLE_STEPS && self.search.descent <= COARSE_ROUNDING * self.size(plan)
    }

    fn is_drifting(&self, plan: &Plan) -> bool {
        self.drifting_steps >= LEAST_DRIFTING_STEPS
            && self.search.descent <= STANDSTILL * plan.stats.start_objective.min(1.0)
    }

    /// Armijo's test. Where J rounds too coarsely to show a gain, its slope tells, since J is convex.
    fn accepts(&self, plan: &Plan, point: &Point) -> bool {
        let Search { from, descent, length, direction } = &self.search;
        let noise = PRECISION * from.value.abs();
        let falls_enough = point.value <= from.value - SUFFICIENT_DECREASE * length * descent;
        let is_too_short_to_show = *descent <= noise && point.value <= from.value + noise;
        let step = if self.step.is_empty() { direction } else { &self.step };
        let slope = dot(&point.gradient, step) + plan.penalty.arriving_slope(&point.weights, direction);
        falls_enough || is_too_short_to_show || point.value.is_finite() && slope <= LEVEL * descent
    }

    fn trial(&self) -> Vec<f64> {
        let mut weights = self.search.from.weights.clone();
        add_scaled(&mut weights, self.search.length, &self.search.direction);
        weights
    }

    fn next_trial(&self) -> Outcome {
        Outcome::Next(self.basis.request(self.trial(), false))
    }

    fn note_diagonal(&mut self, hessian: &Symmetric, dimension: usize) {
        self.diagonal.resize(dimension, 0.0);
        for place in (0..dimension).filter(|&place| !self.basis.is_turned(place)) {
            self.diagonal[place] = hessian.get(place, place);
        }
        if self.first_diagonal.is_empty() {
            self.first_diagonal.clone_from(&self.diagonal);
        }
    }

    /// The factor over the weights that may move. Intercepts come first, so that it is a column which depends on them.
    pub(super) fn factor(&self, plan: &Plan, design: Option<&Design>, hessian: &Symmetric) -> Cholesky {
        let width = plan.stats.width;
        let mut free: Vec<usize> = (0..plan.stats.dimension).filter(|place| !self.held.contains(place)).collect();
        match design {
            Some(design) => {
                free.retain(|place| design.references.binary_search(place).is_err());
                free.sort_by_key(|place| !(design.intercept_factors.is_some() && place % width == width - 1));
            }
            None => {
                // Under a softmax, free intercepts are fixed only up to a constant, so the last stays.
                let is_softmax = plan.loss.is_some_and(|loss| loss.description().link == Link::Softmax);
                if is_softmax && plan.penalty.free_every.is_some() {
                    free.pop();
                }
            }
        }
        Cholesky::new(hessian, free)
    }

    fn find_proximal_step(&mut self, plan: &Plan, point: Point, hessian: &Symmetric) -> Rank {
        let target = proximal::minimize(&point, hessian, plan.penalty);
        let direction: Vec<f64> = target.iter().zip(&point.weights).map(|(to, from)| to - from).collect();
        let corners = Penalty { l2: 0.0, ..plan.penalty };
        let descent = corners.value(&point.weights) - corners.value(&target) - dot(&point.gradient, &direction);
        self.search.begin(point, direction, descent);
        let are_too_alike = plan.stats.least_variance_share.is_some_and(|share| share < LEAST_SHARE_FOR_L1);
        if are_too_alike { Rank::Deficient } else { Rank::Full }
    }

    fn find_step(&mut self, plan: &Plan, design: Option<&Design>, point: Point, hessian: &Symmetric) -> Rank {
        let is_first = !self.search.has_begun();
        let mut factor = self.factor(plan, design, hessian);
        if self.hold_dependent_suspects(&factor, hessian) {
            factor = self.factor(plan, design, hessian);
        }
        let mut step: Vec<f64> = factor.solve(&point.gradient).iter().map(|uphill| -uphill).collect();
        let descent = -dot(&point.gradient, &step);
        self.search.begin(point, self.basis.in_weights(&step), descent);

        let is_unpenalized = plan.penalty.is_zero();
        if is_unpenalized && plan.loss.is_some_and(|loss| loss.description().shape == Shape::PartlyFlat) {
            // Rows leave the Hessian as they come to be fitted, and may take its rank with them.
            return Rank::Full;
        }
        // Steps need few digits of the factor, and standard errors all of them.
        let needs_turn = !factor.weak.is_empty() && (is_unpenalized || !factor.dependent.is_empty());
        let turns =
            needs_turn && plan.stats.checks_convergence && self.turns < MOST_TURNS && self.basis.has_room_for(&factor);
        let is_finding_dependents = is_first && is_unpenalized;
        if is_finding_dependents {
            // At the start all rows weigh about the same, so what depends on others here does so in the data.
            for &place in &factor.dependent {
                let gets_axis = turns && factor.weak.iter().any(|column| column.coordinate == place);
                if gets_axis { &mut self.suspects } else { &mut self.held }.push(place);
            }
        }
        self.turns = if turns { self.turns + 1 } else { 0 };
        if turns {
            self.basis.turn(&factor, hessian, &mut step);
        }
        self.step = step;
        match (turns, factor.dependent.is_empty() || is_finding_dependents) {
            (true, _) => Rank::Turning,
            (false, true) => Rank::Full,
            (false, false) => Rank::Deficient,
        }
    }

    /// Whether any turned out to depend on others.
    fn hold_dependent_suspects(&mut self, factor: &Cholesky, hessian: &Symmetric) -> bool {
        let held_before = self.held.len();
        for place in std::mem::take(&mut self.suspects) {
            let pivot = factor.weak.iter().find(|column| column.coordinate == place).map_or(1.0, |column| column.pivot);
            if pivot * hessian.get(place, place) <= DEPENDENT * self.first_diagonal[place] {
                self.held.push(place);
                self.basis.remove(place);
            }
        }
        self.held.len() > held_before
    }
}
