//! The optimum that gaps are measured from, by L-BFGS on all rows.
//!
//! The hinge is rounded off ever more finely, and the rounded slopes are a dual point that bounds the error.

use super::lbfgs::{Lbfgs, Point, descends_enough};
use super::loss::Loss;
use super::pooled::Pooled;
use super::row_loss::RowLoss;
use crate::base::error::Result;
use crate::base::watch::Watch;
use crate::kernel::{dot, norm_squared};

#[derive(Clone, Debug)]
pub(crate) struct Optimum {
    pub(crate) weights: Vec<f64>,
    pub(crate) value: f64,
    /// A proven bound on how far `value` is above the true minimum; there is one for convex losses with l2 > 0.
    pub(crate) error_bound: Option<f64>,
}

/// Multiplications after which the solver settles for what it has: some ten seconds.
const WORK: u64 = 15_000_000_000;

struct Solver<'a> {
    pooled: &'a Pooled<'a>,
    lbfgs: Lbfgs,
    passes_left: usize,
    watch: &'a Watch,
}

impl Pooled<'_> {
    /// `sharing` solves together take about as long as one may.
    pub(crate) fn optimum(&self, start: Vec<f64>, sharing: usize, watch: &Watch) -> Result<Optimum> {
        let loss = self.objectives.iter().find_map(|objective| objective.rows()).map(|rows| rows.loss.loss);
        let memory = (4_000_000 / self.dimension).clamp(4, 40);
        let passes_left =
            (WORK / (sharing * (self.work() + 2 * memory * self.dimension)) as u64).clamp(200, 20_000) as usize;
        let lbfgs = Lbfgs::new(memory, self.preconditioner(), self.penalty);
        let mut solver = Solver { pooled: self, lbfgs, passes_left, watch };
        let mut weights = start;
        let l2 = self.penalty.l2;
        if loss.is_none_or(Loss::is_smooth) {
            solver.descend(&mut weights, 0.0, 1e-16)?;
            let slope_squared = solver.fit_intercepts(&mut weights, 0.0);
            let convex = loss.is_some_and(Loss::is_convex);
            let error_bound = (convex && l2 > 0.0).then(|| slope_squared / (2.0 * l2));
            return Ok(Optimum { value: self.value(&weights), weights, error_bound });
        }
        let mut best = Optimum { weights: weights.clone(), value: f64::INFINITY, error_bound: None };
        let mut lower = 0.0;
        for rounding in [1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-5] {
            solver.descend(&mut weights, rounding, f64::max(1e-3 * rounding * rounding, 3e-6))?;
            solver.fit_intercepts(&mut weights, rounding);
            let value = self.value(&weights);
            if value < best.value {
                best.value = value;
                best.weights.clone_from(&weights);
            }
            if l2 > 0.0 {
                lower = self.hinge_dual(&weights, rounding).max(lower);
                best.error_bound = Some((best.value - lower).max(0.0));
            }
            if best.error_bound.is_some_and(|bound| bound <= 2e-5 * best.value) {
                break;
            }
        }
        Ok(best)
    }

    /// The inverse of a bound on the Hessian's diagonal.
    fn preconditioner(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.dimension];
        self.penalty.add_curvature(&mut diagonal);
        for rows in self.objectives.iter().filter_map(|objective| objective.rows()) {
            let factor = self.weight * rows.description().curvature / rows.total_weight;
            diagonal
                .chunks_exact_mut(rows.shard.width)
                .for_each(|class| rows.shard.add_column_squares(|row| factor * rows.stiffness(row), class));
        }
        diagonal.iter().map(|&entry| if entry > 0.0 { 1.0 / entry } else { 1.0 }).collect()
    }

    /// The dual objective at α = |slope|: mean α − ‖shrink(mean αyx, l1)‖²/(2·l2), a lower bound on J.
    fn hinge_dual(&self, w: &[f64], rounding: f64) -> f64 {
        let mut mean = 0.0;
        for rows in self.objectives.iter().filter_map(|objective| objective.rows()) {
            let loss = RowLoss { rounding, ..rows.loss };
            rows.each_slope(loss, w, &mut |found| {
                mean += self.weight * (found.slope.abs() + found.slope * rows.base_score(found.row, found.output))
                    / rows.total_weight;
            });
        }
        let mut pull = vec![0.0; w.len()];
        self.sum(w, rounding, Some(&mut pull));
        self.penalty.shrink(&mut pull, 1.0);
        // A free intercept asks that its Σαy be 0, which holds to rounding once it is fitted.
        let mut baseline_pull = 0.0;
        for place in self.penalty.free(w.len()) {
            baseline_pull += std::mem::take(&mut pull[place]) * w[place];
        }
        mean + baseline_pull - dot(&pull, &pull) / (2.0 * self.penalty.l2)
    }
}

