//! Checkpoints of format 1, whose values have no names and stand in a fixed order. The layouts here never change.

use crate::base::binary;
use crate::base::record::{Recorded, Value};
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use std::collections::BTreeMap;

/// How bincode wrote a value, with the names that its parts have now.
#[derive(Clone, Copy)]
enum Layout {
    /// Nothing at all, as for a variant with no fields.
    Unit,
    /// An integer or a boolean.
    Count,
    Number,
    Numbers,
    Text,
    Blob,
    Digest,
    List(&'static Layout),
    Optional(&'static Layout),
    /// A name with a dot is a field of an inner record.
    Record(Fields),
    Choice(Fields),
    /// Is now stored as JSON text.
    AsJson(&'static Layout),
}
use Layout::{AsJson, Blob, Choice, Count, Digest, List, Number, Numbers, Optional, Record, Text, Unit};

type Fields = &'static [(&'static str, Layout)];

#[rustfmt::skip]
mod layouts {
    use super::*;

    pub(super) const CHECKPOINT: Layout = Record(&[
        ("serial", Count), ("present", Count), ("identity", IDENTITY), ("agreement", AGREEMENT),
        ("stage", Choice(&[("ready", Unit), ("awaiting", Count), ("closing", Text), ("done", OUTCOME)])),
        ("machine", Blob), ("participation", List(&Choice(&[("on", JOIN), ("joining", JOIN), ("off", Unit)]))),
        ("neighbours", List(&NEIGHBOUR)), ("segments", List(&Blob)),
    ]);
    const IDENTITY: Layout = Record(&[
        ("name", Text), ("settings", List(&Record(&[("key", Text), ("value", Text)]))), ("topology", Digest),
        ("data", Digest), ("on_failure", Optional(&Text)),
    ]);
    const AGREEMENT: Layout = Record(&[
        ("encoding", Optional(&ENCODING)), ("settings", Text), ("stats", STATS), ("notes", List(&Text)), ("sent", Count),
    ]);
    const ENCODING: Layout = Record(&[
        ("schema", AsJson(&Record(&[("input", INPUT), ("target", TARGET)]))),
        ("scaling", Record(&[("unit_rows", Count), ("shift", Numbers), ("factor", Numbers), ("intercept", Count)])),
        ("loss", Text), ("dense", Count), ("imputed", Count),
        ("label_counts", List(&Record(&[("class", Text), ("rows", Count)]))),
    ]);
    const INPUT: Layout = Choice(&[
        ("libsvm", Record(&[("index_base", Count), ("features", Count)])),
        ("table", Record(&[
            ("header", List(&Text)), ("label", Text), ("columns", List(&COLUMN)), ("missing", Optional(&Text)),
        ])),
    ]);
    const COLUMN: Layout = Choice(&[
        ("number", Record(&[("name", Text), ("fill", Number)])),
        ("category", Record(&[("name", Text), ("levels", List(&Text)), ("fill", Count)])),
    ]);
    const TARGET: Layout = Choice(&[("number", Unit), ("classes", List(&Text)), ("positive", Text)]);
    const STATS: Layout = Record(&[
        ("nodes", Count), ("data_nodes", Count), ("rows", Count), ("width", Count), ("dimension", Count),
        ("load", Number), ("row_entries", Number), ("mean_squared_norm", Number), ("max_squared_norm", Number),
        ("smoothness", Number), ("local_smoothness", Number), ("worker_smoothness", Numbers),
        ("coordinate_smoothness", Numbers), ("start_objective", Number), ("start_gradient", Number),
        ("unlike_shards", Count), ("spectrum.least", Number), ("spectrum.greatest", Number),
    ]);
    const OUTCOME: Layout = Record(&[
        ("weights", Numbers), ("objective", Number), ("rounds", Count), ("stop", Text), ("disagreement", Number),
        ("traffic", TRAFFIC), ("setup_bytes", Count), ("closing_bytes", Count), ("missing", List(&Count)),
    ]);
    const JOIN: Layout = Record(&[("epoch", Count), ("from", Count)]);
    const NEIGHBOUR: Layout = Record(&[
        ("epoch", Count), ("oldest", Count), ("log", List(&Record(&[("place", Count), ("last", Count)]))),
        ("taken", Count), ("data", Optional(&Digest)), ("finished", Count),
    ]);
    const TRAFFIC: Layout = Record(&[("messages", Count), ("vectors", Count), ("bytes", Count)]);

