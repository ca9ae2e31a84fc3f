//! Incremental aggregated gradients, LAG's baselines: after a first round with all, one worker a round.

use super::hub::{self, Choice, Iterate};
use super::lag::Refining;
use super::plan::default_step;
use super::{Context, Method, Plan, gd};
use crate::base::random::{Purpose, Streams};
use crate::settings::Step;
use serde::{Deserialize, Serialize};

pub(super) const CYCLIC: Method = Method {
    takes: &["l1"],
    tune: |settings, facts| {
        default_step(settings, Step::Constant(1.0 / (facts.holders as f64 * facts.pooled(settings))));
        Ok(())
    },
    start: hub::start::<Refining<false>, One<false>>,
    ..gd::GD
};

pub(super) const SAMPLED: Method = Method { start: hub::start::<Refining<false>, One<true>>, ..CYCLIC };

/// Each worker in turn or, if `DRAWN`, with a chance in proportion to its smoothness.
#[derive(Serialize, Deserialize)]
struct One<const DRAWN: bool>;

impl<const DRAWN: bool> Choice for One<DRAWN> {
    fn new(_: &Context) -> Self {
        Self
    }

    fn choose(&mut self, plan: &Plan, round: u64, _: &Iterate, asked: &mut Vec<usize>) {
        let workers = plan.facts.holders;
        if round == 1 {
            asked.extend(0..workers);
        } else if DRAWN {
            let mut left =
                Streams::new(plan.seed, Purpose::Worker, 0).at(round).unit() * plan.worker_smoothness().sum::<f64>();
            let drawn = plan.worker_smoothness().position(|smoothness| {
                left -= smoothness;
                left < 0.0
            });
            asked.push(drawn.unwrap_or(workers - 1));
        } else {
            asked.push(((round - 2) % workers as u64) as usize);
        }
    }
}
