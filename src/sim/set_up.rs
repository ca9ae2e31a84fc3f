//! Set-up for all nodes at once.

use crate::base::error::Result;
use crate::base::watch::Watch;
use crate::collective::setup::{self, Agreement, Footprint, LocalData, SetUp};
use crate::collective::{Group, LinkSpeed, RowLedger};
use crate::job::Job;
use crate::model::Description;
use crate::objective::LocalObjective;
use futures::FutureExt;
use std::sync::Arc;

/// All nodes after set-up.
pub(crate) struct Prepared {
    pub(crate) agreement: Agreement,
    pub(super) objectives: Vec<Arc<LocalObjective>>,
    pub(super) link_seconds: f64,
}

/// Runs what a group of all nodes does together.
pub(super) fn at_once<T>(work: impl Future<Output = T>) -> T {
    work.now_or_never().expect("a group of all nodes never waits")
}

pub(crate) fn set_up(
    job: &Job,
    local_data: Vec<LocalData>,
    speed: LinkSpeed,
    watch: &Watch,
    ledger: Option<&dyn RowLedger>,
) -> Result<Prepared> {
    let copies = if job.needs.neighbour_copies { 2 * job.topology.edges().count() } else { 0 };
    let footprint = Footprint { nodes: local_data.len(), copies };
    let mut group = Group::of_all(job, speed, watch).in_study(ledger);
    let SetUp { agreement, objectives } = at_once(setup::agree(&mut group, local_data, footprint))?;
    Ok(Prepared { agreement, objectives, link_seconds: group.link_seconds() })
}

pub(super) fn describe(
    job: &Job,
    local_data: Vec<LocalData>,
    watch: &Watch,
    ledger: Option<&dyn RowLedger>,
) -> Result<Description> {
    at_once(setup::describe(&mut Group::of_all(job, LinkSpeed::default(), watch).in_study(ledger), local_data))
}
