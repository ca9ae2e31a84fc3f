//! The optimum that gaps are measured from: limited-memory BFGS, orthant-wise under an l1 penalty.
//!
//! The hinge is rounded off ever more finely, and the rounded slopes are a dual point that bounds the error.

use super::{Loss, Pooled, RowLoss};
use crate::base::error::Result;
use crate::base::watch::Watch;
use crate::kernel::{add_scaled, dot, scale, shrink, simd};
use std::collections::VecDeque;

#[derive(Clone, Debug)]
pub(crate) struct Optimum {
    pub(crate) weights: Vec<f64>,
    pub(crate) value: f64,
    /// A proven bound on how far `value` is above the true minimum; there is one for convex losses with l2 > 0.
    pub(crate) error_bound: Option<f64>,
}

/// Multiplications after which the solver settles for what it has: some ten seconds.
const WORK: u64 = 15_000_000_000;

/// A step and the change in the gradient along it.
struct Pair {
    step: Vec<f64>,
    change: Vec<f64>,
    product: f64,
}

struct Solver<'a> {
    pooled: &'a Pooled<'a>,
    /// The inverse of a bound on the Hessian's diagonal.
    preconditioner: Vec<f64>,
    memory: usize,
    passes_left: usize,
    watch: &'a Watch,
}

