//! The rounds of a method on a graph: in a round that communicates, every node tells all its neighbours the same.

use super::machine::{NextCheck, Route, State, restore_into};
use super::{Context, Inbox, Machine, Next, Traffic};
use crate::base::binary;
use crate::base::error::{Result, ensure};
use crate::codec::{Format, Message};
use crate::kernel::{add_difference, simd};
use crate::settings::{Settings, Step};
use serde::{Deserialize, Serialize};
use std::ops::Range;

pub(super) trait Peer: State {
    /// Vectors in a message.
    const VECTORS: usize = 1;

    fn new(cx: &Context) -> Self;
    /// Begins a round: what to tell the neighbours.
    fn speak(&mut self, cx: &mut Context, round: u64, out: &mut Message);
    /// Ends the round with what they said.
    fn listen(&mut self, cx: &mut Context, round: u64, inbox: Inbox);
    fn estimate(&self) -> Vec<f64>;

    /// Whole rounds that do not communicate, for methods that take `--schedule`.
    fn work_alone(&mut self, _: &mut Context, _: Range<u64>) {
        unreachable!("this method communicates in every round")
    }

    fn accepts(&self, format: Format) -> bool {
        format == Format::Double
    }
}

/// For the methods whose dual variables are in units of the step.
pub(super) fn require_constant_step(settings: &Settings) -> Result<()> {
    let constant = matches!(settings.step, None | Some(Step::Auto | Step::Constant(_)));
    ensure!(constant, "this algorithm is exact only with a constant step; give --step a number, or auto");
    Ok(())
}

/// y += factor·(I − P)·v, where this node's v is `own` and a neighbour's starts at `offset` in its message.
///
/// Written as differences, the nodes' additions cancel, also when links are down.
#[inline(always)]
pub(super) fn add_disagreement(y: &mut [f64], factor: f64, own: &[f64], offset: usize, cx: &Context, inbox: Inbox) {
    for link in inbox.links() {
        add_difference(y, factor * cx.weights[link], own, &inbox.message(link).values()[offset..]);
    }
}

#[derive(Serialize, Deserialize)]
struct Progress<P> {
    peer: P,
    round: u64,
    /// What it said in the round that is under way.
    spoken: Option<Traffic>,
    next_check: NextCheck,
    traffic: Traffic,
}

struct Rounds<P> {
    cx: Context,
    route: Route,
    state: Progress<P>,
}

pub(super) fn start<P: Peer>(cx: Context) -> Box<dyn Machine> {
    let links: Vec<usize> = (0..cx.weights.len()).collect();
    let next_check = NextCheck::after(0, &cx.plan);
    let state = Progress { peer: P::new(&cx), round: 0, spoken: None, next_check, traffic: Traffic::default() };
    Box::new(Rounds { cx, route: Route { to: links.clone(), from: links }, state })
}

impl<P: Peer> Rounds<P> {
    #[inline(always)]
    fn run(&mut self, inbox: Inbox, out: &mut Message, until: u64) -> Next {
        let (cx, state) = (&mut self.cx, &mut self.state);
        if let Some(spoken) = state.spoken.take() {
            state.round += 1;
            state.peer.listen(cx, state.round, inbox);
            state.traffic.add(spoken, inbox.links().count());
        }
        let last = until.min(cx.plan.rounds).min(state.next_check.0);
        if state.round < last {
            let exchange = cx.plan.schedule.first_exchange(cx.plan.seed, state.round + 1..=last);
            let alone = state.round + 1..exchange.unwrap_or(last + 1);
            state.round = alone.end - 1;
            if !alone.is_empty() {
                state.peer.work_alone(cx, alone);
            }
            if let Some(round) = exchange {
                out.round = round;
                state.peer.speak(cx, round, out);
                state.spoken = Some(Traffic::of(out));
                return Next::Exchange;
            }
        }
        match state.round {
            round if round == state.next_check.0 => Next::Check,
            round if round == cx.plan.rounds => Next::Finished,
            _ => Next::Pause,
        }
    }
}

impl<P: Peer> Machine for Rounds<P> {
    fn advance(&mut self, inbox: Inbox, out: &mut Message, until: u64) -> Next {
        simd!(self.run(inbox, out, until))
    }

    fn route(&self) -> &Route {
        &self.route
    }

    fn round(&self) -> u64 {
        self.state.round
    }

    fn message_length(&self) -> usize {
        P::VECTORS * self.cx.plan.facts.dimension
    }

    fn accepts(&self, format: Format) -> bool {
        self.state.peer.accepts(format)
    }

    fn estimate(&self) -> Option<Vec<f64>> {
        Some(self.state.peer.estimate())
    }

    fn checked(&mut self, cost: Traffic) {
        self.state.traffic.add(cost, 1);
        self.state.next_check = NextCheck::after(self.state.round, &self.cx.plan);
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
