//! Agreeing on the schema: each column's mean or categories, and the classes.

use super::survey::{self, Form};
use super::totals::{self, ColumnTotals, Spread};
use super::{columns, combinations, expressions, formula, guards};
use crate::base::error::{Result, ensure};
use crate::base::text::{listed, quoted};
use crate::collective::{Group, Subject};
use crate::data::schema::{
    File, Layout, Part, Recipe, Remarks, SiteRows, Siting, filled_note, number_warning, use_warning,
};
use crate::data::{ClassCount, Column, Input, Mark, RawRows, Schema, Target};
use crate::job::Job;
use crate::objective::{Labels, Loss};

/// What all sites learn.
pub(super) struct Agreed {
    pub(super) schema: Schema,
    pub(super) rows: u64,
    pub(super) dropped_rows: u64,
    pub(super) imputed: u64,
    /// Empty for a quantity.
    pub(super) label_counts: Vec<ClassCount>,
    pub(super) deviations: Vec<f64>,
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
    remarks: &mut Remarks,
) -> Result<(Agreed, Vec<SiteRows>)> {
    let job = group.job;
    let options = &job.column_options;
    let mut notes = Vec::new();
    let form = survey::agree(group, &raws, &mut notes).await?;
    let marks = form.layout().map(|layout| options.missing.marks(&layout.names)).unwrap_or_default();
    let read_site = |node: usize, raw: Option<RawRows>| {
        let siting =
            Siting { own: job.name(node), all: job.topology.names(), is_guarded: guards::limits(job).is_some() };
        SiteRows::new(raw, form.layout(), &marks, siting)
    };
    // An expression can be made to fail on one row, so its site is not named.
    let mut sites = match options.formula.is_some() || options.condition.is_some() {
        true => group.discreetly("a column or an expression that cannot be read", raws, read_site).await?,
        false => group.privately("a column that is lacking or cannot be read", raws, read_site)?,
    };
    remarks.guesses.warnings.extend(sites.iter_mut().flat_map(SiteRows::take_warnings));
    guards::check_own_rows(group, &sites).await?;
    if options.condition.is_some() {
        guards::check_condition(group, &sites).await?;
        let unselected = group.about(Subject::CellCounts).count(&sites, |site| site.unselected_rows() as f64).await?;
        notes.push(format!("--where leaves out {unselected} rows"));
    }
    guards::check_marks(group, &sites, &marks).await?;
    let mut warnings = idle_marks(group, &sites, &marks, remarks).await?;
    let bound = form.layout().and_then(|layout| layout.formula.as_ref());
    let boundaries = match bound {
        Some(bound) => formula::boundaries(group, &sites, bound).await?,
        None => Vec::new(),
    };
    let read = columns::read(group, &mut sites, &mut notes).await?;
    let Selection { dropped_rows, weights } = select_rows(group, &mut sites).await?;

    expressions::check_parts(group, &sites).await?;
    guards::check_cells(group, &sites).await?;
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
    if options.drop_incomplete && (dropped_rows > 0 || bound.is_none()) {
        notes.push(format!(
            "{dropped_rows} of {} rows lack a value or the label, and are left out",
            rows + dropped_rows
        ));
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
    if let Some((layout, bound)) = form.layout().zip(bound) {
        let made = formula::recipe(group, layout, bound, columns_of(&sites[0], &all), &boundaries)?;
        let input = table_input(job, layout.names.clone(), &sites[0], &all, None);
        expressions::check_products(group, &sites, &made, &Schema { input, target: target.clone() }, &all).await?;
        all = formula::expand(group, &mut sites, &made, &read, all).await?;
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
    if let (Some(weights), Input::Table { columns, .. }) = (&weights, &mut schema.input) {
        guards::check_weights(group, weights).await?;
        totals::weigh_fills(group, &sites, weights, columns).await?;
    }

    let agreed = Agreed {
        deviations: all[..site.features()].iter().flat_map(ColumnTotals::deviations).collect(),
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
fn examine(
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
    let rows_before: Vec<usize> = sites.iter().map(SiteRows::rows).collect();
    let drops = job.column_options.drop_incomplete;
    let dropped: Vec<usize> = sites.iter_mut().map(|site| if drops { site.drop_incomplete() } else { 0 }).collect();
    let mut weights = None;
    if sites[0].extras().iter().any(|extra| extra.kind.is_weight()) {
        weights = group.discreetly("a weight", &mut *sites, |_, site| site.weigh()).await?.into_iter().collect();
    }
    guards::check_selection(group, sites, &rows_before).await?;
    let mut dropped_rows = 0;
    if drops {
        dropped_rows = group.about(Subject::CellCounts).count(&dropped, |&rows| rows as f64).await? as u64;
    } else {
        group.discreetly("a missing label", &*sites, |_, site| site.check_labelled()).await?;
    }
    if let Some(loss) = loss_of_counts(job) {
        group.discreetly("a count below 0", &*sites, |_, site| site.check_counts(loss)).await?;
    }
    Ok(Selection { dropped_rows, weights })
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

/// The job's loss, if it takes the labels as they are for counts.
fn loss_of_counts(job: &Job) -> Option<Loss> {
    job.choices.loss.filter(|loss| loss.description().labels == Labels::Counts && job.column_options.positive.is_none())
}

/// Of the columns that are read as numbers and do not look as they should.
fn number_warnings(job: &Job, site: &SiteRows, all: &[ColumnTotals]) -> Vec<String> {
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

/// Warnings of the entries of `--missing` and `--not-missing` that match no cell.
///
/// Under `--secure` a total would tell whether any site holds a value, so each site speaks only of its own cells.
async fn idle_marks(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    marks: &[Mark],
    remarks: &mut Remarks,
) -> Result<Vec<String>> {
    if marks.is_empty() {
        return Ok(Vec::new());
    }
    let warnings = |is_idle: &dyn Fn(usize) -> bool| -> Vec<String> {
        let warning = |mark: &Mark| {
            let flag = if mark.is_missing { "--missing" } else { "--not-missing" };
            format!("{flag}: {} matches no cell of the columns that are used", quoted(&mark.given))
        };
        (0..marks.len()).filter(|&place| is_idle(place)).map(|place| warning(&marks[place])).collect()
    };
    if group.job.secure().is_none() {
        let cells = group.about(Subject::CellCounts).count(sites, |site| site.marked_cells(marks.len())).await?;
        return Ok(warnings(&|place| cells[place] == 0.0));
    }
    let own = warnings(&|place| sites.iter().all(|site| site.marked_cells(marks.len())[place] == 0.0));
    remarks.guesses.warnings.extend(own.into_iter().map(|warning| format!("{}: {warning}", sites[0].origin())));
    Ok(Vec::new())
}
