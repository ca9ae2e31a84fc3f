//! Under `--secure`: refusing a job whose totals would give a row away, before they are formed.
//!
//! No total, less the rows of the node that sees it, may rest on fewer than `--min-count` rows. Every check passes at
//! once in a job that does not mask.

use crate::base::error::{Result, ensure, input};
use crate::base::parallel;
use crate::base::text::quoted;
use crate::collective::refusal::{Objection, Reasons};
use crate::collective::{Group, Subject};
use crate::data::schema::{Levels, SiteRows};
use crate::data::{Column, Mark, Schema, Shard};
use crate::job::{Job, Secure};
use crate::objective::Link;
use crate::secure::effective_rows;
use futures::future::BoxFuture;

/// Of two sites, each would learn the other's figures by taking its own from the totals.
pub(super) fn check_sites(job: &Job, sites: usize) -> Result<()> {
    ensure!(
        job.secure().is_none() || sites >= 3,
        "--secure needs at least three sites with rows, and there are {sites}: a total less one's own figures would show the other's"
    );
    Ok(())
}

/// None where no total can rest on too few rows.
pub(super) fn limits(job: &Job) -> Option<Secure> {
    job.secure().filter(|limits| limits.min_count > 1)
}

/// The end of a refusal.
pub(super) fn too_few(limits: Secure) -> String {
    format!(
        "fewer than {} rows, not counting those of a site that sees the totals, which would give them away. \
         Merge or leave out such rows, leave out the column, or lower --min-count",
        limits.min_count
    )
}

/// Refuses the job if any of the sites' `counts` is small at the others together.
///
/// `told` says so of one count. `detail` is for a site that has that count to spare, if it may say more.
pub(super) fn check_counts<'a>(
    group: &'a mut Group<'_>,
    limits: Secure,
    mut counts: Vec<Vec<f64>>,
    told: &'a (dyn Fn(usize) -> String + Sync),
    detail: &'a (dyn Fn(usize) -> Option<String> + Sync),
) -> BoxFuture<'a, Result<()>> {
    Box::pin(async move {
        let least = limits.min_count as f64;
        counts.iter_mut().flatten().for_each(|count| *count = count.min(least));
        let subject = group.subject();
        let totals = group.about(Subject::SmallCounts).count(&counts, Vec::clone).await?;
        let objection = |own: &Vec<f64>| {
            let reason =
                totals.iter().zip(own).map(|(total, own)| total - own).position(|rest| rest > 0.0 && rest < least)?;
            Some(Objection { reason, detail: detail(reason).map(|text| input!("{text}")) })
        };
        let objections = counts.iter().map(objection).collect();
        group.about(subject).unless_any_objects(objections, Reasons { count: totals.len(), told }).await
    })
}

/// A site with too few rows says so before any of its cells is counted.
pub(super) async fn check_own_rows(group: &mut Group<'_>, sites: &[SiteRows]) -> Result<()> {
    let Some(Secure { min_count, .. }) = limits(group.job) else { return Ok(()) };
    let why = format!("having fewer than {min_count} rows to train on (--min-count)");
    let check = |_, site: &SiteRows| {
        let rows = site.rows() as u64;
        ensure!(
            rows == 0 || rows >= min_count,
            "{}: it has {rows} row(s) to train on, fewer than --min-count {min_count}, and the totals would give them away",
            site.origin()
        );
        Ok(())
    };
    group.discreetly(&why, sites, check).await.map(drop)
}

/// With and without a code that few cells have, two runs would differ by those rows.
pub(super) async fn check_marks(group: &mut Group<'_>, sites: &[SiteRows], marks: &[Mark]) -> Result<()> {
    let Some(limits) = limits(group.job).filter(|_| !marks.is_empty()) else { return Ok(()) };
    let roles = &sites[0].roles;
    let column_and_mark = |place: usize| (place / marks.len(), place % marks.len());
    let own = |site: &SiteRows| {
        (0..roles.len() * marks.len()).map(column_and_mark).map(|(column, mark)| site.marked_in(column, mark)).collect()
    };
    let told = |place: usize| {
        format!(
            "column {}: a code of --missing or --not-missing matches fewer than {} cells (--min-count), not counting those of a site that \
             sees the totals, so two runs could differ by those rows. Have the sites empty such cells in their files",
            quoted(&roles[column_and_mark(place).0].name),
            limits.min_count
        )
    };
    check_counts(group, limits, sites.iter().map(own).collect(), &told, &|_| None).await
}

