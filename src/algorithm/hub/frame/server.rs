//! The hub's side.

use super::iterate::{Iterate, Rules};
use crate::algorithm::history::Mean;
use crate::algorithm::machine::{Progress, Route};
use crate::algorithm::{Context, Inbox, Ledger, Machine, Next, Plan, Traffic};
use crate::base::record::{Recorded, recorded};
use crate::codec::{Format, Message};
use crate::kernel::distance_squared;
use crate::settings::{Batch, Downlink};

/// Whom the hub asks for an upload.
pub(crate) trait Choice: Recorded + Send + Sync + 'static {
    /// Whether workers that are not asked still hear the hub.
    const TELLS_ALL: bool = false;

    /// Adds the workers to ask in this round, in rising order.
    fn choose(&mut self, plan: &Plan, round: u64, model: &Iterate, asked: &mut Vec<usize>);
}

/// Asks every worker, or under `--participation` each group in turn.
pub(crate) struct Everyone;

recorded!(Everyone {});

impl Choice for Everyone {
    const TELLS_ALL: bool = true;

    fn choose(&mut self, plan: &Plan, round: u64, model: &Iterate, asked: &mut Vec<usize>) {
        asked.extend((0..plan.stats.data_nodes).filter(|&worker| model.rules.has_turn(plan, worker, round)));
    }
}

struct Server<C> {
    cx: Context,
    choice: C,
    model: Iterate,
    mean: Mean,
    /// The sum of the last round's uploads.
    uploads: Vec<f64>,
    progress: Progress,
    /// Whether a round is under way.
    asked: bool,
    next_check: u64,
    ledger: Ledger,
}

recorded!(Server<C> {
    "choice": choice, "model": model, "mean": mean, "uploads": uploads, "progress": progress, "asked": asked,
    "next_check": next_check, "ledger": ledger,
} skip { cx });

pub(super) fn start(choice: impl Choice, rules: Rules, cx: Context) -> Box<dyn Machine> {
    let stats = &cx.plan.stats;
    Box::new(Server {
        choice,
        model: Iterate::new(&cx, rules),
        mean: Mean::default(),
        uploads: cx.zeros(),
        progress: Progress { message_length: stats.dimension, ..Progress::default() },
        asked: false,
        next_check: cx.plan.next_check(0),
        ledger: Ledger::new(stats.data_nodes, rules.counts_coordinates.then_some(stats.dimension)),
        cx,
    })
}

impl<C: Choice> Server<C> {
    fn finish_round(&mut self, inbox: Inbox) {
        self.progress.round += 1;
        self.uploads.fill(0.0);
        for &worker in &self.progress.route.from {
            let entries = inbox.message(worker).add_to(&mut self.uploads, 1.0);
            self.ledger.answer(worker, inbox.message(worker), entries);
        }
        self.mean.add(&self.cx.plan, self.progress.round, &self.model.theta);
        self.model.step(&self.cx.plan, self.progress.round, &self.uploads);
    }

    /// A check costs every worker an upload, so with full batches the hub waits until its own step, stale as
    /// that may be, is small enough.
    fn check_is_due(&self) -> bool {
        let plan = &self.cx.plan;
        let looks_done = |tolerance: f64| {
            let moved = distance_squared(&self.model.theta, &self.model.previous).sqrt();
            plan.batch != Batch::Full || moved / plan.step(self.progress.round) <= tolerance
        };
        self.progress.round >= self.next_check && plan.tolerance.is_some_and(looks_done)
    }

    fn begin_round(&mut self, out: &mut Message) {
        let Route { to, from } = &mut self.progress.route;
        out.round = self.progress.round + 1;
        from.clear();
        self.choice.choose(&self.cx.plan, out.round, &self.model, from);
        to.clear();
        match C::TELLS_ALL {
            true => to.extend(0..self.cx.plan.stats.data_nodes),
            false => to.extend_from_slice(from),
        }
        match self.model.rules.downlink {
            Downlink::Sparse => out.set_exact(&self.uploads),
            Downlink::Dense => out.plain(self.uploads.len()).copy_from_slice(&self.model.theta),
        }
        self.progress.traffic.add(Traffic::of(out), to.len());
        self.ledger.downlink_bytes += (out.payload_bytes() * to.len()) as u64;
    }
}

impl<C: Choice> Machine for Server<C> {
    fn advance(&mut self, inbox: Inbox, out: &mut Message, until: u64) -> Next {
        if std::mem::take(&mut self.asked) {
            self.finish_round(inbox);
        }
        if self.check_is_due() {
            Next::Check
        } else if self.progress.round == self.cx.plan.rounds {
            Next::Finished
        } else if self.progress.round >= until {
            Next::Pause
        } else {
            self.begin_round(out);
            self.asked = true;
            Next::Exchange
        }
    }

    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn accepts(&self, _: Format) -> bool {
        true
    }

    fn estimate(&self) -> Option<Vec<f64>> {
        Some(self.mean.or(&self.model.theta))
    }

    fn checked(&mut self, cost: Traffic) {
        self.progress.traffic.add(cost, 1);
        self.ledger.check(self.progress.round, self.uploads.len(), cost.bytes);
        self.next_check = self.cx.plan.next_check(self.progress.round);
    }

    fn ledger(&self) -> Option<&Ledger> {
        Some(&self.ledger)
    }
}
