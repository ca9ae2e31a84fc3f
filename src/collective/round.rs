//! One round of a method over the spanning tree.

use super::Subject;
use super::reducer::TreeReducer;
use crate::algorithm::Machine;
use crate::base::error::Result;
use crate::secure::Precision;

/// The machine changes only once nothing more is awaited, so a round that fails leaves it as it was.
pub(crate) async fn sum_round(reducer: &mut TreeReducer<'_>, machine: &mut dyn Machine) -> Result<()> {
    let Some(summing) = machine.summing() else { return Ok(()) };
    let sizes = reducer.job.secure.map(|_| summing.sizes()).unwrap_or_default();
    let sum = reducer.about(Subject::Round).add_up(summing.term(), Precision::Near(&sizes)).await?;
    let verdict = reducer.broadcast(sum.map(|sum| summing.decide(sum)).transpose()?).await?;
    if !summing.follow(verdict) {
        return Err(reducer.malformed_by_parent());
    }
    machine.checked(reducer.sent);
    Ok(())
}
