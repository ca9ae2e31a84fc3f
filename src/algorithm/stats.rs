use crate::kernel::Extremes;

/// What the nodes learn together in set-up. A smoothness that the method does not use is 0 or empty.
#[derive(Clone, Debug, Default)]
pub(crate) struct ProblemStats {
    pub(crate) nodes: usize,
    /// Nodes that hold data.
    pub(crate) data_nodes: usize,
    pub(crate) rows: u64,
    /// The sum of the rows' weights, if they have any.
    pub(crate) weight: Option<f64>,
    /// The features and the intercept.
    pub(crate) width: usize,
    /// The length of w: `width` for each output.
    pub(crate) dimension: usize,
    /// The largest shard against an even share of the rows.
    pub(crate) load: f64,
    /// Stored entries a row.
    pub(crate) row_entries: f64,
    /// The mean and the greatest ‖x‖².
    pub(crate) mean_squared_norm: f64,
    pub(crate) max_squared_norm: f64,
    /// The smoothness of the local objectives' sum, and the greatest of one of them. Neither includes the penalty.
    pub(crate) smoothness: f64,
    pub(crate) local_smoothness: f64,
    /// Each local objective's smoothness in node order, known to the hub alone.
    pub(crate) worker_smoothness: Vec<f64>,
    /// The smoothness of the local objectives' sum along each coordinate.
    pub(crate) coordinate_smoothness: Vec<f64>,
    /// J and its gradient's norm at the starting model.
    pub(crate) start_objective: f64,
    pub(crate) start_gradient: f64,
    /// For counts: the log-likelihood of a model that fits every row exactly.
    pub(crate) saturated_likelihood: f64,
    /// Whether the shards' gradients differ by far more than a random split would make them.
    pub(crate) unlike_shards: bool,
    /// Where an objective of the user's own starts; empty for 0.
    pub(crate) start: Vec<f64>,
    /// Of the columns that lie far from 0 and that no free intercept lets be centred: the least share of a mean square
    /// that is variance.
    pub(crate) least_variance_share: Option<f64>,
    /// False for a run that a release up to 0.2 set up. Neighbours may hold its messages, so it goes on by that
    /// release's rules, and nothing is added to its closing.
    pub(crate) checks_convergence: bool,
    /// The mixing matrix's, without the eigenvalue 1.
    pub(crate) spectrum: Extremes,
}

impl ProblemStats {
    pub(crate) fn starting_weights(&self) -> Vec<f64> {
        if self.start.is_empty() { vec![0.0; self.dimension] } else { self.start.clone() }
    }

    /// N: the rows, each counted by its weight.
    pub(crate) fn total_weight(&self) -> f64 {
        self.weight.unwrap_or(self.rows as f64)
    }
}
