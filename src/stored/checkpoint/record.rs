//! The names under which a checkpoint's parts are stored. Each method names its own state.
//!
//! A choice is the variant's name, or a record whose one field has that name.

use super::spool::{Extent, Spool};
use crate::algorithm::ProblemStats;
use crate::base::error::{At, Result};
use crate::base::record::{Recorded, Value, recorded};
use crate::collective::closing::{Figures, Outcome};
use crate::collective::setup::{Agreement, Encoding};
use crate::data::{ClassCount, Scaling};
use crate::kernel::Extremes;
use crate::link::{Identity, Saved, SavedNeighbour, Segment};
use crate::node::{Checkpoint, Participation, Stage};
use crate::stored::schema::StoredSchema;
use bytes::Bytes;
use std::collections::HashMap;
use std::str::FromStr;
use std::sync::Arc;

recorded!(ProblemStats {
    "nodes": nodes, "data_nodes": data_nodes, "rows": rows, "width": width, "dimension": dimension, "load": load,
    "row_entries": row_entries, "mean_squared_norm": mean_squared_norm, "max_squared_norm": max_squared_norm,
    "smoothness": smoothness, "local_smoothness": local_smoothness, "worker_smoothness": worker_smoothness,
    "coordinate_smoothness": coordinate_smoothness, "start_objective": start_objective,
    "start_gradient": start_gradient, "unlike_shards": unlike_shards,
    "weight": weight, "saturated_likelihood": saturated_likelihood, "spectrum": spectrum,
    "start": start, "least_variance_share": least_variance_share, "checks_convergence": checks_convergence,
});
recorded!(Extremes { "least": least, "greatest": greatest });
recorded!(Scaling { "unit_rows": unit_rows, "shift": shift, "factor": factor, "intercept": intercept, "constant": constant, "row_weight": row_weight });
recorded!(ClassCount { "class": class, "rows": rows });

pub(super) fn write(checkpoint: &Checkpoint, spool: Option<&mut Spool>) -> Result<Value> {
    let mut segments = Segments::default();
    let neighbours = checkpoint.neighbours.iter().map(|neighbour| write_neighbour(neighbour, &mut segments)).collect();
    let spooled = spool.map_or(Ok(Vec::new()), |spool| spool.take(&mut segments.distinct, checkpoint.serial))?;
    Ok(Value::record([
        ("serial", checkpoint.serial.to_value()),
        ("identity", write_identity(&checkpoint.identity)),
        ("agreement", write_agreement(&checkpoint.agreement)?),
        ("stage", write_stage(&checkpoint.stage)?),
        ("machine", checkpoint.machine.clone()),
        ("participation", Value::List(checkpoint.participation.iter().map(write_participation).collect())),
        ("attendance", checkpoint.attendance.to_value()),
        ("neighbours", Value::List(neighbours)),
        ("segments", segments.distinct.to_value()),
        ("spooled", spooled.to_value()),
    ]))
}

pub(super) fn read(mut record: Value, spool: Option<&Spool>) -> Option<Checkpoint> {
    let spooled: Vec<Extent> = record.take_or_default("spooled")?;
    let segments: Vec<Bytes> = if spooled.is_empty() { record.take_as("segments")? } else { spool?.read(&spooled)? };
    Some(Checkpoint {
        serial: record.take_as("serial")?,
        identity: read_identity(record.take("identity")?)?,
        agreement: Arc::new(read_agreement(record.take("agreement")?)?),
        stage: read_stage(record.take("stage")?)?,
        machine: record.take("machine")?,
        participation: each(record.take("participation")?, read_participation)?,
        attendance: record.take_or_default("attendance")?,
        neighbours: each(record.take("neighbours")?, |neighbour| read_neighbour(neighbour, &segments))?,
    })
}

fn each<T>(list: Value, read: impl Fn(Value) -> Option<T>) -> Option<Vec<T>> {
    Vec::<Value>::from_value(list)?.into_iter().map(read).collect()
}

fn spelled(value: &impl ToString) -> Value {
    Value::Text(value.to_string())
}

fn parsed<T: FromStr>(value: Value) -> Option<T> {
    String::from_value(value)?.parse().ok()
}

