//! Means and spread over the seeds of each cell.

use super::grid::Presentation;
use super::record::Record;
use crate::base::files::FileKind;
use crate::collective::StopReason;
use crate::report::{Measure, Summary, TracePoint, WorkerSummary, bytes, figure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

pub(super) const FILE: &str = "sweep.json";

pub(super) const KIND: FileKind = FileKind { name: "sweep's result", version: 1 };

type Figure = fn(&Summary) -> Option<f64>;
type Column<'a> = &'a dyn Fn(&CellResult) -> Option<String>;

/// The summary's figures that are averaged, by their keys.
const FIGURES: [(&str, Figure); 14] = [
    ("objective", |run| Some(run.objective)),
    ("optimum", |run| run.optimum),
    ("gap", |run| run.gap),
    ("worst_node_gap", |run| Some(run.worst_node_objective? - run.optimum?)),
    ("disagreement", |run| Some(run.disagreement)),
    ("rounds", |run| Some(run.rounds as f64)),
    ("messages", |run| Some(run.messages as f64)),
    ("vectors", |run| Some(run.vectors as f64)),
    ("payload_bytes", |run| Some(run.payload_bytes as f64)),
    ("uploads", |run| Some(run.hub.as_ref()?.uploads as f64)),
    ("uplink_bytes", |run| Some(run.hub.as_ref()?.uplink_bytes as f64)),
    ("bytes_per_upload", |run| run.hub.as_ref().map(|hub| hub.uplink_bytes as f64 / hub.uploads.max(1) as f64)),
    ("estimated_seconds", |run| run.estimated_seconds),
    ("train_seconds", |run| Some(run.train_seconds)),
];

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Spread {
    pub(super) mean: f64,
    /// The sample standard deviation; 0 for one seed.
    pub(super) sd: f64,
    pub(super) min: f64,
    pub(super) max: f64,
}

impl Spread {
    fn of(values: impl Iterator<Item = Option<f64>>) -> Option<Self> {
        let values: Vec<f64> = values.collect::<Option<_>>()?;
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let sd = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
            / (values.len() as f64 - 1.0).max(1.0))
        .sqrt();
        let [min, max] = [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0));
        (mean + sd).is_finite().then_some(Self { mean, sd, min, max })
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct CurvePoint {
    /// The mean of each measure that the method has, by its name.
    pub(super) costs: BTreeMap<String, f64>,
    pub(super) gap: Spread,
}

#[derive(Serialize, Deserialize)]
pub(super) struct CellResult {
    pub(super) labels: Vec<(String, String)>,
    pub(super) nodes: Option<usize>,
    pub(super) diverged: usize,
    /// How many seeds reached the target, if there was one.
    reached: Option<usize>,
    pub(super) figures: BTreeMap<String, Spread>,
    pub(super) curve: Vec<CurvePoint>,
    /// The first seed's, if the report draws them.
    pub(super) workers: Vec<WorkerSummary>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Results {
    format: u32,
    pub(super) presentation: Presentation,
    pub(super) seeds: u64,
    pub(super) cells: Vec<CellResult>,
}

/// The rounds that every seed measured, and then their ends.
fn curve(traces: &[&Vec<TracePoint>]) -> Vec<CurvePoint> {
    let point = |points: Vec<&TracePoint>| {
        let mean = |measure: &Measure| {
            Some((measure.to_string(), Spread::of(points.iter().map(|point| measure.of(point)))?.mean))
        };
        Some(CurvePoint {
            gap: Spread::of(points.iter().map(|point| point.gap))?,
            costs: Measure::value_variants().iter().filter_map(mean).collect(),
        })
    };
    let at = |round: u64| {
        traces
            .iter()
            .map(|trace| trace.binary_search_by_key(&round, |point| point.round).ok().map(|place| &trace[place]))
            .collect()
    };
    let rounds = traces
        .first()
        .into_iter()
        .flat_map(|trace| TracePoint::thinned(trace).into_iter().rev().skip(1).rev().map(|point| point.round));
    rounds
        .map(at)
        .chain([traces.iter().map(|trace| trace.last()).collect()])
        .filter_map(|points: Option<_>| point(points?))
        .collect()
}

/// One combination of settings, with a record for each seed.
pub(crate) struct CellRuns {
    /// The value of each key that varies.
    pub(crate) labels: Vec<(String, String)>,
    pub(crate) has_target: bool,
    pub(crate) records: Vec<Record>,
}

impl Results {
    pub(super) fn new(presentation: Presentation, cells: &[CellRuns]) -> Self {
        let seeds = cells.first().map_or(0, |cell| cell.records.len() as u64);
        let cells = cells.iter().map(|CellRuns { labels, has_target, records }| {
            let (runs, traces): (Vec<_>, Vec<_>) =
                records.iter().filter_map(|record| Some((record.summary.as_ref()?, &record.trace))).unzip();
            let spread =
                |(key, of): &(&str, Figure)| Some((key.to_string(), Spread::of(runs.iter().map(|run| of(run)))?));
            let hub = runs.first().and_then(|run| run.hub.as_ref()).filter(|_| presentation.workers);
            CellResult {
                labels: labels.clone(),
                nodes: runs.first().map(|run| run.nodes),
                diverged: records.len() - runs.len(),
                reached: has_target.then(|| runs.iter().filter(|run| run.stop_reason == StopReason::TargetGap).count()),
                figures: FIGURES.iter().filter_map(spread).collect(),
                curve: curve(&traces),
                workers: hub.map(|hub| hub.workers.clone()).unwrap_or_default(),
            }
        });
        Self { format: KIND.version, seeds, cells: cells.collect(), presentation }
    }

    /// The keys that vary, in the order they first appear.
    pub(super) fn keys(&self) -> Vec<&str> {
        let mut keys = Vec::new();
        for (key, _) in self.cells.iter().flat_map(|cell| &cell.labels) {
            if !keys.contains(&key.as_str()) {
                keys.push(key.as_str());
            }
        }
        keys
    }

    /// A header and a row for each cell. The columns after the keys are always the same.
    pub(super) fn tidy(&self) -> Vec<Vec<String>> {
        let keys = self.keys();
        let titles =
            FIGURES.iter().flat_map(|(key, _)| ["mean", "sd", "min", "max"].map(|part| format!("{key}_{part}")));
        let counts = ["nodes", "seeds", "diverged", "reached_target"];
        let header =
            keys.iter().chain(&counts).map(|key| key.to_string()).chain(titles).chain(["format".into()]).collect();
        let rows = self.cells.iter().map(|cell| {
            let counts = [cell.nodes, Some(self.seeds as usize), Some(cell.diverged), cell.reached]
                .map(|count| count.map(|count| count.to_string()));
            let parts = |key: &str| {
                cell.figures
                    .get(key)
                    .map_or_else(Default::default, |s| [s.mean, s.sd, s.min, s.max].map(|part| format!("{part:?}")))
            };
            let labels = keys.iter().map(|key| cell.label(key).unwrap_or_default().to_owned());
            labels
                .chain(counts.map(Option::unwrap_or_default))
                .chain(FIGURES.iter().flat_map(|(key, _)| parts(key)))
                .chain([KIND.version.to_string()])
                .collect()
        });
        [header].into_iter().chain(rows).collect()
    }

    /// The same for people: the columns that have something to say.
    pub(super) fn table(&self) -> Vec<Vec<String>> {
        let mean = |key: &'static str, show: fn(f64) -> String| {
            move |cell: &CellResult| cell.figures.get(key).map(|spread| show(spread.mean))
        };
        let whole = |count: f64| format!("{count:.0}");
        let gap = |cell: &CellResult| {
            let spread = cell.figures.get("gap")?;
            Some(if self.seeds > 1 {
                format!("{} ± {}", figure(spread.mean), figure(spread.sd))
            } else {
                figure(spread.mean)
            })
        };
        let trouble =
            |cell: &CellResult| match (cell.diverged, cell.reached.map(|reached| self.seeds as usize - reached)) {
                (0, None | Some(0)) => None,
                (0, Some(missed)) => Some(format!("{missed} missed the target")),
                (diverged, _) => Some(format!("{diverged} diverged")),
            };
        let on_graph =
            |cell: &CellResult| mean("worst_node_gap", figure)(cell).filter(|_| !cell.figures.contains_key("uploads"));
        let figures: [(&str, Column); 10] = [
            ("gap", &gap),
            ("worst node", &on_graph),
            ("rounds", &mean("rounds", whole)),
            ("vectors", &mean("vectors", whole)),
            ("bytes", &mean("payload_bytes", bytes)),
            ("uploads", &mean("uploads", whole)),
            ("uplink", &mean("uplink_bytes", bytes)),
            ("an upload", &mean("bytes_per_upload", bytes)),
            ("est. seconds", &mean("estimated_seconds", figure)),
            ("", &trouble),
        ];
        let column = |title: &str, of: Column| {
            let cells: Vec<Option<String>> = self.cells.iter().map(of).collect();
            cells
                .iter()
                .any(Option::is_some)
                .then(|| [Some(title.to_owned())].into_iter().chain(cells).map(Option::unwrap_or_default).collect())
        };
        let labels = self.keys().into_iter().filter_map(|key| column(key, &|cell| cell.label(key).map(str::to_owned)));
        let columns: Vec<Vec<String>> =
            labels.chain(figures.into_iter().filter_map(|(title, of)| column(title, of))).collect();
        (0..=self.cells.len()).map(|row| columns.iter().map(|column| column[row].clone()).collect()).collect()
    }
}

impl CellResult {
    pub(super) fn label(&self, key: &str) -> Option<&str> {
        self.labels.iter().find(|label| label.0 == key).map(|label| label.1.as_str())
    }
}
