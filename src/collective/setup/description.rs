//! Describing columns, from the sums that a model's set-up starts with and under the same guards.

use super::guards::{self, check_counts, too_few};
use super::schema;
use super::selection::{self, Selected};
use super::totals::{self, ColumnTotals, Spread};
use crate::base::error::{Result, ensure};
use crate::base::parallel;
use crate::base::text::quoted;
use crate::collective::{Group, Subject};
use crate::data::RawRows;
use crate::data::schema::{GroupSums, GroupedRows, Remarks, SiteRows, Survey};
use crate::model::{ColumnFigures, DescribedColumn, Description, RowGroup};

const MOST_GROUPS: usize = 100;

pub(super) async fn describe(group: &mut Group<'_>, raws: Vec<Option<RawRows>>, survey: Survey) -> Result<Description> {
    let job = group.job;
    let describing = job.describing.as_ref().expect("the job is a description");
    let mut remarks = Remarks::default();
    let Selected { form, mut sites, read, selection, mut notes, mut warnings, .. } =
        selection::agree(group, raws, survey, &mut remarks).await?;
    let all = totals::agree(group, &sites, &read, &mut notes).await?;
    let rows = all[sites[0].label()].moments.rows;
    ensure!(rows > 0.0, "no row is left to describe; check --where and --drop-incomplete");
    notes.extend((selection.dropped_rows > 0).then(|| selection.note(rows as u64)));
    notes.extend(describing.passes_over_weights.then(|| "each row counts once, whatever its weight".into()));
    let all = &all[..sites[0].features()];
    schema::examine(group, &sites, all, form.layout(), &mut remarks);
    warnings.extend(schema::number_warnings(job, &sites[0], all));
    remarks.guesses.notes.extend(sites.iter_mut().flat_map(SiteRows::take_notes));
    remarks.publish(&mut notes, &mut warnings);

    let roles = &sites[0].roles;
    let variables =
        form.layout().and_then(|layout| layout.formula.as_ref()).map_or(&[][..], |bound| &bound.frame.variables);
    // `factor(sex)` is shown as `sex`.
    let name = |column: usize| {
        let variable = variables.iter().find(|variable| variable.name == roles[column].name);
        variable.and_then(|variable| variable.column()).unwrap_or(&roles[column].name).to_owned()
    };
    let by = describing.place_of_by(roles);
    let described: Vec<usize> =
        (0..all.len()).filter(|&column| Some(column) != by || describing.describes_by).collect();
    let mut groups = vec![RowGroup { name: None, rows: rows as u64 }];
    let mut columns: Vec<DescribedColumn> = described
        .iter()
        .map(|&column| DescribedColumn {
            name: name(column),
            levels: all[column].levels.names.clone(),
            by_group: vec![in_all_rows(&all[column])],
        })
        .collect();
    if let Some(by) = by {
        let levels = &all[by].levels.names;
        ensure!(
            (1..=MOST_GROUPS).contains(&levels.len()),
            "by: {} must hold from 1 to {MOST_GROUPS} categories; cut() makes them of numbers",
            quoted(&name(by))
        );
        groups.extend(
            levels
                .iter()
                .zip(all[by].level_rows())
                .map(|(level, &rows)| RowGroup { name: Some(level.clone()), rows: rows as u64 }),
        );
        let ungrouped = all[by].moments.missing;
        notes.extend(
            (ungrouped > 0.0).then(|| format!("{ungrouped} rows lack {}, and are in no group", quoted(&name(by)))),
        );
        let by_group = within_groups(group, &sites, all, &described, by).await?;
        columns.iter_mut().zip(by_group).for_each(|(column, figures)| column.by_group.extend(figures));
    }
    let overflows =
        |figures: &ColumnFigures| figures.mean.iter().chain(&figures.std_deviation).any(|figure| !figure.is_finite());
    for column in &columns {
        ensure!(
            !column.by_group.iter().any(overflows),
            "column {}: its values are so large that their squares overflow",
            quoted(&column.name)
        );
    }
    Ok(Description { by: by.map(name), groups, columns, notes, warnings })
}

