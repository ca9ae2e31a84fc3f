//! Agreeing on how each column is read. A column's values are sent only once they are known to be categories or classes.

use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use crate::base::text::quoted;
use crate::collective::Group;
use crate::collective::Subject;
use crate::data::schema::{Figures, Kinds, LabelRule, Part, Reading, SiteRows, Sketch, Variety};
use crate::job::Secure;
use crate::secure::Precision;
use rayon::prelude::*;

/// The sum over all sites of each column's figures.
pub(super) async fn totals<F: Figures + Sync>(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    own: impl Fn(&SiteRows) -> Vec<F> + Send + Sync,
    precision: Precision<'_>,
) -> Result<Vec<F>> {
    let values = |site: &SiteRows| {
        let mut values = Vec::with_capacity(site.roles.len() * F::COUNT);
        own(site).iter().for_each(|figures| figures.write(&mut values));
        values
    };
    Ok(group.sum_as(sites, values, precision).await?.chunks_exact(F::COUNT).map(F::read).collect())
}

/// A column that is used, with the totals of its cells.
#[derive(Clone, Copy)]
pub(super) struct ReadColumn {
    pub(super) reading: Reading,
    pub(super) kinds: Kinds,
}

/// An estimate of distinct values may be this much too high without ruling out classes.
const ESTIMATE_SLACK: f64 = 1.15;

/// Decides each column's reading, and takes those that are left out from `sites`. The label's is `Numbers` for a quantity.
pub(super) async fn read(
    group: &mut Group<'_>,
    sites: &mut [SiteRows],
    notes: &mut Vec<String>,
) -> Result<Vec<ReadColumn>> {
    let job = group.job;
    let kinds = totals(group.about(Subject::CellCounts), sites, SiteRows::kinds, Precision::Counts).await?;
    sites.par_iter_mut().for_each(|site| site.reconcile(&kinds));
    let label = sites[0].label();
    let rule = job.label_rule(kinds[label]);
    let varieties = varieties(group, sites, &kinds, &rule).await?;
    let too_many = too_many_values(group, sites, &kinds, &varieties, &rule).await?;

    let mut readings = Vec::new();
    for (column, role) in sites[0].roles.iter().enumerate() {
        let name = quoted(&role.name);
        let reading = match role.reading(&kinds[column], &varieties[column]) {
            _ if too_many[column] && !role.is_label() => {
                let what = if 2.0 * kinds[column].dates > kinds[column].words {
                    "dates or times"
                } else {
                    "nearly one value a row, as ids and names do,"
                };
                notes.push(format!("column {name} holds {what} and is left out; --categorical {} keeps it", role.name));
                Reading::LeftOut
            }
            Reading::Mixed => return refuse_mixed(group, sites, column).await,
            _ if role.is_label() && rule.must_be_quantity() => Reading::Numbers,
            // Under `--secure` it may be that limit which the classes are above.
            _ if role.is_label()
                && too_many[column]
                && !rule.may_be_quantity()
                && job.secure.is_some()
                && varieties[column].crowded_sites > 0.0
                && kinds[column].fractions == 0.0 =>
            {
                Reading::Categories
            }
            _ if role.is_label() && too_many[column] => rule.without_classes().map(|_| Reading::Numbers)?,
            _ if role.is_label() => Reading::Categories,
            reading => reading,
        };
        if let Some(Secure { max_levels, .. }) = job.secure {
            let is_crowded = varieties[column].crowded_sites > 0.0 && reading == Reading::Categories;
            ensure!(
                !is_crowded,
                "a site has more than {max_levels} values in column {name}, and keeps their names back. Merge them, leave the column out with --ignore, or raise --max-levels"
            );
        }
        if kinds[column].is_numeric() && kinds[column].truths > 0.0 {
            notes.push(format!("column {name}: true and false are taken as 1 and 0"));
        }
        readings.push(reading);
    }
    let is_table = readings.len() > 1;
    sites.iter_mut().for_each(|site| site.keep(&readings));
    ensure!(!is_table || sites[0].features() > 0, "no column is left as a feature: {}", notes.join("; "));
    let columns = readings.into_iter().zip(kinds).map(|(reading, kinds)| ReadColumn { reading, kinds });
    Ok(columns.filter(|column| column.reading != Reading::LeftOut).collect())
}

