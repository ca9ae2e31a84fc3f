//! Naming the terms that separate the labels.
//!
//! Where only some rows are predicted perfectly, the others pin down every weight that has no part in it, and the drift
//! names the rest. Where all are, every weight drifts, so the strongest columns are fitted again by themselves.

use super::descent::Descent;
use super::design::Design;
use crate::algorithm::Plan;
use crate::base::error::Error;
use crate::base::record::recorded;
use crate::base::text::{listed, quoted};
use std::f64::consts::LN_2;

/// A term is named if it drifts at least this share as fast as the fastest.
const NAMED_DRIFT: f64 = 0.05;
/// The most columns that are fitted by themselves.
const MOST_TRIED: usize = 3;

#[derive(Default)]
pub(super) struct Inquiry {
    /// The terms that drift, as the error lists them.
    drifting: String,
    /// The columns that are yet to be cleared, the strongest first, and how many of them are being fitted.
    columns: Vec<usize>,
    tried: usize,
}

recorded!(Inquiry { "drifting": drifting, "columns": columns, "tried": tried });

impl Inquiry {
    /// From a descent that has ended in separation.
    pub(super) fn new(plan: &Plan, design: &Design, descent: &Descent) -> Self {
        let speeds = speeds(plan, design, descent);
        let fastest = speeds.iter().copied().fold(0.0, f64::max);
        // A weight with no curvature left no longer moves.
        let collapsed = descent.collapsed(plan);
        let is_named = |feature: &usize| match collapsed.is_empty() {
            true => speeds[*feature] >= NAMED_DRIFT * fastest,
            false => collapsed.contains(feature),
        };
        let mut columns = Vec::new();
        if predicts_every_row(plan, descent) {
            let speed = |column: usize| {
                design.columns[column].features.clone().map(|feature| speeds[feature]).fold(0.0, f64::max)
            };
            columns.extend(0..design.columns.len());
            columns.sort_by(|&a, &b| speed(b).total_cmp(&speed(a)));
            columns.truncate(MOST_TRIED);
        }
        let names = (0..speeds.len()).filter(is_named).map(|feature| quoted(&design.terms[feature]));
        Self { drifting: listed(names, 8), columns, tried: 0 }
    }

    /// A descent over one more column than the last, or the error if none is left to try.
    pub(super) fn next_descent(&mut self, plan: &Plan, design: &Design) -> Result<Descent, Error> {
        self.tried += 1;
        let Some(tried) = self.columns.get(..self.tried) else { return Err(self.by_drift()) };
        let is_left_out = |place: &usize| {
            let feature = place % plan.stats.width;
            let is_tried = tried.iter().any(|&column| design.columns[column].features.contains(&feature));
            feature < design.terms.len() && !is_tried
        };
        Ok(Descent::without((0..plan.stats.dimension).filter(is_left_out).collect()))
    }

    /// The error, if the columns that are being fitted are enough.
    pub(super) fn check(&self, plan: &Plan, design: &Design, descent: &Descent) -> Result<(), Error> {
        let names = self.columns[..self.tried].iter().map(|&column| quoted(&design.columns[column].name));
        if predicts_every_row(plan, descent) { Err(error(&listed(names, MOST_TRIED))) } else { Ok(()) }
    }

    pub(super) fn by_drift(&self) -> Error {
        error(&self.drifting)
    }
}

/// A row on the wrong side would by itself lose more than all do together.
fn predicts_every_row(plan: &Plan, descent: &Descent) -> bool {
    let classifies = plan.loss.is_some_and(|loss| loss.description().labels.are_classes());
    classifies && descent.search.from.value * (plan.stats.rows as f64) < 0.5 * LN_2
}

/// How fast each feature moves the rows' scores.
fn speeds(plan: &Plan, design: &Design, descent: &Descent) -> Vec<f64> {
    let width = plan.stats.width;
    let mut speeds = vec![0.0f64; design.terms.len()];
    for first in (0..plan.stats.dimension).step_by(width) {
        let drift = &descent.search.direction[first..];
        let curvature = &descent.diagonal[first..];
        for column in &design.columns {
            // If the reference is what separates, all other categories drift against it. So they are measured against the
            // one whose rows are furthest from being predicted perfectly.
            let steadiest = column.features.clone().max_by(|&a, &b| curvature[a].total_cmp(&curvature[b]));
            let steady = if column.has_reference { steadiest.map_or(0.0, |feature| drift[feature]) } else { 0.0 };
            for feature in column.features.clone() {
                // A category moves its rows by its weight, and a number by its weight times its size.
                let size = if column.is_category { 1.0 } else { descent.first_diagonal[first + feature].sqrt() };
                speeds[feature] = speeds[feature].max((drift[feature] - steady).abs() * size);
            }
        }
    }
    speeds
}

fn error(names: &str) -> Error {
    Error::Diverged(format!(
        "separation: {names} predict(s) some rows' labels perfectly, so the estimates grow without bound and there is no fit. \
         Leave out or merge those columns or categories, or give --l2 a value above 0"
    ))
}
