use super::plan::Plan;
use crate::base::random::{Purpose, Streams};
use crate::codec::{Codec, Message, Workspace};
use crate::objective::{LocalObjective, Penalty};
use crate::settings::Batch;
use std::sync::Arc;

/// What a node's method can see: the plan, its own rows and its own links. Nothing in it needs saving.
pub(crate) struct Context {
    pub(super) plan: Arc<Plan>,
    pub(super) objective: Arc<LocalObjective>,
    pub(super) node: usize,
    /// The hub, under a method that has one.
    pub(super) hub: Option<usize>,
    /// Whether this node is the spanning tree's root.
    pub(super) is_root: bool,
    /// The mixing weight of each link.
    pub(super) weights: Vec<f64>,
    /// This node's part of J is `factor`·`objective` + `penalty`. Over a hub the parts sum to J; on a graph they
    /// average to it.
    pub(super) factor: f64,
    penalty: Penalty,
    pub(super) row_draws: Streams,
    scratch: Vec<f64>,
    workspace: Workspace,
}

impl Context {
    pub(crate) fn new(
        plan: Arc<Plan>,
        objective: Arc<LocalObjective>,
        node: usize,
        hub: Option<usize>,
        is_root: bool,
        weights: Vec<f64>,
    ) -> Self {
        let factor = if hub.is_some() { 1.0 } else { plan.stats.nodes as f64 };
        let penalty = if hub.is_some() { plan.penalty.divided(plan.stats.data_nodes) } else { plan.penalty };
        let row_draws = Streams::new(plan.seed, Purpose::Rows, node);
        Self {
            plan,
            objective,
            node,
            hub,
            is_root,
            weights,
            factor,
            penalty,
            row_draws,
            scratch: Vec::new(),
            workspace: Workspace::default(),
        }
    }

    pub(super) fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.plan.stats.dimension]
    }

    pub(super) fn start(&self) -> Vec<f64> {
        self.plan.stats.starting_weights()
    }

    /// The gradient of this node's part of J at `w`, on this round's rows.
    pub(super) fn gradient(&mut self, w: &[f64], round: u64, out: &mut Vec<f64>) {
        self.penalty.start_gradient(w, out);
        self.add_loss_gradient(w, round, out);
    }

    /// Adds the gradient without the penalty's part.
    pub(super) fn add_loss_gradient(&mut self, w: &[f64], round: u64, out: &mut [f64]) {
        match (self.plan.batch, self.objective.rows()) {
            (Batch::Rows(batch), Some(rows)) => {
                rows.add_drawn_gradient(w, batch, self.row_draws.at(round), self.factor, out, &mut self.scratch)
            }
            _ => self.objective.add_gradient(w, self.factor, out, &mut self.scratch),
        }
    }

    pub(super) fn encode(&mut self, codec: Codec, vector: &[f64], round: u64, out: &mut Message) {
        let mut random = Streams::new(self.plan.seed, Purpose::Codec, self.node).at(round);
        codec.encode(vector, &mut random, &mut self.workspace, out);
    }
}
