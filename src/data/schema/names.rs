//! Which names of categories and classes a site sends, and whether the agreed levels cover its rows.

use super::level_index::LevelIndex;
use super::levels::{ClassCount, Spellings, spellings};
use super::site::SiteRows;
use crate::base::error::{Result, ensure, input};
use crate::base::limits;
use crate::base::text::{listed, quoted};

impl SiteRows {
    /// Each spelling in a column, with its rows.
    pub(crate) fn names(&self, column: usize) -> Vec<ClassCount> {
        spellings(&self.table.columns[column], limits::CATEGORIES)
    }

    /// Those that it has in at least `least_rows` rows; none if the job declares the column's levels.
    pub(crate) fn names_to_send(&self, column: usize, least_rows: u64) -> Vec<String> {
        let names = if self.roles[column].levels.is_none() { self.names(column) } else { Vec::new() };
        names.into_iter().filter(|count| count.rows >= least_rows).map(|count| count.class).collect()
    }

    /// Refuses a value that `--levels` does not declare.
    pub(crate) fn check_declared(&self, column: usize) -> Result<()> {
        let role = &self.roles[column];
        let Some(levels) = &role.levels else { return Ok(()) };
        let index = LevelIndex::new(levels);
        let is_declared = |name: &str| index.find(name).is_some_and(|place| !role.verbatim || levels[place] == name);
        let others: Vec<ClassCount> =
            self.names(column).into_iter().filter(|count| !is_declared(&count.class)).collect();
        ensure!(
            others.is_empty(),
            "{}: column {} holds {}, which --levels does not declare",
            self.origin,
            quoted(&role.name),
            with_rows(&others)
        );
        Ok(())
    }

    /// Refuses a value that would be a level of its own, and that no site had in enough rows to send.
    pub(crate) fn check_announced(&self, column: usize, announced: &Spellings) -> Result<()> {
        let role = &self.roles[column];
        let count_with = |names: &[ClassCount]| {
            let mut all = announced.clone();
            all.merge(Spellings::of(names.iter().map(|count| count.class.clone())));
            all.levels(role.verbatim, "").names.len()
        };
        let own = self.names(column);
        let agreed = count_with(&[]);
        if role.levels.is_some() || count_with(&own) == agreed {
            return Ok(());
        }
        let alone: Vec<ClassCount> =
            own.iter().filter(|&count| count_with(std::slice::from_ref(count)) > agreed).cloned().collect();
        Err(input!(
            "{}: column {} holds {}, in too few rows (--min-count) for this site to send, and no other site has sent that. {}",
            self.origin,
            quoted(&role.name),
            with_rows(if alone.is_empty() { &own } else { &alone }),
            role.remedy_for_rare_names()
        ))
    }
}

fn with_rows(names: &[ClassCount]) -> String {
    listed(names.iter().map(|count| format!("{} ({} rows)", quoted(&count.class), count.rows)), 8)
}
