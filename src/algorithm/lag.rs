//! Lazily aggregated gradients: the hub steps along a sum of gradients of which only some are fresh.
//!
//! Chen, Giannakis, Sun and Yin, "LAG: Lazily Aggregated Gradient for Communication-Efficient Distributed
//! Learning", Algorithms 1 and 2.

use super::hub::{self, Choice, Everyone, Iterate, Worker};
use super::plan::resolved;
use super::{Context, Method, Plan, gd};
use crate::codec::Message;
use crate::kernel::{distance_squared, norm_squared};
use crate::settings::{Downlink, Settings};
use serde::{Deserialize, Serialize};

pub(super) const BY_WORKER: Method = Method {
    takes: &["l1", "lag-window", "lag-threshold", "guard", "downlink"],
    prepare: |settings| {
        default_test(settings, 1.0);
        settings.downlink.get_or_insert(Downlink::Sparse);
        Ok(())
    },
    start: hub::start::<Refining<true>, Everyone>,
    ..gd::GD
};

pub(super) const BY_HUB: Method = Method {
    takes: &["l1", "lag-window", "lag-threshold", "guard"],
    prepare: |settings| {
        default_test(settings, 10.0);
        Ok(())
    },
    start: hub::start::<Refining<false>, Moved>,
    ..gd::GD
};

fn default_test(settings: &mut Settings, total_weight: f64) {
    settings.guard.get_or_insert(settings.lag_threshold.is_none());
    let window = *settings.lag_window.get_or_insert(10);
    settings.lag_threshold.get_or_insert(total_weight / window as f64);
}

/// The right side of (12a) and (12b): ξ/(αM)² times the sum of the last D squared steps.
fn allowance(plan: &Plan, round: u64, model: &Iterate) -> f64 {
    let scale = plan.step(round) * plan.facts.holders as f64 / model.caution(plan);
    resolved(plan.settings.lag_threshold) * model.steps.sum() / (scale * scale)
}

/// Uploads the change in its gradient since its last upload; if `LAZY`, only a change above the allowance.
#[derive(Serialize, Deserialize)]
pub(super) struct Refining<const LAZY: bool> {
    uploaded: Vec<f64>,
    #[serde(skip)]
    gradient: Vec<f64>,
}

impl<const LAZY: bool> Worker for Refining<LAZY> {
    fn new(cx: &Context) -> Self {
        Self { uploaded: cx.zeros(), gradient: Vec::new() }
    }

    fn memory(_: &Plan) -> f64 {
        1.0
    }

    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.gradient);
        let change = out.plain(self.gradient.len());
        change.iter_mut().zip(&self.gradient).zip(&self.uploaded).for_each(|((change, new), old)| *change = new - old);
        if LAZY && round > 1 && norm_squared(change) <= allowance(&cx.plan, round, model) {
            out.set_silent();
        } else {
            std::mem::swap(&mut self.uploaded, &mut self.gradient);
        }
    }
}

/// Asks the workers whose smoothness lets their gradient have moved by more than the allowance.
#[derive(Serialize, Deserialize)]
struct Moved {
    /// The model that each worker last heard.
    told: Vec<Vec<f64>>,
}

impl Choice for Moved {
    fn new(cx: &Context) -> Self {
        Self { told: vec![cx.zeros(); cx.plan.facts.holders] }
    }

    fn choose(&mut self, plan: &Plan, round: u64, model: &Iterate, asked: &mut Vec<usize>) {
        let allowance = allowance(plan, round, model);
        for (worker, (told, smoothness)) in self.told.iter_mut().zip(plan.worker_smoothness()).enumerate() {
            if round == 1 || smoothness * smoothness * distance_squared(told, &model.theta) > allowance {
                told.copy_from_slice(&model.theta);
                asked.push(worker);
            }
        }
    }
}

/// How unlike the workers' smoothness constants are, and what LAG is proven to save for it.
///
/// ```
/// // Eight flat workers and a steep one.
/// let spread = peeropt::Heterogeneity::new([1.0; 8].into_iter().chain([1000.0]), 1000.0);
/// assert_eq!(spread.score(0.01), 8.0 / 9.0);
/// assert!(spread.upload_bound(1e-3, 10, 0.1) < 0.2);
/// ```
#[derive(Clone, Debug)]
pub struct Heterogeneity {
    workers: Vec<f64>,
    pooled: f64,
}

impl Heterogeneity {
    /// From each worker's constant Lₘ and the pooled objective's L.
    pub fn new(workers: impl IntoIterator<Item = f64>, pooled: f64) -> Self {
        Self { workers: workers.into_iter().collect(), pooled }
    }

    /// h(γ): the share of workers with (Lₘ/L)² ≤ γ.
    pub fn score(&self, gamma: f64) -> f64 {
        let flat = self.workers.iter().filter(|&own| (own / self.pooled) * (own / self.pooled) <= gamma);
        flat.count() as f64 / self.workers.len() as f64
    }

    /// γ_d = ξ/(d·α²L²M²) of Lemma 4: a worker at or below it uploads at most once in d + 1 rounds.
    pub fn gamma(&self, d: usize, step: f64, threshold: f64) -> f64 {
        let scale = step * self.pooled * self.workers.len() as f64;
        threshold / (d as f64 * scale * scale)
    }

    /// Proposition 5: the most uploads, as a share of one from every worker in every round.
    pub fn upload_bound(&self, step: f64, window: usize, threshold: f64) -> f64 {
        let saving = |d: usize| self.score(self.gamma(d, step, threshold)) / (d as f64 * (d + 1) as f64);
        1.0 - (1..=window).map(saving).sum::<f64>()
    }
}
