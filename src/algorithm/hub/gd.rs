//! Gradient descent over a hub, with full or drawn gradients, plain or compressed.
//!
//! A biased codec gets error feedback (Stich, Cordonnier and Jaggi, "Sparsified SGD with Memory").

use crate::algorithm::hub::frame::{self, Everyone, Iterate, Rules, Worker};
use crate::algorithm::method::{Configured, without_options};
use crate::algorithm::{Context, Family, Method, Needs, Problem};
use crate::base::error::Result;
use crate::base::record::recorded;
use crate::codec::Message;
use crate::kernel::add_scaled;
use crate::settings::{Batch, Key, Step};

pub(in crate::algorithm) const GD: Method = Method {
    family: Family::Hub,
    batch: Batch::Full,
    takes: &[&[Key::L1, Key::Compress]],
    read: |_| without_options(Needs::default(), configure),
};

pub(in crate::algorithm) const SGD: Method = Method { batch: Batch::Rows(1), takes: &[&[Key::L1], STOCHASTIC], ..GD };

/// The settings of a hub method that draws its rows.
pub(super) const STOCHASTIC: &[Key] = &[Key::Batch, Key::Average, Key::Compress];

fn configure(problem: &Problem) -> Result<Configured> {
    let worker = |cx: &Context| Plain { error: cx.zeros(), gradient: Vec::new() };
    Ok(frame::configured(step(problem), Rules::PLAIN, worker, |_| Everyone))
}

/// The user's step, or 1/L, which falls off where the gradients are noisy or the loss has corners.
pub(super) fn step(problem: &Problem) -> Step {
    let stats = problem.stats;
    let mut first = match problem.batch {
        Batch::Rows(rows) => 1.0 / problem.drawn_smoothness((rows * stats.data_nodes) as f64 / stats.load, 1.0),
        Batch::Full => 1.0 / problem.pooled_smoothness(),
    };
    if let Some(codec) = problem.compress {
        first *= match codec.variance(stats.dimension) {
            Some(variance) => 1.0 / (1.0 + variance / stats.data_nodes as f64),
            None => codec.fidelity(stats.dimension).sqrt(),
        };
    }
    problem.step_or(if problem.is_steady() { Step::Constant(first) } else { problem.falling_step(first) })
}

struct Plain {
    /// What compression has left unsent.
    error: Vec<f64>,
    gradient: Vec<f64>,
}

recorded!(Plain { "error": error } skip { gradient });

impl Worker for Plain {
    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message) {
        cx.gradient(&model.theta, round, &mut self.gradient);
        match cx.plan.compress {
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
