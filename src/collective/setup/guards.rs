//! Under `--secure`: refusing a job whose totals would give a row away, before they are formed.
//!
//! Every check passes at once in a job that does not mask.

use super::totals::ColumnTotals;
use crate::base::error::{Result, bail, ensure};
use crate::base::figures::figures;
use crate::base::text::quoted;
use crate::collective::{Group, Subject};
use crate::data::schema::{Role, SiteRows, TwoValues, rarer_rows};
use crate::data::{Column, Input, Schema};
use crate::job::{Job, Secure};
use crate::objective::Link;

/// Of two sites, each would learn the other's figures by taking its own from the totals.
pub(super) fn check_sites(job: &Job, sites: usize) -> Result<()> {
    ensure!(
        job.secure().is_none() || sites >= 3,
        "--secure needs at least three sites with rows, and there are {sites}: a total less one's own figures would show the other's"
    );
    Ok(())
}

figures! {
    struct Coverage {
        /// Of each column.
        filled_cells: Vec<f64>,
        sites_with_rows: f64,
    }
}

/// Before the columns are summed, and after any rows were left out.
pub(super) async fn check_cells(group: &mut Group<'_>, sites: &[SiteRows]) -> Result<()> {
    let Some(limits) = group.job.secure() else { return Ok(()) };
    let own = |site: &SiteRows| Coverage {
        filled_cells: site.moments().iter().map(|moments| moments.present()).collect(),
        sites_with_rows: f64::from(site.rows() > 0),
    };
    let coverage = group.about(Subject::CellCounts).count(sites, own).await?;
    check_sites(group.job, coverage.sites_with_rows as usize)?;
    for (role, cells) in sites[0].roles.iter().zip(coverage.filled_cells) {
        ensure!(
            cells == 0.0 || cells >= limits.min_count as f64,
            "column {} is filled in fewer than {} rows (--min-count), which its mean would give away; leave it out",
            quoted(&role.name),
            limits.min_count
        );
    }
    Ok(())
}

pub(super) fn check_levels(job: &Job, roles: &[Role], columns: &[ColumnTotals]) -> Result<()> {
    let Some(limits) = job.secure() else { return Ok(()) };
    for (role, totals) in roles.iter().zip(columns) {
        let name = quoted(&role.name);
        ensure!(
            totals.levels.names.len() <= limits.max_levels,
            "column {name} has more than {} values; merge them, leave the column out, or raise --max-levels",
            limits.max_levels
        );
        for (level, &rows) in totals.levels.names.iter().zip(totals.level_rows()) {
            ensure!(rows >= limits.min_count as f64, "column {name}: {} has {}", quoted(level), too_few(limits));
        }
    }
    Ok(())
}

fn too_few(limits: Secure) -> String {
    format!(
        "fewer than {} rows at all sites together, which the totals would give away. Merge or leave out such rows, leave out the column, or lower --min-count",
        limits.min_count
    )
}

/// Before any sum that joins one column with another.
pub(super) async fn check_model(group: &mut Group<'_>, sites: &[SiteRows], schema: &Schema, rows: u64) -> Result<()> {
    let Some(limits) = group.job.secure() else { return Ok(()) };
    let preparation = group.job.prepare(schema, rows as f64)?;
    let columns = schema.input.columns();
    let mut width = schema.input.features() + usize::from(preparation.has_intercept());
    let mut outputs = schema.target.outputs();
    if preparation.l2 == 0.0 {
        // References are not estimated.
        width -= columns.iter().filter(|column| matches!(column, Column::Category { .. })).count();
        outputs -= usize::from(preparation.loss.description().link == Link::Softmax);
    }
    let parameters = (width * outputs) as u64;
    ensure!(
        3 * parameters <= rows,
        "{parameters} parameters are more than a third of the {rows} rows, so that the totals would give rows away; under --secure, choose fewer columns"
    );
    if limits.min_count < 2 {
        return Ok(());
    }
    let own: Vec<Vec<TwoValues>> = sites.iter().map(|site| site.two_values(schema)).collect();
    let name = |place: usize| match &schema.input {
        _ if place + 1 == own[0].len() => "the label".to_owned(),
        Input::Libsvm { index_base, .. } => format!("feature {}", place + *index_base as usize),
        Input::Table { .. } => format!("column {}", quoted(&sites[0].roles[place].name)),
    };
    if let Some(rare) = first_rare_value(group.about(Subject::RareValues), limits, &own).await? {
        bail!("{} has two values, and one of them has {}", name(rare), too_few(limits));
    }
    let unusual: Vec<f64> =
        group.count(&own, |own: &Vec<TwoValues>| own.iter().map(|column| column.unusual_rows).collect()).await?;
    match unusual.iter().position(|&rows| rows > 0.0 && rows < limits.min_count as f64) {
        Some(rare) => bail!("{} has one value in all but {}", name(rare), too_few(limits)),
        None => Ok(()),
    }
}

figures! {
    struct Centre {
        rows: f64,
        sum: f64,
    }
}

/// Higher moments are summed only for columns in which no site has more than two values.
async fn first_rare_value(group: &mut Group<'_>, limits: Secure, sites: &[Vec<TwoValues>]) -> Result<Option<usize>> {
    let with_more: Vec<f64> =
        group.count(sites, |own| own.iter().map(|column| f64::from(column.has_more)).collect()).await?;
    let places: Vec<usize> = (0..with_more.len()).filter(|&place| with_more[place] == 0.0).collect();
    if places.is_empty() {
        return Ok(None);
    }
    let centre = |column: &TwoValues| Centre { rows: column.moment(0.0, 0), sum: column.moment(0.0, 1) };
    let centres: Vec<Centre> =
        group.sum(sites, |own| places.iter().map(|&place| centre(&own[place])).collect()).await?;
    let about_means = |own: &Vec<TwoValues>| {
        let about_mean = |(&place, centre): (&usize, &Centre)| {
            [1, 2, 3, 4].map(|power| own[place].moment(centre.sum / centre.rows.max(1.0), power))
        };
        places.iter().zip(&centres).map(about_mean).collect()
    };
    let moments: Vec<[f64; 4]> = group.sum(sites, about_means).await?;
    let is_rare = |(centre, moments): (&Centre, [f64; 4])| {
        rarer_rows(centre.rows, moments).is_some_and(|rows| rows < limits.min_count as f64)
    };
    Ok(centres.iter().zip(moments).position(is_rare).map(|found| places[found]))
}