    // What follows a method's own state, on a graph, on a hub and on a worker.
    pub(super) const GRAPH: Layout = Record(&[
        ("progress.round", Count), ("sent", Optional(&TRAFFIC)), ("next_check", Count), ("progress.traffic", TRAFFIC),
    ]);
    pub(super) const HUB: Layout = Record(&[
        ("model", ITERATE), ("mean", MEAN), ("uploads", Numbers), ("progress.round", Count),
        ("progress.route", Record(&[("to", List(&Count)), ("from", List(&Count))])), ("asked", Count),
        ("next_check", Count), ("progress.traffic", TRAFFIC),
        ("ledger.accounts", List(&ACCOUNT)), ("ledger.downlink_bytes", Count),
    ]);
    pub(super) const WORKER: Layout =
        Record(&[("model", ITERATE), ("progress.round", Count), ("progress.traffic", TRAFFIC)]);
    const ITERATE: Layout =
        Record(&[("theta", Numbers), ("previous", Numbers), ("steps", STEPS), ("guard", GUARD), ("h", Numbers)]);
    const ACCOUNT: Layout = Record(&[
        ("uploads", Count), ("entries", Count), ("bytes", Count), ("gradients", Count),
        ("spans", List(&Record(&[("first", Count), ("last", Count)]))), ("by_coordinate", List(&Count)),
    ]);
    const MEAN: Layout = Record(&[("sum", Numbers), ("weight", Number)]);
    const STEPS: Layout = Record(&[("squares", Numbers), ("next", Count)]);
    const GUARD: Layout = Record(&[
        ("factor", Number), ("before", Count), ("count", Count), ("sum", Number), ("last_mean", Number),
        ("earlier_mean", Number),
    ]);

