//! Newton's method: w ← w − t·H⁻¹∇J, with t = 1 unless J fails to fall. With no penalty, H also gives standard errors.

use super::design::Design;
use super::frame::{self, Solver};
use super::search::Search;
use super::{proximal, variances};
use crate::algorithm::method::Configured;
use crate::algorithm::{Family, Method, Needs, Options, Plan, Problem, Request, Verdict};
use crate::base::error::{Error, Result, bail, ensure};
use crate::base::limits;
use crate::base::record::{Recorded, Value, recorded};
use crate::data::Words;
use crate::kernel::{Cholesky, Symmetric, add_scaled, dot, norm_squared};
use crate::objective::{Link, Penalty, Point, Shape};
use crate::settings::{Batch, Key, Settings};
use std::sync::Arc;

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Tree,
    batch: Batch::Full,
    takes: &[&[Key::L1, Key::Robust, Key::Reference]],
    read: |settings| Ok(Box::new(NewtonOptions::read(settings)?)),
};

pub(super) struct NewtonOptions {
    robust: bool,
    references: Option<Vec<Words>>,
}

impl NewtonOptions {
    pub(super) fn read(settings: &Settings) -> Result<Self> {
        let options = Self { robust: settings.robust == Some(true), references: settings.reference.clone() };
        let is_unpenalized = settings.l2 == Some(0.0) && settings.l1.is_none_or(|l1| l1 == 0.0);
        ensure!(
            is_unpenalized || !options.needs_newton(),
            "--robust and --reference are for a fit with no penalty; add --l2 0"
        );
        Ok(options)
    }

    /// Whether it asks for something that no other method gives.
    pub(super) fn needs_newton(&self) -> bool {
        self.robust || self.references.is_some()
    }
}

impl Options for NewtonOptions {
    fn settings(&self) -> Settings {
        Settings { robust: self.robust.then_some(true), reference: self.references.clone(), ..Settings::default() }
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let (Some(loss), Some(features)) = (problem.loss, problem.features) else {
            bail!("newton needs a Hessian, which an objective of your own does not give; use lbfgs");
        };
        ensure!(loss.is_convex(), "newton needs a convex loss, and {loss} is not; use --algorithm lbfgs");
        let dimension = problem.stats.dimension;
        ensure!(
            dimension <= limits::NEWTON_PARAMETERS,
            "{dimension} parameters are above newton's limit of {}; use --algorithm lbfgs",
            limits::NEWTON_PARAMETERS
        );
        let is_softmax = loss.description().link == Link::Softmax;
        let is_unpenalized = problem.penalty.is_zero();
        let design = match is_unpenalized {
            true => Some(Arc::new(Design::new(features, is_softmax, self.references.as_deref().unwrap_or_default())?)),
            false => None,
        };
        let is_one_model = is_softmax || dimension == problem.stats.width;
        let has_errors = is_unpenalized && loss.description().likelihood.is_some() && is_one_model;
        let errors = match (has_errors, self.robust) {
            (true, true) => Errors::Robust,
            (true, false) => Errors::Classical,
            (false, true) => {
                bail!("--robust is for the squared, logistic, poisson and softmax losses, without --one-vs-rest")
            }
            (false, false) => Errors::None,
        };
        Ok(frame::configured(100, move |_| Newton {
            phase: Phase::Descent,
            search: Search::default(),
            dependent: Vec::new(),
            first_hessian: Symmetric::default(),
            last_move: f64::INFINITY,
            design: design.clone(),
            errors,
        }))
    }

