//! Under `--secure`: refusing a job whose totals would give a row away, before they are formed.

use crate::base::error::{Result, bail, ensure};
use crate::base::text::quoted;
use crate::collective::{Group, Subject};
use crate::data::schema::{Role, SiteRows, TwoValues, rarer_rows};
use crate::data::{Column, Input, Schema};
use crate::job::Secure;
use crate::objective::Loss;

/// Of two sites, each would learn the other's figures by taking its own from the totals.
pub(super) fn check_sites(sites: usize) -> Result<()> {
    ensure!(
        sites >= 3,
        "--secure needs at least three sites with rows, and there are {sites}: a total less one's own figures would show the other's"
    );
    Ok(())
}

/// Before the columns are summed, and after any rows were left out.
pub(super) async fn check_cells(group: &mut Group<'_>, limits: Secure, sites: &[SiteRows]) -> Result<()> {
    let own = |site: &SiteRows| {
        site.moments().iter().map(|moments| moments.present()).chain([f64::from(site.rows() > 0)]).collect()
    };
    let mut cells = group.about(Subject::CellCounts).count(sites, own).await?;
    check_sites(cells.pop().unwrap_or_default() as usize)?;
    for (role, cells) in sites[0].roles.iter().zip(cells) {
        ensure!(
            cells == 0.0 || cells >= limits.min_count as f64,
            "column {} is filled in fewer than {} rows (--min-count), which its mean would give away; leave it out",
            quoted(&role.name),
            limits.min_count
        );
    }
    Ok(())
}

pub(super) fn check_levels(limits: Secure, role: &Role, levels: &[String], counts: &[f64]) -> Result<()> {
    let name = quoted(&role.name);
    ensure!(
        levels.len() <= limits.max_levels,
        "column {name} has more than {} values; merge them, leave the column out, or raise --max-levels",
        limits.max_levels
    );
    match levels.iter().zip(counts).find(|&(_, &rows)| rows < limits.min_count as f64) {
        Some((level, _)) => bail!("column {name}: {} has {}", quoted(level), too_few(limits)),
        None => Ok(()),
    }
}

fn too_few(limits: Secure) -> String {
    format!(
        "fewer than {} rows at all sites together, which the totals would give away. Merge or leave out such rows, leave out the column, or lower --min-count",
        limits.min_count
    )
}

/// Before any sum that joins one column with another.
pub(super) async fn check_model(
    group: &mut Group<'_>,
    limits: Secure,
    sites: &[SiteRows],
    schema: &Schema,
    rows: u64,
) -> Result<()> {
    let preparation = group.job.resolve_data(schema, rows as f64)?;
    let columns = schema.input.columns();
    let mut width = schema.input.features() + usize::from(preparation.intercept);
    let mut outputs = schema.target.outputs();
    if preparation.settings.l2 == Some(0.0) {
        // References are not estimated.
        width -= columns.iter().filter(|column| matches!(column, Column::Category { .. })).count();
        outputs -= usize::from(preparation.loss == Loss::Softmax);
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
    let unusual =
        group.count(&own, |own: &Vec<TwoValues>| own.iter().map(|column| column.unusual_rows).collect()).await?;
    match unusual.iter().position(|&rows| rows > 0.0 && rows < limits.min_count as f64) {
        Some(rare) => bail!("{} has one value in all but {}", name(rare), too_few(limits)),
        None => Ok(()),
    }
}

/// Higher moments are summed only for columns in which no site has more than two values.
async fn first_rare_value(group: &mut Group<'_>, limits: Secure, sites: &[Vec<TwoValues>]) -> Result<Option<usize>> {
    let with_more = group
        .count(sites, |own: &Vec<TwoValues>| own.iter().map(|column| f64::from(column.has_more)).collect())
        .await?;
    let places: Vec<usize> = (0..with_more.len()).filter(|&place| with_more[place] == 0.0).collect();
    if places.is_empty() {
        return Ok(None);
    }
    let rows_and_sums = |own: &Vec<TwoValues>| {
        places.iter().flat_map(|&place| [0, 1].map(|power| own[place].moment(0.0, power))).collect()
    };
    let firsts = group.sum(sites, rows_and_sums).await?;
    let firsts = firsts.as_chunks().0;
    let about_means = |own: &Vec<TwoValues>| {
        let about_mean = |(&place, &[rows, sum]): (&usize, &[f64; 2])| {
            [1, 2, 3, 4].map(|power| own[place].moment(sum / rows.max(1.0), power))
        };
        places.iter().zip(firsts).flat_map(about_mean).collect()
    };
    let moments = group.sum(sites, about_means).await?;
    let is_rare = |(&[rows, _], &sums): (&[f64; 2], &[f64; 4])| {
        rarer_rows(rows, sums).is_some_and(|rows| rows < limits.min_count as f64)
    };
    Ok(firsts.iter().zip(moments.as_chunks().0).position(is_rare).map(|found| places[found]))
}
