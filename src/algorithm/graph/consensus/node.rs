//! Consensus on a node that owns its vectors and hears its neighbours in messages.

use super::iterate::{Heard, Scalars};
use super::step::{Links, Node, Scratch};
use crate::algorithm::graph::frame::Peer;
use crate::algorithm::{Context, Inbox};
use crate::base::record::{Recorded, Value};
use crate::codec::Message;
use crate::kernel::{Paired, Term, set_scaled, simd};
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
            v: cx.start(),
            u: cx.zeros(),
            width: cx.plan.stats.width,
            scalars: Scalars::START,
            scratch: Scratch::default(),
        }
    }

    fn run<'h>(&mut self, cx: &Context, rounds: Range<u64>, heard: Option<Heard<'h, Links<'h>>>) {
        let pair = Paired { first: &mut self.v, second: &mut self.u };
        let mut node = Node::new(&cx.plan, &cx.objective, cx.row_draws, pair, self.scalars, &mut self.scratch);
        node.run(rounds, heard);
        self.scalars = node.w.scalars;
    }
}

impl Peer for Consensus {
    fn send(&mut self, _: &mut Context, _: u64, out: &mut Message) {
        let out = out.plain(self.v.len());
        simd!(set_scaled(out, self.scalars.scale, &self.v));
    }

    fn receive(&mut self, cx: &mut Context, round: u64, inbox: Inbox) {
        let term =
            |link| inbox.is_up(link).then(|| Term { factor: cx.weights[link], vector: inbox.message(link).values() });
        let terms = Links { count: inbox.places.len(), term: &term };
        self.run(cx, round..round + 1, Some(Heard { terms, scale: 1.0, own: None }));
    }

    fn work_alone(&mut self, cx: &mut Context, rounds: Range<u64>) {
        self.run(cx, rounds, None);
    }

    fn estimate(&self) -> Vec<f64> {
        self.scalars.estimate(&self.v, &self.u)
    }
}
