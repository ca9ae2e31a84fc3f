//! Sparsified gradient differences with error correction. A worker sends the entries of Δ = g − h + e that exceed
//! (ξᵢ/M)·|θᵏ − θᵏ⁻¹|ᵢ; then h += β·sent and e = Δ − sent.
//!
//! Chen, Blum, Takáč and Sadler, "Distributed Learning With Sparsified Gradient Differences", Algorithm 1.

use super::hub::{self, Everyone, Iterate, Worker};
use super::plan::{first_step, resolved};
use super::{Context, Facts, Method, Plan, gd};
use crate::base::error::Result;
use crate::codec::Message;
use crate::settings::{Batch, Downlink, Settings};
use serde::{Deserialize, Serialize};

pub(super) const GD: Method = Method {
    takes: &[
        "l1",
        "downlink",
        "participation",
        "sec-threshold",
        "sec-beta",
        "sec-per-coordinate",
        "sec-no-correction",
        "guard",
    ],
    prepare: |settings| {
        settings.guard.get_or_insert(settings.sec_threshold.is_none());
        prepare(settings)
    },
    tune,
    start: hub::start::<Sparsifying, Everyone>,
    ..gd::GD
};

pub(super) const SGD: Method = Method {
    batch: Batch::Rows(1),
    takes: &[
        "l1",
        "downlink",
        "participation",
        "sec-threshold",
        "sec-beta",
        "sec-per-coordinate",
        "sec-no-correction",
        "batch",
        "average",
        "compress",
    ],
    prepare,
    ..GD
};

fn prepare(settings: &mut Settings) -> Result<()> {
    settings.downlink.get_or_insert(Downlink::Sparse);
    settings.participation.get_or_insert(1.0);
    settings.sec_beta.get_or_insert(0.01);
    settings.sec_per_coordinate.get_or_insert(false);
    settings.sec_no_correction.get_or_insert(false);
    Ok(())
}

/// The default ξ/M is this over α√M. The workers' withheld errors add up like √M, so the model then trails gradient
/// descent by about the same number of steps however many there are.
const DEFAULT_LAG: f64 = 20.0;

/// A guarded or stochastic run takes no coordinate as flatter than the mean over this: ξ/Lⁱ would be unstable there.
const FLATTEST: f64 = 4.0;

fn mean_smoothness(facts: &Facts) -> f64 {
    facts.coordinate_smoothness.iter().sum::<f64>() / facts.dimension as f64
}

fn tune(settings: &mut Settings, facts: &Facts) -> Result<()> {
    gd::tune(settings, facts)?;
    let mut threshold = DEFAULT_LAG / (first_step(settings) * (facts.holders as f64).sqrt());
    if resolved(settings.sec_per_coordinate) {
        // A coordinate of mean smoothness keeps the plain threshold.
        threshold *= mean_smoothness(facts) + resolved(settings.l2);
    }
    settings.sec_threshold.get_or_insert(threshold);
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Sparsifying {
    h: Vec<f64>,
    error: Vec<f64>,
    #[serde(skip)]
    chosen: Vec<f64>,
}

impl Worker for Sparsifying {
    fn new(cx: &Context) -> Self {
        Self { h: cx.zeros(), error: cx.zeros(), chosen: Vec::new() }
    }

    fn memory(plan: &Plan) -> f64 {
        resolved(plan.settings.sec_beta)
    }

    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.chosen);
        let (plan, length) = (&*cx.plan, self.h.len());
        let (threshold, beta, codec) =
            (resolved(plan.settings.sec_threshold), Self::memory(plan), plan.settings.compress);
        let least = if plan.settings.guard == Some(false) { 0.0 } else { mean_smoothness(&plan.facts) / FLATTEST };
        let threshold = threshold * model.caution(plan);
        // A weight that the l1 penalty holds at zero does not move, and by its own step would be sent every round.
        let typical_step = (model.steps.sum() / length as f64).sqrt();
        let corrects = !resolved(plan.settings.sec_no_correction);
        for j in 0..length {
            let smoothness =
                plan.facts.coordinate_smoothness.get(j).map_or(1.0, |own| own.max(least) + plan.penalty.l2);
            self.error[j] = self.chosen[j] - self.h[j] + if corrects { self.error[j] } else { 0.0 };
            let held = plan.penalty.l1 > 0.0 && model.theta[j] == 0.0 && model.previous[j] == 0.0;
            let moved = if held { typical_step } else { (model.theta[j] - model.previous[j]).abs() };
            let small = self.error[j].abs() * smoothness <= threshold * moved;
            self.chosen[j] = if small { 0.0 } else { self.error[j] };
        }
        match codec {
            Some(codec) if self.chosen.iter().any(|&value| value != 0.0) => cx.encode(codec, &self.chosen, round, out),
            _ => out.set_sparse(self.chosen.iter().copied().enumerate()),
        }
        out.add_to(&mut self.h, beta);
        // An unbiased codec's noise may exceed its input, and would grow if it were fed back.
        match codec.and_then(|codec| codec.variance(length)) {
            Some(_) => crate::kernel::add_scaled(&mut self.error, -1.0, &self.chosen),
            None => _ = out.add_to(&mut self.error, -1.0),
        }
    }
}
