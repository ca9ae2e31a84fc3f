//! Consensus on a node that owns its vectors and hears its neighbours in messages.

use super::step::{Heard, Node, Round, Scalars, Scratch};
use crate::algorithm::graph::frame::Peer;
use crate::algorithm::{Context, Inbox};
use crate::base::record::{Recorded, Value};
use crate::codec::Message;
use crate::kernel::{Paired, Term, set_scaled};
use std::ops::Range;

pub(super) struct Consensus {
    v: Vec<f64>,
    u: Vec<f64>,
    width: usize,
    scalars: Scalars,
    scratch: Scratch,
}

/// Checkpoints hold a pair of vectors for each output.
impl Recorded for Consensus {
    fn to_value(&self) -> Value {
        let pair = |(v, u)| Value::record([("first", f64::list_to_value(v)), ("second", f64::list_to_value(u))]);
        Value::record([
            ("pairs", Value::List(self.v.chunks(self.width).zip(self.u.chunks(self.width)).map(pair).collect())),
            ("width", self.width.to_value()),
            ("scale", self.scalars.scale.to_value()),
            ("pending", self.scalars.pending.to_value()),
            ("total_weight", self.scalars.total_weight.to_value()),
        ])
    }

    fn load(&mut self, mut value: Value) -> Option<()> {
        let dimension = self.v.len();
        self.v.clear();
        self.u.clear();
        for mut pair in value.take_as::<Vec<Value>>("pairs")? {
            self.v.extend(pair.take_as::<Vec<f64>>("first")?);
            self.u.extend(pair.take_as::<Vec<f64>>("second")?);
        }
        self.scalars = Scalars {
            scale: value.take_as("scale")?,
            pending: value.take_as("pending")?,
            total_weight: value.take_as("total_weight")?,
        };
        (self.v.len() == dimension && self.u.len() == dimension).then_some(())
    }
}

impl Consensus {
    pub(super) fn new(cx: &Context) -> Self {
        Self {
            v: cx.zeros(),
            u: cx.zeros(),
            width: cx.plan.stats.width,
            scalars: Scalars::START,
            scratch: Scratch::default(),
        }
    }

    #[inline(always)]
    fn view<'a>(&'a mut self, cx: &'a Context) -> Node<'a> {
        let pair = Paired { first: &mut self.v, second: &mut self.u };
        Node {
            plan: &cx.plan,
            objective: &cx.objective,
            draws: cx.row_draws,
            pair,
            scalars: self.scalars,
            scratch: &mut self.scratch,
        }
    }
}

impl Peer for Consensus {
    #[inline(always)]
    fn send(&mut self, _: &mut Context, _: u64, out: &mut Message) {
        set_scaled(out.plain(self.v.len()), self.scalars.scale, &self.v);
    }

    #[inline(always)]
    fn receive(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
        let terms = inbox.links().map(|link| Term { factor: cx.weights[link], vector: inbox.message(link).values() });
        let mut node = self.view(cx);
        node.step(Round::new(&cx.plan, round), Some(Heard { terms, scale: 1.0, own: None }));
        self.scalars = node.scalars;
    }

    fn work_alone(&mut self, cx: &mut Context, rounds: Range<u64>) {
        let mut node = self.view(cx);
        node.work_alone(rounds);
        self.scalars = node.scalars;
    }

    fn estimate(&self) -> Vec<f64> {
        self.scalars.estimate(&self.v, &self.u)
    }
}
