//! Gradient descent over a hub, with full or drawn gradients, plain or compressed.
//!
//! A biased codec gets error feedback (Stich, Cordonnier and Jaggi, "Sparsified SGD with Memory").

use super::hub::{self, Everyone, Iterate, Worker};
use super::plan::{default_step, falling_step};
use super::{Context, Facts, Method, Plan, Shape};
use crate::base::error::Result;
use crate::codec::Message;
use crate::kernel::add_scaled;
use crate::settings::{Batch, Settings, Step};
use serde::{Deserialize, Serialize};

pub(super) const GD: Method = Method {
    shape: Shape::Hub,
    batch: Batch::Full,
    takes: &["l1", "compress"],
    needs_spectrum: false,
    prepare: |_| Ok(()),
    tune,
    start: hub::start::<Plain, Everyone>,
};

pub(super) const SGD: Method = Method { batch: Batch::Rows(1), takes: &["l1", "compress", "batch", "average"], ..GD };

/// The longest safe step along the sum of the workers' gradients.
pub(super) fn longest_step(settings: &Settings, facts: &Facts) -> f64 {
    match settings.batch {
        Some(Batch::Rows(rows)) => 1.0 / facts.drawn(settings, (rows * facts.holders) as f64 / facts.load, 1.0),
        _ => 1.0 / facts.pooled(settings),
    }
}

/// 1/L, which falls off where the gradients are noisy or the loss has corners.
pub(super) fn tune(settings: &mut Settings, facts: &Facts) -> Result<()> {
    let mut first = longest_step(settings, facts);
    if let Some(codec) = settings.compress {
        first *= match codec.variance(facts.dimension) {
            Some(variance) => 1.0 / (1.0 + variance / facts.holders as f64),
            None => codec.fidelity(facts.dimension).sqrt(),
        };
    }
    let steady = settings.batch == Some(Batch::Full) && settings.loss.is_none_or(|loss| loss.curvature().is_some());
    default_step(settings, if steady { Step::Constant(first) } else { falling_step(settings, first) });
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Plain {
    /// What compression has left unsent.
    error: Vec<f64>,
    #[serde(skip)]
    gradient: Vec<f64>,
}

impl Worker for Plain {
    fn new(cx: &Context) -> Self {
        Self { error: cx.zeros(), gradient: Vec::new() }
    }

    fn memory(_: &Plan) -> f64 {
        0.0
    }

    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.gradient);
        match cx.plan.settings.compress {
            None => out.plain(self.gradient.len()).copy_from_slice(&self.gradient),
            Some(codec) if codec.variance(self.gradient.len()).is_some() => {
                cx.encode(codec, &self.gradient, round, out)
            }
            Some(codec) => {
                add_scaled(&mut self.error, 1.0, &self.gradient);
                cx.encode(codec, &self.error, round, out);
                out.add_to(&mut self.error, -1.0);
            }
        }
    }
}
