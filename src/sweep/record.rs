//! One finished simulation, as a file in a sweep's folder.

use crate::base::binary::Digest;
use crate::base::error::{Error, Result};
use crate::base::files::{self, FileKind};
use crate::report::{Run, Summary, TracePoint};
use crate::sim::Measuring;
use serde::{Deserialize, Serialize};
use std::fmt::Display;
use std::path::{Path, PathBuf};

const KIND: FileKind = FileKind { name: "sweep's run", version: 1 };

/// It has no summary if it diverged.
#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    format: u32,
    pub(super) summary: Option<Summary>,
    pub(super) trace: Vec<TracePoint>,
}

fn path(out: &Path, key: impl Display) -> PathBuf {
    out.join("runs").join(format!("{key}.json"))
}

impl Record {
    pub(crate) fn of(ended: Result<Run>) -> Result<Self> {
        match ended {
            Ok(run) => Ok(Self { format: KIND.version, summary: Some(run.summary), trace: run.trace }),
            Err(Error::Diverged(_)) => Ok(Self { format: KIND.version, summary: None, trace: Vec::new() }),
            Err(other) => Err(other),
        }
    }

    /// What a run is known by. Another release may have corrected its result.
    pub(crate) fn key(job_and_rows: &impl Serialize, measuring: &Measuring) -> Digest {
        let Measuring { eval_every, target_gap, latency, bandwidth } = *measuring;
        Digest::of(&(env!("CARGO_PKG_VERSION"), job_and_rows, (eval_every, target_gap, latency, bandwidth)))
    }

    pub(crate) fn parse(text: &str) -> Result<Self> {
        KIND.parse_json(text, "this")
    }

    /// One that cannot be read is run again.
    pub(crate) fn open(out: &Path, key: impl Display) -> Option<Self> {
        KIND.read_json(&path(out, key)).ok()
    }

    pub(crate) fn save(&self, out: &Path, key: impl Display) -> Result<()> {
        files::write_json(&path(out, key), self)
    }
}
