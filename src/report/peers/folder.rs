//! One node's writing to the folder.

use super::{exchanges, page};
use crate::base::error::{At, Result};
use crate::base::files;
use crate::peer::{Action, Journal, PeerSummary, Rules};
use crate::report::folder::{GRAPH, SUMMARY};
use crate::topology::{Topology, TopologyOptions};
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

const TRACE_HEADER: [&str; 4] = ["step", "seconds", "name", "value"];
/// A node that is killed loses at most this much of its files.
const FLUSH_EVERY: Duration = Duration::from_secs(1);

/// A CSV file that grows by whole rows. It is open only while they are added, since a simulation may have thousands.
struct GrowingFile {
    path: PathBuf,
    rows: csv::Writer<Vec<u8>>,
    flushed: Instant,
}

impl GrowingFile {
    fn new(path: PathBuf) -> Self {
        Self { path, rows: csv::Writer::from_writer(Vec::new()), flushed: Instant::now() }
    }

    fn begin(&mut self, header: &[&str], keeps_rows: bool) -> Result<()> {
        if keeps_rows && self.path.exists() { Ok(()) } else { files::write(&self.path, &(header.join(",") + "\n")) }
    }

    fn add(&mut self, row: &[String]) -> Result<()> {
        self.rows.write_record(row).at(self.path.display())?;
        if self.flushed.elapsed() >= FLUSH_EVERY { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.flushed = Instant::now();
        let rows = std::mem::replace(&mut self.rows, csv::Writer::from_writer(Vec::new()));
        let bytes = rows.into_inner().at(self.path.display())?;
        let file = File::options().append(true).create(true).open(&self.path);
        file.and_then(|mut file| file.write_all(&bytes)).at(format_args!("cannot write {}", self.path.display()))
    }
}

pub(crate) struct PeerFolder {
    folder: PathBuf,
    rules: Arc<Rules>,
    node: usize,
    /// Whether this node writes the files that are the same for all.
    writes_summary: bool,
    exchanges: GrowingFile,
    trace: GrowingFile,
}

impl PeerFolder {
    pub(crate) fn open(folder: &Path, rules: &Arc<Rules>, node: usize) -> Result<Self> {
        files::prepare_folder(folder)?;
        // The caller may change its directory during the run.
        let folder = std::path::absolute(folder).at(folder.display())?;
        Ok(Self {
            exchanges: GrowingFile::new(exchanges::path(&folder, &rules.topology, node)),
            trace: GrowingFile::new(folder.join(format!("trace-{}.csv", rules.topology.file_stem(node)))),
            writes_summary: true,
            rules: rules.clone(),
            node,
            folder,
        })
    }

    /// For a node of a simulation, where another writes the summary unless it has failed.
    pub(crate) fn deferring(self) -> Self {
        Self { writes_summary: false, ..self }
    }

    /// Whether the folder has the summary of a run that finished.
    fn is_summed_up(&self) -> bool {
        let summary = PeerSummary::KIND.read_json::<PeerSummary>(&self.folder.join(SUMMARY));
        summary.is_ok_and(|summary| summary.error.is_none())
    }
}

impl Journal for PeerFolder {
    fn begin(&mut self, is_late: bool) -> Result<()> {
        if !is_late {
            // An earlier run's must not pass for this one's. There may be none.
            let _ = [SUMMARY, "report.html"].map(|name| fs::remove_file(self.folder.join(name)));
        }
        self.exchanges.begin(&exchanges::HEADER, is_late)?;
        self.trace.begin(&TRACE_HEADER, is_late)
    }

    fn act(&mut self, action: Action) -> Result<()> {
        let neighbour = self.rules.mixing.neighbours(self.node)[action.link];
        self.exchanges.add(&exchanges::row(action, self.rules.name(neighbour)))
    }

    fn log(&mut self, step: u64, seconds: f64, name: &str, value: f64) -> Result<()> {
        self.trace.add(&[
            step.to_string(),
            format!("{seconds:.6}"),
            files::inert(name).into_owned(),
            format!("{value:?}"),
        ])
    }

    fn end(&mut self, summary: &PeerSummary) -> Result<()> {
        self.exchanges.flush()?;
        self.trace.flush()?;
        let is_first = summary.peers.first().is_some_and(|first| first.name == self.rules.name(self.node));
        // What one node knows of its failure must not replace what all know of the run.
        if !self.writes_summary && !is_first || summary.error.is_some() && self.is_summed_up() {
            return Ok(());
        }
        let mut graph = self.rules.topology.clone();
        graph.sites.clear();
        graph.relay = None;
        graph.save(self.folder.join(GRAPH))?;
        files::write_json(&self.folder.join(SUMMARY), summary)?;
        page::write(summary, &graph, &self.folder).map(drop)
    }
}

/// Whether a folder's summary is that of peers, of any format.
pub(crate) fn is_of_peers(folder: &Path) -> bool {
    #[derive(serde::Deserialize)]
    struct Marked {
        #[serde(rename = "peers")]
        _peers: serde::de::IgnoredAny,
    }
    files::read_text(&folder.join(SUMMARY)).is_ok_and(|text| serde_json::from_str::<Marked>(&text).is_ok())
}

pub(crate) fn rewrite_peers_page(folder: &Path) -> Result<PathBuf> {
    let summary = PeerSummary::KIND.read_json(&folder.join(SUMMARY))?;
    let graph = Topology::open(&folder.join(GRAPH).to_string_lossy(), &TopologyOptions::default())?;
    page::write(&summary, &graph, folder)
}
