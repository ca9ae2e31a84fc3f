use crate::algorithm::{Fit, Ledger, Plan};
use crate::collective::closing::Outcome;
use crate::collective::setup::Agreement;

/// What a driver has when a run has ended.
pub(crate) struct Ending<'a> {
    pub(crate) agreement: &'a Agreement,
    pub(crate) plan: &'a Plan,
    pub(crate) outcome: &'a Outcome,
    pub(crate) ledger: Option<&'a Ledger>,
    pub(crate) fit: Option<&'a Fit>,
}
