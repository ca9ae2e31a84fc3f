//! A site's own rules, which no job can loosen.

use super::preview::Preview;
use crate::base::error::{Result, bail, ensure};
use crate::base::text::{listed, quoted};
use crate::data::schema::Layout;
use crate::data::{Content, RawRows, is_among};
use crate::job::Job;
use std::fmt;

/// What a job and its topology, with the peer ids, are approved by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct JobHash(pub(crate) [u8; 16]);

impl fmt::Display for JobHash {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// The default admits every job.
#[derive(Clone, Debug, Default)]
pub(crate) struct Policy {
    pub(crate) require_secure: bool,
    /// No other is read, named or used.
    pub(crate) columns: Option<Vec<String>>,
    /// The least `--min-count`.
    pub(crate) min_count: Option<u64>,
    /// The fewest of this site's rows that may be trained on.
    pub(crate) min_rows: Option<u64>,
    pub(crate) approved: Option<Vec<JobHash>>,
}

impl Policy {
    /// The rules that need no rows.
    pub(crate) fn check_job(&self, job: &Job, hash: JobHash) -> Result<()> {
        ensure!(
            job.secure().is_some() || !self.require_secure && self.min_count.is_none(),
            "this site requires --secure, and the job lacks it; add it at every site, with --algorithm newton, lbfgs or auto"
        );
        if let (Some(limits), Some(floor)) = (job.secure(), self.min_count) {
            ensure!(
                limits.min_count >= floor,
                "this site's policy has min-count = {floor}, and the job has --min-count {}",
                limits.min_count
            );
        }
        ensure!(
            self.approved.as_ref().is_none_or(|approved| approved.contains(&hash)),
            "this site's policy has not approved the job {hash}; read it with `peeropt review`, and add that hash to `approved`"
        );
        Ok(())
    }

    /// For a site with an objective of its own, in which there are no columns or rows to hold to a rule.
    pub(crate) fn check_without_rows(&self) -> Result<()> {
        ensure!(
            self.columns.is_none() && self.min_rows.is_none(),
            "this site's policy has `columns` or `min-rows`, which an objective of your own cannot be held to"
        );
        Ok(())
    }

    /// The rules on rows. The columns that it does not list are withheld from `raw`, whatever the verdict.
    pub(crate) fn apply(&self, job: &Job, raw: &mut RawRows, node: &str) -> Result<()> {
        if let Some(allowed) = &self.columns {
            let verdict = check_columns(allowed, job, raw);
            raw.withhold_all_but(allowed);
            verdict?;
        }
        if let Some(floor) = self.min_rows {
            let rows = if raw.is_table() { Preview::new(job, raw.clone(), node)?.rows } else { raw.len() };
            ensure!(
                rows as u64 >= floor,
                "this site's policy has min-rows = {floor}, and the job would use {rows} of its rows"
            );
        }
        Ok(())
    }
}

/// Refuses a job that asks for another column. One that takes whatever columns there are gets those that are allowed.
fn check_columns(allowed: &[String], job: &Job, raw: &RawRows) -> Result<()> {
    let Content::Table(table) = &raw.content else {
        bail!("this site's policy lists `columns`, and {} has none with names", raw.origin)
    };
    let options = &job.column_options;
    // If the job does not fit this header, set-up says so.
    let Ok(layout) = Layout::decide(&table.names, &table.kinds, options, &mut Vec::new()) else { return Ok(()) };
    let named = options.categorical.iter().chain(&options.verbatim).count() + options.levels.len() > 0;
    let in_expressions = options.columns_in_expressions();
    let is_asked_for = |column: &usize| {
        options.columns.is_some()
            || is_among(&table.names[*column], &in_expressions)
            || layout.cluster == Some(*column)
            || !layout.features.contains(column)
            || named && layout.categorical.contains(column)
    };
    let names = layout.read().filter(is_asked_for).map(|column| &table.names[column]);
    let forbidden: Vec<String> = names.filter(|name| !is_among(name, allowed)).map(|name| quoted(name)).collect();
    ensure!(
        forbidden.is_empty(),
        "the job uses the column {}, which this site's policy does not list",
        listed(&forbidden, 8)
    );
    Ok(())
}
