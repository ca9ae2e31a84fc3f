//! The report of a run of peers.

use crate::base::error::Result;
use crate::peer::{DISAGREEMENT, Outage, PeerStats, PeerSummary};
use crate::report::chart::{Axis, Chart, Series};
use crate::report::page::Page;
use crate::report::text::{bytes, figure};
use crate::topology::Topology;
use std::path::{Path, PathBuf};

/// A chart with more lines than this cannot be read.
const MOST_LINES: usize = 16;
const MOST_ROWS: usize = 256;

pub(super) fn write(summary: &PeerSummary, graph: &Topology, folder: &Path) -> Result<PathBuf> {
    let kind = if summary.simulated { "simulated peers" } else { "peers" };
    let mut page = Page::new(&format!("A run of {} {kind}", graph.len()));
    summary.error.iter().for_each(|error| page.paragraph(&format!("It did not end well: {error}.")));
    summary.warnings.iter().for_each(|warning| page.paragraph(&format!("Warning: {warning}.")));
    page.table(&[], overview(summary, graph));

    page.heading("Curves");
    for (number, (quantity, curves)) in summary.curves.iter().enumerate() {
        let mut series: Vec<Series> = graph
            .names()
            .iter()
            .filter_map(|name| Some(Series::new(format!("node {name}"), curves.get(name)?.iter().copied())))
            .collect();
        let shown =
            if series.len() > MOST_LINES { format!(" The first {MOST_LINES} nodes are shown.") } else { String::new() };
        series.truncate(MOST_LINES);
        let is_positive = series.iter().flat_map(|line| &line.points).all(|&[_, value]| value > 0.0);
        let (file, y, caption) = if quantity == DISAGREEMENT {
            let label = "distance to the neighbours";
            let y = if is_positive { Axis::log(label) } else { Axis::linear(label) };
            (DISAGREEMENT.to_owned(), y, "The root mean square distance between a node's snapshot and its neighbours'.")
        } else {
            (format!("logged-{number}"), Axis::linear(quantity), "As the loop logged it, in means over spans of steps.")
        };
        let chart = Chart { title: quantity.clone(), x: Axis::linear("step"), y, series };
        page.figure(&file, chart.svg(), &format!("{caption}{shown}"));
    }

    page.heading("Nodes");
    let header =
        ["node", "steps", "exchanges", "late", "sent", "received", "seconds", "waiting", "longest wait", "note"];
    let missing = summary.missing.iter().map(|name| {
        let mut row = vec![name.clone(), summary.steps_of_missing(name).to_string()];
        row.resize(header.len() - 1, String::new());
        row.push("missing at the end; its steps are those that its neighbours heard of".into());
        row
    });
    page.table(&header.map(String::from), missing.chain(summary.peers.iter().map(node_row)).take(MOST_ROWS));

    let outages = summary.peers.iter().flat_map(|peer| peer.outages.iter().map(move |outage| outage_row(peer, outage)));
    let outages: Vec<_> = outages.take(MOST_ROWS).collect();
    if !outages.is_empty() {
        page.heading("Outages");
        page.table(&["node", "lost", "from its step", "until", "seconds", "cause"].map(String::from), outages);
    }
    page.write(folder)
}

fn overview(summary: &PeerSummary, graph: &Topology) -> Vec<Vec<String>> {
    let total = |count: fn(&PeerStats) -> f64| summary.peers.iter().map(count).sum::<f64>();
    let patience = summary.settings.patience.map_or("none: nodes wait".into(), |seconds| format!("{seconds} s"));
    let shared = summary.settings.shared().into_iter().filter(|(name, _)| *name != "patience");
    let settings: Vec<String> = shared.map(|(name, value)| format!("{name}={value}")).collect();
    let clock = if summary.simulated { " on the virtual clock" } else { "" };
    let seconds = summary.peers.iter().map(|peer| peer.seconds).fold(0.0, f64::max);
    let waiting = share(total(|peer| peer.waiting_seconds), total(|peer| peer.seconds));
    let lines = [
        ("graph", format!("{} nodes and {} edges", graph.len(), graph.edges().count())),
        ("settings", settings.join(", ")),
        ("patience", patience),
        ("time", format!("{} s{clock}, of which the nodes spent {waiting} waiting", figure(seconds))),
        ("sent", bytes(total(|peer| peer.sent_bytes as f64))),
    ];
    lines.into_iter().map(|(heading, text)| vec![heading.to_owned(), text]).collect()
}

fn share(part: f64, whole: f64) -> String {
    format!("{:.1}%", if whole > 0.0 { 100.0 * part / whole } else { 0.0 })
}

fn node_row(peer: &PeerStats) -> Vec<String> {
    vec![
        peer.name.clone(),
        peer.steps.to_string(),
        peer.exchanges.to_string(),
        peer.late_exchanges.to_string(),
        bytes(peer.sent_bytes as f64),
        bytes(peer.received_bytes as f64),
        figure(peer.seconds),
        share(peer.waiting_seconds, peer.seconds),
        format!("{} s", figure(peer.longest_wait_seconds)),
        peer.joined_at_step.map(|step| format!("took a neighbour's model at step {step}")).unwrap_or_default(),
    ]
}

fn outage_row(peer: &PeerStats, outage: &Outage) -> Vec<String> {
    vec![
        peer.name.clone(),
        outage.node.clone(),
        outage.from_step.to_string(),
        outage.until_step.map_or("the end".into(), |step| step.to_string()),
        figure(outage.seconds),
        outage.cause.clone().unwrap_or_else(|| "silence".into()),
    ]
}
