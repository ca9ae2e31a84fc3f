//! Censored gradient descent, GD-SEC's baseline: a worker renews its whole gradient at the hub, in 32-bit
//! floats, when that is further than (ξ/M)·‖θᵏ − θᵏ⁻¹‖ from the one the hub holds.

use crate::algorithm::hub::frame::{self, Everyone, Iterate, Rules, Worker};
use crate::algorithm::hub::gd;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Method, Options, Problem};
use crate::base::error::Result;
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::distance_squared;
use crate::settings::{Downlink, Key, Settings};

pub(in crate::algorithm) const METHOD: Method = Method {
    takes: &[&[Key::L1, Key::CensorThreshold, Key::Guard, Key::Downlink]],
    read: |settings| {
        Ok(Box::new(CensoredOptions {
            threshold: settings.censor_threshold,
            downlink: settings.downlink.unwrap_or(Downlink::Sparse),
            guarded: settings.guard.unwrap_or(settings.censor_threshold.is_none()),
        }))
    },
    ..gd::GD
};

struct CensoredOptions {
    threshold: Option<f64>,
    downlink: Downlink,
    guarded: bool,
}

impl Options for CensoredOptions {
    fn settings(&self) -> Settings {
        Settings {
            censor_threshold: self.threshold,
            downlink: Some(self.downlink),
            guard: Some(self.guarded),
            ..Settings::default()
        }
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let rules = Rules { memory: 1.0, downlink: self.downlink, guarded: self.guarded, ..Rules::PLAIN };
        let step = gd::step(problem);
        let threshold = self.threshold.unwrap_or(0.5 / (problem.stats.data_nodes as f64 * problem.first_step(step)));
        let worker = move |cx: &Context| Censored { held: cx.zeros(), gradient: Vec::new(), threshold };
        let derived = Settings { censor_threshold: Some(threshold), ..Settings::default() };
        Ok(Configured { derived, ..frame::configured(step, rules, worker, |_| Everyone) })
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
