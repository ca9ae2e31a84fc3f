//! A study's entries, each checked as a job before any runs.

use super::inheritance;
use crate::algorithm::Family;
use crate::base::binary::Digest;
use crate::base::error::{Result, ensure};
use crate::base::text::quoted;
use crate::data::formula::Formula;
use crate::data::{ColumnOptions, Data};
use crate::job::Job;
use crate::report::study::STUDY;
use crate::secure::JobHash;
use crate::settings::{EntryFile, JobFile, Settings};
use crate::stored;
use crate::topology::Topology;
use std::collections::HashSet;
use std::sync::Arc;

const MOST_ENTRIES: usize = 1000;
const MOST_NAME_BYTES: usize = 100;

pub(crate) struct Entry {
    pub(crate) file: EntryFile,
    /// With those that it takes from the top of the file.
    pub(crate) settings: Settings,
    pub(crate) job: Arc<Job>,
    pub(super) digest: Digest,
}

pub(crate) struct Study {
    pub(crate) entries: Vec<Entry>,
    /// What nodes know it by. Each site may have saved its rows in a way of its own.
    pub(crate) digest: Digest,
    pub(crate) hash: JobHash,
}

impl Study {
    pub(crate) fn new(topology: &Topology, file: &JobFile) -> Result<Self> {
        ensure!(
            file.entries.len() <= MOST_ENTRIES,
            "{} entries are above a study's limit of {MOST_ENTRIES}",
            file.entries.len()
        );
        let mut names = HashSet::new();
        for EntryFile { name, .. } in &file.entries {
            check_name(name)?;
            ensure!(
                names.insert(name.to_lowercase()),
                "two entries are named {}; each needs a folder of its own",
                quoted(name)
            );
        }
        let entry = |(file, settings): (&EntryFile, Settings)| {
            Entry::new(topology, file, settings).map_err(|error| file.explain(error).at(file.place()))
        };
        let settings = inheritance::settings(&file.entries, &file.settings)?;
        let entries: Vec<Entry> = file.entries.iter().zip(settings).map(entry).collect::<Result<_>>()?;
        let hashes = entries.iter().map(|entry| Ok((&entry.file.name, stored::job_hash(&entry.job, &file.dialect)?.0)));
        Ok(Self {
            hash: JobHash(Digest::of(&hashes.collect::<Result<Vec<_>>>()?).bytes()),
            digest: Digest::of(&Vec::from_iter(entries.iter().map(|entry| (&entry.file.name, entry.digest)))),
            entries,
        })
    }

    /// For a file that names no topology.
    pub(crate) fn ring(data: &Data, file: &JobFile) -> Result<Topology> {
        let shared = file.settings.column_options()?;
        let options = ColumnOptions {
            formula: Some(Formula::of_variables("1")?),
            drop_incomplete: true,
            missing: shared.missing,
            ..ColumnOptions::default()
        };
        data.ring(file.settings.split, &options)
    }

    /// All entries have its graph, and are masked if it is.
    pub(crate) fn first_job(&self) -> &Job {
        &self.entries[0].job
    }
}

impl Entry {
    fn new(topology: &Topology, file: &EntryFile, settings: Settings) -> Result<Self> {
        let job = match &file.describe {
            Some(describe) => Job::describing(topology, &settings, describe)?,
            None => Job::new(topology, &settings)?,
        };
        ensure!(
            job.family != Family::Hub,
            "{} uses only a hub's links, and a study's entries share one graph",
            job.algorithm()
        );
        Ok(Self { file: file.clone(), settings, digest: stored::job_only_digest(&job)?, job: Arc::new(job) })
    }
}

/// It names a folder, beside the study's own files.
fn check_name(name: &str) -> Result<()> {
    let is_plain = name.chars().all(|c| c.is_alphanumeric() || " -_.,+()".contains(c));
    ensure!(
        is_plain && name.len() <= MOST_NAME_BYTES && !name.starts_with('.') && !name.ends_with('.'),
        "the entry's name {} will name a folder, so it may hold up to {MOST_NAME_BYTES} letters, digits, spaces and signs among - _ . , + ( ), with no dot at either end",
        quoted(name)
    );
    let lower = name.to_lowercase();
    ensure!(
        !["plots", "report.html", STUDY].contains(&lower.as_str()) && !lower.starts_with("earlier-"),
        "the name {} is that of one of the study's own files; give the entry another",
        quoted(name)
    );
    Ok(())
}
