//! A site's categories and two-valued columns as columns of 0 and 1. A combination of these can single out a row.

use super::agreed::{Input, Schema};
use super::column::Column;
use super::extras::ExtraKind;
use super::labels::Target;
use super::level_index::LevelFinder;
use super::reading::Part;
use super::site::SiteRows;

/// What one site has in a column of numbers.
#[derive(Clone, Copy, Default)]
pub(crate) struct FewValues {
    first_two: [Option<f64>; 2],
    pub(crate) has_more: bool,
    pub(crate) rows: f64,
    pub(crate) sum: f64,
    pub(crate) nonzero_rows: f64,
}

impl FewValues {
    fn add(&mut self, value: f64, rows: f64) {
        match self.first_two.iter_mut().find(|known| known.is_none_or(|known| known == value)) {
            Some(place) => *place = Some(value),
            None => self.has_more = true,
        }
        self.rows += rows;
        self.sum += rows * value;
        self.nonzero_rows += if value == 0.0 { 0.0 } else { rows };
    }
}

/// The indicators of one column.
#[derive(Clone)]
pub(crate) struct Indicators {
    /// Among the features, the extras and last the label; a LIBSVM feature counts as a column.
    pub(crate) column: usize,
    pub(crate) cut: Cut,
}

#[derive(Clone)]
pub(crate) enum Cut {
    /// One indicator for each. A missing cell has the level at `fill`.
    Levels { levels: Vec<String>, fill: Option<usize> },
    /// One indicator, of lying on the other side of this number than 0 does.
    At(f64),
}

impl Cut {
    pub(crate) fn width(&self) -> usize {
        match self {
            Self::Levels { levels, .. } => levels.len(),
            Self::At(_) => 1,
        }
    }
}

/// An indicator that is not 0 in some row.
#[derive(Clone, Copy)]
pub(crate) struct Lit {
    pub(crate) place: usize,
    /// 1, or ½ for a missing number, which is filled in between the two values.
    pub(crate) value: f64,
}

impl Lit {
    pub(crate) fn one(place: usize) -> Self {
        Self { place, value: 1.0 }
    }
}

fn is_across(threshold: f64, value: f64) -> bool {
    (value > threshold) != (0.0 > threshold)
}

impl Schema {
    /// Those of the categories, and of the classes, whose column is `label`.
    pub(crate) fn level_indicators(&self, label: usize) -> Vec<Indicators> {
        let of_column = |(column, agreed): (usize, &Column)| match agreed {
            Column::Category { levels, fill, .. } => {
                Some(Indicators { column, cut: Cut::Levels { levels: levels.clone(), fill: Some(*fill) } })
            }
            Column::Number { .. } => None,
        };
        let classes = Cut::Levels { levels: self.target.named().to_vec(), fill: None };
        let of_label = (self.target != Target::Number).then_some(Indicators { column: label, cut: classes });
        self.input.columns().iter().enumerate().filter_map(of_column).chain(of_label).collect()
    }
}

impl SiteRows {
    /// For each column, the rows whose number is not 0 or, of a weight or an exposure, not 1.
    pub(crate) fn unusual_rows(&self) -> Vec<f64> {
        let rows = |column: usize| {
            let usual = f64::from(matches!(self.roles[column].part, Part::Extra(kind) if kind != ExtraKind::Offset));
            self.table.columns[column].numbers().filter(|&number| number != usual).count() as f64
        };
        (0..self.roles.len()).map(rows).collect()
    }

    /// For each column, as [`Indicators`] counts them.
    pub(crate) fn few_values(&self, input: &Input) -> Vec<FewValues> {
        let mut all = Vec::new();
        if let Input::Libsvm { index_base, features } = *input {
            all.resize(features, FewValues::default());
            if let Some(indexed) = &self.indexed {
                let entries = indexed.rows.indices.iter().zip(&indexed.rows.values);
                entries.for_each(|(&index, &value)| all[(index - index_base) as usize].add(value, 1.0));
            }
            for feature in all.iter_mut().filter(|feature| feature.rows < self.rows() as f64) {
                feature.add(0.0, self.rows() as f64 - feature.rows);
            }
        }
        for column in &self.table.columns {
            let mut found = FewValues::default();
            column.numbers().for_each(|number| found.add(number, 1.0));
            all.push(found);
        }
        all
    }

    /// For each row, the indicators that are not 0 in it. The first is a constant, at place 0.
    pub(crate) fn indicator_rows(&self, input: &Input, all: &[Indicators]) -> Vec<Vec<Lit>> {
        let (index_base, features) =
            if let Input::Libsvm { index_base, features } = *input { (index_base, features) } else { (0, 0) };
        let mut rows = vec![vec![Lit::one(0)]; self.rows()];
        let mut of_feature = vec![None; features];
        let mut first = 1;
        for Indicators { column, cut } in all {
            match (column.checked_sub(features).map(|column| &self.table.columns[column]), cut) {
                (Some(parsed), Cut::Levels { levels, fill }) => {
                    let mut finder = LevelFinder::new(levels, parsed);
                    for (ones, &entry) in rows.iter_mut().zip(&parsed.entries) {
                        ones.extend(finder.level(entry).or(*fill).map(|level| Lit::one(first + level)));
                    }
                }
                (Some(parsed), &Cut::At(threshold)) => {
                    for (ones, &entry) in rows.iter_mut().zip(&parsed.entries) {
                        ones.extend(match parsed.number(entry) {
                            Ok(Some(value)) => is_across(threshold, value).then_some(Lit::one(first)),
                            _ => Some(Lit { place: first, value: 0.5 }),
                        });
                    }
                }
                (None, &Cut::At(threshold)) => of_feature[*column] = Some((first, threshold)),
                (None, Cut::Levels { .. }) => unreachable!("LIBSVM has no categories"),
            }
            first += cut.width();
        }
        for matrix in self.indexed.iter().map(|indexed| &indexed.rows) {
            for (row, ones) in rows.iter_mut().enumerate() {
                ones.extend(matrix.span(row).filter_map(|entry| {
                    let (place, threshold) = of_feature[(matrix.indices[entry] - index_base) as usize]?;
                    is_across(threshold, matrix.values[entry]).then_some(Lit::one(place))
                }));
            }
        }
        rows
    }
}
