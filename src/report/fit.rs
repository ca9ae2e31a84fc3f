use crate::algorithm::{Fit, Plan};
use serde::{Deserialize, Serialize};

/// How well an unpenalized model fits, as statsmodels defines the figures.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FitSummary {
    /// Twice the log-likelihood's shortfall from a perfect fit; under the squared loss, the residual sum of squares.
    pub deviance: f64,
    /// That of the intercept and the offset alone.
    pub null_deviance: f64,
    /// Akaike's information criterion. None for a squared loss that fits perfectly.
    pub aic: Option<f64>,
    /// The residual variance under the squared loss, and otherwise 1.
    pub dispersion: f64,
    /// The weights that were estimated.
    pub parameters: usize,
    /// Whether the standard errors are HC0's.
    pub robust: bool,
}

impl FitSummary {
    pub(super) fn new(plan: &Plan, fit: &Fit, objective: f64) -> Self {
        let rows = plan.stats.total_weight();
        let deviance = 2.0 * rows * objective;
        let misfit =
            plan.likelihood().map(|likelihood| likelihood.misfit(deviance, plan.stats.saturated_likelihood, rows));
        Self {
            deviance,
            null_deviance: 2.0 * rows * plan.stats.start_objective,
            aic: misfit.map(|misfit| misfit + 2.0 * fit.parameters() as f64).filter(|aic| aic.is_finite()),
            dispersion: fit.dispersion,
            parameters: fit.parameters(),
            robust: fit.robust,
        }
    }
}