fn write_identity(identity: &Identity) -> Value {
    let setting = |(key, value)| Value::record([("key", spelled(key)), ("value", spelled(value))]);
    Value::record([
        ("name", identity.name.to_value()),
        ("settings", Value::List(identity.settings.iter().map(setting).collect())),
        ("topology", identity.topology.to_value()),
        ("data", identity.data.to_value()),
        ("on_failure", identity.on_failure.as_ref().map_or(Value::Nothing, spelled)),
    ])
}

fn read_identity(mut record: Value) -> Option<Identity> {
    let settings = each(record.take("settings")?, |mut entry| Some((entry.take_as("key")?, entry.take_as("value")?)))?;
    Some(Identity {
        name: record.take_as("name")?,
        settings: settings.into_iter().collect(),
        topology: record.take_as("topology")?,
        data: record.take_as("data")?,
        on_failure: parsed(record.take("on_failure")?),
    })
}

fn write_agreement(agreement: &Agreement) -> Result<Value> {
    Ok(Value::record([
        ("encoding", agreement.encoding.as_ref().map_or(Ok(Value::Nothing), write_encoding)?),
        ("settings", spelled(&agreement.settings.table()?)),
        ("stats", agreement.stats.to_value()),
        ("notes", agreement.notes.to_value()),
        ("warnings", agreement.warnings.to_value()),
        ("sent", agreement.sent.to_value()),
        ("keys", agreement.keys.to_value()),
    ]))
}

fn read_agreement(mut record: Value) -> Option<Agreement> {
    Some(Agreement {
        encoding: match record.take("encoding")? {
            Value::Nothing => None,
            encoding => Some(read_encoding(encoding)?),
        },
        settings: toml::from_str(&record.take_as::<String>("settings")?).ok()?,
        stats: record.take_as("stats")?,
        notes: record.take_as("notes")?,
        warnings: record.take_or_default("warnings")?,
        sent: record.take_as("sent")?,
        keys: record.take_or_default("keys")?,
    })
}

fn write_encoding(encoding: &Encoding) -> Result<Value> {
    Ok(Value::record([
        ("schema", Value::Text(serde_json::to_string(&StoredSchema::from(encoding.schema.clone())).at("the schema")?)),
        ("scaling", encoding.scaling.to_value()),
        ("loss", spelled(&encoding.loss)),
        ("dense", encoding.dense.to_value()),
        ("baseline", encoding.baseline.to_value()),
        ("dropped_rows", encoding.dropped_rows.to_value()),
        ("imputed", encoding.imputed.to_value()),
        ("has_binary_labels", encoding.has_binary_labels.to_value()),
        ("deviations", encoding.deviations.to_value()),
        ("label_counts", encoding.label_counts.to_value()),
    ]))
}

fn read_encoding(mut record: Value) -> Option<Encoding> {
    Some(Encoding {
        schema: serde_json::from_str::<StoredSchema>(&record.take_as::<String>("schema")?).ok()?.into(),
        scaling: record.take_as("scaling")?,
        loss: parsed(record.take("loss")?)?,
        dense: record.take_as("dense")?,
        baseline: record.take_or_default("baseline")?,
        dropped_rows: record.take_or_default("dropped_rows")?,
        imputed: record.take_as("imputed")?,
        has_binary_labels: record.take_or_default("has_binary_labels")?,
        deviations: record.take_or_default("deviations")?,
        label_counts: record.take_as("label_counts")?,
    })
}

fn write_stage(stage: &Stage) -> Result<Value> {
    Ok(match stage {
        Stage::Ready => spelled(&"ready"),
        Stage::Awaiting(round) => Value::record([("awaiting", round.to_value())]),
        Stage::Closing(stop) => Value::record([("closing", spelled(stop))]),
        Stage::Done(outcome) => Value::record([("done", write_outcome(outcome))]),
        Stage::Described(description) => {
            Value::record([("described", Value::Text(serde_json::to_string(description).at("the description")?))])
        }
    })
}

fn read_stage(mut choice: Value) -> Option<Stage> {
    (choice == spelled(&"ready"))
        .then_some(Stage::Ready)
        .or_else(|| choice.take_as("awaiting").map(Stage::Awaiting))
        .or_else(|| parsed(choice.take("closing")?).map(Stage::Closing))
        .or_else(|| read_outcome(choice.take("done")?).map(Stage::Done))
        .or_else(|| serde_json::from_str(&choice.take_as::<String>("described")?).ok().map(Stage::Described))
}