/// Steps without visible progress after which the solver stops. A search that fails counts as half of them.
const MOST_IDLE_STEPS: usize = 30;

impl Solver<'_> {
    fn evaluate(&mut self, weights: Vec<f64>, rounding: f64) -> Point {
        self.passes_left = self.passes_left.saturating_sub(1);
        let mut gradient = vec![0.0; weights.len()];
        let loss = self.pooled.sum(&weights, rounding, Some(&mut gradient));
        Point::new(weights, loss, gradient, self.pooled.penalty)
    }

    /// Descends until the relative error is proven below `precision`, or rounding hides all progress.
    fn descend(&mut self, weights: &mut Vec<f64>, rounding: f64, precision: f64) -> Result<()> {
        let penalty = self.pooled.penalty;
        let mut point = self.evaluate(weights.clone(), rounding);
        let start = point.value;
        let mut idle_steps = 0;
        self.lbfgs.forget();
        loop {
            self.watch.check()?;
            let slopes = point.least_subgradient(penalty);
            let size = point.value.abs();
            let proven = norm_squared(&slopes) <= 2.0 * penalty.l2 * precision * size;
            if proven || idle_steps >= MOST_IDLE_STEPS || self.passes_left == 0 || size < 1e-20 * start.abs() {
                *weights = point.weights;
                return Ok(());
            }
            let Some(next) = self.search(&point, &slopes, rounding) else {
                idle_steps += MOST_IDLE_STEPS / 2;
                self.lbfgs.forget();
                continue;
            };
            let progressed = point.value - next.value > f64::max(1e-4 * precision, f64::EPSILON) * size;
            idle_steps = if progressed { 0 } else { idle_steps + 1 };
            self.lbfgs.remember(&point, &next);
            point = next;
        }
    }

    /// Minimizes over the free intercepts alone, after which J is as convex as the l2 term makes it. Returns the squared
    /// norm of the least subgradient.
    fn fit_intercepts(&mut self, weights: &mut Vec<f64>, rounding: f64) -> f64 {
        let penalty = self.pooled.penalty;
        let free: Vec<usize> = penalty.free(weights.len()).collect();
        let mut preconditioner = vec![0.0; weights.len()];
        free.iter().for_each(|&place| preconditioner[place] = 1.0);
        let all_weights = std::mem::replace(&mut self.lbfgs, Lbfgs::new(4, preconditioner, penalty));
        let steepness = |point: &Point| free.iter().map(|&place| point.gradient[place].abs()).fold(0.0, f64::max);
        let mut point = self.evaluate(std::mem::take(weights), rounding);
        for _ in 0..MOST_IDLE_STEPS {
            if steepness(&point) <= 1e-13 * point.value.abs().sqrt() {
                break;
            }
            let Some(next) = self.search(&point, &point.least_subgradient(penalty), rounding) else { break };
            let stalled = next.value >= point.value && steepness(&next) >= steepness(&point);
            if stalled {
                break;
            }
            self.lbfgs.remember(&point, &next);
            point = next;
        }
        self.lbfgs = all_weights;
        let slopes = point.least_subgradient(penalty);
        *weights = point.weights;
        norm_squared(&slopes)
    }

    /// The first of ever shorter steps that descends enough.
    fn search(&mut self, from: &Point, slopes: &[f64], rounding: f64) -> Option<Point> {
        let direction = self.lbfgs.direction(slopes);
        std::iter::successors(Some(1.0), |length| Some(length * 0.4)).take(50).find_map(|length| {
            let trial = self.evaluate(self.lbfgs.trial(&from.weights, slopes, &direction, length), rounding);
            descends_enough(from, slopes, &trial).then_some(trial)
        })
    }
}
