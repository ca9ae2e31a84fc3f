//! Runs a grid, one simulation a thread, and keeps each finished one as a file so that a sweep can resume.

use super::grid::{Cell, Grid};
use super::part::SweepPart;
use super::record::Record;
use crate::base::binary::Digest;
use crate::base::error::{Error, Result};
use crate::base::watch::Watch;
use crate::data::formula::SITE;
use crate::data::{Data, Split, is_among};
use crate::job::Job;
use crate::settings::{Algorithm, Settings};
use crate::sim::{Reference, Simulation};
use crate::stored;
use crate::topology::{Topology, TopologyOptions};
use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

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

/// Of the settings that define the objective. None if the cell measures nothing, or its objective depends on how the rows are dealt.
fn objective_of(cell: &Cell) -> Result<Option<Digest>> {
    let settings = &cell.job.settings;
    let Settings { loss, l2, l1, one_vs_rest, scale, intercept, penalize_intercept, .. } = *settings;
    let options = settings.column_options()?;
    let depends_on_deal = is_among(SITE, &options.columns_in_expressions())
        || settings.split.is_some_and(|split| matches!(split, Split::By(_)));
    let columns = format!("{options:?}");
    let objective = Digest::of(&(loss, l2, l1, one_vs_rest, scale, intercept, penalize_intercept, columns));
    Ok((cell.measuring.eval_every != Some(0) && !depends_on_deal).then_some(objective))
}

/// The optimum and ρ² of the cells with one objective. Their last digits depend on the shards, so they are always found on
/// those of the `first`, whichever runs are done, and in whatever order.
struct SharedReference<'a> {
    first: &'a Cell,
    has_consensus: bool,
    found: OnceLock<Arc<OnceLock<Reference>>>,
}

fn references<'a>(cells: impl Iterator<Item = &'a Cell>) -> Result<HashMap<Digest, SharedReference<'a>>> {
    let mut references = HashMap::new();
    for cell in cells {
        let Some(objective) = objective_of(cell)? else { continue };
        let new = || SharedReference { first: cell, has_consensus: false, found: OnceLock::new() };
        references.entry(objective).or_insert_with(new).has_consensus |=
            cell.job.settings.algorithm.is_none_or(|algorithm| algorithm == Algorithm::Consensus);
    }
    Ok(references)
}

/// The runs on one data set.
struct Batch<'a> {
    data: Data,
    digest: Digest,
    folder: &'a Path,
    watch: &'a Watch,
    /// By the settings that define the objective.
    references: HashMap<Digest, SharedReference<'a>>,
    resumed: &'a AtomicUsize,
}

impl Batch<'_> {
    fn reference(&self, cell: &Cell) -> Result<Arc<OnceLock<Reference>>> {
        let Some(objective) = objective_of(cell)? else { return Ok(Arc::default()) };
        let SharedReference { first, has_consensus, found } = &self.references[&objective];
        let find = || {
            let (settings, topology) = instance(first, 0)?;
            let simulation = Simulation::new(&topology, &settings).threads(1).watch(&self.watch.part());
            simulation.reference(self.data.clone(), *has_consensus)
        };
        // The first cell's own run reports what is wrong with it.
        Ok(found.get_or_init(|| Arc::new(find().unwrap_or_default())).clone())
    }

    fn run(&self, cell: &Cell, offset: u64) -> Result<Record> {
        let (settings, topology) = instance(cell, offset)?;
        let job = stored::job_only_digest(&Job::new(&topology, &settings)?)?;
        let rows = (self.digest, &cell.job.dialect, settings.split.map(|split| split.to_string()));
        let key = Record::key(&(job, rows), &cell.measuring);
        if let Some(record) = Record::open(self.folder, key) {
            self.resumed.fetch_add(1, Relaxed);
            return Ok(record);
        }
        let reference = self.reference(cell)?;
        let simulation =
            Simulation::new(&topology, &settings).measuring(cell.measuring.clone()).threads(1).sharing(reference);
        let record = Record::of(simulation.watch(&self.watch.part()).train_unlisted(self.data.clone()))?;
        record.save(self.folder, key).map(|()| record)
    }
}

/// Returns the records of the `part`, cell after cell and by seed, and how many of them were found in `folder`.
pub(super) fn run(grid: &Grid, part: SweepPart, folder: &Path, watch: &Watch) -> Result<(Vec<Record>, usize)> {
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
    let total = (0..records.len()).filter(|&run| part.has(run)).count() as u64;
    watch.report(0, total);
    for (_, places) in by_data {
        let runs: Vec<usize> =
            places.iter().flat_map(|place| place * seeds..(place + 1) * seeds).filter(|&run| part.has(run)).collect();
        if runs.is_empty() {
            continue;
        }
        let first = &grid.cells[places[0]].job;
        let data = Data::open(first.data.as_deref().unwrap_or_default(), &first.dialect)?;
        let batch = Batch {
            digest: stored::data_digest(&data)?,
            data,
            folder,
            watch,
            references: references(places.iter().map(|&place| &grid.cells[place]))?,
            resumed: &resumed,
        };
        let next = AtomicUsize::new(0);
        let work = || {
            while failure.get().is_none() {
                let Some(&run) = runs.get(next.fetch_add(1, Relaxed)) else { break };
                let cell = &grid.cells[run / seeds];
                match batch.run(cell, (run % seeds) as u64).map_err(in_cell(cell)) {
                    Ok(record) => _ = records[run].set(record),
                    Err(error) => _ = failure.set(error),
                }
                watch.report(done.fetch_add(1, Relaxed) as u64 + 1, total);
            }
        };
        std::thread::scope(|scope| (0..rayon::current_num_threads()).for_each(|_| _ = scope.spawn(work)));
        failure.get().cloned().map_or(Ok(()), Err)?;
    }
    Ok((records.into_iter().filter_map(OnceLock::into_inner).collect(), resumed.into_inner()))
}
