//! The rounds of a method over a hub. A method says what a [`Worker`] uploads and, in a [`Choice`], who is asked.

mod iterate;
mod server;
mod worker;

pub(super) use iterate::{Iterate, Rules};
pub(super) use server::{Choice, Everyone};
pub(super) use worker::Worker;

use crate::algorithm::Context;
use crate::algorithm::method::Configured;
use crate::settings::Step;

/// The method whose workers and whose hub's choice start as the two functions make them.
pub(super) fn configured<W: Worker, C: Choice>(
    step: Step,
    rules: Rules,
    new_worker: impl Fn(&Context) -> W + Send + Sync + 'static,
    new_choice: impl Fn(&Context) -> C + Send + Sync + 'static,
) -> Configured {
    let start = move |cx: Context| match cx.hub == Some(cx.node) {
        true => server::start(new_choice(&cx), rules, cx),
        false => worker::start(new_worker(&cx), rules, cx),
    };
    Configured::new(step, Box::new(start))
}
