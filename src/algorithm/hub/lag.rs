//! Lazily aggregated gradients: the hub steps along a sum of gradients of which only some are fresh.
//!
//! Chen, Giannakis, Sun and Yin, "LAG: Lazily Aggregated Gradient for Communication-Efficient Distributed
//! Learning", Algorithms 1 and 2.

use crate::algorithm::hub::frame::{self, Choice, Everyone, Iterate, Rules, Worker};
use crate::algorithm::hub::gd;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, LagTest, Method, Options, Plan, Problem};
use crate::base::error::Result;
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::{distance_squared, norm_squared};
use crate::settings::{Downlink, Key, Settings};

const KEYS: &[Key] = &[Key::L1, Key::LagWindow, Key::LagThreshold, Key::Guard];

pub(in crate::algorithm) const BY_WORKER: Method = Method {
    takes: &[KEYS, &[Key::Downlink]],
    read: |settings| {
        let downlink = settings.downlink.unwrap_or(Downlink::Sparse);
        Ok(Box::new(LagOptions::read(settings, Tester::Worker { downlink })))
    },
    ..gd::GD
};

pub(in crate::algorithm) const BY_HUB: Method =
    Method { takes: &[KEYS], read: |settings| Ok(Box::new(LagOptions::read(settings, Tester::Hub))), ..gd::GD };

/// Who decides whether a worker uploads.
#[derive(Clone, Copy)]
enum Tester {
    Worker { downlink: Downlink },
    Hub,
}

struct LagOptions {
    tester: Tester,
    test: LagTest,
    guarded: bool,
}

impl LagOptions {
    fn read(settings: &Settings, tester: Tester) -> Self {
        let window = settings.lag_window.unwrap_or(10);
        // The paper's ξ is this over D.
        let total_weight = match tester {
            Tester::Worker { .. } => 1.0,
            Tester::Hub => 10.0,
        };
        let threshold = settings.lag_threshold.unwrap_or(total_weight / window as f64);
        Self {
            tester,
            test: LagTest { window, threshold },
            guarded: settings.guard.unwrap_or(settings.lag_threshold.is_none()),
        }
    }
}

impl Options for LagOptions {
    fn settings(&self) -> Settings {
        Settings {
            lag_window: Some(self.test.window),
            lag_threshold: Some(self.test.threshold),
            guard: Some(self.guarded),
            downlink: match self.tester {
                Tester::Worker { downlink } => Some(downlink),
                Tester::Hub => None,
            },
            ..Settings::default()
        }
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let test = self.test;
        let step = gd::step(problem);
        let rules =
            |downlink| Rules { memory: 1.0, downlink, window: test.window, guarded: self.guarded, ..Rules::PLAIN };
        let configured = match self.tester {
            Tester::Worker { downlink } => {
                frame::configured(step, rules(downlink), move |cx| Refining::new(cx, Some(test)), |_| Everyone)
            }
            Tester::Hub => {
                let choice = move |cx: &Context| Moved { told: vec![cx.zeros(); cx.plan.stats.data_nodes], test };
                frame::configured(step, rules(Downlink::Dense), |cx| Refining::new(cx, None), choice)
            }
        };
        Ok(Configured { lag_test: Some(test), ..configured })
    }
}

/// The right side of (12a) and (12b): ξ/(αM)² times the sum of the last D squared steps.
fn allowance(test: LagTest, plan: &Plan, round: u64, model: &Iterate) -> f64 {
    let scale = plan.step(round) * plan.stats.data_nodes as f64 / model.threshold_factor();
    test.threshold * model.steps.sum() / (scale * scale)
}

/// Uploads the change in its gradient since its last upload; under a `test`, only a change above the allowance.
pub(super) struct Refining {
    uploaded: Vec<f64>,
    gradient: Vec<f64>,
    test: Option<LagTest>,
}

recorded!(Refining { "uploaded": uploaded } skip { gradient, test });

impl Refining {
    pub(super) fn new(cx: &Context, test: Option<LagTest>) -> Self {
        Self { uploaded: cx.zeros(), gradient: Vec::new(), test }
    }
}

impl Worker for Refining {
    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.gradient);
        let change = out.plain(self.gradient.len());
        change.iter_mut().zip(&self.gradient).zip(&self.uploaded).for_each(|((change, new), old)| *change = new - old);
        if round > 1 && self.test.is_some_and(|test| norm_squared(change) <= allowance(test, &cx.plan, round, model)) {
            out.set_silent();
        } else {
            std::mem::swap(&mut self.uploaded, &mut self.gradient);
        }
    }
}

/// Asks the workers whose smoothness lets their gradient have moved by more than the allowance.
struct Moved {
    /// The model that each worker last heard.
    told: Vec<Vec<f64>>,
    test: LagTest,
}

recorded!(Moved { "told": told } skip { test });

impl Choice for Moved {
    fn choose(&mut self, plan: &Plan, round: u64, model: &Iterate, asked: &mut Vec<usize>) {
        let allowance = allowance(self.test, plan, round, model);
        for (worker, (told, smoothness)) in self.told.iter_mut().zip(plan.worker_smoothness()).enumerate() {
            if round == 1 || smoothness * smoothness * distance_squared(told, &model.theta) > allowance {
                told.copy_from_slice(&model.theta);
                asked.push(worker);
            }
        }
    }
}
