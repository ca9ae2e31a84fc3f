use crate::base::error::Error;

/// One site's.
pub(crate) struct Objection {
    /// Which of the reasons that all nodes know of.
    pub(crate) reason: usize,
    /// For the site's own log, where it may quote the rows.
    pub(crate) detail: Option<Error>,
}

/// Whether any site objects, once that has been summed to the root and before the others have heard.
pub(super) struct Question {
    pub(super) at_root: Option<Vec<f64>>,
    /// What every node is told of each reason.
    pub(super) told: Vec<String>,
    /// By the group's nodes.
    pub(super) objections: Vec<Option<Objection>>,
}
