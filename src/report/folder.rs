//! The files in a run's folder.

pub(super) const SUMMARY: &str = "summary.json";
pub(super) const TRACE: &str = "trace.csv";
pub(super) const GRAPH: &str = "graph.toml";
pub(super) const MODEL: &str = "model.json";
pub(crate) const COEFFICIENTS: &str = "coefficients.csv";
pub(super) const CURVES: &str = "test-curves.json";
