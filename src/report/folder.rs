//! The files in a run's folder.

pub(crate) const SUMMARY: &str = "summary.json";
pub(super) const TRACE: &str = "trace.csv";
pub(super) const GRAPH: &str = "graph.toml";
pub(crate) const MODEL: &str = "model.json";
pub(crate) const COEFFICIENTS: &str = "coefficients.csv";
pub(super) const COVARIANCE: &str = "covariance.csv";
pub(super) const DEVIATIONS: &str = "deviations.json";
pub(super) const CURVES: &str = "test-curves.json";

/// Those that are a result and nothing else. The job and the graph may also be what a user starts from.
pub(crate) const RESULTS: [&str; 8] =
    [MODEL, COEFFICIENTS, COVARIANCE, DEVIATIONS, SUMMARY, TRACE, CURVES, "report.html"];
/// Only in the scratch folders of `cluster`.
pub(crate) const PACKED_MODEL: &str = "model.bin";
