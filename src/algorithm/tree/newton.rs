//! Newton's method: w ← w − t·H⁻¹∇J, with t = 1 unless J fails to fall. With no penalty, H also gives standard errors.

use super::design::Design;
use super::frame::{self, Solver};
use super::search::Search;
use super::{proximal, variances};
use crate::algorithm::method::Configured;
use crate::algorithm::{Family, Method, Needs, Plan, Problem, Request, Verdict};
use crate::base::error::{Error, Result, bail, ensure};
use crate::base::limits;
use crate::base::record::recorded;
use crate::kernel::{Cholesky, Symmetric, add_scaled, dot, norm_squared};
use crate::objective::{Loss, Penalty, Point};
use crate::settings::{Batch, Key, Settings};
use std::sync::Arc;

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Tree,
    batch: Batch::Full,
    takes: &[&[Key::L1, Key::Robust, Key::Reference]],
    prepare,
    configure,
};

pub(super) fn prepare(settings: &mut Settings) -> Result<Needs> {
    settings.robust.take_if(|robust| !*robust);
    let unpenalized = settings.l2 == Some(0.0) && settings.l1.is_none_or(|l1| l1 == 0.0);
    ensure!(
        unpenalized || settings.robust.is_none() && settings.reference.is_none(),
        "--robust and --reference are for a fit with no penalty; add --l2 0"
    );
    Ok(Needs { long_rounds: true, ..Needs::default() })
}

pub(super) fn configure(settings: &mut Settings, problem: &Problem) -> Result<Configured> {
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
    let wanted = settings.reference.as_deref().unwrap_or_default();
    let design = problem
        .penalty
        .is_zero()
        .then(|| Design::new(features, loss == Loss::Softmax, wanted).map(Arc::new))
        .transpose()?;
    let one_model = loss == Loss::Softmax || dimension == problem.stats.width;
    let errors = match (design.is_some() && loss.is_likelihood() && one_model, settings.robust == Some(true)) {
        (true, true) => Errors::Robust,
        (true, false) => Errors::Classical,
        (false, true) => {
            bail!("--robust is for the squared, logistic, poisson and softmax losses, without --one-vs-rest")
        }
        (false, false) => Errors::None,
    };
    settings.rounds.get_or_insert(100);
    Ok(frame::configured(move |_| Newton {
        search: Search::default(),
        dependent: Vec::new(),
        first_hessian: Vec::new(),
        last_move: f64::INFINITY,
        final_hessian: Vec::new(),
        design: design.clone(),
        errors,
    }))
}

#[derive(Clone, Copy, PartialEq)]
enum Errors {
    None,
    Classical,
    Robust,
}

struct Newton {
    search: Search,
    /// With no penalty: the weights whose columns depend on others, the Hessian at the start, and how far the last step
    /// moved the rows' scores as that Hessian measures it.
    dependent: Vec<usize>,
    first_hessian: Vec<f64>,
    last_move: f64,
    /// Kept for the last round, which sums the spread of the gradients.
    final_hessian: Vec<f64>,
    /// None under a penalty.
    design: Option<Arc<Design>>,
    errors: Errors,
}

recorded!(Newton {
    "search": search, "dependent": dependent, "first_hessian": first_hessian, "last_move": last_move,
    "final_hessian": final_hessian,
} skip { design, errors });

/// A step that promises less than this share of J is the last. It is still taken, which squares what is left.
const PRECISION: f64 = 1e-10;
/// The errors come from the Hessian before that step, so it must be shorter still.
const PRECISION_FOR_ERRORS: f64 = 1e-17;

impl Solver for Newton {
    const SECOND_ORDER: bool = true;

    fn decide(&mut self, plan: &Plan, point: Point, mut matrix: Symmetric) -> Result<Verdict> {
        if !self.final_hessian.is_empty() {
            let hessian = Symmetric { entries: std::mem::take(&mut self.final_hessian) };
            return self.conclude(plan, &hessian, point.value, Some(&matrix));
        }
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
        matrix.add_diagonal(&curvature);
        let earlier_descent = if self.search.has_begun() { self.search.descent } else { f64::INFINITY };
        self.find_step(plan, point, &matrix)?;

        let Search { from, descent, .. } = &self.search;
        let size = from.value.abs();
        let in_rounding = *descent <= 1e-26 * plan.stats.start_objective
            || *descent <= 1e-13 * size && 2.0 * descent >= earlier_descent;
        let met = match plan.tolerance {
            Some(tolerance) => norm_squared(&from.least_subgradient(plan.penalty)).sqrt() <= tolerance,
            None => *descent <= size * if self.design.is_some() { PRECISION_FOR_ERRORS } else { PRECISION },
        };
        if !met && !in_rounding {
            return Ok(self.next_trial());
        }
        if plan.tolerance.is_none() {
            self.search.from.weights = self.trial();
        }
        if self.errors == Errors::Robust {
            self.final_hessian = matrix.entries;
            return Ok(Verdict::Next(Request { weights: self.search.from.weights.clone(), spread: true }));
        }
        self.conclude(plan, &matrix, self.search.from.value, None)
    }

    fn estimate(&self) -> &[f64] {
        &self.search.from.weights
    }
}

impl Newton {
    /// Armijo's test. A step too short for J to show its gain is trusted.
    fn accepts(&self, point: &Point) -> bool {
        let Search { from, descent, length, .. } = &self.search;
        let noise = PRECISION * from.value.abs();
        point.value <= from.value - 1e-4 * length * descent || *descent <= noise && point.value <= from.value + noise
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
        if let Some(design) = self.design.clone().filter(|_| plan.loss != Some(Loss::SquaredHinge)) {
            if !self.search.has_begun() {
                // At the start every row counts, so what depends on others here does so in the data.
                self.dependent.clone_from(&factor.dependent);
                self.first_hessian.clone_from(&hessian.entries);
            } else if plan.loss.is_some_and(Loss::can_separate) {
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
        lost_curvature: bool,
    ) -> Result<()> {
        let first = Symmetric { entries: std::mem::take(&mut self.first_hessian) };
        let moved = first.quadratic(direction);
        let drifts =
            descent <= 1e-11 * plan.stats.start_objective && descent < 1e-6 * moved && 2.0 * moved >= self.last_move;
        if !drifts && !lost_curvature {
            self.last_move = moved;
            self.first_hessian = first.entries;
            return Ok(());
        }
        let drift = if lost_curvature { &self.search.direction } else { direction };
        let is_feature = |place: &usize| place % plan.stats.width < design.factors.len();
        let size = |place: usize| drift[place].abs() * first.get(place, place).sqrt();
        let greatest = (0..drift.len()).filter(is_feature).map(size).fold(0.0, f64::max);
        Err(Error::Diverged(format!(
            "separation: {} predict(s) some rows' labels perfectly, so the estimates grow without bound and there is no fit. \
             Leave out or merge those columns or categories, or give --l2 a value above 0",
            design.names((0..drift.len()).filter(|&place| size(place) >= 0.05 * greatest))
        )))
    }

    fn conclude(&self, plan: &Plan, hessian: &Symmetric, value: f64, spread: Option<&Symmetric>) -> Result<Verdict> {
        let design = self.design.as_ref().filter(|_| self.errors != Errors::None);
        let fit = design
            .map(|design| variances::fit(plan, design, &self.factor(plan, hessian), &self.dependent, value, spread));
        Ok(Verdict::Converged(fit.transpose()?))
    }
}
