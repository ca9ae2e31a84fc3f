use super::Plan;
use crate::base::random::{Purpose, Streams};
use crate::codec::{Codec, Message, Workspace};
use crate::objective::Share;
use crate::settings::Batch;
use std::sync::Arc;

/// What a node's method can see: the plan, its own rows and its own links. Nothing in it needs saving.
pub(crate) struct Context {
    pub(super) plan: Arc<Plan>,
    pub(super) share: Arc<Share>,
    pub(super) node: usize,
    /// The hub, under a method that has one.
    pub(super) hub: Option<usize>,
    /// The mixing weight of each link.
    pub(super) weights: Vec<f64>,
    /// The local objective is `factor`·share + (`l2`/2)‖w‖². Over a hub these sum to J; on a graph they average to it.
    pub(super) factor: f64,
    l2: f64,
    pub(super) row_draws: Streams,
    scratch: Vec<f64>,
    workspace: Workspace,
}

impl Context {
    pub(crate) fn new(plan: Arc<Plan>, share: Arc<Share>, node: usize, hub: Option<usize>, weights: Vec<f64>) -> Self {
        let (factor, l2) = match hub {
            Some(_) => (1.0, plan.penalty.l2 / plan.facts.holders as f64),
            None => (plan.facts.nodes as f64, plan.penalty.l2),
        };
        let row_draws = Streams::new(plan.seed, Purpose::Rows, node);
        Self {
            plan,
            share,
            node,
            hub,
            weights,
            factor,
            l2,
            row_draws,
            scratch: Vec::new(),
            workspace: Workspace::default(),
        }
    }

    pub(super) fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.plan.facts.dimension]
    }

    /// The local objective's gradient at `w`, on this round's rows.
    pub(super) fn gradient(&mut self, w: &[f64], round: u64, out: &mut Vec<f64>) {
        out.clear();
        out.extend(w.iter().map(|w| self.l2 * w));
        self.add_loss_gradient(w, round, out);
    }

    /// Adds the gradient without the penalty's part.
    pub(super) fn add_loss_gradient(&mut self, w: &[f64], round: u64, out: &mut [f64]) {
        match (self.plan.batch, self.share.rows()) {
            (Batch::Rows(batch), Some(rows)) => {
                rows.add_drawn_gradient(w, batch, self.row_draws.at(round), self.factor, out, &mut self.scratch)
            }
            _ => self.share.add_gradient(w, self.factor, out, &mut self.scratch),
        }
    }

    pub(super) fn encode(&mut self, codec: Codec, vector: &[f64], round: u64, out: &mut Message) {
        let mut random = Streams::new(self.plan.seed, Purpose::Codec, self.node).at(round);
        codec.encode(vector, &mut random, &mut self.workspace, out);
    }
}
