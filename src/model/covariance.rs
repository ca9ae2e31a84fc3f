//! The estimates' covariance, and the joint tests that come from it.

use super::Model;
use super::coefficients::INTERCEPT;
use crate::algorithm::Fit;
use crate::kernel::{Cholesky, Symmetric, dot};
use serde::{Deserialize, Serialize};
use statrs::function::gamma::gamma_ur;

/// The covariance of the estimates, as `covariance.csv` has it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Covariance {
    /// Those of the coefficients that have an estimate, in their order. Of three or more classes, each is `class: term`.
    pub terms: Vec<String>,
    /// A row for each.
    pub rows: Vec<Vec<f64>>,
}

/// Wald's test that all of a term's coefficients are 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WaldTest {
    /// As in the formula, or a column's name.
    pub term: String,
    /// The statistic.
    pub chi_square: f64,
    /// How many coefficients it tests.
    pub df: usize,
    /// Its upper tail.
    pub p_value: f64,
}

impl Model {
    /// None for a fit that has no details.
    pub(crate) fn covariance(&self, fit: &Fit) -> Option<Covariance> {
        let matrix = matrix_of(fit)?;
        let terms = self.reader.as_ref()?.schema.input.terms();
        let width = fit.variances.len() / self.weights.len();
        let classes = Some(self.classes()).filter(|classes| classes.len() > 2).unwrap_or_default();
        // An intercept is trained last, and shown first.
        let of_output =
            |output: usize| (terms.len()..width).chain(0..terms.len()).map(move |feature| output * width + feature);
        let places: Vec<usize> =
            (0..self.weights.len()).flat_map(of_output).filter(|&place| fit.is_estimated(place)).collect();
        let name = |place: &usize| {
            let term = terms.get(place % width).map_or(INTERCEPT, String::as_str);
            classes.get(place / width).map_or_else(|| term.to_owned(), |class| format!("{class}: {term}"))
        };
        Some(Covariance {
            terms: places.iter().map(name).collect(),
            rows: places.iter().map(|&a| places.iter().map(|&b| matrix.get(a, b)).collect()).collect(),
        })
    }

    /// One for each term with several estimates, unless their covariance is singular, as with too few clusters.
    pub(crate) fn wald_tests(&self, fit: &Fit) -> Vec<WaldTest> {
        let (Some(matrix), Some(reader)) = (matrix_of(fit), &self.reader) else { return Vec::new() };
        let width = fit.variances.len() / self.weights.len();
        let mut estimates = vec![0.0; fit.variances.len()];
        estimates
            .chunks_exact_mut(width)
            .zip(&self.weights)
            .for_each(|(own, weights)| own[..weights.len()].copy_from_slice(weights));
        let test = |(term, features): (String, std::ops::Range<usize>)| {
            let places = (0..self.weights.len())
                .flat_map(|output| features.clone().map(move |feature| output * width + feature));
            let places: Vec<usize> = places.filter(|&place| fit.is_estimated(place)).collect();
            let df = places.len();
            let factor = Cholesky::new(&matrix, places);
            let chi_square = dot(&estimates, &factor.solve(&estimates));
            (df > 1 && factor.dependent.is_empty() && chi_square.is_finite()).then(|| {
                let p_value = if chi_square > 0.0 { gamma_ur(df as f64 / 2.0, chi_square / 2.0) } else { 1.0 };
                WaldTest { term, chi_square, df, p_value }
            })
        };
        reader.schema.input.features_by_term().into_iter().filter_map(test).collect()
    }
}

fn matrix_of(fit: &Fit) -> Option<Symmetric> {
    let entries = &fit.details.covariance;
    (!entries.is_empty()).then(|| Symmetric { entries: entries.clone() })
}
