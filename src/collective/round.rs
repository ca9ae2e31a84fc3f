//! One round of a method over the spanning tree.

use super::{Group, Subject};
use crate::algorithm::{Machine, Summing};
use crate::base::error::Result;
use crate::secure::Precision;

struct Side<'a>(&'a mut dyn Summing);

/// The machines change only once nothing more is awaited, so a round that fails leaves them as they were.
pub(crate) async fn sum_round(group: &mut Group<'_>, machines: &mut [Box<dyn Machine>]) -> Result<()> {
    let mut sides: Vec<Side> = machines.iter_mut().filter_map(|machine| machine.summing().map(Side)).collect();
    let sizes = group.job.secure().map(|_| sides[0].0.sizes()).unwrap_or_default();
    if group.job.secure().is_some() {
        group.bind_masks(sides[0].0.question());
    }
    let sum = group.about(Subject::Round).add_up(&|place| sides[place].0.term(), Precision::Near(&sizes)).await?;
    let verdict = group
        .root()
        .zip(sum.at_root)
        .map(|(root, sum)| sides[root].0.decide(sum))
        .transpose()
        .inspect_err(|error| group.announce(error))?;
    let verdict = group.broadcast(verdict).await?;
    if !sides.iter_mut().all(|side| side.0.follow(verdict.clone())) {
        return Err(group.malformed_by_root());
    }
    machines.iter_mut().enumerate().for_each(|(place, machine)| machine.checked(group.sent(place)));
    Ok(())
}
