use super::graph::Topology;
use super::mixing::Mixing;
use super::tree;
use super::weights::Weights;
use crate::base::error::Result;
use serde::Serialize;

/// What `topology inspect` shows.
#[derive(Clone, Debug, Serialize, serde::Deserialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct TopologyFacts {
    pub nodes: usize,
    pub edges: usize,
    pub min_degree: usize,
    pub mean_degree: f64,
    pub max_degree: usize,
    pub diameter: usize,
    /// False on graphs so large that `diameter` is a lower bound from a few searches.
    pub diameter_exact: bool,
    pub hub: Option<String>,
    pub weights: Weights,
    /// The mixing matrix's second largest eigenvalue by magnitude.
    pub lambda2: f64,
    /// 1 − λ₂.
    pub spectral_gap: f64,
    pub notes: Vec<String>,
}

impl Topology {
    /// Degrees, diameter and λ₂ under `weights`, or under the file's or the default weights.
    pub fn inspect(&self, weights: Option<Weights>) -> Result<TopologyFacts> {
        let weights = weights.or(self.weights).unwrap_or(Weights::MaxDegree);
        let mixing = Mixing::new(self, weights)?;
        let degrees = || (0..self.len()).map(|node| mixing.neighbours(node).len());
        let lambda2 = mixing.lambda2();
        let (diameter, diameter_exact) = tree::diameter(&mixing);
        Ok(TopologyFacts {
            nodes: self.len(),
            edges: self.graph.edge_count(),
            min_degree: degrees().min().unwrap_or(0),
            mean_degree: degrees().sum::<usize>() as f64 / self.len() as f64,
            max_degree: degrees().max().unwrap_or(0),
            diameter,
            diameter_exact,
            hub: self.hub.or(self.star_centre()).map(|hub| self.names[hub].clone()),
            weights,
            lambda2,
            spectral_gap: 1.0 - lambda2,
            notes: self
                .notes
                .iter()
                .cloned()
                .chain(self.arrows.as_ref().map(|arrows| {
                    format!("it is directed, with {} arrows; these figures take them as two-way links", arrows.len())
                }))
                .collect(),
        })
    }
}

impl std::fmt::Display for TopologyFacts {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        writeln!(f, "nodes         {}", self.nodes)?;
        writeln!(f, "edges         {}", self.edges)?;
        writeln!(f, "degree        {} to {}, mean {:.2}", self.min_degree, self.max_degree, self.mean_degree)?;
        writeln!(f, "diameter      {}{}", if self.diameter_exact { "" } else { "at least " }, self.diameter)?;
        self.hub.iter().try_for_each(|hub| writeln!(f, "hub           {hub}"))?;
        writeln!(f, "λ₂            {:.10} with {} weights", self.lambda2, self.weights)?;
        writeln!(f, "spectral gap  {:.4e}", self.spectral_gap)?;
        self.notes.iter().try_for_each(|note| writeln!(f, "note          {note}"))
    }
}