/// Counted for text and for labels that may be classes, and otherwise zero.
async fn varieties(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    kinds: &[Kinds],
    rule: &LabelRule<'_>,
) -> Result<Vec<Variety>> {
    let max_levels = group.job.secure.map(|limits| limits.max_levels);
    let most = max_levels.unwrap_or(limits::CATEGORIES);
    let variety = |site: &SiteRows, column: usize| match site.roles[column].is_label() {
        true if !rule.must_be_quantity() => site
            .variety(column, if rule.may_be_quantity() { rule.most_classes() } else { rule.most_classes().min(most) }),
        false if kinds[column].holds_text() || site.roles[column].declared && max_levels.is_some() => {
            site.variety(column, most)
        }
        _ => Variety::default(),
    };
    totals(group, sites, |site| (0..kinds.len()).map(|column| variety(site, column)).collect(), Precision::Counts).await
}

/// For each column, whether it has too many values to be categories or classes.
///
/// The sum of the sites' counts is an upper bound. Where that is too many, the sites may still share their values, as
/// many small shards of one file do, so a sketch estimates how many they have together.
async fn too_many_values(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    kinds: &[Kinds],
    varieties: &[Variety],
    rule: &LabelRule<'_>,
) -> Result<Vec<bool>> {
    let site = &sites[0];
    let keep_ids = group.job.column_options.keep_ids;
    let upper_bound = |column: usize| {
        varieties[column].words + if site.roles[column].is_label() { varieties[column].numbers } else { 0.0 }
    };
    let is_too_many = |column: usize, distinct: f64| match &site.roles[column] {
        role if role.is_label() => rule.are_too_many(distinct) || varieties[column].crowded_sites > 0.0,
        role => {
            role.part == Part::Feature && !role.declared && !keep_ids && role.identifies_rows(&kinds[column], distinct)
        }
    };
    let mut too_many: Vec<bool> = (0..kinds.len()).map(|column| is_too_many(column, upper_bound(column))).collect();
    let unsure: Vec<usize> =
        (0..kinds.len()).filter(|&column| too_many[column] && varieties[column].crowded_sites == 0.0).collect();
    if group.job.secure.is_some() {
        // A sketch cannot be masked, so here values pass if they repeat within the sites.
        for column in unsure {
            let kinds = &kinds[column];
            let is_label = site.roles[column].is_label();
            let is_binary = is_label && kinds.is_numeric() && kinds.not_binary == 0.0;
            too_many[column] = 2.0 * upper_bound(column) > kinds.filled() && !is_binary;
            ensure!(
                !(too_many[column] && is_label && rule.may_be_quantity() && kinds.fractions == 0.0),
                "the sites have too few rows to tell under --secure whether the labels are classes or a quantity; for a quantity, pass --loss squared"
            );
        }
    } else if !unsure.is_empty() {
        let own = |site: &SiteRows| unsure.iter().map(|&column| site.sketch(column)).collect();
        let merge = |own: &mut Vec<Sketch>, other: Vec<Sketch>| {
            own.iter_mut().zip(&other).for_each(|(own, other)| own.merge(other))
        };
        for (&column, sketch) in unsure.iter().zip(group.about(Subject::Sketches).all_reduce(sites, own, merge).await?)
        {
            // Labels that turn out to be too many after all are still a quantity, so doubt goes their way.
            let slack = if site.roles[column].is_label() { ESTIMATE_SLACK } else { 1.0 };
            too_many[column] = is_too_many(column, upper_bound(column).min(sketch.estimate() / slack));
        }
    }
    Ok(too_many)
}

/// Ends set-up. A site that has a word among the numbers names it, to its own operator alone.
pub(super) async fn refuse_mixed<T>(group: &mut Group<'_>, sites: &[SiteRows], column: usize) -> Result<T> {
    let job = group.job;
    let has_only_numbers = |own: Kinds| own.number_sites > 0.0 && own.truths == 0.0;
    let own: Vec<Option<usize>> =
        group.nodes().zip(sites).map(|(node, site)| has_only_numbers(site.kinds()[column]).then_some(node)).collect();
    let numbers_at = match job.secure {
        Some(_) => None,
        None => group.all_reduce(&own, |&own| own, |own, other| *own = own.or(other)).await?,
    };
    let numbers_at = numbers_at.and_then(|node| job.topology.names().get(node)).map(String::as_str);
    let name = quoted(&sites[0].roles[column].name);
    group.privately(&format!("a word in column {name}, which holds numbers"), sites, |node, site| {
        site.refuse_words(column, job.name(node), numbers_at)
    })?;
    // The others wait here for that site's error.
    group.sum(sites, |_: &SiteRows| Vec::new()).await?;
    bail!("column {name} mixes numbers and words; mend it, or pass --categorical")
}
