//! The hub's side.

use super::{Choice, Iterate, Ledger, Worker, is_mirrored};
use crate::algorithm::history::Mean;
use crate::algorithm::machine::{NextCheck, Route, restore_into};
use crate::algorithm::{Context, Inbox, Machine, Next, Traffic};
use crate::base::binary;
use crate::codec::{Format, Message};
use crate::kernel::{distance_squared, simd};
use crate::settings::Batch;
use serde::{Deserialize, Serialize};
use std::marker::PhantomData;

#[derive(Serialize, Deserialize)]
struct Progress<C> {
    choice: C,
    model: Iterate,
    mean: Mean,
    /// The sum of the last round's uploads.
    uploads: Vec<f64>,
    round: u64,
    route: Route,
    /// Whether a round is under way.
    asked: bool,
    next_check: NextCheck,
    traffic: Traffic,
    ledger: Ledger,
}

struct Server<W, C> {
    cx: Context,
    state: Progress<C>,
    worker: PhantomData<W>,
}

pub(super) fn start<W: Worker, C: Choice>(cx: Context) -> Box<dyn Machine> {
    let (plan, facts) = (&cx.plan, &cx.plan.facts);
    let state = Progress {
        choice: C::new(&cx),
        model: Iterate::new(&cx),
        mean: Mean::default(),
        uploads: cx.zeros(),
        round: 0,
        route: Route::default(),
        asked: false,
        next_check: NextCheck::after(0, plan),
        traffic: Traffic::default(),
        ledger: Ledger::new(facts.holders, plan.settings.sec_threshold.map(|_| facts.dimension)),
    };
    Box::new(Server::<W, C> { cx, state, worker: PhantomData })
}

impl<W: Worker, C: Choice> Server<W, C> {
    #[inline(always)]
    fn finish_round(&mut self, inbox: Inbox) {
        let (plan, state) = (&self.cx.plan, &mut self.state);
        state.round += 1;
        state.uploads.fill(0.0);
        for &worker in &state.route.from {
            let entries = inbox.message(worker).add_to(&mut state.uploads, 1.0);
            state.ledger.answer(worker, inbox.message(worker), entries);
        }
        state.mean.add(plan, state.round, &state.model.theta);
        state.model.step::<W>(plan, state.round, &state.uploads);
    }

    /// A check costs every worker an upload, so with full batches the hub waits until its own step, stale as
    /// that may be, is small enough.
    fn check_is_due(&self) -> bool {
        let (plan, state) = (&self.cx.plan, &self.state);
        let looks_done = |tolerance: f64| {
            let slope = distance_squared(&state.model.theta, &state.model.previous).sqrt() / plan.step(state.round);
            plan.batch != Batch::Full || slope <= tolerance
        };
        state.round >= state.next_check.0 && plan.settings.tolerance.is_some_and(looks_done)
    }

    fn begin_round(&mut self, out: &mut Message) {
        let (plan, state) = (&self.cx.plan, &mut self.state);
        let Route { to, from } = &mut state.route;
        out.round = state.round + 1;
        from.clear();
        state.choice.choose(plan, out.round, &state.model, from);
        to.clear();
        if C::TELLS_ALL {
            to.extend(0..plan.facts.holders)
        } else {
            to.extend_from_slice(from)
        };
        match is_mirrored(plan) {
            true => out.set_exact(&state.uploads),
            false => out.plain(state.uploads.len()).copy_from_slice(&state.model.theta),
        }
        state.traffic.add(Traffic::of(out), to.len());
        state.ledger.downlink_bytes += (out.payload_bytes() * to.len()) as u64;
    }
}

impl<W: Worker, C: Choice> Machine for Server<W, C> {
    fn advance(&mut self, inbox: Inbox, out: &mut Message, until: u64) -> Next {
        if std::mem::take(&mut self.state.asked) {
            simd!(self.finish_round(inbox));
        }
        if self.check_is_due() {
            Next::Check
        } else if self.state.round == self.cx.plan.rounds {
            Next::Finished
        } else if self.state.round >= until {
            Next::Pause
        } else {
            self.begin_round(out);
            self.state.asked = true;
            Next::Exchange
        }
    }

    fn route(&self) -> &Route {
        &self.state.route
    }

    fn round(&self) -> u64 {
        self.state.round
    }

    fn message_length(&self) -> usize {
        self.cx.plan.facts.dimension
    }

    fn accepts(&self, _: Format) -> bool {
        true
    }

    fn estimate(&self) -> Option<Vec<f64>> {
        Some(self.state.mean.or(&self.state.model.theta))
    }

    fn checked(&mut self, cost: Traffic) {
        let state = &mut self.state;
        state.traffic.add(cost, 1);
        state.ledger.check(state.round, state.uploads.len(), cost.bytes);
        state.next_check = NextCheck::after(state.round, &self.cx.plan);
    }

    fn traffic(&self) -> Traffic {
        self.state.traffic
    }

    fn ledger(&self) -> Option<&Ledger> {
        Some(&self.state.ledger)
    }

    fn save(&self) -> Vec<u8> {
        binary::encode(&self.state)
    }

    fn restore(&mut self, saved: &[u8]) -> bool {
        restore_into(&mut self.state, saved)
    }
}
