//! What a node counts of its own run.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What one node has done so far.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PeerStats {
    /// The node's name.
    pub name: String,
    /// The steps that it took itself, before a restart too.
    pub steps: u64,
    /// For a node that returned or started late, the step count that it took from a neighbour.
    pub joined_at_step: Option<u64>,
    /// The exchanges that it applied, each with one neighbour.
    pub exchanges: u64,
    /// Those of them that came after its patience had run out.
    pub late_exchanges: u64,
    /// All that it sent to neighbours, before framing and encryption.
    pub sent_bytes: u64,
    /// All that it received, likewise.
    pub received_bytes: u64,
    /// Since it joined. In a simulation these seconds, like all here, are the virtual clock's.
    pub seconds: f64,
    /// Spent waiting for other nodes.
    pub waiting_seconds: f64,
    /// The longest that one call waited.
    pub longest_wait_seconds: f64,
    /// The root mean square of ‖sⱼ − sᵢ‖ over the neighbours of its last exchange.
    pub disagreement: Option<f64>,
    /// The nodes that its last `mean` or `broadcast` went without.
    pub missing: Vec<String>,
    /// The times that it lost a neighbour; at most the last 100.
    pub outages: Vec<Outage>,
}

/// A time in which a node could not reach a neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outage {
    /// The neighbour's name.
    pub node: String,
    /// This node's step when the neighbour was last heard.
    pub from_step: u64,
    /// This node's step when it was heard again.
    pub until_step: Option<u64>,
    /// How long it lasted, or has lasted so far.
    pub seconds: f64,
    /// The steps that the neighbour had taken by its last exchange before.
    pub its_steps: u64,
    /// What the neighbour said as it left, if it did.
    pub cause: Option<String>,
}

/// The curve that every node has.
pub(crate) const DISAGREEMENT: &str = "disagreement";
const MOST_CURVES: usize = 16;

/// Values by step, for the report. However long the run, each keeps a bounded number of points, which are means.
pub(super) struct Curves {
    most_points: usize,
    curves: BTreeMap<String, Curve>,
}

#[derive(Default)]
struct Curve {
    points: Vec<[f64; 2]>,
    /// A point stands for 2 to this power of values.
    halvings: u32,
    /// How many the last point stands for so far, if it is not full.
    in_last: u64,
}

impl Curves {
    /// The more nodes, the fewer points each, since all get everyone's.
    pub(super) fn new(nodes: usize) -> Self {
        Self { most_points: 2 * (2000 / nodes).clamp(4, 100), curves: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, name: &str, step: u64, value: f64) {
        let has_room = self.curves.len() < MOST_CURVES || self.curves.contains_key(name);
        if has_room && value.is_finite() {
            self.curves.entry(name.to_owned()).or_default().add([step as f64, value], self.most_points);
        }
    }

    pub(super) fn points(&self) -> BTreeMap<String, Vec<[f64; 2]>> {
        self.curves.iter().map(|(name, curve)| (name.clone(), curve.points.clone())).collect()
    }
}

impl Curve {
    fn add(&mut self, point: [f64; 2], most_points: usize) {
        let blend = |a: [f64; 2], b: [f64; 2], share: f64| [0, 1].map(|axis| (1.0 - share) * a[axis] + share * b[axis]);
        if self.in_last == 0 && self.points.len() == most_points {
            self.points = self.points.chunks_exact(2).map(|pair| blend(pair[0], pair[1], 0.5)).collect();
            self.halvings += 1;
        }
        match self.points.last_mut() {
            Some(last) if self.in_last > 0 => *last = blend(*last, point, 1.0 / (self.in_last + 1) as f64),
            _ => self.points.push(point),
        }
        self.in_last = (self.in_last + 1) % (1 << self.halvings);
    }
}

/// What a node tells all the others as it closes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Tally {
    pub(super) stats: PeerStats,
    pub(super) curves: BTreeMap<String, Vec<[f64; 2]>>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_curve_keeps_few_points_that_are_means() {
        let mut curves = Curves::new(1000);
        (1..=64).for_each(|step| curves.add("loss", step, 3.0 * step as f64));
        let points = &curves.points()["loss"];
        assert_eq!(points.len(), 8);
        for (place, [step, value]) in points.iter().enumerate() {
            assert!((step - (4.5 + 8.0 * place as f64)).abs() < 1e-9 && (value - 3.0 * step).abs() < 1e-9);
        }
    }
}
