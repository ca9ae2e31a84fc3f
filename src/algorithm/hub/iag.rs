//! Incremental aggregated gradients, LAG's baselines: after a first round with all, one worker a round.

use super::lag::Refining;
use crate::algorithm::hub::frame::{self, Choice, Iterate, Rules};
use crate::algorithm::hub::gd;
use crate::algorithm::method::{Configured, without_options};
use crate::algorithm::{Method, Needs, Plan, Problem};
use crate::base::random::{Purpose, Streams};
use crate::base::record::recorded;
use crate::settings::{Key, Step};

pub(in crate::algorithm) const CYCLIC: Method = Method {
    takes: &[&[Key::L1]],
    read: |_| without_options(Needs::default(), |problem| Ok(configure(problem, OneWorker { drawn: false }))),
    ..gd::GD
};

pub(in crate::algorithm) const SAMPLED: Method = Method {
    read: |_| without_options(Needs::default(), |problem| Ok(configure(problem, OneWorker { drawn: true }))),
    ..CYCLIC
};

fn configure(problem: &Problem, choice: OneWorker) -> Configured {
    let step = problem.step_or(Step::Constant(1.0 / (problem.stats.data_nodes as f64 * problem.pooled_smoothness())));
    frame::configured(step, Rules { memory: 1.0, ..Rules::PLAIN }, |cx| Refining::new(cx, None), move |_| choice)
}

/// Each worker in turn or, if `drawn`, with a chance in proportion to its smoothness.
#[derive(Clone, Copy)]
struct OneWorker {
    drawn: bool,
}

recorded!(OneWorker {} skip { drawn });

impl Choice for OneWorker {
    fn choose(&mut self, plan: &Plan, round: u64, _: &Iterate, asked: &mut Vec<usize>) {
        let workers = plan.stats.data_nodes;
        if round == 1 {
            asked.extend(0..workers);
        } else if self.drawn {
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
