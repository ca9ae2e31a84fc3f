//! Finding, from sums alone, a column that has two values at all sites together, and how many rows have the rarer.

use super::agreed::{Column, Input, Schema};
use super::extras::ExtraKind;
use super::labels::Target;
use super::reading::Part;
use super::site::SiteRows;

/// A column's first two distinct numbers at one site.
#[derive(Clone, Copy, Default)]
pub(crate) struct TwoValues {
    values: [f64; 2],
    rows: [f64; 2],
    pub(crate) has_more: bool,
    /// Rows whose number is not 0 or, of a weight or an exposure, not 1.
    pub(crate) unusual_rows: f64,
}

impl TwoValues {
    fn add(&mut self, value: f64, rows: f64) {
        match (0..2).find(|&place| self.rows[place] == 0.0 || self.values[place] == value) {
            Some(place) => {
                self.values[place] = value;
                self.rows[place] += rows;
            }
            None => self.has_more |= rows > 0.0,
        }
    }

    /// Σ (x − centre)^power.
    pub(crate) fn moment(&self, centre: f64, power: usize) -> f64 {
        let term =
            |place: usize| (0..power).fold(self.rows[place], |product, _| product * (self.values[place] - centre));
        term(0) + term(1)
    }
}

impl SiteRows {
    /// One for each of the schema's columns and extras or LIBSVM features, and last the label's. Categories have no numbers.
    pub(crate) fn two_values(&self, schema: &Schema) -> Vec<TwoValues> {
        let of = |column: usize, is_numeric: bool| {
            let usual = f64::from(matches!(self.roles[column].part, Part::Extra(kind) if kind != ExtraKind::Offset));
            let mut found = TwoValues { has_more: !is_numeric, ..TwoValues::default() };
            self.table.columns[column].numbers().filter(|_| is_numeric).for_each(|number| {
                found.add(number, 1.0);
                found.unusual_rows += f64::from(number != usual);
            });
            found
        };
        let mut all = match schema.input {
            Input::Libsvm { index_base, features } => self.of_features(index_base, features),
            Input::Table { ref columns, .. } => (0..self.label())
                .map(|place| of(place, !matches!(columns.get(place), Some(Column::Category { .. }))))
                .collect(),
        };
        all.push(of(self.label(), schema.target == Target::Number));
        all
    }

    fn of_features(&self, index_base: u32, features: usize) -> Vec<TwoValues> {
        let mut all = vec![TwoValues::default(); features];
        for (&index, &value) in
            self.indexed.iter().flat_map(|indexed| indexed.rows.indices.iter().zip(&indexed.rows.values))
        {
            let column = &mut all[(index - index_base) as usize];
            column.add(value, 1.0);
            column.unusual_rows += f64::from(value != 0.0);
        }
        all.iter_mut().for_each(|column| column.add(0.0, self.rows() as f64 - column.moment(0.0, 0)));
        all
    }
}

/// From the rows and the first four moments about a point near the mean. None unless there are exactly two values, which
/// is when the kurtosis is one more than the squared skewness (Pearson's inequality).
pub(crate) fn rarer_rows(rows: f64, sums: [f64; 4]) -> Option<f64> {
    let [shift, second, third, fourth] = sums.map(|sum| sum / rows);
    let variance = second - shift * shift;
    let skewness = (third - shift * (3.0 * second - 2.0 * shift * shift)).abs() / (variance * variance.sqrt());
    let kurtosis =
        (fourth - shift * (4.0 * third - shift * (6.0 * second - 3.0 * shift * shift))) / (variance * variance);
    let spread = skewness * skewness + 4.0;
    let has_two = variance > 1e-9 * second && (kurtosis - (spread - 3.0)).abs() <= 1e-9 * kurtosis;
    has_two.then(|| (2.0 * rows / (spread + skewness * spread.sqrt())).round())
}