    fn needs(&self) -> Needs {
        Needs { long_rounds: true, ..Needs::default() }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Errors {
    None,
    Classical,
    Robust,
}

enum Phase {
    Descent,
    /// The optimum is found, with this Hessian, and one more round sums the spread of the rows' gradients.
    Sandwich {
        hessian: Symmetric,
    },
}

/// A checkpoint holds the Hessian's entries, and none during the descent.
impl Recorded for Phase {
    fn to_value(&self) -> Value {
        match self {
            Self::Descent => Symmetric::default().to_value(),
            Self::Sandwich { hessian } => hessian.to_value(),
        }
    }

    fn load(&mut self, value: Value) -> Option<()> {
        let hessian = Symmetric::from_value(value)?;
        *self = if hessian.entries.is_empty() { Self::Descent } else { Self::Sandwich { hessian } };
        Some(())
    }
}

struct Newton {
    phase: Phase,
    search: Search,
    /// With no penalty: the weights whose columns depend on others, the Hessian at the start, and how far the last step
    /// moved the rows' scores as that Hessian measures it.
    dependent: Vec<usize>,
    first_hessian: Symmetric,
    last_move: f64,
    /// None under a penalty.
    design: Option<Arc<Design>>,
    errors: Errors,
}

recorded!(Newton {
    "search": search, "dependent": dependent, "first_hessian": first_hessian, "last_move": last_move,
    "final_hessian": phase,
} skip { design, errors });

/// A step that promises less than this share of J is the last. It is still taken, which squares what is left.
const PRECISION: f64 = 1e-10;
/// The errors come from the Hessian before that step, so it must be shorter still.
const PRECISION_FOR_ERRORS: f64 = 1e-17;
/// Where the model fits perfectly, J itself falls to 0. A step that promises this share of the starting J is the
/// square of a residual's rounding.
const PERFECT_FIT: f64 = 1e-26;
/// Below this share of J, a promise that has stopped shrinking is the gradient's rounding.
const ROUNDING: f64 = 1e-13;
/// Armijo's constant: the share of its promise that a step must keep.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// J has all but stopped falling once a step promises this share of the starting J.
const STANDSTILL: f64 = 1e-11;
/// The rows that a step moves have lost their curvature once this share of what they had at the start is left.
const LOST_CURVATURE: f64 = 1e-6;
/// Separation is blamed on the terms that drift at least this share as fast as the fastest.
const BLAMED_DRIFT: f64 = 0.05;

impl Solver for Newton {
    const SECOND_ORDER: bool = true;

    fn decide(&mut self, plan: &Plan, point: Point, matrix: Symmetric) -> Result<Verdict> {
        match std::mem::replace(&mut self.phase, Phase::Descent) {
            Phase::Descent => self.descend(plan, point, matrix),
            Phase::Sandwich { hessian } => self.conclude(plan, &hessian, point.value, Some(&matrix)),
        }
    }

    fn estimate(&self) -> &[f64] {
        &self.search.from.weights
    }
}

impl Newton {
    fn descend(&mut self, plan: &Plan, point: Point, mut hessian: Symmetric) -> Result<Verdict> {
        if self.search.has_begun() && !self.accepts(&point) {
            self.search.shorten(point.value);
            if self.search.is_exhausted() {
                return Err(Error::Diverged(
                    "newton found no step that lowers the objective; scale the data with --scale, or raise --l2".into(),
                ));
            }
            return Ok(self.next_trial());
        }
        let mut curvature = vec![0.0; point.weights.len()];
        plan.penalty.add_curvature(&mut curvature);
        hessian.add_diagonal(&curvature);
        let earlier_descent = if self.search.has_begun() { self.search.descent } else { f64::INFINITY };
        self.find_step(plan, point, &hessian)?;

        if !self.is_precise_enough(plan) && !self.is_lost_in_rounding(plan, earlier_descent) {
            return Ok(self.next_trial());
        }
        if plan.tolerance.is_none() {
            self.search.from.weights = self.trial();
        }
        if self.errors == Errors::Robust {
            self.phase = Phase::Sandwich { hessian };
            return Ok(Verdict::Next(Request { weights: self.search.from.weights.clone(), spread: true }));
        }
        self.conclude(plan, &hessian, self.search.from.value, None)
    }

    fn is_precise_enough(&self, plan: &Plan) -> bool {
        let Search { from, descent, .. } = &self.search;
        let precision = if plan.penalty.is_zero() { PRECISION_FOR_ERRORS } else { PRECISION };
        match plan.tolerance {
            Some(tolerance) => norm_squared(&from.least_subgradient(plan.penalty)).sqrt() <= tolerance,
            None => *descent <= precision * from.value.abs(),
        }
    }

    fn is_lost_in_rounding(&self, plan: &Plan, earlier_descent: f64) -> bool {
        let Search { from, descent, .. } = &self.search;
        let fits_perfectly = *descent <= PERFECT_FIT * plan.stats.start_objective;
        let has_stalled = *descent <= ROUNDING * from.value.abs() && 2.0 * descent >= earlier_descent;
        fits_perfectly || has_stalled
    }

    /// Armijo's test. A step too short for J to show its gain is trusted.
    fn accepts(&self, point: &Point) -> bool {
        let Search { from, descent, length, .. } = &self.search;
        let noise = PRECISION * from.value.abs();
        let falls_enough = point.value <= from.value - SUFFICIENT_DECREASE * length * descent;
        let is_too_short_to_show = *descent <= noise && point.value <= from.value + noise;
        falls_enough || is_too_short_to_show
    }

    fn trial(&self) -> Vec<f64> {
        let mut weights = self.search.from.weights.clone();
        add_scaled(&mut weights, self.search.length, &self.search.direction);
        weights
    }

    fn next_trial(&self) -> Verdict {
        Verdict::Next(Request { weights: self.trial(), spread: false })
    }

    /// The factor over the weights that may move. Intercepts come first, so that it is a column which depends on them.
    fn factor(&self, plan: &Plan, hessian: &Symmetric) -> Cholesky {
        let width = plan.stats.width;
        let has_intercept = self.design.as_ref().is_some_and(|design| design.intercept_factors.is_some());
        let references = self.design.as_ref().map_or(&[][..], |design| &design.references);
        let mut free: Vec<usize> = (0..plan.stats.dimension)
            .filter(|place| references.binary_search(place).is_err() && !self.dependent.contains(place))
            .collect();
        free.sort_by_key(|place| !(has_intercept && place % width == width - 1));
        Cholesky::new(hessian, free)
    }

    fn find_step(&mut self, plan: &Plan, point: Point, hessian: &Symmetric) -> Result<()> {
        ensure!(point.value.is_finite(), "the Hessian overflows at the start; use --scale max-abs");
        if plan.penalty.l1 > 0.0 {
            let target = proximal::minimize(&point, hessian, plan.penalty);
            let direction: Vec<f64> = target.iter().zip(&point.weights).map(|(to, from)| to - from).collect();
            let corners = Penalty { l2: 0.0, ..plan.penalty };
            let descent = corners.value(&point.weights) - corners.value(&target) - dot(&point.gradient, &direction);
            self.search.begin(point, direction, descent);
            return Ok(());
        }
        let factor = self.factor(plan, hessian);
        let direction: Vec<f64> = factor.solve(&point.gradient).iter().map(|uphill| -uphill).collect();
        let descent = -dot(&point.gradient, &direction);
        let every_row_counts = plan.loss.is_some_and(|loss| loss.description().shape == Shape::StrictlyConvex);
        if every_row_counts && let Some(design) = self.design.clone() {
            if !self.search.has_begun() {
                // At the start all rows weigh about the same, so what depends on others here does so in the data.
                self.dependent.clone_from(&factor.dependent);
                self.first_hessian.clone_from(hessian);
            } else if plan.can_separate() {
                self.check_separation(plan, &design, &direction, descent, !factor.dependent.is_empty())?;
            }
        }
        self.search.begin(point, direction, descent);
        Ok(())
    }

    /// Where the optimum is at infinity, steps go on moving some rows' scores though J has all but stopped falling.
    fn check_separation(
        &mut self,
        plan: &Plan,
        design: &Design,
        direction: &[f64],
        descent: f64,
        lost_rank: bool,
    ) -> Result<()> {
        let first = &self.first_hessian;
        let moved = first.quadratic(direction);
        let stands_still = descent <= STANDSTILL * plan.stats.start_objective;
        let keeps_moving = 2.0 * moved >= self.last_move;
        let drifts = stands_still && keeps_moving && descent < LOST_CURVATURE * moved;
        if !drifts && !lost_rank {
            self.last_move = moved;
            return Ok(());
        }
        let drift = if lost_rank { &self.search.direction } else { direction };
        let is_feature = |place: &usize| place % plan.stats.width < design.factors.len();
        let size = |place: usize| drift[place].abs() * first.get(place, place).sqrt();
        let greatest = (0..drift.len()).filter(is_feature).map(size).fold(0.0, f64::max);
        Err(Error::Diverged(format!(
            "separation: {} predict(s) some rows' labels perfectly, so the estimates grow without bound and there is no fit. \
             Leave out or merge those columns or categories, or give --l2 a value above 0",
            design.names((0..drift.len()).filter(|&place| size(place) >= BLAMED_DRIFT * greatest))
        )))
    }

    fn conclude(&self, plan: &Plan, hessian: &Symmetric, value: f64, spread: Option<&Symmetric>) -> Result<Verdict> {
        let fit = match (&self.design, self.errors) {
            (Some(design), Errors::Classical | Errors::Robust) => {
                Some(variances::fit(plan, design, &self.factor(plan, hessian), &self.dependent, value, spread)?)
            }
            _ => None,
        };
        Ok(Verdict::Converged(fit))
    }
}
