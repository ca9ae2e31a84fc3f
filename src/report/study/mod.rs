//! What a study leaves behind: `study.json`, one page for all its entries, and its text for the terminal.

mod comparison;
mod page;
mod results;

pub(crate) use page::{rewrite, write};
pub(crate) use results::{EntryResult, NamedResult, Outcome, STUDY, StudyResults};
