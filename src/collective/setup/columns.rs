//! Agreeing on how each column is read. A column's values are sent only once they are known to be categories or classes.

use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use crate::base::text::quoted;
use crate::collective::Subject;
use crate::collective::TreeReducer;
use crate::data::schema::{Figures, Kinds, LabelRule, Part, Reading, SiteRows, Sketch, Variety};
use crate::job::Secure;
use crate::secure::Precision;

/// The sum over all sites of each column's figures.
pub(super) async fn totals<F: Figures + Sync>(
    reducer: &mut TreeReducer<'_>,
    own: &[F],
    precision: Precision<'_>,
) -> Result<Vec<F>> {
    let mut values = Vec::with_capacity(own.len() * F::COUNT);
    own.iter().for_each(|figures| figures.write(&mut values));
    Ok(reducer.sum_as(values, precision).await?.chunks_exact(F::COUNT).map(F::read).collect())
}

/// A column that is used, with the totals of its cells.
#[derive(Clone, Copy)]
pub(super) struct ReadColumn {
    pub(super) reading: Reading,
    pub(super) kinds: Kinds,
}

/// An estimate of distinct values may be this much too high without ruling out classes.
const ESTIMATE_SLACK: f64 = 1.15;

/// Decides each column's reading, and takes those that are left out from `site`. The label's is `Numbers` for a quantity.
pub(super) async fn read(
    reducer: &mut TreeReducer<'_>,
    site: &mut SiteRows,
    notes: &mut Vec<String>,
) -> Result<Vec<ReadColumn>> {
    let job = reducer.job;
    let kinds = totals(reducer.about(Subject::CellCounts), &site.kinds(), Precision::Counts).await?;
    site.reconcile(&kinds);
    let label = site.label();
    let rule = job.label_rule(kinds[label]);
    let varieties = varieties(reducer, site, &kinds, &rule).await?;
    let too_many = too_many_values(reducer, site, &kinds, &varieties, &rule).await?;

    let mut readings = Vec::new();
    for (column, role) in site.roles.iter().enumerate() {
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
            Reading::Mixed => return refuse_mixed(reducer, site, column).await,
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
    site.keep(&readings);
    ensure!(!is_table || site.features() > 0, "no column is left as a feature: {}", notes.join("; "));
    let columns = readings.into_iter().zip(kinds).map(|(reading, kinds)| ReadColumn { reading, kinds });
    Ok(columns.filter(|column| column.reading != Reading::LeftOut).collect())
}

/// Counted for text and for labels that may be classes, and otherwise zero.
async fn varieties(
    reducer: &mut TreeReducer<'_>,
    site: &SiteRows,
    kinds: &[Kinds],
    rule: &LabelRule<'_>,
) -> Result<Vec<Variety>> {
    let max_levels = reducer.job.secure.map(|limits| limits.max_levels);
    let most = max_levels.unwrap_or(limits::CATEGORIES);
    let variety = |column: usize| match site.roles[column].is_label() {
        true if !rule.must_be_quantity() => site
            .variety(column, if rule.may_be_quantity() { rule.most_classes() } else { rule.most_classes().min(most) }),
        false if kinds[column].holds_text() || site.roles[column].declared && max_levels.is_some() => {
            site.variety(column, most)
        }
        _ => Variety::default(),
    };
    let own: Vec<Variety> = (0..kinds.len()).map(variety).collect();
    totals(reducer, &own, Precision::Counts).await
}

/// For each column, whether it has too many values to be categories or classes.
///
/// The sum of the sites' counts is an upper bound. Where that is too many, the sites may still share their values, as
/// many small shards of one file do, so a sketch estimates how many they have together.
async fn too_many_values(
    reducer: &mut TreeReducer<'_>,
    site: &SiteRows,
    kinds: &[Kinds],
    varieties: &[Variety],
    rule: &LabelRule<'_>,
) -> Result<Vec<bool>> {
    let keep_ids = reducer.job.column_options.keep_ids;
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
    if reducer.job.secure.is_some() {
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
        let own: Vec<Sketch> = unsure.iter().map(|&column| site.sketch(column)).collect();
        let merge = |own: &mut Vec<Sketch>, other: Vec<Sketch>| {
            own.iter_mut().zip(&other).for_each(|(own, other)| own.merge(other))
        };
        for (&column, sketch) in unsure.iter().zip(reducer.about(Subject::Sketches).all_reduce(own, merge).await?) {
            // Labels that turn out to be too many after all are still a quantity, so doubt goes their way.
            let slack = if site.roles[column].is_label() { ESTIMATE_SLACK } else { 1.0 };
            too_many[column] = is_too_many(column, upper_bound(column).min(sketch.estimate() / slack));
        }
    }
    Ok(too_many)
}

/// Ends set-up. A site that has a word among the numbers names it, to its own operator alone.
pub(super) async fn refuse_mixed<T>(reducer: &mut TreeReducer<'_>, site: &SiteRows, column: usize) -> Result<T> {
    let own = site.kinds()[column];
    let job = reducer.job;
    let only_numbers = (own.number_sites > 0.0 && own.truths == 0.0).then_some(reducer.node);
    let numbers_at = match job.secure {
        Some(_) => None,
        None => reducer.all_reduce(only_numbers, |own, other| *own = own.or(other)).await?,
    };
    let refused = site.refuse_words(
        column,
        job.name(reducer.node),
        numbers_at.and_then(|node| job.topology.names().get(node)).map(String::as_str),
    );
    reducer
        .privately(&format!("a word in column {}, which holds numbers", quoted(&site.roles[column].name)), refused)?;
    // The others wait here for that site's error.
    reducer.sum(Vec::new()).await?;
    bail!("column {} mixes numbers and words; mend it, or pass --categorical", quoted(&site.roles[column].name))
}
