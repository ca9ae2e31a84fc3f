//! Censored gradient descent, GD-SEC's baseline: a worker renews its whole gradient at the hub, in 32-bit
//! floats, when that is further than (ξ/M)·‖θᵏ − θᵏ⁻¹‖ from the one the hub holds.

use super::hub::{self, Everyone, Iterate, Worker};
use super::plan::{first_step, resolved};
use super::{Context, Method, Plan, gd};
use crate::codec::Message;
use crate::kernel::distance_squared;
use crate::settings::Downlink;
use serde::{Deserialize, Serialize};

pub(super) const METHOD: Method = Method {
    takes: &["l1", "censor-threshold", "guard", "downlink"],
    tune: |settings, facts| {
        gd::tune(settings, facts)?;
        let threshold = 0.5 / (facts.holders as f64 * first_step(settings));
        settings.censor_threshold.get_or_insert(threshold);
        Ok(())
    },
    prepare: |settings| {
        settings.downlink.get_or_insert(Downlink::Sparse);
        settings.guard.get_or_insert(settings.censor_threshold.is_none());
        Ok(())
    },
    start: hub::start::<Censored, Everyone>,
    ..gd::GD
};

#[derive(Serialize, Deserialize)]
struct Censored {
    held: Vec<f64>,
    #[serde(skip)]
    gradient: Vec<f64>,
}

impl Worker for Censored {
    fn new(cx: &Context) -> Self {
        Self { held: cx.zeros(), gradient: Vec::new() }
    }

    fn memory(_: &Plan) -> f64 {
        1.0
    }

    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.gradient);
        let threshold = resolved(cx.plan.settings.censor_threshold) * model.caution(&cx.plan);
        if distance_squared(&self.gradient, &self.held) <= threshold * threshold * model.steps.sum() {
            return out.set_silent();
        }
        out.set_sparse(self.gradient.iter().zip(&self.held).map(|(new, old)| new - old).enumerate());
        out.add_to(&mut self.held, 1.0);
    }
}