    pub(super) const CONSENSUS: Layout = Record(&[
        ("pairs", List(&Record(&[("first", Numbers), ("second", Numbers)]))), ("width", Count), ("scale", Number),
        ("pending", Number), ("total_weight", Number),
    ]);
    pub(super) const CHOCO: Layout = Record(&[("x", Numbers), ("copy", Numbers), ("pull", Numbers), ("mean", MEAN)]);
    pub(super) const DIFFUSION: Layout = Record(&[
        ("x", Numbers), ("b", Numbers), ("dual", Numbers), ("shared", Numbers),
        ("laziness", Optional(&Record(&[
            ("heard", List(&Numbers)), ("steps", STEPS), ("threshold", Number), ("calmest", Number), ("guard", GUARD),
        ]))),
    ]);
    pub(super) const TRACKING: Layout = Record(&[("x", Numbers), ("y", Numbers), ("gradient", Numbers), ("mean", MEAN)]);
    pub(super) const ACCELERATED: Layout =
        Record(&[("x", Numbers), ("output", Numbers), ("v", Numbers), ("g", Numbers), ("u", Numbers)]);
}

/// The record of the current format that means the same.
pub(super) fn migrate(contents: &[u8]) -> Option<Value> {
    let mut reader = Reader(contents);
    let Value::Record(mut checkpoint) = reader.read(layouts::CHECKPOINT).filter(|_| reader.0.is_empty())? else {
        return None;
    };
    let settings: toml::Table = checkpoint.get("agreement")?.clone().take_as::<String>("settings")?.parse().ok()?;
    let machine = Bytes::from_value(checkpoint.remove("machine")?)?;
    checkpoint.insert("machine".into(), read_machine(&machine, &settings)?);
    let Value::List(neighbours) = checkpoint.get_mut("neighbours")? else { return None };
    neighbours.iter_mut().try_for_each(split_log)?;
    Some(Value::Record(checkpoint))
}

fn split_log(neighbour: &mut Value) -> Option<()> {
    let mut log: Vec<Value> = neighbour.take_as("log")?;
    for (list, field) in [("places", "place"), ("ends", "last")] {
        insert(neighbour, list, Value::List(log.iter_mut().map(|entry| entry.take(field)).collect::<Option<_>>()?));
    }
    Some(())
}

fn read_machine(bytes: &[u8], settings: &toml::Table) -> Option<Value> {
    let machine = |name: &str, own: Layout, rest: Layout| {
        let mut reader = Reader(bytes);
        let own = reader.read(own)?;
        let mut machine = reader.read(rest).filter(|_| reader.0.is_empty())?;
        insert(&mut machine, name, own);
        Some(machine)
    };
    let on_graph = |method| machine("method", method, layouts::GRAPH);
    let algorithm = settings.get("algorithm")?.as_str()?;
    let worker: Fields = match algorithm {
        "consensus" if settings.contains_key("compress") => return on_graph(layouts::CHOCO),
        "consensus" => return on_graph(layouts::CONSENSUS),
        "exact-diffusion" => return on_graph(layouts::DIFFUSION),
        "tracking" => return on_graph(layouts::TRACKING),
        "accelerated" => return on_graph(layouts::ACCELERATED),
        "gd" | "sgd" => &[("error", Numbers)],
        "lag-wk" | "lag-ps" | "cyclic-iag" | "sampled-iag" => &[("uploaded", Numbers)],
        "censored-gd" => &[("held", Numbers)],
        "gd-sec" | "sgd-sec" => &[("h", Numbers), ("error", Numbers)],
        "cer" if settings.contains_key("cer-norm") => &[("dual", Numbers)],
        "cer" => &[("residual", Numbers)],
        _ => return None,
    };
    let choice: Fields = if algorithm == "lag-ps" { &[("told", List(&Numbers))] } else { &[] };
    // The file does not say whether it is the hub's, but only one of the two layouts fills it.
    machine("method", Record(worker), layouts::WORKER).or_else(|| machine("choice", Record(choice), layouts::HUB))
}

/// The bytes that are left.
struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn next<T: DeserializeOwned>(&mut self) -> Option<T> {
        let (value, rest) = binary::decode_front(self.0)?;
        self.0 = rest;
        Some(value)
    }

    fn read(&mut self, layout: Layout) -> Option<Value> {
        Some(match layout {
            Unit => Value::Nothing,
            Count => Value::Count(self.next()?),
            Number => Value::Number(self.next()?),
            Numbers => Value::Numbers(self.next()?),
            Text => Value::Text(self.next()?),
            Blob => Value::Bytes(self.next()?),
            Digest => self.next::<binary::Digest>()?.to_value(),
            List(item) => Value::List((0..self.next::<u64>()?).map(|_| self.read(*item)).collect::<Option<_>>()?),
            Optional(inner) => match self.next()? {
                true => self.read(*inner)?,
                false => Value::Nothing,
            },
            Record(fields) => {
                let mut record = Value::Record(BTreeMap::new());
                for &(name, field) in fields {
                    insert(&mut record, name, self.read(field)?);
                }
                record
            }
            Choice(variants) => match *variants.get(self.next::<usize>()?)? {
                (name, Unit) => Value::Text(name.into()),
                (name, fields) => Value::record([(name, self.read(fields)?)]),
            },
            AsJson(inner) => Value::Text(json(self.read(*inner)?).to_string()),
        })
    }
}

fn insert(record: &mut Value, name: &str, value: Value) {
    let Value::Record(fields) = record else { return };
    match name.split_once('.') {
        Some((outer, inner)) => insert(fields.entry(outer.into()).or_insert(Value::record([])), inner, value),
        None => _ = fields.insert(name.into(), value),
    }
}

fn json(value: Value) -> Json {
    match value {
        Value::Nothing | Value::Bytes(_) => Json::Null,
        Value::Count(count) => count.into(),
        Value::Number(number) => number.into(),
        Value::Numbers(numbers) => numbers.into(),
        Value::Text(text) => text.into(),
        Value::List(items) => items.into_iter().map(json).collect(),
        Value::Record(fields) => fields.into_iter().map(|(name, value)| (name, json(value))).collect(),
    }
}
