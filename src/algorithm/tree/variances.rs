//! The estimates' variances, from the covariance φ·H⁻¹/N or the robust H⁻¹·S·H⁻¹/N (HC0).
//!
//! White, "A Heteroskedasticity-Consistent Covariance Matrix Estimator and a Direct Test for Heteroskedasticity".

use super::descent::Descent;
use super::design::Design;
use crate::algorithm::{Fit, Plan};
use crate::base::error::{Result, ensure};
use crate::kernel::{Symmetric, dot, is_finite};
use crate::objective::Loss;

/// `hessian` is H where the `descent` ended, and `spread` is S if the variances are to be robust. Both are along its axes.
pub(super) fn fit(
    plan: &Plan,
    design: &Design,
    descent: &Descent,
    hessian: &Symmetric,
    spread: Option<&Symmetric>,
) -> Result<Fit> {
    let factor = descent.factor(plan, Some(design), hessian);
    let stats = &plan.stats;
    let rows = stats.total_weight();
    let mut fit = Fit {
        variances: vec![0.0; stats.dimension],
        references: design.references.clone(),
        dependent: descent.held.clone(),
        dispersion: 1.0,
        robust: spread.is_some(),
        ..Fit::default()
    };
    let parameters = fit.parameters() as f64;
    if plan.loss.is_some_and(Loss::estimates_dispersion) {
        ensure!(
            rows > parameters,
            "{rows} rows leave nothing to estimate the errors of {parameters} parameters from; choose fewer columns, or raise --l2"
        );
    }
    if plan.loss.is_some_and(Loss::has_dispersion) {
        fit.dispersion = 2.0 * rows * descent.search.from.value / (rows - parameters);
    }
    let mut covariance = Symmetric::zeros(stats.dimension);
    // An estimate's covariance with another is the product of its partner here with the other's solution.
    let mut partners: Vec<Vec<f64>> = Vec::with_capacity(stats.dimension);
    for (place, variance) in fit.variances.iter_mut().enumerate() {
        // The estimate in the file's units is this vector times the trained weights.
        let mut combination = vec![0.0; stats.dimension];
        match (design.factors.get(place % stats.width), &design.intercept_factors) {
            (Some(&factor), _) => combination[place] = factor,
            (None, factors) => {
                combination[place + 1 - stats.width..=place].copy_from_slice(factors.as_deref().unwrap_or_default())
            }
        }
        let combination = descent.basis.along_axes(&combination);
        let solved = factor.solve(&combination);
        *variance = spread
            .map_or_else(|| fit.dispersion * dot(&combination, &solved), |spread| spread.quadratic(&solved))
            .max(0.0)
            / rows;
        partners.push(spread.map_or_else(
            || combination.iter().map(|entry| fit.dispersion * entry).collect(),
            |spread| spread.times(&solved),
        ));
        for (other, partner) in partners[..place].iter().enumerate() {
            *covariance.entry_mut(place, other) = dot(partner, &solved) / rows;
        }
        *covariance.entry_mut(place, place) = *variance;
    }
    fit.details.covariance = covariance.entries;
    ensure!(
        is_finite(&fit.variances),
        "the standard errors overflow; rescale the columns with the largest or smallest values"
    );
    Ok(fit)
}
