//! The part of a summary that is about a hub.

use crate::algorithm::{Heterogeneity, LagTest, Ledger, Plan};
use crate::job::Job;
use serde::{Deserialize, Serialize};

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

impl HubSummary {
    pub(super) fn new(job: &Job, plan: &Plan, ledger: &Ledger, rounds: u64) -> Self {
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