fn figures(rows: f64, sums: &GroupSums, squared_deviations: f64) -> ColumnFigures {
    let numbers = if sums.level_rows.is_empty() { sums.present } else { 0.0 };
    ColumnFigures {
        missing: (rows - sums.present) as u64,
        mean: (numbers > 0.0).then(|| sums.sum / numbers),
        std_deviation: (numbers > 1.0).then(|| (squared_deviations / (numbers - 1.0)).sqrt()),
        counts: sums.level_rows.iter().map(|&rows| rows as u64).collect(),
    }
}

fn in_all_rows(totals: &ColumnTotals) -> ColumnFigures {
    let sums = GroupSums {
        present: totals.moments.present(),
        sum: totals.moments.sum,
        level_rows: totals.level_rows().to_vec(),
    };
    let squares = if let Spread::Numbers { squared_deviations } = totals.spread { squared_deviations } else { 0.0 };
    figures(totals.moments.rows, &sums, squares)
}

/// For each of the `described` columns, its figures in each level of the column `by`.
async fn within_groups(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    all: &[ColumnTotals],
    described: &[usize],
    by: usize,
) -> Result<Vec<Vec<ColumnFigures>>> {
    let grouped = parallel::map(sites, |site| GroupedRows::new(site, by, &all[by].levels.names));
    check_groups(group, sites, &grouped, all, described, by).await?;
    let own =
        |rows: &GroupedRows| described.iter().map(|&column| rows.sums(column, &all[column].levels.names)).collect();
    let sums: Vec<Vec<GroupSums>> = group.about(Subject::GroupSums).sum(&grouped, own).await?;
    let own = |rows: &GroupedRows| {
        let squares = |(&column, sums): (&usize, &Vec<GroupSums>)| {
            let is_numeric = all[column].levels.names.is_empty();
            let deviation = |group: usize, number: f64| {
                if is_numeric { number - sums[group].sum / sums[group].present } else { 0.0 }
            };
            rows.sum_of(column, |group, number| deviation(group, number) * deviation(group, number))
        };
        described.iter().zip(&sums).map(squares).collect()
    };
    let squares: Vec<Vec<f64>> = group.sum(&grouped, own).await?;
    let of_column = |(sums, squares): (&Vec<GroupSums>, Vec<f64>)| {
        all[by]
            .level_rows()
            .iter()
            .zip(sums)
            .zip(squares)
            .map(|((&rows, sums), squares)| figures(rows, sums, squares))
            .collect()
    };
    Ok(sums.iter().zip(squares).map(of_column).collect())
}

/// No group's sum of a column may rest on few rows. Nor may that of the rows in no group, which is the rest of the whole.
async fn check_groups(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    grouped: &[GroupedRows<'_>],
    all: &[ColumnTotals],
    described: &[usize],
    by: usize,
) -> Result<()> {
    let Some(limits) = guards::limits(group.job) else { return Ok(()) };
    // The sum of a column of 0 and 1 is only a count.
    let is_measured = |column: &usize| all[*column].levels.names.is_empty() && all[*column].kinds.not_binary > 0.0;
    let measured: Vec<usize> = described.iter().copied().filter(is_measured).collect();
    let own = |rows: &GroupedRows| {
        measured.iter().flat_map(|&column| rows.sum_of(column, |_, number| f64::from(number != 0.0))).collect()
    };
    let levels = &all[by].levels.names;
    let told = |place: usize| {
        let [column, by] =
            [measured[place / (levels.len() + 1)], by].map(|column| quoted(&sites[0].roles[column].name));
        let rows = levels.get(place % (levels.len() + 1)).map_or("missing".into(), |level| quoted(level));
        format!("where {by} is {rows}, column {column} has a value other than 0 in {}", too_few(limits))
    };
    check_counts(group, limits, parallel::map(grouped, own), &told, &|_| None).await
}
