//! The paper's Algorithm 1: linear coupling of a regularized step and a p-norm mirror step.
//!
//! The step minimizes ⟨g, y⟩ + ‖Qy‖₁²/(2η), with Q the difference of neighbouring coordinates. With v = Qy and c the
//! running sum of g, that is ⟨c, v⟩ + ‖v‖₁²/(2η), and y is the sum of v from each coordinate on.

use crate::algorithm::hub::frame::{Iterate, Worker};
use crate::algorithm::{Context, Problem};
use crate::base::record::recorded;
use crate::codec::{Codec, Message};
use crate::kernel::{add_scaled, shrink};
use crate::settings::Step;

#[derive(Clone, Copy)]
pub(super) struct Options {
    pub(super) codec: Codec,
    /// The p of the mirror step's norm.
    pub(super) norm: f64,
    /// None for the closed form.
    pub(super) admm_iterations: Option<usize>,
}

/// Theorem 1's η = σ²/(2·L₁·d·√t), where σ is Q's least singular value and L₁ the smoothness in the 1-norm.
pub(super) fn step(problem: &Problem) -> Step {
    let stats = problem.stats;
    let d = stats.dimension as f64;
    let sigma = 2.0 * libm::sin(std::f64::consts::PI / (4.0 * d + 2.0));
    let smoothness = stats.coordinate_smoothness.iter().copied().fold(0.0, f64::max) + problem.penalty.l2;
    problem.step_or(Step::Sqrt(sigma * sigma / (2.0 * smoothness * d)))
}

pub(super) struct Coupled {
    /// The mirror step's sequence, in the dual space.
    dual: Vec<f64>,
    point: Vec<f64>,
    gradient: Vec<f64>,
    admm: Admm,
    options: Options,
}

recorded!(Coupled { "dual": dual } skip { point, gradient, admm, options });

impl Coupled {
    pub(super) fn new(cx: &Context, options: Options) -> Self {
        Self { dual: cx.start(), point: Vec::new(), gradient: Vec::new(), admm: Admm::default(), options }
    }
}

impl Worker for Coupled {
    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        let p = self.options.norm;
        let step = cx.plan.step(round);
        let d = self.dual.len() as f64;
        mirror(&self.dual, p / (p - 1.0), &mut self.point);
        self.point.iter_mut().zip(&model.theta).for_each(|(z, x)| *z = 0.5 * (*z + x));
        cx.gradient(&self.point, round, &mut self.gradient);
        // Theorem 1's α in terms of its η. The paper's g is that of a whole objective, M times a worker's part.
        let alpha = step * (p - 1.0) / (2.0 * libm::pow(d, 2.0 * (p - 1.0) / p));
        add_scaled(&mut self.dual, -alpha * cx.plan.stats.data_nodes as f64, &self.gradient);
        descent(&mut self.gradient, step, self.options.admm_iterations.map(|iterations| (&mut self.admm, iterations)));
        cx.encode(self.options.codec, &self.gradient, round, out);
    }
}

/// The gradient of ½‖θ‖_q² (Algorithm 4), scaled by the largest entry so that high powers do not underflow.
fn mirror(dual: &[f64], q: f64, out: &mut Vec<f64>) {
    let largest = dual.iter().fold(f64::MIN_POSITIVE, |most, value| most.max(value.abs()));
    let power = |value: f64, by: f64| libm::pow(value.abs() / largest, by);
    let norm = libm::pow(dual.iter().map(|&value| power(value, q)).sum::<f64>().max(1.0), 1.0 - 2.0 / q);
    out.clear();
    out.extend(dual.iter().map(|&value| (largest * power(value, q - 1.0) / norm).copysign(value)));
}

/// Replaces the gradient by −y, which the hub subtracts.
fn descent(vector: &mut [f64], step: f64, admm: Option<(&mut Admm, usize)>) {
    for j in 1..vector.len() {
        vector[j] += vector[j - 1];
    }
    match admm {
        Some((admm, iterations)) => admm.solve(vector, step, iterations),
        None => {
            // The minimum puts all of v on the greatest |c|.
            let best =
                (0..vector.len()).rev().max_by(|&a, &b| vector[a].abs().total_cmp(&vector[b].abs())).unwrap_or(0);
            let height = step * vector[best];
            vector.fill(0.0);
            vector[best] = height;
        }
    }
    for j in (1..vector.len()).rev() {
        vector[j - 1] += vector[j];
    }
}

#[derive(Default)]
struct Admm {
    u: Vec<f64>,
    v: Vec<f64>,
    /// λ/ρ.
    multiplier: Vec<f64>,
    sizes: Vec<f64>,
}

impl Admm {
    /// Replaces c by −v after `iterations` of Algorithm 3, with ρ = d/η and equation 7's δ found exactly.
    fn solve(&mut self, c: &mut [f64], step: f64, iterations: usize) {
        let length = c.len();
        let d = c.len() as f64;
        for vector in [&mut self.u, &mut self.v, &mut self.multiplier] {
            vector.clear();
            vector.resize(length, 0.0);
        }
        for _ in 0..iterations {
            self.sizes.clear();
            for (j, c) in c.iter().enumerate() {
                self.v[j] = self.u[j] - self.multiplier[j] + c * step / d;
                self.sizes.push((self.v[j] + self.multiplier[j]).abs());
            }
            // The best δ makes u a soft threshold of v + λ/ρ, at ‖u‖₁/(ηρ).
            self.sizes.sort_unstable_by(|a, b| b.total_cmp(a));
            let mut sum = 0.0;
            let mut threshold = 0.0;
            for (count, &size) in (1..).zip(&self.sizes) {
                sum += size;
                threshold = f64::max(threshold, sum / (d + f64::from(count)));
            }
            for j in 0..length {
                self.u[j] = shrink(self.v[j] + self.multiplier[j], threshold);
                self.multiplier[j] += self.v[j] - self.u[j];
            }
        }
        c.copy_from_slice(&self.v);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{distance_squared, dot};

    const GRADIENT: [f64; 7] = [0.5, -0.2, 0.9, 0.4, -1.5, 0.3, -0.6];

    #[test]
    fn admm_converges_to_the_closed_form() {
        // The running sums peak at 1.6, on the fourth coordinate.
        let expected = [0.16, 0.16, 0.16, 0.16, 0.0, 0.0, 0.0];
        let miss = |iterations: Option<usize>| {
            let (mut vector, mut admm) = (GRADIENT, Admm::default());
            descent(&mut vector, 0.1, iterations.map(|iterations| (&mut admm, iterations)));
            distance_squared(&vector, &expected).sqrt()
        };
        assert!(miss(None) < 1e-15);
        assert!(miss(Some(3)) > 1e-2 && miss(Some(30)) < miss(Some(3)));
        assert!(miss(Some(500)) < 1e-10);
    }

    #[test]
    fn the_mirror_map_pairs_the_dual_norms() {
        // ⟨θ, z⟩ = ‖θ‖_q² = ‖z‖_p².
        let norm_squared = |vector: &[f64], p: f64| vector.iter().map(|x| x.abs().powf(p)).sum::<f64>().powf(2.0 / p);
        let mut z = Vec::new();
        mirror(&GRADIENT, 3.0, &mut z);
        assert!((dot(&GRADIENT, &z) - norm_squared(&GRADIENT, 3.0)).abs() < 1e-12);
        assert!((norm_squared(&z, 1.5) - norm_squared(&GRADIENT, 3.0)).abs() < 1e-12);
    }
}
