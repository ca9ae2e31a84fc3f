//! A worker's side. It acts only when the hub speaks to it, and leaves ending the run to the hub.

use super::iterate::{Iterate, Rules};
use crate::algorithm::machine::{Progress, Route};
use crate::algorithm::{Context, Inbox, Machine, Next, Traffic};
use crate::base::record::{Recorded, recorded};
use crate::codec::{Format, Message};
use crate::settings::Downlink;

/// One worker's side of a method over a hub.
pub(crate) trait Worker: Recorded + Send + Sync + 'static {
    /// Its upload for this round, or silence.
    fn answer(&mut self, cx: &mut Context, round: u64, model: &Iterate, out: &mut Message);
}

struct Answering<W> {
    cx: Context,
    worker: W,
    model: Iterate,
    progress: Progress,
    uploads: Vec<f64>,
}

recorded!(Answering<W> { "method": worker, "model": model, "progress": progress } skip { cx, uploads });

/// A worker's only link.
const HUB: usize = 0;

pub(super) fn start(worker: impl Worker, rules: Rules, cx: Context) -> Box<dyn Machine> {
    let route = Route { to: Vec::new(), from: vec![HUB] };
    let progress = Progress { route, message_length: cx.plan.stats.dimension, ..Progress::default() };
    Box::new(Answering { worker, model: Iterate::new(&cx, rules), progress, uploads: cx.zeros(), cx })
}

impl<W: Worker> Machine for Answering<W> {
    fn advance(&mut self, inbox: Inbox, out: &mut Message, _: u64) -> Next {
        let Self { cx, model, progress, .. } = self;
        progress.route.to.clear();
        let Some(told) = inbox.links().next().map(|link| inbox.message(link)) else { return Next::Exchange };
        progress.round = told.round;
        if model.rules.downlink == Downlink::Dense {
            model.replace(told.values());
        } else if told.round > 1 {
            self.uploads.fill(0.0);
            told.add_to(&mut self.uploads, 1.0);
            model.step(&cx.plan, told.round - 1, &self.uploads);
        }
        let worker = cx.node - usize::from(Some(cx.node) > cx.hub);
        if model.rules.has_turn(&cx.plan, worker, told.round) {
            out.round = told.round;
            self.worker.answer(cx, told.round, model, out);
            progress.traffic.add(Traffic::of(out), 1);
            progress.route.to.push(HUB);
        }
        Next::Exchange
    }

    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn accepts(&self, format: Format) -> bool {
        format == Format::Double || self.model.rules.downlink == Downlink::Sparse
    }

    fn estimate(&self) -> Option<Vec<f64>> {
        None
    }

    fn checked(&mut self, cost: Traffic) {
        self.progress.traffic.add(cost, 1);
    }
}
