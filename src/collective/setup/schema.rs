//! Agreeing on the schema: each column's mean or categories, and the classes.

use super::selection::{self, Selected, loss_of_counts};
use super::survey::Form;
use super::totals::{self, ColumnTotals, FeatureMoments, Spread};
use super::{combinations, formula, guards};
use crate::base::error::{Result, ensure};
use crate::base::text::{listed, quoted};
use crate::collective::{Group, Subject};
use crate::data::schema::{
    File, Layout, Part, Recipe, Remarks, SiteRows, Survey, filled_note, number_warning, use_warning,
};
use crate::data::{ClassCount, Column, Input, RawRows, Schema, Target};
use crate::job::Job;

/// What all sites learn.
pub(super) struct Agreed {
    pub(super) schema: Schema,
    pub(super) rows: u64,
    pub(super) dropped_rows: u64,
    pub(super) imputed: u64,
    /// Empty for a quantity.
    pub(super) label_counts: Vec<ClassCount>,
    pub(super) deviations: Vec<f64>,
    /// Of each of a table's features, if no number is missing.
    pub(super) moments: Option<Vec<FeatureMoments>>,
    pub(super) has_binary_labels: bool,
    pub(super) has_weights: bool,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

/// Also returns the sites' rows, and what each finds odd in them beside the others'.
///
/// Under `--secure`, each guard comes before the sums that it protects.
pub(super) async fn agree(
    group: &mut Group<'_>,
    raws: Vec<Option<RawRows>>,
    survey: Survey,
    remarks: &mut Remarks,
) -> Result<(Agreed, Vec<SiteRows>)> {
    let job = group.job;
    let options = &job.column_options;
    let Selected { form, mut sites, read, boundaries, selection, mut notes, mut warnings } =
        selection::agree(group, raws, survey, remarks).await?;
    let mut all = totals::agree(group, &sites, &read, &mut notes).await?;
    // All have the same columns.
    let site = &sites[0];
    let label = &all[site.label()];
    let features = &all[..site.features()];
    let rows = label.moments.rows as u64;
    ensure!(
        rows > 0,
        "no row is left to train on; check --where and --row-weights, choose fewer columns with --columns, or do without --drop-incomplete"
    );
    let dropped_rows = selection.dropped_rows;
    if options.drop_incomplete && (dropped_rows > 0 || options.formula.is_none()) {
        notes.push(selection.note(rows));
    }
    let target = match label.spread {
        Spread::Levels { .. } => job.label_rule(label.kinds).decide(label.levels.names.clone(), &mut notes)?,
        Spread::Numbers { .. } => Target::Number,
    };
    let has_classes = target != Target::Number;
    notes.extend(negative_note(&target, label));

    examine(group, &sites, &all, form.layout(), remarks);
    warnings.extend(number_warnings(job, site, &all));
    let has_binary_labels = has_classes || label.kinds.not_binary == 0.0;
    let label_counts = if has_classes { class_counts(label) } else { Vec::new() };
    let imputed = features.iter().map(|totals| totals.moments.missing as u64).sum();
    note_columns(site, features, &mut notes);
    note_design(group, &sites, &mut notes, &mut warnings).await?;

    let mut recipe = None;
    if let Form::Table(layout) = &form
        && layout.formula.is_some()
    {
        let variables =
            Schema { input: table_input(job, layout.names.clone(), site, &all, None), target: target.clone() };
        let made = formula::recipe(job, layout, &variables, &boundaries)?;
        all = formula::expand(group, &mut sites, &made, &variables, &read, all).await?;
        recipe = Some(Box::new(made));
    }
    let site = &sites[0];
    let is_weighted_matrix = matches!(&form, Form::Libsvm(survey) if survey.is_weighted);
    let input = match form {
        Form::Libsvm(survey) => survey.libsvm_input(options, &mut notes)?,
        Form::Table(layout) => table_input(job, layout.names, site, &all, recipe),
    };
    let mut schema = Schema { input, target };
    guards::check_parameters(job, &schema, rows)?;
    combinations::check(group, &sites, &schema, &all).await?;
    if let (Some(weights), Input::Table { columns, .. }) = (&selection.weights, &mut schema.input) {
        guards::check_weights(group, weights).await?;
        totals::weigh_fills(group, &sites, weights, columns).await?;
    }

    let agreed = Agreed {
        deviations: all[..site.features()].iter().flat_map(ColumnTotals::deviations).collect(),
        moments: matches!(schema.input, Input::Table { .. })
            .then(|| totals::feature_moments(&all[..site.features()]))
            .flatten(),
        has_binary_labels,
        has_weights: is_weighted_matrix || schema.input.has_weights(),
        schema,
        rows,
        dropped_rows,
        imputed,
        label_counts,
        notes,
        warnings,
    };
    Ok((agreed, sites))
}

fn table_input(
    job: &Job,
    header: Vec<String>,
    site: &SiteRows,
    all: &[ColumnTotals],
    recipe: Option<Box<Recipe>>,
) -> Input {
    Input::Table {
        label: site.roles[site.label()].name.clone(),
        header,
        columns: columns_of(site, all),
        extras: site.extras(),
        missing: job.column_options.missing.clone(),
        recipe,
    }
}

/// What each site finds odd in its own cells beside the totals of `all`.
pub(super) fn examine(
    group: &Group<'_>,
    sites: &[SiteRows],
    all: &[ColumnTotals],
    layout: Option<&Layout>,
    remarks: &mut Remarks,
) {
    let job = group.job;
    // Sites differ in `site` by design.
    let is_compared =
        |&(column, _): &(usize, &ColumnTotals)| sites[0].roles[column].levels.as_deref() != Some(job.topology.names());
    for (node, site) in group.nodes().zip(sites).filter(|(_, site)| !site.dealt) {
        let compared = all.iter().enumerate().filter(is_compared);
        remarks.findings.extend(compared.filter_map(|(column, totals)| totals.compare(site, column, job.name(node))));
    }
    if layout.is_some() {
        for file in sites.chunk_by(SiteRows::shares_file).map(File) {
            all.iter()
                .enumerate()
                .for_each(|(column, totals)| file.examine(column, &totals.levels, &mut remarks.guesses));
        }
    }
}

/// Says which rows the model takes to belong together.
async fn note_design(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    notes: &mut Vec<String>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    const FEW_CLUSTERS: f64 = 30.0;
    let job = group.job;
    if job.has_strata_by_site() && job.topology.len() > 1 {
        notes.push(
            "each site is a stratum with a baseline hazard of its own, so no event time has left its site".into(),
        );
    }
    if job.column_options.cluster.is_some() {
        guards::check_clusters(group, sites).await?;
        let clusters = group.about(Subject::CellCounts).count(sites, |site| site.clusters() as f64).await?;
        ensure!(
            clusters > 1.0,
            "--cluster: all rows are in one cluster, which leaves nothing to estimate the errors from"
        );
        notes.push(format!(
            "the standard errors allow for {clusters} clusters, each within a site, with no adjustment for their number"
        ));
        warnings.extend(
            (clusters < FEW_CLUSTERS)
                .then(|| format!("with only {clusters} clusters, the standard errors tend to be too small")),
        );
    }
    Ok(())
}

/// The features, by the totals of `all` the site's columns.
fn columns_of(site: &SiteRows, all: &[ColumnTotals]) -> Vec<Column> {
    site.roles.iter().zip(&all[..site.features()]).map(|(role, totals)| totals.column(&role.name)).collect()
}

fn note_columns(site: &SiteRows, features: &[ColumnTotals], notes: &mut Vec<String>) {
    let columns = columns_of(site, features);
    for (column, totals) in columns.iter().zip(features) {
        if totals.moments.present() == 0.0 {
            notes.push(format!("column {} is empty", quoted(column.name())));
        }
    }
    let missing_cells: Vec<f64> = features.iter().map(|totals| totals.moments.missing).collect();
    notes.extend(filled_note(&columns, &missing_cells));
}

fn class_counts(label: &ColumnTotals) -> Vec<ClassCount> {
    let count = |(class, &rows): (&String, &f64)| ClassCount { class: class.clone(), rows: rows as u64 };
    label.levels.names.iter().zip(label.level_rows()).map(count).collect()
}

/// Of the columns that are read as numbers and do not look as they should.
pub(super) fn number_warnings(job: &Job, site: &SiteRows, all: &[ColumnTotals]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (role, totals) in site.roles.iter().zip(all) {
        let Spread::Numbers { squared_deviations } = totals.spread else { continue };
        warnings.extend(match role.part == Part::Feature {
            true => number_warning(role, &totals.kinds, &totals.moments, &totals.habits, squared_deviations),
            false => {
                use_warning(role, loss_of_counts(job).is_some(), &totals.kinds, &totals.moments, squared_deviations)
            }
        });
    }
    warnings
}

/// Where one label stands against several, one of those may mean that the outcome is unknown.
fn negative_note(target: &Target, label: &ColumnTotals) -> Option<String> {
    let (Target::Positive(positive) | Target::Event(positive)) = target else { return None };
    let others: Vec<ClassCount> = class_counts(label).into_iter().filter(|count| count.class != *positive).collect();
    let shown = listed(others.iter().map(|count| format!("{} ({} rows)", quoted(&count.class), count.rows)), 12);
    (others.len() > 1).then(|| {
        format!("{} stands against {shown}; if one of these means that the outcome is unknown, name it in --missing, with --drop-incomplete", quoted(positive))
    })
}
