//! Censored gradient descent, GD-SEC's baseline: a worker renews its whole gradient at the hub, in 32-bit
//! floats, when that is further than (ξ/M)·‖θᵏ − θᵏ⁻¹‖ from the one the hub holds.

use crate::algorithm::hub::frame::{self, Everyone, Iterate, Rules, Worker};
use crate::algorithm::hub::gd;
use crate::algorithm::{Context, Method, Needs};
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::distance_squared;
use crate::settings::{Downlink, Key, Settings};

pub(in crate::algorithm) const METHOD: Method = Method {
    takes: &[&[Key::L1, Key::CensorThreshold, Key::Guard, Key::Downlink]],
    prepare: |settings| {
        rules(settings);
        Ok(Needs::default())
    },
    configure: |settings, problem| {
        let rules = rules(settings);
        let step = gd::step(problem, None);
        let default = 0.5 / (problem.stats.data_nodes as f64 * problem.first_step(step));
        let threshold = *settings.censor_threshold.get_or_insert(default);
        let worker = move |cx: &Context| Censored { held: cx.zeros(), gradient: Vec::new(), threshold };
        Ok(frame::configured(step, rules, worker, |_| Everyone))
    },
    ..gd::GD
};

fn rules(settings: &mut Settings) -> Rules {
    Rules {
        memory: 1.0,
        downlink: *settings.downlink.get_or_insert(Downlink::Sparse),
        guarded: *settings.guard.get_or_insert(settings.censor_threshold.is_none()),
        ..Rules::PLAIN
    }
}

struct Censored {
    /// The gradient as the hub holds it.
    held: Vec<f64>,
    gradient: Vec<f64>,
    threshold: f64,
}

recorded!(Censored { "held": held } skip { gradient, threshold });

impl Worker for Censored {
    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.gradient);
        let threshold = self.threshold * model.threshold_factor();
        if distance_squared(&self.gradient, &self.held) <= threshold * threshold * model.steps.sum() {
            return out.set_silent();
        }
        out.set_sparse(self.gradient.iter().zip(&self.held).map(|(new, old)| new - old).enumerate());
        out.add_to(&mut self.held, 1.0);
    }
}
