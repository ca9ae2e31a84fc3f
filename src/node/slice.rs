//! How much a node computes between two chances for its driver to act.

use super::state::Workload;
use crate::algorithm::{Needs, Plan};
use crate::objective::LocalObjective;
use crate::settings::Batch;

/// Multiplications in a slice: a millisecond or two.
const SLICE_WORK: f64 = 2e6;
/// What a row's loss costs, in multiplications.
const ROW_WORK: f64 = 16.0;
/// The passes over its vectors that an exchange takes, besides one for each link.
const OWN_PASSES: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Slice {
    pub(super) rounds: u64,
    pub(super) workload: Workload,
}

impl Slice {
    pub(super) fn new(plan: &Plan, needs: Needs, objective: &LocalObjective, links: usize) -> Self {
        let stats = &plan.stats;
        let outputs = stats.dimension / stats.width;
        let gradient = match (objective, plan.batch) {
            (LocalObjective::Custom(_), _) => f64::INFINITY,
            (_, Batch::Rows(rows)) => rows as f64 * (stats.row_entries + ROW_WORK) * outputs as f64,
            (_, Batch::Full) => objective.work() as f64,
        };
        let exchange = (stats.dimension * (links + OWN_PASSES)) as f64;
        let is_light = gradient + exchange <= SLICE_WORK && !needs.long_rounds;
        Self {
            rounds: (SLICE_WORK / gradient).clamp(1.0, SLICE_WORK) as u64,
            workload: if is_light { Workload::Light } else { Workload::Heavy },
        }
    }
}