fn write_outcome(Outcome { weights, figures, pearson }: &Outcome) -> Value {
    Value::record([
        ("weights", weights.to_value()),
        ("pearson", pearson.to_value()),
        ("objective", figures.objective.to_value()),
        ("rounds", figures.rounds.to_value()),
        ("stop", spelled(&figures.stop)),
        ("disagreement", figures.disagreement.to_value()),
        ("traffic", figures.traffic.to_value()),
        ("setup_bytes", figures.setup_bytes.to_value()),
        ("closing_bytes", figures.closing_bytes.to_value()),
        ("missing", figures.missing.to_value()),
    ])
}

fn read_outcome(mut record: Value) -> Option<Outcome> {
    let figures = Figures {
        objective: record.take_as("objective")?,
        rounds: record.take_as("rounds")?,
        stop: parsed(record.take("stop")?)?,
        disagreement: record.take_as("disagreement")?,
        traffic: record.take_as("traffic")?,
        setup_bytes: record.take_as("setup_bytes")?,
        closing_bytes: record.take_as("closing_bytes")?,
        missing: record.take_as("missing")?,
    };
    Some(Outcome { weights: record.take_as("weights")?, figures, pearson: record.take_or_default("pearson")? })
}

fn write_participation(participation: &Participation) -> Value {
    let (name, epoch, from) = match participation {
        Participation::On { epoch, from } => ("on", epoch, from),
        Participation::Joining { epoch, from } => ("joining", epoch, from),
        Participation::Off => return spelled(&"off"),
    };
    Value::record([(name, Value::record([("epoch", epoch.to_value()), ("from", from.to_value())]))])
}

fn read_participation(mut choice: Value) -> Option<Participation> {
    if let Some(mut on) = choice.take("on") {
        Some(Participation::On { epoch: on.take_as("epoch")?, from: on.take_as("from")? })
    } else if let Some(mut joining) = choice.take("joining") {
        Some(Participation::Joining { epoch: joining.take_as("epoch")?, from: joining.take_as("from")? })
    } else {
        (choice == spelled(&"off")).then_some(Participation::Off)
    }
}

/// What went to several neighbours is one buffer, and is stored once.
#[derive(Default)]
struct Segments {
    distinct: Vec<Bytes>,
    /// By the buffer's addresses.
    places: HashMap<std::ops::Range<*const u8>, usize>,
}

impl Segments {
    fn place(&mut self, bytes: &Bytes) -> usize {
        *self.places.entry(bytes.as_ptr_range()).or_insert_with(|| {
            self.distinct.push(bytes.clone());
            self.distinct.len() - 1
        })
    }
}

fn write_neighbour(SavedNeighbour { link, data, finished }: &SavedNeighbour, segments: &mut Segments) -> Value {
    let places: Vec<usize> = link.log.iter().map(|segment| segments.place(&segment.bytes)).collect();
    let ends: Vec<bool> = link.log.iter().map(|segment| segment.last).collect();
    Value::record([
        ("epoch", link.epoch.to_value()),
        ("oldest", link.oldest.to_value()),
        ("places", places.to_value()),
        ("ends", ends.to_value()),
        ("taken", link.taken.to_value()),
        ("data", data.to_value()),
        ("finished", finished.to_value()),
    ])
}

fn read_neighbour(mut record: Value, segments: &[Bytes]) -> Option<SavedNeighbour> {
    let places: Vec<usize> = record.take_as("places")?;
    let ends: Vec<bool> = record.take_as("ends")?;
    let segment = |(place, last): (usize, bool)| Some(Segment { bytes: segments.get(place)?.clone(), last });
    let link = Saved {
        epoch: record.take_as("epoch")?,
        oldest: record.take_as("oldest")?,
        log: places.into_iter().zip(ends).map(segment).collect::<Option<_>>()?,
        taken: record.take_as("taken")?,
    };
    Some(SavedNeighbour { link, data: record.take_as("data")?, finished: record.take_as("finished")? })
}
