//! One site's figures of each column within each group of rows, for a description.

use super::level_index::LevelFinder;
use super::site::SiteRows;
use crate::base::figures::figures;
use crate::data::parsed::Entry;

figures! {
    /// Of one column's cells in one group.
    #[derive(Clone, Default)]
    pub(crate) struct GroupSums {
        present: f64,
        sum: f64,
        /// The rows of each of its levels.
        level_rows: Vec<f64>,
    }
}

/// A site's rows, by the level that they have in one column. Those with none are one more group, the last.
pub(crate) struct GroupedRows<'a> {
    site: &'a SiteRows,
    group_of_row: Vec<usize>,
    groups: usize,
}

impl<'a> GroupedRows<'a> {
    pub(crate) fn new(site: &'a SiteRows, column: usize, levels: &[String]) -> Self {
        let parsed = &site.table.columns[column];
        let mut finder = LevelFinder::new(levels, parsed);
        let group_of_row = parsed.entries.iter().map(|&entry| finder.level(entry).unwrap_or(levels.len())).collect();
        Self { site, group_of_row, groups: levels.len() + 1 }
    }

    /// `levels` is empty for a column of numbers.
    pub(crate) fn sums(&self, column: usize, levels: &[String]) -> Vec<GroupSums> {
        let parsed = &self.site.table.columns[column];
        let mut finder = LevelFinder::new(levels, parsed);
        let mut sums = vec![GroupSums { level_rows: vec![0.0; levels.len()], ..GroupSums::default() }; self.groups];
        for (&entry, &group) in parsed.entries.iter().zip(&self.group_of_row) {
            let sums = &mut sums[group];
            sums.present += f64::from(entry != Entry::Missing);
            match entry {
                Entry::Number(number) if levels.is_empty() => sums.sum += number,
                _ => finder.level(entry).into_iter().for_each(|level| sums.level_rows[level] += 1.0),
            }
        }
        sums
    }

    /// For each group, the sum over a column's numbers of `term(group, number)`.
    pub(crate) fn sum_of(&self, column: usize, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.groups];
        for (&entry, &group) in self.site.table.columns[column].entries.iter().zip(&self.group_of_row) {
            if let Entry::Number(number) = entry {
                sums[group] += term(group, number);
            }
        }
        sums
    }
}
