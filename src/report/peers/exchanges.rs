//! `exchanges-NAME.csv`, and reading a run back from its nodes' folders. The summary's format covers this file's.

use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::files;
use crate::base::text::quoted;
use crate::peer::{Action, Averaging, Moment, PeerSummary};
use crate::report::folder::{GRAPH, SUMMARY};
use crate::topology::{Topology, TopologyOptions};
use std::collections::VecDeque;
use std::path::{Path, PathBuf};

pub(super) const HEADER: [&str; 5] = ["step", "call", "neighbour", "deed", "exchange"];

pub(super) fn path(folder: &Path, topology: &Topology, node: usize) -> PathBuf {
    folder.join(format!("exchanges-{}.csv", topology.file_stem(node)))
}

pub(super) fn row(action: Action, neighbour: &str) -> [String; 5] {
    let Action { moment: Moment { step, call }, deed, exchange, .. } = action;
    let call = call.map(|call| call.to_string()).unwrap_or_default();
    [step.to_string(), call, files::inert(neighbour).into_owned(), deed.to_string(), exchange.to_string()]
}

fn action(row: &csv::StringRecord, neighbours: &[&str]) -> Option<Action> {
    let [step, call, neighbour, deed, exchange] = <[&str; 5]>::try_from(row.iter().collect::<Vec<_>>()).ok()?;
    let call = if call.is_empty() { None } else { Some(call.parse().ok()?) };
    Some(Action {
        moment: Moment { step: step.parse().ok()?, call },
        deed: deed.parse().ok()?,
        link: neighbours.iter().position(|&name| name == files::active(neighbour))?,
        exchange: exchange.parse().ok()?,
    })
}

/// A finished run, as its folders hold it.
pub(crate) struct Recording {
    pub(crate) topology: Topology,
    pub(crate) averaging: Averaging,
    /// Each node's. A run without patience needs none, since nothing in it depends on timing.
    pub(crate) scripts: Option<Vec<VecDeque<Action>>>,
}

impl Recording {
    pub(crate) fn read(folders: &[PathBuf]) -> Result<Self> {
        let summary_in = |folder: &PathBuf| PeerSummary::KIND.read_json::<PeerSummary>(&folder.join(SUMMARY));
        let first = folders.first().ok_or_else(|| input!("a replay needs the --out folders of a run"))?;
        let summary = summary_in(first)?;
        for folder in folders {
            let own = summary_in(folder)?;
            if let Some(error) = own.error {
                bail!("the run in {} cannot be replayed, since it did not finish: {error}", folder.display());
            }
            ensure!(own.peers == summary.peers, "{} and {} are of different runs", first.display(), folder.display());
        }
        ensure!(
            summary.replayable,
            "the run in {} cannot be replayed: a node died or came late, or a call went without a node or a link",
            first.display()
        );
        let topology = Topology::open(&first.join(GRAPH).to_string_lossy(), &TopologyOptions::default())?;
        let scripts = || (0..topology.len()).map(|node| script(folders, &topology, node)).collect::<Result<_>>();
        let scripts = summary.settings.patience.map(|_| scripts()).transpose()?;
        Ok(Self { topology, averaging: summary.settings, scripts })
    }
}

fn script(folders: &[PathBuf], topology: &Topology, node: usize) -> Result<VecDeque<Action>> {
    let names = topology.names();
    let path =
        folders.iter().map(|folder| path(folder, topology, node)).find(|path| path.exists()).ok_or_else(|| {
            input!(
                "no folder of the replay holds the exchanges of node {}; give every node's --out folder",
                quoted(&names[node])
            )
        })?;
    let neighbours: Vec<&str> = topology.neighbours(node).into_iter().map(|other| names[other].as_str()).collect();
    let mut reader = csv::Reader::from_path(&path).at(path.display())?;
    let read = |(place, row): (usize, csv::Result<csv::StringRecord>)| {
        action(&row.at(path.display())?, &neighbours).ok_or_else(|| {
            input!("{}, line {}: this is no exchange of node {}", path.display(), place + 2, quoted(&names[node]))
        })
    };
    reader.records().enumerate().map(read).collect()
}
