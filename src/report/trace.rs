use super::Axis;
use crate::base::error::{At, Result};
use crate::base::files::{self, Access, FileKind};
use crate::base::spelling::named;
use serde::{Deserialize, Serialize};
use std::path::Path;

const KIND: FileKind = FileKind { name: "trace", version: 1 };

/// One row of `trace.csv`: the run as it stood after a round. Counts are totals so far.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct TracePoint {
    pub round: u64,
    /// J at the model that would be written.
    pub objective: f64,
    pub gap: Option<f64>,
    pub worst_node_objective: Option<f64>,
    pub disagreement: f64,
    pub messages: u64,
    pub vectors: u64,
    pub payload_bytes: u64,
    pub uploads: Option<u64>,
    pub uplink_bytes: Option<u64>,
    pub(crate) format: u32,
}

impl TracePoint {
    pub(crate) fn at(round: u64) -> Self {
        Self { round, format: KIND.version, ..Self::default() }
    }

    /// About one point a pixel of a log axis, and the last.
    pub(crate) fn thinned(trace: &[Self]) -> Vec<&Self> {
        let last = trace.last().map_or(1, |point| point.round);
        let ratio = (last as f64).powf(1.0 / 400.0);
        let mut next = 0.0;
        let keep = |point: &&Self| {
            let kept = point.round as f64 >= next || point.round == last;
            next = if kept { point.round as f64 * ratio } else { next };
            kept
        };
        trace.iter().filter(keep).collect()
    }

    pub(crate) fn worst_gap(&self) -> Option<f64> {
        Some(self.gap? + self.worst_node_objective? - self.objective)
    }
}

named! {
    /// A cost that the gap is plotted against.
    Measure {
        /// Steps on every node.
        Rounds = "rounds",
        /// Messages of any kind.
        Messages = "messages",
        /// Payload in all directions.
        Bytes = "bytes",
        /// Vectors sent to the hub.
        Uploads = "uploads",
        /// Payload sent to the hub.
        UplinkBytes = "uplink-bytes",
    }
}

impl Measure {
    pub(crate) fn of(self, point: &TracePoint) -> Option<f64> {
        let count = match self {
            Self::Rounds => point.round,
            Self::Messages => point.messages,
            Self::Bytes => point.payload_bytes,
            Self::Uploads => point.uploads?,
            Self::UplinkBytes => point.uplink_bytes?,
        };
        Some(count as f64)
    }

    pub(crate) fn words(self) -> String {
        self.to_string().replace('-', " ")
    }

    pub(crate) fn axis(self) -> Axis {
        Axis::log(self.words())
    }
}

pub(super) fn write(path: &Path, trace: &[TracePoint]) -> Result<()> {
    files::write_with(path, Access::Shared, |file| {
        let mut writer = csv::Writer::from_writer(file);
        trace.iter().try_for_each(|point| writer.serialize(point))?;
        writer.flush()
    })
}

pub(super) fn read(path: &Path) -> Result<Vec<TracePoint>> {
    let text = files::read_text(path)?;
    let trace: Vec<TracePoint> =
        csv::Reader::from_reader(text.as_bytes()).deserialize().collect::<Result<_, _>>().at(path.display())?;
    trace.iter().try_for_each(|point| KIND.check(point.format)).at(path.display())?;
    Ok(trace)
}
