//! The coefficients that a page can show, picked as they pass, so that a wide model's are never all in memory.

use super::coefficients::{self, Rows};
use super::deviations::Deviations;
use super::folder::COEFFICIENTS;
use crate::base::error::Result;
use crate::model::{Coefficient, INTERCEPT};
use std::path::Path;

pub(super) const MOST_PLOTTED: usize = 30;

#[derive(Default)]
pub(super) struct Excerpt {
    /// In the table's order: every intercept, every row with a standard error or no estimate, and of the others at least
    /// the [`MOST_PLOTTED`] that stand out most.
    pub(super) rows: Vec<Coefficient>,
    /// The whole table's rows.
    pub(super) terms: usize,
    /// Those of them that are [`is_slope`].
    pub(super) slopes: usize,
    /// The strengths of the rows that may yet be dropped.
    candidates: Vec<f64>,
    /// What a row must exceed, once enough are kept.
    threshold: Option<f64>,
}

pub(super) fn is_slope(row: &Coefficient) -> bool {
    row.term != INTERCEPT && row.estimate.is_some()
}

/// How far it stands out from its error or, with none, from 0.
pub(super) fn strength(row: &Coefficient) -> f64 {
    row.statistic.or(row.estimate).unwrap_or(0.0).abs()
}

impl Excerpt {
    pub(super) fn of(rows: Rows, deviations: Option<&Deviations>) -> Self {
        let mut excerpt = Self::default();
        rows(&mut |row| excerpt.add(row, deviations));
        excerpt
    }

    pub(super) fn open(folder: &Path, deviations: Option<&Deviations>) -> Result<Self> {
        let mut excerpt = Self::default();
        coefficients::read(&folder.join(COEFFICIENTS), &mut |row| excerpt.add(row, deviations)).map(|()| excerpt)
    }

    fn add(&mut self, row: &Coefficient, deviations: Option<&Deviations>) {
        self.terms += 1;
        self.slopes += usize::from(is_slope(row));
        let comparable = |row: &Coefficient| {
            let is_candidate = is_slope(row) && row.std_error.is_none();
            is_candidate.then(|| strength(row) * deviations.map_or(1.0, |deviations| deviations.of_term(&row.term)))
        };
        let own = comparable(row);
        if own.zip(self.threshold).is_some_and(|(own, threshold)| own <= threshold) {
            return;
        }
        self.rows.push(row.clone());
        self.candidates.extend(own);
        if self.candidates.len() == 2 * MOST_PLOTTED {
            self.candidates.sort_by(|a, b| b.total_cmp(a));
            self.candidates.truncate(MOST_PLOTTED);
            let threshold = *self.threshold.insert(self.candidates[MOST_PLOTTED - 1]);
            self.rows.retain(|row| comparable(row).is_none_or(|strength| strength >= threshold));
        }
    }
}
