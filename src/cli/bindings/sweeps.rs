//! A sweep whose runs Python hands out. A run's record travels as JSON.

use super::Call;
use crate::base::error::Result;
use crate::base::files;
use crate::sweep::{CellRuns, Record, gather};
use crate::{Data, JobFile, Simulation, Topology, stored};
use std::path::Path;

pub fn record(simulation: Simulation, data: Data) -> Result<String> {
    Ok(serde_json::json!(Record::of(simulation.train_unlisted(data))?).to_string())
}

pub fn digest(data: &Data) -> Result<String> {
    Ok(hex::encode(stored::data_digest(data)?.bytes()))
}

/// What a run is known by, on the rows with these `digests`.
pub fn key(call: &Call, topology: Option<&Topology>, digests: &[String]) -> Result<String> {
    let job = JobFile { topology: None, data: None, ..call.job.clone() }.to_toml()?;
    Ok(Record::key(&(job, topology.map(Topology::to_toml), digests), &call.measuring).to_string())
}

pub fn prepare(out: &Path) -> Result<()> {
    files::prepare_folder(out)
}

pub fn recall(out: &Path, key: &str) -> Option<String> {
    Record::open(out, key).map(|record| serde_json::json!(record).to_string())
}

pub fn keep(out: &Path, key: &str, record: &str) -> Result<()> {
    Record::parse(record)?.save(out, key)
}

/// One combination of settings, with a record for each seed.
pub struct Cell {
    pub labels: Vec<(String, String)>,
    pub has_target: bool,
    pub records: Vec<String>,
}

pub fn report(out: &Path, cells: Vec<Cell>) -> Result<()> {
    let parsed = |Cell { labels, has_target, records }| {
        Ok(CellRuns {
            labels,
            has_target,
            records: records.iter().map(|text| Record::parse(text)).collect::<Result<_>>()?,
        })
    };
    gather(&cells.into_iter().map(parsed).collect::<Result<Vec<_>>>()?, out)
}
