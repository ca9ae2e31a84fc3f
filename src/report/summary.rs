use super::Theory;
use super::{ending::Ending, fit::FitSummary, hub::HubSummary, remarks};
use crate::base::error::Result;
use crate::base::files::FileKind;
use crate::collective::StopReason;
use crate::data::ClassCount;
use crate::job::Job;
use crate::model::Metrics;
use crate::settings::{Algorithm, Settings};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const KIND: FileKind = FileKind { name: "summary", version: 1 };

/// What a run did: `summary.json`, and what `--json` prints. Counts are over all nodes.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    format: u32,
    /// The method.
    pub algorithm: Algorithm,
    /// Nodes in the topology, a hub included.
    pub nodes: usize,
    /// Rows at all sites.
    pub rows: u64,
    /// Features, without the intercept.
    pub features: usize,
    /// Rounds run.
    pub rounds: u64,
    /// Why there were no more.
    pub stop_reason: StopReason,
    /// J at the model written.
    pub objective: f64,
    /// Simulator: the least J, by the reference solver.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub optimum: Option<f64>,
    /// Simulator: a proven bound on how far `optimum` is above the true minimum.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub optimum_error_bound: Option<f64>,
    /// Simulator: `objective` − `optimum`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap: Option<f64>,
    /// Simulator: the greatest J of a node's own result, before the closing average.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_node_objective: Option<f64>,
    /// Simulator: how many nodes that is over, if not all. They are those farthest from the mean.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_node_sample: Option<usize>,
    /// The root mean square distance of the nodes' own results from the model.
    pub disagreement: f64,
    /// Messages in the rounds.
    pub messages: u64,
    /// Those of them that were not notices of silence.
    pub vectors: u64,
    /// Their payloads' length.
    pub payload_bytes: u64,
    /// What set-up sent.
    pub setup_bytes: u64,
    /// What the closing average sent.
    pub closing_bytes: u64,
    /// Real nodes: bytes written to TCP by this node, or by all of a cluster's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wire_bytes: Option<u64>,
    /// Over a hub, and for real nodes on the hub only.
    #[serde(flatten)]
    pub hub: Option<HubSummary>,
    /// Reading the data.
    pub load_seconds: f64,
    /// All that the other times leave: the graph, dealing and encoding the rows, set-up and the closing.
    #[serde(default)]
    pub setup_seconds: f64,
    /// The rounds alone.
    pub train_seconds: f64,
    /// Simulator: the reference optimum, the trace and the scores on a test file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub measure_seconds: Option<f64>,
    /// Simulator: what set-up, the rounds and the closing would take over links of the given latency and bandwidth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimated_seconds: Option<f64>,
    /// Missing cells that were filled in.
    pub imputed: u64,
    /// Rows that `--drop-incomplete` left out.
    #[serde(default)]
    pub dropped_rows: u64,
    /// Of two classes, the one that a positive score stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub positive_class: Option<String>,
    /// Each class of the labels with its rows; empty for a quantity.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub class_rows: Vec<ClassCount>,
    /// Weights that are not zero.
    pub nonzero_weights: usize,
    /// The nodes whose data the model lacks, under `--on-failure continue`.
    pub missing_nodes: Vec<String>,
    /// Under `--on-failure continue`, the rounds in which a node went on without a neighbour.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outages: Vec<LinkOutage>,
    /// If there were outages: for each node, the rounds in which some neighbour heard it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub rounds_heard: BTreeMap<String, u64>,
    /// Real nodes: the result is an earlier run's, read from its checkpoint.
    #[serde(default)]
    pub stored: bool,
    /// From `newton` with no penalty.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fit: Option<FitSummary>,
    /// The model's quality on the test file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test: Option<Metrics>,
    /// Simulator: the mean quality there of the best model from one node's shard alone, over up to 16 nodes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alone: Option<Metrics>,
    /// Simulator, consensus: what the paper's theorem says of this run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theory: Option<Theory>,
    /// Every setting, with each default as the value it resolved to.
    #[serde(serialize_with = "given_only")]
    pub settings: Settings,
    /// What was guessed, skipped or filled in on reading.
    pub notes: Vec<String>,
    /// What looks wrong with the result, and what to try.
    pub warnings: Vec<String>,
}

fn given_only<S: serde::Serializer>(settings: &Settings, serializer: S) -> Result<S::Ok, S::Error> {
    settings.table().map_err(serde::ser::Error::custom)?.serialize(serializer)
}

/// Rounds in which a node went on without a neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkOutage {
    /// The node that went on.
    pub node: String,
    /// The neighbour that it did not hear.
    pub neighbour: String,
    /// The first of those rounds.
    pub from_round: u64,
    /// The last.
    pub until_round: u64,
}

impl Summary {
    /// Makes the times add up to `all_seconds`.
    pub(crate) fn count_the_rest_as_setup(&mut self, all_seconds: f64) {
        self.setup_seconds =
            (all_seconds - self.load_seconds - self.train_seconds - self.measure_seconds.unwrap_or(0.0)).max(0.0);
    }

    pub(crate) fn open(path: &std::path::Path) -> Result<Self> {
        KIND.read_json(path)
    }

    pub(super) fn new(job: &Job, ending: &Ending) -> Self {
        let Ending { agreement, plan, outcome, ledger, fit } = *ending;
        let figures = &outcome.figures;
        let stats = &agreement.stats;
        let fit = fit.map(|fit| FitSummary::new(ending, fit));
        let missing_nodes =
            figures.missing.iter().filter_map(|&node| job.topology.names().get(node)).cloned().collect();
        Self {
            format: KIND.version,
            algorithm: plan.algorithm,
            nodes: stats.nodes,
            rows: stats.rows,
            features: agreement.encoding.as_ref().map_or(stats.dimension, |encoding| encoding.schema.input.features()),
            rounds: figures.rounds,
            stop_reason: figures.stop,
            objective: figures.objective,
            optimum: None,
            optimum_error_bound: None,
            gap: None,
            worst_node_objective: None,
            worst_node_sample: None,
            disagreement: figures.disagreement,
            messages: figures.traffic.messages,
            vectors: figures.traffic.vectors,
            payload_bytes: figures.traffic.bytes,
            setup_bytes: figures.setup_bytes,
            closing_bytes: figures.closing_bytes,
            wire_bytes: None,
            hub: ledger.map(|ledger| HubSummary::new(job, plan, ledger, figures.rounds)),
            load_seconds: 0.0,
            setup_seconds: 0.0,
            train_seconds: 0.0,
            measure_seconds: None,
            estimated_seconds: None,
            imputed: agreement.encoding.as_ref().map_or(0, |encoding| encoding.imputed),
            dropped_rows: agreement.encoding.as_ref().map_or(0, |encoding| encoding.dropped_rows),
            positive_class: agreement.encoding.as_ref().and_then(|encoding| encoding.schema.target.positive()),
            class_rows: agreement.encoding.as_ref().map(|encoding| encoding.label_counts.clone()).unwrap_or_default(),
            nonzero_weights: outcome.weights.iter().filter(|&&weight| weight != 0.0).count(),
            missing_nodes,
            outages: Vec::new(),
            rounds_heard: BTreeMap::new(),
            stored: false,
            test: None,
            alone: None,
            theory: None,
            settings: agreement.settings.clone(),
            notes: [job.topology.notes(), &agreement.notes, remarks::note_on_errors(ending).as_slice()].concat(),
            warnings: [agreement.warnings.clone(), remarks::warnings(job, ending, fit.as_ref())].concat(),
            fit,
        }
    }
}
