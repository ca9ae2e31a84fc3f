//! Agreeing on the schema: each column's mean or categories, and the classes.

use super::survey::{self, Form};
use super::totals::{self, ColumnTotals, Spread};
use super::{columns, guards};
use crate::base::error::{Result, ensure};
use crate::base::text::quoted;
use crate::collective::{Group, Subject};
use crate::data::schema::{Finding, Layout, SiteRows, filled_note, number_warning};
use crate::data::{ClassCount, Column, ColumnOptions, Input, RawRows, Schema, Target};
use crate::objective::Labels;

/// What all sites learn.
pub(super) struct Agreed {
    pub(super) schema: Schema,
    pub(super) rows: u64,
    pub(super) dropped_rows: u64,
    pub(super) imputed: u64,
    /// Empty for a quantity.
    pub(super) label_counts: Vec<ClassCount>,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

/// Also returns the sites' rows, and what each finds odd in them beside the others'.
///
/// Under `--secure`, each guard comes before the sums that it protects.
pub(super) async fn agree(
    group: &mut Group<'_>,
    raws: Vec<Option<RawRows>>,
    findings: &mut Vec<Finding>,
) -> Result<(Agreed, Vec<SiteRows>)> {
    let job = group.job;
    let options = &job.column_options;
    let mut notes = Vec::new();
    let form = survey::agree(group, &raws, &mut notes).await?;
    let mut sites = group.privately("a column that is lacking or cannot be read", raws, |_, raw| {
        SiteRows::new(raw, form.layout(), options)
    })?;
    let read = columns::read(group, &mut sites, &mut notes).await?;
    let Selection { dropped_rows, weights } = select_rows(group, &mut sites).await?;

    guards::check_cells(group, &sites).await?;
    let all = totals::agree(group, &sites, &read, &mut notes).await?;
    // All have the same columns.
    let site = &sites[0];
    let label = &all[site.label()];
    let features = &all[..site.features()];
    let rows = label.moments.rows as u64;
    ensure!(
        rows > 0,
        "no row is left to train on; check --row-weights, choose fewer columns with --columns, or do without --drop-incomplete"
    );
    if options.drop_incomplete {
        notes.push(format!(
            "{dropped_rows} of {} rows lack a value or the label, and are left out",
            rows + dropped_rows
        ));
    }
    let target = match label.spread {
        Spread::Levels { .. } => job.label_rule(label.kinds).decide(label.levels.clone(), &mut notes)?,
        Spread::Numbers { .. } => Target::Number,
    };
    let has_classes = target != Target::Number;
    guards::check_levels(job, &site.roles, if has_classes { &all } else { features })?;

    let input = match form {
        Form::Libsvm(survey) => survey.libsvm_input(options, &mut notes)?,
        Form::Table(layout) => table_input(layout, site, features, options, &mut notes),
    };
    let mut schema = Schema { input, target };
    guards::check_model(group, &sites, &schema, rows).await?;
    if let (Some(weights), Input::Table { columns, .. }) = (&weights, &mut schema.input) {
        totals::weigh_fills(group, &sites, weights, columns).await?;
    }

    for (node, site) in group.nodes().zip(&sites).filter(|(_, site)| !site.dealt) {
        findings
            .extend(all.iter().enumerate().filter_map(|(column, totals)| totals.compare(site, column, job.name(node))));
    }
    let agreed = Agreed {
        schema,
        rows,
        dropped_rows,
        imputed: features.iter().map(|totals| totals.moments.missing as u64).sum(),
        label_counts: if has_classes { class_counts(label) } else { Vec::new() },
        notes,
        warnings: number_warnings(site, features),
    };
    Ok((agreed, sites))
}

/// The rows that are trained on.
struct Selection {
    /// For lack of a value, at all sites.
    dropped_rows: u64,
    /// Each site's, if the job has weights.
    weights: Option<Vec<Vec<f64>>>,
}

/// Leaves out the rows that the job does without, and checks the labels of the rest.
async fn select_rows(group: &mut Group<'_>, sites: &mut [SiteRows]) -> Result<Selection> {
    let job = group.job;
    let mut dropped_rows = 0;
    if job.column_options.drop_incomplete {
        let dropped: Vec<usize> = sites.iter_mut().map(SiteRows::drop_incomplete).collect();
        dropped_rows = group.about(Subject::CellCounts).count(&dropped, |&rows| rows as f64).await? as u64;
    }
    let weights = group.privately("a weight", &mut *sites, |_, site| site.weigh())?.into_iter().collect();
    group.privately("a missing label", &*sites, |_, site| site.check_labelled())?;
    if let Some(loss) = job.choices.loss.filter(|loss| loss.description().labels == Labels::Counts) {
        group.privately("a count below 0", &*sites, |_, site| site.check_counts(loss))?;
    }
    Ok(Selection { dropped_rows, weights })
}

fn table_input(
    Layout { names, label, .. }: Layout,
    site: &SiteRows,
    features: &[ColumnTotals],
    options: &ColumnOptions,
    notes: &mut Vec<String>,
) -> Input {
    let columns: Vec<Column> =
        site.roles.iter().zip(features).map(|(role, totals)| totals.column(&role.name)).collect();
    for (column, totals) in columns.iter().zip(features) {
        if totals.moments.present() == 0.0 {
            notes.push(format!("column {} is empty", quoted(column.name())));
        }
    }
    let missing_cells: Vec<f64> = features.iter().map(|totals| totals.moments.missing).collect();
    notes.extend(filled_note(&columns, &missing_cells));
    Input::Table {
        label: names[label].clone(),
        header: names,
        columns,
        extras: site.extras(),
        missing: options.missing.clone(),
    }
}

fn class_counts(label: &ColumnTotals) -> Vec<ClassCount> {
    let count = |(class, &rows): (&String, &f64)| ClassCount { class: class.clone(), rows: rows as u64 };
    label.levels.iter().zip(label.level_rows()).map(count).collect()
}

/// Of the features that are read as numbers and look like no quantity.
fn number_warnings(site: &SiteRows, features: &[ColumnTotals]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (role, totals) in site.roles.iter().zip(features) {
        if let Spread::Numbers { squared_deviations } = totals.spread {
            warnings.extend(number_warning(role, &totals.kinds, &totals.moments, squared_deviations));
        }
    }
    warnings
}
