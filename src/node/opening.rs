//! How a real node's set-up opens, for a model or a description: under `--secure` with the exchange of keys.

use super::packet::Topic;
use super::state::{Channel, SharedState};
use crate::base::error::Result;
use crate::collective::{Group, RowLedger, TreeReducer, keys};
use crate::job::Job;
use crate::secure::{Credentials, Keys, Masks, Sequence};
use futures::future::BoxFuture;

pub(super) fn masks(credentials: Option<&Credentials>, keys: Option<&Keys>, node: usize) -> Option<Masks> {
    Some(Masks::new(credentials?, keys?, node))
}

/// Runs `work` in a group whose sums are masked by the keys that it also returns.
pub(super) async fn in_set_up<T>(
    shared: &SharedState,
    job: &Job,
    node: usize,
    credentials: Option<&Credentials>,
    ledger: Option<&dyn RowLedger>,
    work: impl for<'g> FnOnce(&'g mut Group<'_>) -> BoxFuture<'g, Result<T>>,
) -> Result<(T, Option<Keys>)> {
    let mut channel = Channel { shared, topic: Topic::Setup };
    let mut reducer = TreeReducer::new(job, node, &job.tree, &mut channel);
    let keys = match credentials {
        Some(credentials) => Some(keys::exchange(&mut reducer, credentials).await?),
        None => None,
    };
    let masks = masks(credentials, keys.as_ref(), node);
    let mut group = Group::of_one(reducer.masked(masks.as_ref(), Sequence::Setup)).in_study(ledger);
    Ok((work(&mut group).await?, keys))
}