/// After rows were left out, for lack of a value or for a weight of 0. `rows_before` is by site.
pub(super) async fn check_selection(group: &mut Group<'_>, sites: &[SiteRows], rows_before: &[usize]) -> Result<()> {
    let options = &group.job.column_options;
    if !options.drop_incomplete && !sites[0].extras().iter().any(|extra| extra.kind.is_weight()) {
        return Ok(());
    }
    check_own_rows(group, sites).await?;
    check_sites_with_rows(group, sites).await?;
    let Some(limits) = limits(group.job) else { return Ok(()) };
    let left_out = sites.iter().zip(rows_before).map(|(site, before)| vec![(before - site.rows()) as f64]).collect();
    let told = |_| {
        format!(
            "--drop-incomplete or weights of 0 leave out fewer than {} rows (--min-count), not counting those of a site that sees the \
             totals, so two runs could differ by those rows. Have the sites remove such rows from their files",
            limits.min_count
        )
    };
    check_counts(group, limits, left_out, &told, &|_| None).await
}

/// Before any cell is counted. With and without a part of `--where` that few rows meet, two runs would differ by those.
pub(super) async fn check_condition(group: &mut Group<'_>, sites: &[SiteRows]) -> Result<()> {
    check_sites_with_rows(group, sites).await?;
    let Some(limits) = limits(group.job) else { return Ok(()) };
    let own = |site: &SiteRows| site.condition_probes.iter().copied().chain([site.unselected_rows as f64]).collect();
    let told = |_| format!("--where, or a part of it, sets apart {}", too_few(limits));
    check_counts(group, limits, sites.iter().map(own).collect(), &told, &|_| None).await
}

/// Before any sum with the loss. Cox's likelihood rests on the events that have a rival, however many rows there are.
pub(super) async fn check_events(group: &mut Group<'_>, shards: &[Shard]) -> Result<()> {
    let Some(limits) = limits(group.job).filter(|_| group.job.has_strata_by_site()) else { return Ok(()) };
    let own = |shard: &Shard| vec![shard.unshared.contested_events(|row| shard.targets[row] > 0.0) as f64];
    let told = |_| format!("the events at which another row of the stratum is at risk are {}", too_few(limits));
    check_counts(group, limits, parallel::map(shards, own), &told, &|_| None).await
}

/// A cluster's rows are summed before they are squared, so it counts as one.
pub(super) async fn check_clusters(group: &mut Group<'_>, sites: &[SiteRows]) -> Result<()> {
    let Some(Secure { min_count, .. }) = limits(group.job) else { return Ok(()) };
    let why = format!("having fewer than {min_count} clusters (--min-count)");
    let check = |_, site: &SiteRows| {
        ensure!(
            site.rows() == 0 || site.clusters() as u64 >= min_count,
            "{}: {why}, it would be given away by the totals",
            site.origin()
        );
        Ok(())
    };
    group.discreetly(&why, sites, check).await.map(drop)
}

async fn check_sites_with_rows(group: &mut Group<'_>, sites: &[SiteRows]) -> Result<()> {
    if group.job.secure().is_none() {
        return Ok(());
    }
    let sites_with_rows = group.about(Subject::CellCounts).count(sites, |site| f64::from(site.rows() > 0)).await?;
    check_sites(group.job, sites_with_rows as usize)
}

/// Before the columns are summed.
pub(super) async fn check_cells(group: &mut Group<'_>, sites: &[SiteRows]) -> Result<()> {
    let Some(limits) = limits(group.job) else { return Ok(()) };
    let roles = &sites[0].roles;
    let own =
        |site: &SiteRows| site.moments().iter().map(|moments| moments.present()).chain(site.unusual_rows()).collect();
    let told = |place: usize| match place.checked_sub(roles.len()) {
        None => format!("column {} is filled in {}", quoted(&roles[place].name), too_few(limits)),
        Some(column) => format!("column {} has one value in all but {}", quoted(&roles[column].name), too_few(limits)),
    };
    check_counts(group, limits, parallel::map(sites, own), &told, &|_| None).await
}

