//! In plain words, what a job would send from a site, and what a past run has sent. Neither uses the network.

mod audit;
mod job;
mod site;
mod wording;

pub(crate) use audit::AuditReview;
pub(crate) use job::JobReview;
