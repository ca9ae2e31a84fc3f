//! The table that people publish: each term's estimate, and where the fit gives them its error, test and interval.

use super::Model;
use crate::algorithm::Fit;
use crate::data::{Input, NUMBERED_TERM};
use crate::objective::Loss;
use serde::{Deserialize, Serialize};
use statrs::function::beta::beta_reg;
use std::fmt::Write;

/// One row of `coefficients.csv`, in the units of the file that was trained on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coefficient {
    /// `(intercept)`, a column's name, or `column=category`.
    pub term: String,
    /// None for a column that depends on others.
    pub estimate: Option<f64>,
    /// This and the rest come from `newton` with no penalty.
    pub std_error: Option<f64>,
    /// The estimate over its error: t under the squared and quasi-Poisson losses with classical errors, and otherwise z.
    pub statistic: Option<f64>,
    /// Two-sided.
    pub p_value: Option<f64>,
    /// The lower end of the 95% confidence interval.
    pub conf_low: Option<f64>,
    /// Its upper end.
    pub conf_high: Option<f64>,
    /// Of three or more classes, the one that the estimate is for.
    pub class: Option<String>,
}

pub(crate) const INTERCEPT: &str = "(intercept)";

/// What an estimate over its error follows, if the true value is 0.
#[derive(Clone, Copy)]
enum Distribution {
    Normal,
    Student { degrees: f64 },
}

impl Distribution {
    fn two_sided_tail(self, statistic: f64) -> f64 {
        let square = statistic * statistic;
        match self {
            // Each form keeps the digits at its own end. Beyond ten million degrees, the function loses more than z does.
            Self::Student { degrees } if degrees < 1e7 && square < 1.0 => {
                1.0 - beta_reg(0.5, degrees / 2.0, square / (degrees + square))
            }
            Self::Student { degrees } if degrees < 1e7 => beta_reg(degrees / 2.0, 0.5, degrees / (degrees + square)),
            _ => libm::erfc(statistic.abs() / std::f64::consts::SQRT_2),
        }
    }

    /// The statistic whose two tails hold 5%, by bisection.
    fn critical_value(self) -> f64 {
        let mut low = 1.0f64;
        let mut high = 1e9;
        for _ in 0..70 {
            let middle = (low * high).sqrt();
            *(if self.two_sided_tail(middle) > 0.05 { &mut low } else { &mut high }) = middle;
        }
        low
    }
}

impl Model {
    /// See [`Self::each_coefficient`].
    pub(crate) fn coefficients(&self, has_intercept: bool, fit: Option<&Fit>, rows: f64) -> Vec<Coefficient> {
        let mut table = Vec::new();
        self.each_coefficient(has_intercept, fit, rows, &mut |row| table.push(row.clone()));
        table
    }

    /// An output's intercept comes first. `fit` is for the weights as trained, over `rows` rows; its references get no row.
    pub(crate) fn each_coefficient(
        &self,
        has_intercept: bool,
        fit: Option<&Fit>,
        rows: f64,
        visit: &mut dyn FnMut(&Coefficient),
    ) {
        let terms = match self.reader.as_ref().map(|reader| &reader.schema.input) {
            Some(Input::Libsvm { index_base, .. }) => {
                Terms::Numbered { prefix: NUMBERED_TERM, first: *index_base as usize }
            }
            Some(table) => Terms::Named(table.terms()),
            None => Terms::Numbered { prefix: "w", first: 0 },
        };
        let features = self.weights[0].len();
        let classes = Some(self.classes()).filter(|classes| classes.len() > 2).unwrap_or_default();
        let width = features + usize::from(has_intercept);
        let distribution = match fit {
            Some(fit) if !fit.robust && self.loss().is_some_and(Loss::estimates_dispersion) => {
                Distribution::Student { degrees: rows - fit.parameters() as f64 }
            }
            _ => Distribution::Normal,
        };
        let critical = distribution.critical_value();
        let is_reference = |place: usize| fit.is_some_and(|fit| fit.references.contains(&place));
        let reference_class = (0..classes.len()).find(|class| has_intercept && is_reference(class * width + features));

        for (output, weights) in self.weights.iter().enumerate() {
            let intercept = self.intercepts[output] - reference_class.map_or(0.0, |class| self.intercepts[class]);
            let first = (has_intercept || intercept != 0.0).then_some((features, intercept));
            let mut row = Coefficient { class: classes.get(output).cloned(), ..Coefficient::default() };
            for (feature, estimate) in first.into_iter().chain(weights.iter().copied().enumerate()) {
                let place = output * width + feature;
                row = Coefficient { term: row.term, class: row.class, ..Coefficient::default() };
                terms.spell(Some(feature).filter(|&feature| feature < features), &mut row.term);
                match fit {
                    Some(_) if is_reference(place) => continue,
                    Some(fit) if fit.dependent.contains(&place) => {}
                    Some(fit) => row.fill(estimate, fit.variances[place].sqrt(), distribution, critical),
                    None => row.estimate = Some(estimate),
                }
                visit(&row);
            }
        }
    }
}

/// A wide model's names would take several times the room of its weights, so they are spelled one at a time.
enum Terms {
    Named(Vec<String>),
    Numbered { prefix: &'static str, first: usize },
}

impl Terms {
    /// With no feature, the intercept.
    fn spell(&self, feature: Option<usize>, name: &mut String) {
        name.clear();
        match (self, feature) {
            (_, None) => name.push_str(INTERCEPT),
            (Self::Named(names), Some(feature)) => name.push_str(&names[feature]),
            (Self::Numbered { prefix, first }, Some(feature)) => _ = write!(name, "{prefix}{}", first + feature),
        }
    }
}

impl Coefficient {
    fn fill(&mut self, estimate: f64, error: f64, distribution: Distribution, critical: f64) {
        self.estimate = Some(estimate);
        self.std_error = Some(error);
        self.statistic = Some(estimate / error).filter(|statistic| statistic.abs() < 1e150);
        self.p_value = self.statistic.map(|statistic| distribution.two_sided_tail(statistic));
        self.conf_low = Some(estimate - critical * error);
        self.conf_high = Some(estimate + critical * error);
    }
}
