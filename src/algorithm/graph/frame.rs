//! The rounds of a method on a graph: in a round that communicates, a node tells all its partners the same.

use super::timetable::Stretch;
use crate::algorithm::machine::{Progress, Route};
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Inbox, Machine, Next, Traffic};
use crate::base::error::{Result, ensure};
use crate::base::record::{Recorded, recorded};
use crate::codec::{Format, Message};
use crate::kernel::add_difference;
use crate::settings::{Settings, Step};
use std::ops::Range;

/// One node's side of a method on a graph.
pub(super) trait Peer: Recorded + Send + Sync + 'static {
    /// Vectors in a message, and numbers after them.
    const VECTORS: usize = 1;
    const SCALARS: usize = 0;

    /// Begins a round: what to tell the neighbours.
    fn send(&mut self, cx: &mut Context, round: u64, out: &mut Message);
    /// Ends the round with what they said.
    fn receive(&mut self, cx: &mut Context, round: u64, inbox: Inbox);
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
pub(super) fn add_disagreement(y: &mut [f64], factor: f64, own: &[f64], offset: usize, cx: &Context, inbox: Inbox) {
    for link in inbox.links() {
        add_difference(y, factor * cx.weights[link], own, &inbox.message(link).values()[offset..]);
    }
}

struct Rounds<P> {
    cx: Context,
    peer: P,
    progress: Progress,
    /// What it sent to each neighbour in the round that is under way.
    sent: Option<Traffic>,
    next_check: u64,
    /// For each link, whether its neighbour is no partner in this round.
    unheard: Vec<bool>,
}

recorded!(Rounds<P> { "method": peer, "progress": progress, "sent": sent, "next_check": next_check } skip { cx, unheard });

/// The method whose nodes start as `new` makes them.
pub(super) fn configured<P: Peer>(step: Step, new: impl Fn(&Context) -> P + Send + Sync + 'static) -> Configured {
    let start = move |cx: Context| -> Box<dyn Machine> {
        let links: Vec<usize> = (0..cx.weights.len()).collect();
        let progress = Progress {
            route: Route { to: links.clone(), from: links },
            message_length: P::VECTORS * cx.plan.stats.dimension + P::SCALARS,
            ..Progress::default()
        };
        Box::new(Rounds {
            peer: new(&cx),
            progress,
            sent: None,
            unheard: Vec::new(),
            next_check: cx.plan.next_check(0),
            cx,
        })
    };
    Configured::new(step, Box::new(start))
}

impl<P: Peer> Machine for Rounds<P> {
    fn advance(&mut self, inbox: Inbox, out: &mut Message, until: u64) -> Next {
        let Self { cx, peer, progress, unheard, .. } = self;
        if let Some(sent) = self.sent.take() {
            progress.round += 1;
            let mut inbox = inbox;
            let mut told = inbox.links().count();
            if cx.plan.partners.is_some() {
                unheard.clear();
                unheard.resize(cx.weights.len(), true);
                progress.route.from.iter().for_each(|&link| unheard[link] = false);
                inbox.down = unheard;
                told = progress.route.to.len();
            }
            peer.receive(cx, progress.round, inbox);
            progress.traffic.add(sent, told);
        }
        let Stretch { alone, then } = Stretch::after(&cx.plan, progress.round, self.next_check, until);
        progress.round = alone.end - 1;
        if !alone.is_empty() {
            peer.work_alone(cx, alone);
        }
        if then == Next::Exchange {
            out.round = progress.round + 1;
            if let Some(partners) = &cx.plan.partners {
                partners.route(cx.node, out.round, &mut progress.route.to, &mut progress.route.from);
            }
            peer.send(cx, out.round, out);
            self.sent = Some(Traffic::of(out));
        }
        then
    }

    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn accepts(&self, format: Format) -> bool {
        self.peer.accepts(format)
    }

    fn estimate(&self) -> Option<Vec<f64>> {
        Some(self.peer.estimate())
    }

    fn checked(&mut self, cost: Traffic) {
        self.progress.traffic.add(cost, 1);
        self.next_check = self.cx.plan.next_check(self.progress.round);
    }
}
