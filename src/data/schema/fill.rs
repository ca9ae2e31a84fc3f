//! What stands in for a missing cell when rows have weights: the weighted mean, or the weightiest category.

use super::column::Column;
use super::level_index::LevelFinder;
use super::site::SiteRows;
use crate::base::figures::{Figures, Visitor};
use crate::data::parsed::Entry;

/// Sums over the rows that have a value.
pub(crate) enum WeightedFill {
    Numbers { weight: f64, weighted_sum: f64 },
    Levels { weights: Vec<f64> },
}

impl Figures for WeightedFill {
    fn visit(&mut self, visitor: Visitor) {
        match self {
            Self::Numbers { weight, weighted_sum } => {
                weight.visit(visitor);
                weighted_sum.visit(visitor);
            }
            Self::Levels { weights } => weights.visit(visitor),
        }
    }
}

impl WeightedFill {
    pub(crate) fn apply(self, column: &mut Column) {
        match (self, column) {
            (Self::Numbers { weight, weighted_sum }, Column::Number { fill, .. }) => {
                *fill = if weight > 0.0 { weighted_sum / weight } else { 0.0 };
            }
            (Self::Levels { weights }, Column::Category { fill, .. }) => *fill = commonest(&weights).unwrap_or(0),
            _ => unreachable!("the sums were made for this column"),
        }
    }
}

/// Of equals, the first.
pub(crate) fn commonest(counts: &[f64]) -> Option<usize> {
    (0..counts.len()).rev().max_by(|&a, &b| counts[a].total_cmp(&counts[b]))
}

impl SiteRows {
    /// This site's sums for `column`, which is at `place`.
    pub(crate) fn weighted_fill(&self, place: usize, column: &Column, row_weights: &[f64]) -> WeightedFill {
        let parsed = &self.table.columns[place];
        let rows = parsed.entries.iter().zip(row_weights);
        let Column::Category { levels, .. } = column else {
            let mut weight = 0.0;
            let mut weighted_sum = 0.0;
            for (entry, row_weight) in rows {
                if let Entry::Number(number) = entry {
                    weight += row_weight;
                    weighted_sum += row_weight * number;
                }
            }
            return WeightedFill::Numbers { weight, weighted_sum };
        };
        let mut finder = LevelFinder::new(levels, parsed);
        let mut weights = vec![0.0; levels.len()];
        for (&entry, row_weight) in rows {
            if let Some(level) = finder.level(entry) {
                weights[level] += row_weight;
            }
        }
        WeightedFill::Levels { weights }
    }
}
