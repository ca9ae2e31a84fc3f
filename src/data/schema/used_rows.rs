//! Which of a site's rows a job's totals rest on, for comparing it with another job on the same file.

use super::layout::Layout;
use super::reading::{Part, Role};
use super::site::SiteRows;
use crate::data::cell::folded;
use crate::data::parsed::Entry;

/// The first set is of all the job's rows. If it keeps rows that lack a value, one follows for each column's filled cells,
/// and with groups two more: those of them that are in a group, and those that are in none.
#[derive(Clone, Debug)]
pub(crate) struct UsedRows(pub(crate) Vec<RowSet>);

#[derive(Clone, Debug)]
pub(crate) struct RowSet {
    /// The folded names of the file's columns that are summed over these rows.
    pub(crate) columns: Vec<String>,
    /// A bit for each line of the file.
    pub(crate) lines: Vec<u64>,
}

impl RowSet {
    fn new(columns: &[String], lines: impl Iterator<Item = usize>) -> Self {
        let mut bits = Vec::new();
        for line in lines {
            bits.resize(bits.len().max(line / 64 + 1), 0);
            bits[line / 64] |= 1 << (line % 64);
        }
        Self { columns: columns.iter().map(|name| folded(name)).collect(), lines: bits }
    }

    /// The rows that one has and the other lacks.
    fn difference(&self, other: &Self) -> f64 {
        let word = |set: &Self, place: usize| set.lines.get(place).copied().unwrap_or(0);
        let places = 0..self.lines.len().max(other.lines.len());
        places.map(|place| f64::from((word(self, place) ^ word(other, place)).count_ones())).sum()
    }
}

impl UsedRows {
    pub(crate) fn of(site: &SiteRows, layout: &Layout, are_complete: bool, by: Option<usize>) -> Self {
        let lines = &site.table.lines;
        if are_complete {
            let names: Vec<String> = layout.used().map(|column| layout.names[column].clone()).collect();
            return Self(vec![RowSet::new(&names, lines.iter().copied())]);
        }
        let sources = |role: &Role| {
            let variables = layout.formula.iter().flat_map(|bound| &bound.frame.variables);
            variables
                .into_iter()
                .find(|variable| variable.name == role.name)
                .map_or_else(|| vec![role.name.clone()], |variable| variable.value.columns())
        };
        let features = site.roles.iter().zip(&site.table.columns).filter(|(role, _)| role.part == Part::Feature);
        let is_grouped = |row: usize| by.map(|by| site.table.columns[by].entries[row] != Entry::Missing);
        let parts: &[Option<bool>] = if by.is_some() { &[None, Some(true), Some(false)] } else { &[None] };
        let filled = features.flat_map(|(role, column)| {
            parts.iter().map(move |&part| {
                let is_in =
                    |&row: &usize| column.entries[row] != Entry::Missing && (part.is_none() || part == is_grouped(row));
                RowSet::new(&sources(role), (0..lines.len()).filter(is_in).map(|row| lines[row]))
            })
        });
        let label = Vec::from_iter(layout.label.map(|column| layout.names[column].clone()));
        Self([RowSet::new(&label, lines.iter().copied())].into_iter().chain(filled).collect())
    }

    /// By how many rows the two jobs differ: in all, and wherever both sum one column.
    pub(crate) fn differences(&self, other: &Self) -> Vec<f64> {
        let pairs = self.0.iter().flat_map(|own| other.0.iter().map(move |theirs| (own, theirs)));
        let share_a_column =
            |own: &RowSet, theirs: &RowSet| own.columns.iter().any(|name| theirs.columns.contains(name));
        let compared = pairs.enumerate().filter(|&(place, (own, theirs))| place == 0 || share_a_column(own, theirs));
        compared.map(|(_, (own, theirs))| own.difference(theirs)).collect()
    }
}