/// Before the rows of each level are summed. `levels` is by column.
pub(super) async fn check_levels(group: &mut Group<'_>, sites: &[SiteRows], levels: &[Levels]) -> Result<()> {
    let Some(Secure { max_levels, .. }) = group.job.secure() else { return Ok(()) };
    let roles = &sites[0].roles;
    for (role, levels) in roles.iter().zip(levels) {
        ensure!(
            levels.names.len() <= max_levels,
            "column {} has more than {max_levels} values; merge them, leave the column out, or raise --max-levels",
            quoted(&role.name)
        );
    }
    let all: Vec<(usize, &String)> = levels
        .iter()
        .enumerate()
        .flat_map(|(column, levels)| levels.names.iter().map(move |name| (column, name)))
        .collect();
    let Some(limits) = limits(group.job).filter(|_| !all.is_empty()) else { return Ok(()) };
    let own = |site: &SiteRows| {
        let with_levels = levels.iter().enumerate().filter(|(_, levels)| !levels.names.is_empty());
        with_levels.flat_map(|(column, levels)| site.level_counts(column, &levels.names)).collect()
    };
    let column = |place: usize| quoted(&roles[all[place].0].name);
    let told = |place: usize| format!("column {}: one of its values has {}", column(place), too_few(limits));
    // The name is declared, or this site has sent it itself.
    let detail =
        |place: usize| Some(format!("column {}: {} has {}", column(place), quoted(all[place].1), too_few(limits)));
    check_counts(group, limits, parallel::map(sites, own), &told, &detail).await
}

pub(super) fn check_parameters(job: &Job, schema: &Schema, rows: u64) -> Result<()> {
    if job.secure().is_none() {
        return Ok(());
    }
    let preparation = job.prepare(schema, rows as f64)?;
    let mut width = schema.input.features() + usize::from(preparation.has_intercept());
    let mut outputs = schema.target.outputs();
    if preparation.l2 == 0.0 {
        // References are not estimated.
        width -= schema.input.columns().iter().filter(|column| matches!(column, Column::Category { .. })).count();
        outputs -= usize::from(preparation.loss.description().link == Link::Softmax);
    }
    let parameters = (width * outputs) as u64;
    ensure!(
        3 * parameters <= rows,
        "{parameters} parameters are more than a third of the {rows} rows, so that the totals would give rows away; under --secure, choose fewer columns"
    );
    Ok(())
}

/// Before any sum with the rows' `weights`, which are by site.
pub(super) async fn check_weights(group: &mut Group<'_>, weights: &[Vec<f64>]) -> Result<()> {
    let rows = |weights: &Vec<f64>| effective_rows(weights.iter().map(|&weight| libm::log(weight)));
    match limits(group.job) {
        Some(limits) => check_effective_rows(group, limits, "weights", weights.iter().map(rows).collect()).await,
        None => Ok(()),
    }
}

/// Before any sum with the loss's curvature, where the offsets decide it. The model starts at the score `baseline`.
pub(super) async fn check_offsets(group: &mut Group<'_>, shards: &[Shard], link: Link, baseline: f64) -> Result<()> {
    let Some(limits) = limits(group.job) else { return Ok(()) };
    let log_curvature = |score: f64| match link {
        Link::Log => score,
        Link::Logit => -score.abs() - 2.0 * libm::log1p(libm::exp(-score.abs())),
        Link::Margin | Link::Softmax | Link::Identity => 0.0,
    };
    let rows = |shard: &Shard| {
        effective_rows(
            (0..shard.len()).map(|row| libm::log(shard.weight(row)) + log_curvature(baseline + shard.offset(row))),
        )
    };
    check_effective_rows(group, limits, "offsets or exposures", parallel::map(shards, rows)).await
}

/// If each site's sum rests on enough rows, so does that of any sites together. A site with no rows has NaN.
async fn check_effective_rows(group: &mut Group<'_>, limits: Secure, cause: &str, rows: Vec<f64>) -> Result<()> {
    const ROUNDING: f64 = 1e-9;
    let why =
        format!("{cause} so unequal that its sums would rest on fewer than {} rows (--min-count)", limits.min_count);
    let job = group.job;
    let check = |node: usize, rows: f64| {
        ensure!(
            rows.is_nan() || rows + ROUNDING >= limits.min_count as f64,
            "node {} has {why}: in effect on {rows:.1}. Check that column's units, or leave it out",
            quoted(job.name(node))
        );
        Ok(())
    };
    group.discreetly(&why, rows, check).await.map(drop)
}