impl Pooled<'_> {
    /// `sharing` solves together take about as long as one may.
    pub(crate) fn optimum(&self, sharing: usize, watch: &Watch) -> Result<Optimum> {
        let loss = self.shares.iter().find_map(|share| share.rows()).map(|rows| rows.loss.loss);
        let memory = (4_000_000 / self.dimension).clamp(4, 40);
        let passes_left =
            (WORK / (sharing * (self.work() + 2 * memory * self.dimension)) as u64).clamp(200, 20_000) as usize;
        let mut solver = Solver { pooled: self, preconditioner: self.preconditioner(), memory, passes_left, watch };
        let (mut weights, l2) = (vec![0.0; self.dimension], self.penalty.l2);
        if loss != Some(Loss::Hinge) {
            let slope_squared = solver.descend(&mut weights, 0.0, 1e-16)?;
            let convex = loss.is_some_and(|loss| loss != Loss::SigmoidSquared);
            let error_bound = (convex && l2 > 0.0).then(|| slope_squared / (2.0 * l2));
            return Ok(Optimum { value: self.value(&weights), weights, error_bound });
        }
        let (mut best, mut lower) =
            (Optimum { weights: weights.clone(), value: f64::INFINITY, error_bound: None }, 0.0);
        for rounding in [1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-5] {
            solver.descend(&mut weights, rounding, f64::max(1e-3 * rounding * rounding, 3e-6))?;
            let value = self.value(&weights);
            if value < best.value {
                (best.value, best.weights) = (value, weights.clone());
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

    fn preconditioner(&self) -> Vec<f64> {
        let mut diagonal = vec![self.penalty.l2; self.dimension];
        for rows in self.shares.iter().filter_map(|share| share.rows()) {
            let factor = self.weight * rows.loss.loss.step_curvature() / rows.total_rows;
            diagonal.chunks_exact_mut(rows.shard.width).for_each(|class| rows.shard.add_column_squares(factor, class));
        }
        diagonal.iter().map(|&entry| if entry > 0.0 { 1.0 / entry } else { 1.0 }).collect()
    }

    /// The dual objective at α = |slope|: mean α − ‖shrink(mean αyx, l1)‖²/(2·l2), a lower bound on J.
    fn hinge_dual(&self, w: &[f64], rounding: f64) -> f64 {
        let mut mean = 0.0;
        for rows in self.shares.iter().filter_map(|share| share.rows()) {
            let mut scores = Vec::new();
            for (row, &target) in rows.shard.rows().zip(&rows.shard.targets) {
                scores.clear();
                scores.extend(w.chunks_exact(rows.shard.width).map(|w| row.dot(w)));
                RowLoss { rounding, ..rows.loss }.differentiate::<false>(&mut scores, target);
                mean += self.weight * scores.iter().map(|slope| slope.abs()).sum::<f64>() / rows.total_rows;
            }
        }
        let mut pull = vec![0.0; w.len()];
        self.sum(w, rounding, Some(&mut pull));
        pull.iter_mut().for_each(|entry| *entry = shrink(*entry, self.penalty.l1));
        mean - dot(&pull, &pull) / (2.0 * self.penalty.l2)
    }
}

impl Solver<'_> {
    /// J, and the gradient of all of it but the l1 term.
    fn evaluate(&mut self, w: &[f64], rounding: f64) -> (f64, Vec<f64>) {
        self.passes_left = self.passes_left.saturating_sub(1);
        let mut gradient = vec![0.0; w.len()];
        let value = self.pooled.sum(w, rounding, Some(&mut gradient)) + self.pooled.penalty.value(w);
        add_scaled(&mut gradient, self.pooled.penalty.l2, w);
        (value, gradient)
    }

    /// Descends until the relative error is proven below `precision`, or rounding hides all progress.
    /// Returns the squared norm of the least subgradient.
    fn descend(&mut self, w: &mut Vec<f64>, rounding: f64, precision: f64) -> Result<f64> {
        let penalty = self.pooled.penalty;
        let (mut value, mut gradient) = self.evaluate(w, rounding);
        let (mut history, mut idle, start) = (VecDeque::<Pair>::new(), 0, value);
        loop {
            self.watch.check()?;
            let slopes: Vec<f64> = gradient.iter().zip(&*w).map(|(&g, &w)| penalty.least_slope(g, w)).collect();
            let slope_squared = dot(&slopes, &slopes);
            let proven = slope_squared <= 2.0 * penalty.l2 * precision * value.abs();
            if proven || idle >= 30 || self.passes_left == 0 || value.abs() < 1e-20 * start.abs() {
                return Ok(slope_squared);
            }
            let direction = simd!(self.direction(&history, &slopes));
            let mut length = 1.0;
            let found = (0..50).find_map(|_| {
                let moved = |j: usize| {
                    let (next, side) = (w[j] + length * direction[j], if w[j] == 0.0 { -slopes[j] } else { w[j] });
                    if penalty.l1 > 0.0 && next * side <= 0.0 { 0.0 } else { next }
                };
                let next: Vec<f64> = (0..w.len()).map(moved).collect();
                let step: Vec<f64> = next.iter().zip(&*w).map(|(next, w)| next - w).collect();
                let (next_value, next_gradient) = self.evaluate(&next, rounding);
                length *= 0.4;
                let enough = value + 1e-4 * dot(&slopes, &step).min(0.0) + 4.0 * f64::EPSILON * value.abs();
                (next_value <= enough).then_some((next, step, next_value, next_gradient))
            });
            let Some((next, step, next_value, next_gradient)) = found else {
                idle += 15;
                history.clear();
                continue;
            };
            idle =
                if value - next_value <= f64::max(1e-4 * precision, f64::EPSILON) * value.abs() { idle + 1 } else { 0 };
            // Coordinates that the l1 term holds at zero take no part in the curvature.
            let held = |j: usize| penalty.l1 > 0.0 && step[j] == 0.0;
            let change: Vec<f64> =
                (0..w.len()).map(|j| if held(j) { 0.0 } else { next_gradient[j] - gradient[j] }).collect();
            let product = dot(&step, &change);
            if product > 0.0 {
                history.truncate(self.memory - 1);
                history.push_front(Pair { step, change, product });
            }
            (*w, value, gradient) = (next, next_value, next_gradient);
        }
    }

    /// The two-loop recursion, newest pair first.
    #[inline(always)]
    fn direction(&self, history: &VecDeque<Pair>, slopes: &[f64]) -> Vec<f64> {
        let mut direction: Vec<f64> = slopes.iter().map(|slope| -slope).collect();
        let mut parts = Vec::with_capacity(history.len());
        for pair in history {
            let part = dot(&pair.step, &direction) / pair.product;
            add_scaled(&mut direction, -part, &pair.change);
            parts.push(part);
        }
        direction.iter_mut().zip(&self.preconditioner).for_each(|(entry, inverse)| *entry *= inverse);
        if let Some(pair) = history.front() {
            let size: f64 =
                pair.change.iter().zip(&self.preconditioner).map(|(change, inverse)| change * change * inverse).sum();
            scale(&mut direction, pair.product / size);
        }
        for (pair, part) in history.iter().zip(parts).rev() {
            let back = dot(&pair.change, &direction) / pair.product;
            add_scaled(&mut direction, part - back, &pair.step);
        }
        direction
    }
}
