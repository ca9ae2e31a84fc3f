use super::ending::Ending;
use crate::algorithm::Fit;
use crate::data::Column;
use crate::model::WaldTest;
use crate::objective::Likelihood;
use serde::{Deserialize, Serialize};

/// How well an unpenalized model fits, as statsmodels defines the figures.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FitSummary {
    /// Twice the log-likelihood's shortfall from a perfect fit; under the squared loss, the residual sum of squares.
    pub deviance: f64,
    /// That of the intercept and the offset alone.
    pub null_deviance: f64,
    /// Akaike's information criterion. None for a squared loss that fits perfectly, and under probability weights.
    pub aic: Option<f64>,
    /// The one that the standard errors assume: the residual variance under the squared loss, Pearson's under quasi-Poisson, and otherwise 1.
    pub dispersion: f64,
    /// For counts: Pearson's χ² over the residual degrees of freedom, which is near 1 if they vary as Poisson's do.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pearson_dispersion: Option<f64>,
    /// The rows, each counted by its weight, less the parameters.
    #[serde(default)]
    pub residual_df: f64,
    /// The weights that were estimated.
    pub parameters: usize,
    /// Whether the standard errors are HC0's.
    pub robust: bool,
    /// What the other levels of each category are compared with, as `column=level`.
    #[serde(default)]
    pub reference_levels: Vec<String>,
    /// Of three or more classes, the one that the others are compared with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reference_class: Option<String>,
    /// Under Cox's model, the partial one. None where `aic` is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log_likelihood: Option<f64>,
    /// Under Cox's model: that with all coefficients 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub null_log_likelihood: Option<f64>,
    /// Under Cox's model: the rows that end in an event.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub events: Option<u64>,
    /// The negative binomial's θ.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub theta: Option<f64>,
    /// One for each term of several coefficients.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub wald_tests: Vec<WaldTest>,
}

impl FitSummary {
    pub(super) fn new(ending: &Ending, fit: &Fit) -> Self {
        let Ending { plan, outcome, agreement, .. } = *ending;
        let schema = agreement.encoding.as_ref().map(|encoding| &encoding.schema);
        let rows = plan.stats.total_weight();
        // A perfect fit's may round to just below 0.
        let deviance = (2.0 * rows * outcome.figures.objective).max(0.0);
        let likelihood = plan.likelihood().filter(|_| !schema.is_some_and(|schema| schema.input.is_sample()));
        let at_theta = fit.details.at_theta;
        let saturated = at_theta.map_or(plan.stats.saturated_likelihood, |at| rows * at.saturated);
        let misfit = likelihood
            .and_then(|likelihood| likelihood.misfit(deviance, saturated, rows))
            .filter(|misfit| misfit.is_finite());
        let null_deviance = 2.0 * rows * at_theta.map_or(plan.stats.start_objective, |at| at.null_objective);
        let residual_df = ending.residual_df(fit);
        let is_cox = plan.likelihood() == Some(Likelihood::Partial);
        let events = agreement.encoding.as_ref().filter(|_| is_cox).and_then(|encoding| {
            encoding.label_counts.iter().find(|count| encoding.schema.target.named().contains(&count.class))
        });

        let width = plan.stats.width;
        let outputs = plan.stats.dimension / width;
        let is_held = |output: usize, feature: usize| fit.references.contains(&(output * width + feature));
        let is_level: Vec<bool> = (schema.iter().flat_map(|schema| schema.input.columns()))
            .flat_map(|column| vec![matches!(column, Column::Category { .. }); column.width()])
            .collect();
        let terms = schema.filter(|_| !is_level.is_empty()).map(|schema| schema.input.terms()).unwrap_or_default();
        let is_reference = |feature: usize| is_level[feature] && (0..outputs).all(|output| is_held(output, feature));
        let reference_class =
            (0..outputs).find(|&output| outputs > 1 && (0..width).all(|feature| is_held(output, feature)));
        Self {
            deviance,
            null_deviance,
            aic: misfit.map(|misfit| misfit + 2.0 * (fit.parameters() + usize::from(at_theta.is_some())) as f64),
            log_likelihood: misfit.map(|misfit| -misfit / 2.0),
            null_log_likelihood: misfit.filter(|_| is_cox).map(|_| -null_deviance / 2.0),
            events: events.map(|count| count.rows),
            theta: at_theta.map(|at| at.theta),
            wald_tests: Vec::new(),
            dispersion: fit.dispersion,
            pearson_dispersion: outcome
                .pearson
                .filter(|_| residual_df > 0.0)
                .map(|pearson| pearson / residual_df)
                .filter(|ratio| ratio.is_finite()),
            residual_df,
            parameters: fit.parameters(),
            robust: fit.robust,
            reference_levels: match schema.and_then(|schema| schema.input.recipe()) {
                Some(recipe) => recipe.reference_levels(),
                None => (0..terms.len())
                    .filter(|&feature| is_reference(feature))
                    .map(|feature| terms[feature].clone())
                    .collect(),
            },
            reference_class: reference_class
                .zip(schema)
                .map(|(output, schema)| schema.target.classes().swap_remove(output)),
        }
    }

    /// Pearson's dispersion, if it is far above 1 and by more than chance.
    pub(super) fn overdispersion(&self) -> Option<f64> {
        const FAR_ABOVE_1: f64 = 1.5;
        const STANDARD_ERRORS: f64 = 3.0;
        let by_chance = 1.0 + STANDARD_ERRORS * (2.0 / self.residual_df).sqrt();
        self.pearson_dispersion.filter(|&ratio| ratio > FAR_ABOVE_1.max(by_chance))
    }
}
