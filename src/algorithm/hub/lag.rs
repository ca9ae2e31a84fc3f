//! Lazily aggregated gradients: the hub steps along a sum of gradients of which only some are fresh.
//!
//! Chen, Giannakis, Sun and Yin, "LAG: Lazily Aggregated Gradient for Communication-Efficient Distributed
//! Learning", Algorithms 1 and 2.

use crate::algorithm::hub::frame::{self, Choice, Everyone, Iterate, Rules, Worker};
use crate::algorithm::hub::gd;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, LagTest, Method, Needs, Plan};
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::{distance_squared, norm_squared};
use crate::settings::{Downlink, Key, Settings};

const KEYS: &[Key] = &[Key::L1, Key::LagWindow, Key::LagThreshold, Key::Guard];

pub(in crate::algorithm) const BY_WORKER: Method = Method {
    takes: &[KEYS, &[Key::Downlink]],
    prepare: |settings| {
        Lag::by_worker(settings);
        Ok(Needs::default())
    },
    configure: |settings, problem| {
        let Lag { test, rules } = Lag::by_worker(settings);
        let configured =
            frame::configured(gd::step(problem, None), rules, move |cx| Refining::new(cx, Some(test)), |_| Everyone);
        Ok(Configured { lag_test: Some(test), ..configured })
    },
    ..gd::GD
};

pub(in crate::algorithm) const BY_HUB: Method = Method {
    takes: &[KEYS],
    prepare: |settings| {
        Lag::by_hub(settings);
        Ok(Needs::default())
    },
    configure: |settings, problem| {
        let Lag { test, rules } = Lag::by_hub(settings);
        let choice = move |cx: &Context| Moved { told: vec![cx.zeros(); cx.plan.stats.data_nodes], test };
        let configured = frame::configured(gd::step(problem, None), rules, |cx| Refining::new(cx, None), choice);
        Ok(Configured { lag_test: Some(test), ..configured })
    },
    ..gd::GD
};

struct Lag {
    test: LagTest,
    rules: Rules,
}

impl Lag {
    fn by_worker(settings: &mut Settings) -> Self {
        let downlink = *settings.downlink.get_or_insert(Downlink::Sparse);
        Self::new(settings, 1.0, downlink)
    }

    fn by_hub(settings: &mut Settings) -> Self {
        Self::new(settings, 10.0, Downlink::Dense)
    }

    /// The default ξ is `total_weight`/D.
    fn new(settings: &mut Settings, total_weight: f64, downlink: Downlink) -> Self {
        let guarded = *settings.guard.get_or_insert(settings.lag_threshold.is_none());
        let window = *settings.lag_window.get_or_insert(10);
        let threshold = *settings.lag_threshold.get_or_insert(total_weight / window as f64);
        Self {
            test: LagTest { window, threshold },
            rules: Rules { memory: 1.0, downlink, window, guarded, ..Rules::PLAIN },
        }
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
