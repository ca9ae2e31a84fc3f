use super::Theory;
use crate::algorithm::{Heterogeneity, LagTest, Ledger, Plan};
use crate::base::error::Result;
use crate::base::files::FileKind;
use crate::base::text::listed;
use crate::collective::StopReason;
use crate::collective::closing::Outcome;
use crate::collective::setup::Agreement;
use crate::job::Job;
use crate::kernel::norm_squared;
use crate::model::Metrics;
use crate::settings::{Algorithm, Settings};
use serde::{Deserialize, Serialize};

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
    /// The rounds alone.
    pub train_seconds: f64,
    /// Simulator: what the rounds would take over links of the given latency and bandwidth.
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
    /// Weights that are not zero.
    pub nonzero_weights: usize,
    /// The nodes whose data the model lacks, under `--on-failure continue`.
    pub missing_nodes: Vec<String>,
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

/// The traffic through a hub.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HubSummary {
    /// Vectors that workers sent, those for checking the tolerance included.
    pub uploads: u64,
    /// The values in them.
    pub uplink_entries: u64,
    /// Their payloads' length.
    pub uplink_bytes: u64,
    /// The payloads that the hub sent.
    pub downlink_bytes: u64,
    /// Gradients that workers computed.
    pub gradient_evaluations: u64,
    /// The share of uploads saved against one from every worker in every round.
    pub uploads_saved: f64,
    /// The share of `uplink_bytes` saved against that, in dense 32-bit vectors; negative if more was sent.
    pub uplink_saved: f64,
    /// The same for both directions together.
    pub both_ways_saved: f64,
    /// L, the smoothness of J.
    pub smoothness: f64,
    /// Under `lag-wk` and `lag-ps`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heterogeneity: Option<LagSummary>,
    /// In node order.
    pub workers: Vec<WorkerSummary>,
}

/// LAG's theory for this run; see [`Heterogeneity`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LagSummary {
    /// γ₁ to γ_D.
    pub gamma: Vec<f64>,
    /// h(γ) at each.
    pub score: Vec<f64>,
    /// Proposition 5's bound on the uploads in this many rounds.
    pub upload_bound: f64,
}

/// One worker's traffic.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct WorkerSummary {
    pub name: String,
    pub uploads: u64,
    pub entries: u64,
    pub bytes: u64,
    pub gradient_evaluations: u64,
    /// Lₘ, with full batches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub smoothness: Option<f64>,
    /// The rounds with an upload, as runs from first to last. The workers together keep their first 50,000 runs.
    pub upload_rounds: Vec<[u64; 2]>,
    /// Under `gd-sec` and `sgd-sec`, up to 10,000 workers × coordinates.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub entries_by_coordinate: Vec<u64>,
}

impl Summary {
    pub(super) fn open(path: &std::path::Path) -> Result<Self> {
        KIND.read_json(path)
    }

    pub(super) fn new(
        job: &Job,
        agreement: &Agreement,
        plan: &Plan,
        outcome: &Outcome,
        ledger: Option<&Ledger>,
    ) -> Self {
        let figures = &outcome.figures;
        let stats = &agreement.stats;
        let missing_nodes =
            figures.missing.iter().filter_map(|&node| job.topology.names().get(node)).cloned().collect();
        let mut summary = Self {
            format: KIND.version,
            algorithm: job.algorithm,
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
            train_seconds: 0.0,
            estimated_seconds: None,
            imputed: agreement.encoding.as_ref().map_or(0, |encoding| encoding.imputed),
            dropped_rows: agreement.encoding.as_ref().map_or(0, |encoding| encoding.dropped_rows),
            positive_class: agreement.encoding.as_ref().and_then(|encoding| encoding.schema.target.positive()),
            nonzero_weights: outcome.weights.iter().filter(|&&weight| weight != 0.0).count(),
            missing_nodes,
            test: None,
            alone: None,
            theory: None,
            settings: agreement.settings.clone(),
            notes: [job.topology.notes(), &agreement.notes].concat(),
            warnings: agreement.warnings.clone(),
        };
        summary.warn(plan, norm_squared(&outcome.weights).sqrt());
        summary
    }

    fn warn(&mut self, plan: &Plan, model_norm: f64) {
        const EXACT: &str =
            "--algorithm exact-diffusion or accelerated reaches the optimum regardless (with a smooth loss)";
        let warnings = &mut self.warnings;
        if self.algorithm == Algorithm::Consensus {
            if plan.stats.unlike_shards {
                warnings.push(format!("the shards are very unlike each other, which slows consensus; {EXACT}"));
            }
            if self.disagreement > 0.1 * model_norm {
                let share = 100.0 * self.disagreement / model_norm;
                warnings.push(format!("the nodes ended far apart ({share:.0}% of the model's norm); communicate more, or run longer; {EXACT}"));
            }
        }
        if self.objective > plan.stats.start_objective {
            warnings
                .push("the objective is above that of the starting model; use a smaller --step, or more rounds".into());
        }
        if let (Some(tolerance), StopReason::Rounds) = (plan.tolerance, self.stop_reason) {
            warnings.push(format!(
                "the rounds ran out before the gradient's norm was seen below {tolerance:.1e}; raise --rounds or --l2"
            ));
        }
        if !self.missing_nodes.is_empty() {
            warnings.push(format!(
                "the model lacks the data of node {}, lost before the end; the objective is over the other nodes' rows",
                listed(&self.missing_nodes, 20)
            ));
        }
    }
}

impl HubSummary {
    fn new(job: &Job, plan: &Plan, ledger: &Ledger, rounds: u64) -> Self {
        let names = (0..job.topology.len()).filter(|&node| Some(node) != job.hub).map(|node| job.name(node).to_owned());
        let mut smoothness = plan.worker_smoothness();
        let workers = names.zip(&ledger.accounts).map(|(name, account)| WorkerSummary {
            name,
            uploads: account.uploads,
            entries: account.entries,
            bytes: account.bytes,
            gradient_evaluations: account.gradients,
            smoothness: smoothness.next(),
            upload_rounds: account.spans.iter().map(|span| [span.first, span.last]).collect(),
            entries_by_coordinate: account.by_coordinate.clone(),
        });
        let every_round = rounds.max(1) as f64 * plan.stats.data_nodes as f64;
        let pooled = plan.stats.smoothness + plan.penalty.l2;
        let dense_bytes = every_round * 4.0 * plan.stats.dimension as f64;
        let heterogeneity = plan.lag_test.map(|LagTest { window, threshold }| {
            let spread = Heterogeneity::new(plan.worker_smoothness(), pooled);
            let gamma: Vec<f64> = (1..=window).map(|d| spread.gamma(d, plan.step(1), threshold)).collect();
            let score = gamma.iter().map(|&gamma| spread.score(gamma)).collect();
            LagSummary {
                gamma,
                score,
                upload_bound: every_round * spread.upload_bound(plan.step(1), window, threshold),
            }
        });
        let uploads = ledger.total(|account| account.uploads);
        let uplink_bytes = ledger.total(|account| account.bytes);
        Self {
            uploads,
            uplink_entries: ledger.total(|account| account.entries),
            uplink_bytes,
            downlink_bytes: ledger.downlink_bytes,
            gradient_evaluations: ledger.total(|account| account.gradients),
            uploads_saved: 1.0 - uploads as f64 / every_round,
            uplink_saved: 1.0 - uplink_bytes as f64 / dense_bytes,
            both_ways_saved: 1.0 - (uplink_bytes + ledger.downlink_bytes) as f64 / (2.0 * dense_bytes),
            smoothness: pooled,
            heterogeneity,
            workers: workers.collect(),
        }
    }
}
