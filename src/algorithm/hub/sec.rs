//! Sparsified gradient differences with error correction. A worker sends the entries of Δ = g − h + e that exceed
//! (ξᵢ/M)·|θᵏ − θᵏ⁻¹|ᵢ; then h += β·sent and e = Δ − sent.
//!
//! Chen, Blum, Takáč and Sadler, "Distributed Learning With Sparsified Gradient Differences", Algorithm 1.

use crate::algorithm::hub::frame::{self, Everyone, Iterate, Rules, Worker};
use crate::algorithm::hub::gd;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Method, Needs, Options, Problem};
use crate::base::error::Result;
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::add_scaled;
use crate::settings::{Batch, Downlink, Key, Settings};

const KEYS: &[Key] = &[
    Key::L1,
    Key::Downlink,
    Key::Participation,
    Key::SecThreshold,
    Key::SecBeta,
    Key::SecPerCoordinate,
    Key::SecNoCorrection,
];

pub(in crate::algorithm) const GD: Method = Method {
    takes: &[KEYS, &[Key::Guard]],
    read: |settings| {
        let guard = settings.guard.unwrap_or(settings.sec_threshold.is_none());
        Ok(Box::new(SecOptions::read(settings, Some(guard))))
    },
    ..gd::GD
};

pub(in crate::algorithm) const SGD: Method = Method {
    batch: Batch::Rows(1),
    takes: &[KEYS, gd::STOCHASTIC],
    read: |settings| Ok(Box::new(SecOptions::read(settings, None))),
    ..GD
};

struct SecOptions {
    threshold: Option<f64>,
    beta: f64,
    downlink: Downlink,
    participation: f64,
    /// None for the stochastic method, which has no guard.
    guard: Option<bool>,
    per_coordinate: bool,
    corrects: bool,
}

impl SecOptions {
    fn read(settings: &Settings, guard: Option<bool>) -> Self {
        Self {
            threshold: settings.sec_threshold,
            beta: settings.sec_beta.unwrap_or(0.01),
            downlink: settings.downlink.unwrap_or(Downlink::Sparse),
            participation: settings.participation.unwrap_or(1.0),
            guard,
            per_coordinate: settings.sec_per_coordinate == Some(true),
            corrects: settings.sec_no_correction != Some(true),
        }
    }
}

/// The default ξ/M is this over α√M. The workers' withheld errors add up like √M, so the model then trails gradient
/// descent by about the same number of steps however many there are.
const DEFAULT_LAG: f64 = 20.0;

/// A guarded or stochastic run takes no coordinate as flatter than the mean over this: ξ/Lⁱ would be unstable there.
const FLATTEST: f64 = 4.0;

impl Options for SecOptions {
    fn settings(&self) -> Settings {
        Settings {
            sec_threshold: self.threshold,
            sec_beta: Some(self.beta),
            downlink: Some(self.downlink),
            participation: Some(self.participation),
            guard: self.guard,
            sec_per_coordinate: Some(self.per_coordinate),
            sec_no_correction: Some(!self.corrects),
            ..Settings::default()
        }
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let stats = problem.stats;
        let step = gd::step(problem);
        let mean_smoothness = stats.coordinate_smoothness.iter().sum::<f64>() / stats.dimension as f64;
        let mut default = DEFAULT_LAG / (problem.first_step(step) * (stats.data_nodes as f64).sqrt());
        if self.per_coordinate {
            // A coordinate of mean smoothness keeps the plain threshold.
            default *= mean_smoothness + problem.penalty.l2;
        }
        let threshold = self.threshold.unwrap_or(default);
        let least_smoothness = if self.guard == Some(false) { 0.0 } else { mean_smoothness / FLATTEST };
        let corrects = self.corrects;
        let worker = move |cx: &Context| Sparsifying {
            h: cx.zeros(),
            error: cx.zeros(),
            chosen: Vec::new(),
            threshold,
            least_smoothness,
            corrects,
        };
        let rules = Rules {
            memory: self.beta,
            downlink: self.downlink,
            participation: self.participation,
            guarded: self.guard == Some(true),
            counts_coordinates: true,
            ..Rules::PLAIN
        };
        let derived = Settings { sec_threshold: Some(threshold), ..Settings::default() };
        Ok(Configured { derived, ..frame::configured(step, rules, worker, |_| Everyone) })
    }

    fn needs(&self) -> Needs {
        Needs { coordinate_smoothness: self.per_coordinate, ..Needs::default() }
    }
}

struct Sparsifying {
    h: Vec<f64>,
    error: Vec<f64>,
    chosen: Vec<f64>,
    threshold: f64,
    least_smoothness: f64,
    corrects: bool,
}

recorded!(Sparsifying { "h": h, "error": error } skip { chosen, threshold, least_smoothness, corrects });

impl Worker for Sparsifying {
    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.chosen);
        let plan = &*cx.plan;
        let length = self.h.len();
        let codec = plan.compress;
        let threshold = self.threshold * model.threshold_factor();
        // A weight that the l1 penalty holds at zero does not move, and by its own step would be sent every round.
        let typical_step = (model.steps.sum() / length as f64).sqrt();
        for j in 0..length {
            let smoothness = plan
                .stats
                .coordinate_smoothness
                .get(j)
                .map_or(1.0, |own| own.max(self.least_smoothness) + plan.penalty.l2);
            self.error[j] = self.chosen[j] - self.h[j] + if self.corrects { self.error[j] } else { 0.0 };
            let held = plan.penalty.l1 > 0.0 && model.theta[j] == 0.0 && model.previous[j] == 0.0;
            let moved = if held { typical_step } else { (model.theta[j] - model.previous[j]).abs() };
            let small = self.error[j].abs() * smoothness <= threshold * moved;
            self.chosen[j] = if small { 0.0 } else { self.error[j] };
        }
        match codec {
            Some(codec) if self.chosen.iter().any(|&value| value != 0.0) => cx.encode(codec, &self.chosen, round, out),
            _ => out.set_sparse(self.chosen.iter().copied().enumerate()),
        }
        out.add_to(&mut self.h, model.rules.memory);
        // An unbiased codec's noise may exceed its input, and would grow if it were fed back.
        match codec.and_then(|codec| codec.variance(length)) {
            Some(_) => add_scaled(&mut self.error, -1.0, &self.chosen),
            None => _ = out.add_to(&mut self.error, -1.0),
        }
    }
}
