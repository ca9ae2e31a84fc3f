//! Runs a grid, one simulation a thread, and keeps each finished one as a file so that a sweep can resume.

use super::grid::{Cell, Grid};
use crate::base::binary::Digest;
use crate::base::error::{Error, Result};
use crate::base::files::{self, FileKind};
use crate::base::watch::Watch;
use crate::data::Data;
use crate::job::Job;
use crate::report::{Summary, TracePoint};
use crate::settings::Settings;
use crate::sim::{Measuring, Reference, Simulation};
use crate::stored;
use crate::topology::{Topology, TopologyOptions};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

const KIND: FileKind = FileKind { name: "sweep's run", version: 1 };

/// One simulation. It has no summary if it diverged.
#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    format: u32,
    pub(super) summary: Option<Summary>,
    pub(super) trace: Vec<TracePoint>,
}

/// A cell's settings and graph under its `offset`-th seed.
fn instance(cell: &Cell, offset: u64) -> Result<(Settings, Topology)> {
    let seed = cell.job.settings.seed.unwrap_or(0) + offset;
    let options = TopologyOptions { seed, undirected: cell.job.undirected };
    let topology = Topology::open(cell.job.topology.as_deref().unwrap_or_default(), &options)?;
    Ok((Settings { seed: Some(seed), ..cell.job.settings.clone() }, topology))
}

fn in_cell(cell: &Cell) -> impl Fn(Error) -> Error {
    move |error| if cell.labels.is_empty() { error } else { error.at(format_args!("with {}", cell.name())) }
}

/// The runs on one data set.
struct Batch<'a> {
    data: Data,
    digest: Digest,
    folder: &'a Path,
    watch: &'a Watch,
    /// By the settings that define the objective.
    references: Mutex<HashMap<Digest, Arc<OnceLock<Reference>>>>,
    resumed: &'a AtomicUsize,
}

impl Batch<'_> {
    fn run(&self, cell: &Cell, offset: u64) -> Result<Record> {
        let (settings, topology) = instance(cell, offset)?;
        let job = stored::job_only_digest(&Job::new(&topology, &settings)?)?;
        let Measuring { eval_every, target_gap, latency, bandwidth } = cell.measuring;
        let rows = (self.digest, &cell.job.dialect, settings.split.map(|split| split.to_string()));
        // Another release may have corrected the result.
        let key = Digest::of(&(env!("CARGO_PKG_VERSION"), job, rows, (eval_every, target_gap, latency, bandwidth)));
        let path = self.folder.join(format!("{key}.json"));
        if let Ok(record) = KIND.read_json(&path) {
            self.resumed.fetch_add(1, Relaxed);
            return Ok(record);
        }
        let Settings { loss, l2, l1, one_vs_rest, scale, intercept, penalize_intercept, .. } = settings;
        let objective = Digest::of(&(
            loss,
            l2,
            l1,
            one_vs_rest,
            scale,
            intercept,
            penalize_intercept,
            format!("{:?}", settings.column_options()?),
        ));
        let reference =
            self.references.lock().unwrap_or_else(PoisonError::into_inner).entry(objective).or_default().clone();
        let simulation =
            Simulation::new(&topology, &settings).measuring(cell.measuring.clone()).threads(1).sharing(reference);
        let record = match simulation.watch(&self.watch.part()).train(self.data.clone()) {
            Ok(run) => Record { format: KIND.version, summary: Some(run.summary), trace: run.trace },
            Err(Error::Diverged(_)) => Record { format: KIND.version, summary: None, trace: Vec::new() },
            Err(other) => return Err(other),
        };
        files::write_json(&path, &record).map(|()| record)
    }
}

/// Returns each cell's records by seed, and how many of them were found in `folder`.
pub(super) fn run(grid: &Grid, folder: &Path, watch: &Watch) -> Result<(Vec<Vec<Record>>, usize)> {
    // A cell that cannot run is refused before any has.
    let mut by_data: Vec<(Digest, Vec<usize>)> = Vec::new();
    for (place, cell) in grid.cells.iter().enumerate() {
        instance(cell, 0).and_then(|(settings, topology)| Job::new(&topology, &settings)).map_err(in_cell(cell))?;
        let source = cell.job.data.as_deref().unwrap_or_default();
        if !Data::is_synthetic(source) {
            std::fs::metadata(source).map_err(|cause| Error::Input(format!("{source}: {cause}")))?;
        }
        let key = Digest::of(&(source, &cell.job.dialect));
        match by_data.iter_mut().find(|group| group.0 == key) {
            Some(group) => group.1.push(place),
            None => by_data.push((key, vec![place])),
        }
    }
    let seeds = grid.seeds as usize;
    let records: Vec<OnceLock<Record>> = (0..grid.cells.len() * seeds).map(|_| OnceLock::new()).collect();
    let resumed = AtomicUsize::new(0);
    let done = AtomicUsize::new(0);
    let failure = OnceLock::new();
    watch.report(0, records.len() as u64);
    for (_, places) in by_data {
        let first = &grid.cells[places[0]].job;
        let data = Data::open(first.data.as_deref().unwrap_or_default(), &first.dialect)?;
        let batch = Batch {
            digest: stored::data_digest(&data),
            data,
            folder,
            watch,
            references: Mutex::default(),
            resumed: &resumed,
        };
        let next = AtomicUsize::new(0);
        let work = || {
            while failure.get().is_none() {
                let task = next.fetch_add(1, Relaxed);
                let Some(&place) = places.get(task / seeds) else { break };
                match batch.run(&grid.cells[place], (task % seeds) as u64).map_err(in_cell(&grid.cells[place])) {
                    Ok(record) => _ = records[place * seeds + task % seeds].set(record),
                    Err(error) => _ = failure.set(error),
                }
                watch.report(done.fetch_add(1, Relaxed) as u64 + 1, records.len() as u64);
            }
        };
        std::thread::scope(|scope| (0..rayon::current_num_threads()).for_each(|_| _ = scope.spawn(work)));
        failure.get().cloned().map_or(Ok(()), Err)?;
    }
    let mut records = records.into_iter().filter_map(OnceLock::into_inner);
    Ok((grid.cells.iter().map(|_| records.by_ref().take(seeds).collect()).collect(), resumed.into_inner()))
}
