use crate::algorithm::{Fit, Ledger, Plan};
use crate::collective::closing::Outcome;
use crate::collective::setup::Agreement;
use crate::objective::Likelihood;
use std::borrow::Cow;

/// What a driver has when a run has ended.
pub(crate) struct Ending<'a> {
    pub(crate) agreement: &'a Agreement,
    pub(crate) plan: &'a Plan,
    pub(crate) outcome: &'a Outcome,
    pub(crate) ledger: Option<&'a Ledger>,
    pub(crate) fit: Option<&'a Fit>,
}

impl Ending<'_> {
    /// The rows, each counted by its weight, less the parameters. A row of many trials is one.
    pub(super) fn residual_df(&self, fit: &Fit) -> f64 {
        let has_trials = self.agreement.encoding.as_ref().is_some_and(|encoding| encoding.schema.input.has_trials());
        let rows = if has_trials { self.plan.stats.rows as f64 } else { self.plan.stats.total_weight() };
        rows - fit.parameters() as f64
    }

    /// The fit with what only the closing has summed: a quasi-likelihood's dispersion.
    pub(super) fn final_fit(&self) -> Option<Fit> {
        let fit = self.fit?.clone();
        Some(match (self.plan.likelihood(), self.outcome.pearson) {
            (Some(Likelihood::QuasiPoisson), Some(pearson)) => {
                let dispersion = pearson / self.residual_df(&fit);
                fit.dispersed(dispersion)
            }
            _ => fit,
        })
    }

    /// The closing's objective knows no θ, so that of the negative binomial comes from its fit.
    pub(super) fn final_outcome(&self) -> Cow<'_, Outcome> {
        let mut outcome = Cow::Borrowed(self.outcome);
        if let Some(at_theta) = self.fit.and_then(|fit| fit.details.at_theta) {
            outcome.to_mut().figures.objective = at_theta.objective;
        }
        outcome
    }
}
