//! A worker's side. It acts only when the hub speaks to it, and leaves ending the run to the hub.

use super::{Iterate, Worker, has_turn, is_mirrored};
use crate::algorithm::machine::{Route, restore_into};
use crate::algorithm::{Context, Inbox, Machine, Next, Traffic};
use crate::base::binary;
use crate::codec::{Format, Message};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Progress<W> {
    worker: W,
    model: Iterate,
    round: u64,
    traffic: Traffic,
}

struct Answering<W> {
    cx: Context,
    route: Route,
    uploads: Vec<f64>,
    state: Progress<W>,
}

pub(super) fn start<W: Worker>(cx: Context) -> Box<dyn Machine> {
    let state = Progress { worker: W::new(&cx), model: Iterate::new(&cx), round: 0, traffic: Traffic::default() };
    Box::new(Answering { route: Route { to: Vec::new(), from: vec![0] }, uploads: cx.zeros(), cx, state })
}

impl<W: Worker> Machine for Answering<W> {
    fn advance(&mut self, inbox: Inbox, out: &mut Message, _: u64) -> Next {
        let (cx, state) = (&mut self.cx, &mut self.state);
        self.route.to.clear();
        let Some(told) = inbox.links().next().map(|link| inbox.message(link)) else { return Next::Exchange };
        state.round = told.round;
        if !is_mirrored(&cx.plan) {
            state.model.replace(told.values());
        } else if told.round > 1 {
            self.uploads.fill(0.0);
            told.add_to(&mut self.uploads, 1.0);
            state.model.step::<W>(&cx.plan, told.round - 1, &self.uploads);
        }
        let worker = cx.node - usize::from(Some(cx.node) > cx.hub);
        if has_turn(&cx.plan, worker, told.round) {
            out.round = told.round;
            state.worker.answer(cx, told.round, &state.model, out);
            state.traffic.add(Traffic::of(out), 1);
            self.route.to.push(0);
        }
        Next::Exchange
    }

    fn route(&self) -> &Route {
        &self.route
    }

    fn round(&self) -> u64 {
        self.state.round
    }

    fn message_length(&self) -> usize {
        self.cx.plan.facts.dimension
    }

    fn accepts(&self, format: Format) -> bool {
        format == Format::Double || is_mirrored(&self.cx.plan)
    }

    fn estimate(&self) -> Option<Vec<f64>> {
        None
    }

    fn checked(&mut self, cost: Traffic) {
        self.state.traffic.add(cost, 1);
    }

    fn traffic(&self) -> Traffic {
        self.state.traffic
    }

    fn save(&self) -> Vec<u8> {
        binary::encode(&self.state)
    }

    fn restore(&mut self, saved: &[u8]) -> bool {
        restore_into(&mut self.state, saved)
    }
}
