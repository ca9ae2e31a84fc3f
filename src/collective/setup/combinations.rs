//! Under `--secure`: refusing columns that together single out a few rows, before any sum joins them with a number.

use super::guards::{check_counts, limits, too_few};
use super::totals::ColumnTotals;
use crate::base::error::{Result, input};
use crate::base::figures::figures;
use crate::base::limits::NEWTON_PARAMETERS;
use crate::base::parallel;
use crate::base::text::{listed, quoted};
use crate::collective::refusal::{Objection, Reasons};
use crate::collective::{Group, Subject};
use crate::data::schema::{Cut, FewValues, Indicators, Lit, SiteRows};
use crate::data::{Input, Schema};
use crate::job::Secure;
use crate::secure::{JointCounts, singles_out};

figures! {
    struct Centre {
        rows: f64,
        sum: f64,
    }
}

/// `totals` are those of the sites' columns.
pub(super) async fn check(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    schema: &Schema,
    totals: &[ColumnTotals],
) -> Result<()> {
    let Some(limits) = limits(group.job) else { return Ok(()) };
    let values: Vec<Vec<FewValues>> = parallel::map(sites, |site| site.few_values(&schema.input));
    let label = values[0].len() - 1;
    let name = |column: usize| match &schema.input {
        Input::Libsvm { .. } if column == label => "the label".to_owned(),
        Input::Libsvm { index_base, .. } => format!("feature {}", column + *index_base as usize),
        Input::Table { .. } => format!("column {}", quoted(&sites[0].roles[column].name)),
    };
    if matches!(schema.input, Input::Libsvm { .. }) {
        let nonzero = |own: &Vec<FewValues>| own[..label].iter().map(|feature| feature.nonzero_rows).collect();
        let told = |feature: usize| format!("{} has one value in all but {}", name(feature), too_few(limits));
        check_counts(group, limits, values.iter().map(nonzero).collect(), &told, &|_| None).await?;
    }
    let indicators = indicators(group, &values, schema, totals).await?;
    let columns: Vec<usize> = indicators.iter().flat_map(|own| vec![own.column; own.cut.width()]).collect();
    let rows: Vec<Vec<Vec<Lit>>> = parallel::map(sites, |site| site.indicator_rows(&schema.input, &indicators));
    check_indicators(group, limits, &rows, &columns, &name).await
}

/// Of the categories, the classes and the two-valued columns. `values` are by site and column.
pub(super) async fn indicators(
    group: &mut Group<'_>,
    values: &[Vec<FewValues>],
    schema: &Schema,
    totals: &[ColumnTotals],
) -> Result<Vec<Indicators>> {
    let mut indicators = schema.level_indicators(values[0].len() - 1);
    indicators.extend(two_valued(group, values, &indicators).await?);
    let first_in_table = values[0].len() - totals.len();
    indicators.retain(|own| own.column.checked_sub(first_in_table).is_none_or(|column| !totals[column].is_constant()));
    Ok(indicators)
}

/// `rows` are by site. `columns` has each indicator's, after the constant.
pub(super) async fn check_indicators(
    group: &mut Group<'_>,
    limits: Secure,
    rows: &[Vec<Vec<Lit>>],
    columns: &[usize],
    name: Naming<'_>,
) -> Result<()> {
    let alone = |column: usize| format!("{} has two values, and one of them has {}", name(column), too_few(limits));
    match columns.len() {
        0 => Ok(()),
        // No Hessian is summed of so many, and their table would be larger than any message of the run.
        NEWTON_PARAMETERS.. => {
            let counts = rows.iter().map(|rows| ones_and_zeros(rows, columns.len())).collect();
            check_counts(group, limits, counts, &|place| alone(columns[place % columns.len()]), &|_| None).await
        }
        _ => check_together(group, limits, rows, columns, name, &alone).await,
    }
}

/// The columns of numbers in which no site has more than two values, each cut at its mean. Those `with_levels` are not.
async fn two_valued(
    group: &mut Group<'_>,
    values: &[Vec<FewValues>],
    with_levels: &[Indicators],
) -> Result<Vec<Indicators>> {
    let numeric: Vec<usize> =
        (0..values[0].len()).filter(|&column| with_levels.iter().all(|own| own.column != column)).collect();
    let has_more = |own: &Vec<FewValues>| numeric.iter().map(|&column| f64::from(own[column].has_more)).collect();
    let sites_with_more: Vec<f64> = group.about(Subject::RareValues).count(values, has_more).await?;
    let few: Vec<usize> =
        numeric.iter().zip(sites_with_more).filter(|(_, sites)| *sites == 0.0).map(|(&column, _)| column).collect();
    if few.is_empty() {
        return Ok(Vec::new());
    }
    let centre = |column: &FewValues| Centre { rows: column.rows, sum: column.sum };
    let centres: Vec<Centre> =
        group.sum(values, |own| few.iter().map(|&column| centre(&own[column])).collect()).await?;
    let cut =
        |(column, centre): (usize, Centre)| Indicators { column, cut: Cut::At(centre.sum / centre.rows.max(1.0)) };
    Ok(few.into_iter().zip(centres).map(cut).collect())
}

/// The rows in which each indicator but the constant is 1, and then those in which it is 0.
fn ones_and_zeros(rows: &[Vec<Lit>], indicators: usize) -> Vec<f64> {
    let mut ones = vec![0.0; indicators];
    rows.iter().flat_map(|row| &row[1..]).for_each(|lit| ones[lit.place - 1] += lit.value.floor());
    let zeros: Vec<f64> = ones.iter().map(|ones| rows.len() as f64 - ones).collect();
    [ones, zeros].concat()
}

type Naming<'a> = &'a (dyn Fn(usize) -> String + Sync);

/// Each site tests the table of the others' rows, and its own rows against the table of all.
async fn check_together(
    group: &mut Group<'_>,
    limits: Secure,
    rows: &[Vec<Vec<Lit>>],
    columns: &[usize],
    name: Naming<'_>,
    alone: Naming<'_>,
) -> Result<()> {
    let size = 1 + columns.len();
    let quarters: Vec<f64> =
        group.about(Subject::JointCounts).count(rows, |rows| JointCounts::of(rows, size).quarters()).await?;
    let all = JointCounts::from_quarters(&quarters, size);
    let inverse = all.inverse();
    let together = |names: String| format!("{names} together single out {}", too_few(limits));
    let objection = |rows: &Vec<Vec<Lit>>| {
        let of_others = all.without(&JointCounts::of(rows, size)).rare_combination(limits.min_count as f64);
        let parts = of_others.or_else(|| rows.iter().find_map(|ones| singles_out(&inverse, ones)))?;
        let parts: Vec<usize> = parts.into_iter().filter_map(|place| place.checked_sub(1)).collect();
        let mut named: Vec<usize> = parts.iter().map(|&place| columns[place]).collect();
        named.sort_unstable();
        named.dedup();
        let first = *parts.first()?;
        Some(match named[..] {
            [_] => Objection { reason: first, detail: None },
            _ => {
                let detail = input!("{}", together(listed(named.into_iter().map(name), 8)));
                Objection { reason: columns.len() + first, detail: Some(detail) }
            }
        })
    };
    let told = |reason: usize| match reason.checked_sub(columns.len()) {
        None => alone(columns[reason]),
        Some(place) => together(format!("{} and other columns", name(columns[place]))),
    };
    group.unless_any_objects(parallel::map(rows, objection), Reasons { count: 2 * columns.len(), told: &told }).await
}
