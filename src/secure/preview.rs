//! What a job would make of one site's rows, as far as that site can tell alone.

use crate::base::error::Result;
use crate::base::limits;
use crate::data::RawRows;
use crate::data::schema::{Layout, Part, Reading, Role, SiteRows, Siting, Survey};
use crate::job::Job;
use std::collections::BTreeSet;

pub(crate) struct Preview {
    /// The columns' names that the site would send.
    pub(crate) header: Vec<String>,
    pub(crate) columns: Vec<ColumnPreview>,
    /// All of the file's that are read, also for expressions, times, strata and clusters.
    pub(crate) columns_read: Vec<String>,
    /// Those that would be trained on.
    pub(crate) rows: usize,
}

pub(crate) struct ColumnPreview {
    pub(crate) role: Role,
    /// `LeftOut` is how it looks here; the other sites' rows may still make it categories.
    pub(crate) reading: Reading,
    /// The names that the site would send if the column holds categories or classes, and how many more it has.
    pub(crate) names: Vec<String>,
    pub(crate) names_kept_back: usize,
}

impl Preview {
    pub(crate) fn new(job: &Job, raw: RawRows, node: &str) -> Result<Self> {
        let options = &job.column_options;
        let mut survey = Survey::of(Some(&raw), 0, "at this site")?;
        if job.secure().is_some() {
            raw.check_header_is_certain()?;
            survey.conceal(options)?;
        }
        let layout = survey.layout(options, &mut Vec::new())?;
        let marks = layout.as_ref().map(|layout| options.missing.marks(&layout.names)).unwrap_or_default();
        let mut site = SiteRows::new(
            Some(raw),
            layout.as_ref(),
            &marks,
            Siting { own: node, all: job.topology.names(), is_guarded: false },
        )?;
        let kinds = site.kinds();
        site.reconcile(&kinds);

        let reading = |(column, role): (usize, &Role)| {
            let variety = site.variety(column, limits::CLASSES);
            let rule = job.label_rule(kinds[column]);
            let may_be_left_out = !role.declared && !options.keep_ids;
            match role.part {
                _ if role.levels.is_some() => Reading::Categories,
                Part::Label
                    if rule.must_be_quantity() || site.variety(column, rule.most_classes()).crowded_sites > 0.0 =>
                {
                    Reading::Numbers
                }
                Part::Label => Reading::Categories,
                Part::Feature
                    if may_be_left_out
                        && kinds[column].holds_text()
                        && role.identifies_rows(&kinds[column], variety.words) =>
                {
                    Reading::LeftOut
                }
                _ => role.reading(&kinds[column], &variety),
            }
        };
        let readings: Vec<Reading> = site.roles.iter().enumerate().map(reading).collect();
        let least_rows = job.secure().map_or(1, |limits| limits.min_count);
        let preview = |site: &SiteRows, column: usize, reading: Reading| {
            let role = site.roles[column].clone();
            let has_names = reading != Reading::Numbers && role.levels.is_none();
            let names = if has_names { site.names_to_send(column, least_rows) } else { Vec::new() };
            let names_kept_back = if has_names { site.names(column).len() - names.len() } else { 0 };
            ColumnPreview { role, reading, names, names_kept_back }
        };
        let left_out: Vec<ColumnPreview> = (0..readings.len())
            .filter(|&column| readings[column] == Reading::LeftOut)
            .map(|column| preview(&site, column, Reading::LeftOut))
            .collect();
        site.keep(&readings);
        if options.drop_incomplete {
            site.drop_incomplete();
        }
        // A faulty weight is for set-up to refuse, which names no site.
        let _ = site.weigh();
        let kept = readings.into_iter().filter(|&reading| reading != Reading::LeftOut);
        let columns =
            kept.enumerate().map(|(column, reading)| preview(&site, column, reading)).chain(left_out).collect();
        let names_read = |layout: &Layout| {
            BTreeSet::from_iter(layout.read()).into_iter().map(|column| layout.names[column].clone()).collect()
        };
        Ok(Self {
            header: survey.names(),
            columns,
            columns_read: layout.as_ref().map(names_read).unwrap_or_default(),
            rows: site.rows(),
        })
    }
}
