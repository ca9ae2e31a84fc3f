//! `simulate`, `cluster` and `node` with a job file that has `[[model]]` entries.

use super::args::{open_data, open_topology};
use super::terminal::Terminal;
use crate::base::binary::Digest;
use crate::base::error::Result;
use crate::net::StudyNode;
use crate::report::study::StudyResults;
use crate::sim::Rehearsal;
use crate::study::Study;
use crate::{Cluster, JobFile, Key, Measuring, NodeOptions, Simulation};
use std::path::{Path, PathBuf};

/// What runs each model when all sites are at hand.
#[derive(Debug)]
pub(super) enum Trainer {
    Simulation(Measuring),
    /// With the executable.
    Cluster(PathBuf),
}

pub(super) fn rehearse(terminal: &Terminal, file: &JobFile, out: Option<&Path>, trainer: &Trainer) -> Result<()> {
    let given = file.topology.as_ref().map(|_| open_topology(file)).transpose()?;
    let data = open_data(file)?;
    let topology = given.map_or_else(|| Study::ring(&data, file), Ok)?;
    let study = Study::new(&topology, file)?;
    let results = terminal.watching("rounds", |watch| {
        let rehearsal = Rehearsal {
            study: &study,
            data: &data,
            out,
            watch,
            manner: Digest::of(&format!("{trainer:?}")),
            train: &|entry, ledger| match trainer {
                Trainer::Simulation(measuring) => Simulation::new(&topology, &entry.settings)
                    .measuring(measuring.clone())
                    .in_study(ledger)
                    .watch(watch)
                    .train_unlisted(data.clone()),
                Trainer::Cluster(command) => Cluster::new(command, &topology, &entry.settings)
                    .in_study(ledger)
                    .watch(watch)
                    .train_unlisted(data.clone()),
            },
        };
        rehearsal.run()
    })?;
    show(terminal, &results, out)
}

pub(super) fn node(
    terminal: &Terminal,
    file: &JobFile,
    name: &str,
    key: &Key,
    options: &NodeOptions,
    out: impl FnOnce(&str) -> PathBuf,
) -> Result<()> {
    let topology = open_topology(file)?;
    let study = Study::new(&topology, file)?;
    let node = topology.find(name)?;
    let out = out(&topology.file_stem(node));
    let same_file = file.clone();
    let open = file.data.is_some().then_some(move || open_data(&same_file));
    let results = terminal
        .watching("rounds", |watch| StudyNode { study: &study, node, key, options, out: &out, watch }.run(open))?;
    show(terminal, &results, Some(&out))
}

fn show(terminal: &Terminal, results: &StudyResults, out: Option<&Path>) -> Result<()> {
    let place = out.map_or("nothing was written; pass --out DIR to keep the results".into(), |out| {
        format!("{} (with study.json, and a folder for each entry)", out.join("report.html").display())
    });
    terminal.show(&results.summary(), format_args!("{results}{:<10} {place}\n", "report"))?;
    results.verdict()
}
