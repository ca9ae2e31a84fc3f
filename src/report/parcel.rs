//! A whole run as one text, which is how Python pickles it.

use super::deviations::Deviations;
use super::{Run, Sources, Summary, TracePoint};
use crate::base::error::{At, Result};
use crate::base::files::FileKind;
use crate::model::{Coefficient, Covariance, Curves, Model};
use crate::topology::{Topology, TopologyOptions};
use serde::{Deserialize, Serialize};

const KIND: FileKind = FileKind { name: "pickled run", version: 1 };

#[derive(Serialize, Deserialize)]
struct Parcel {
    format: u32,
    model: Model,
    coefficients: Vec<Coefficient>,
    covariance: Option<Covariance>,
    summary: Summary,
    trace: Vec<TracePoint>,
    /// As `graph.toml` has it.
    graph: String,
    origin: Option<Origin>,
    sources: Sources,
    test_curves: Option<Curves>,
    deviations: Option<Deviations>,
}

/// How the topology was opened.
#[derive(Serialize, Deserialize)]
struct Origin {
    source: String,
    seed: u64,
    undirected: bool,
}

impl Run {
    pub(crate) fn to_parcel(&self) -> Result<String> {
        let Self { model, coefficients, covariance, summary, trace, topology, sources, test_curves, deviations } =
            self.clone();
        let graph = topology.to_toml();
        let origin =
            topology.origin.map(|(source, TopologyOptions { seed, undirected })| Origin { source, seed, undirected });
        let format = KIND.version;
        let parcel = Parcel {
            format,
            model,
            coefficients,
            covariance,
            summary,
            trace,
            graph,
            origin,
            sources,
            test_curves,
            deviations,
        };
        serde_json::to_string(&parcel).at("the run")
    }

    pub(crate) fn from_parcel(text: &str) -> Result<Self> {
        let Parcel {
            model,
            coefficients,
            covariance,
            summary,
            trace,
            graph,
            origin,
            sources,
            test_curves,
            deviations,
            ..
        } = KIND.parse_json(text, "this")?;
        let mut topology = Topology::from_toml(&graph)?;
        topology.origin =
            origin.map(|Origin { source, seed, undirected }| (source, TopologyOptions { seed, undirected }));
        Ok(Self { model, coefficients, covariance, summary, trace, topology, sources, test_curves, deviations })
    }
}
