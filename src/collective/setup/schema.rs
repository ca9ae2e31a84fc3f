//! Agreeing on the schema: each column's mean or categories, and the classes.

use super::columns::{self, ReadColumn, totals};
use super::guards;
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::base::text::quoted;
use crate::collective::Group;
use crate::collective::Subject;
use crate::data::schema::{
    Finding, Layout, Moments, Reading, SiteRows, Spellings, Survey, filled_note, number_warning,
};
use crate::data::{ClassCount, Column, Input, RawRows, Schema, Target};
use crate::secure::Precision;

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

/// One column's totals over the rows that are trained on.
struct ColumnTotals {
    read: ReadColumn,
    moments: Moments,
    /// Of numbers.
    squared_deviations: f64,
    /// Of categories or classes: their names, their rows, and the number of sites that have them all.
    levels: Vec<String>,
    counts: Vec<f64>,
    complete_sites: f64,
}

/// Also returns the sites' rows, and what each finds odd in them beside the others'.
pub(super) async fn agree(
    group: &mut Group<'_>,
    raws: Vec<Option<RawRows>>,
    findings: &mut Vec<Finding>,
) -> Result<(Agreed, Vec<SiteRows>)> {
    let job = group.job;
    let options = &job.column_options;
    let mut notes = Vec::new();
    let mut survey = survey(group, &raws).await?;
    let layout = survey.layout(options, &mut notes)?;
    if job.secure.is_some() && layout.is_none() {
        survey.index_range = index_range_by_counts(group, &raws).await?;
    }
    let mut sites = group.privately("a column that is lacking or cannot be read", raws, |_, raw| {
        SiteRows::new(raw, layout.as_ref(), options)
    })?;
    let read = columns::read(group, &mut sites, &mut notes).await?;

    let mut dropped_rows = 0;
    if options.drop_incomplete {
        let dropped: Vec<usize> = sites.iter_mut().map(SiteRows::drop_incomplete).collect();
        dropped_rows =
            group.about(Subject::CellCounts).count(&dropped, |&rows: &usize| vec![rows as f64]).await?[0] as u64;
    }
    let weights: Option<Vec<Vec<f64>>> =
        group.privately("a weight", &mut sites, |_, site| site.weigh())?.into_iter().collect();
    group.privately("a missing label", &sites, |_, site| site.check_labelled())?;
    if job.counts_events() {
        group.privately("a count below 0", &sites, |_, site| site.check_counts())?;
    }
    if let Some(limits) = job.secure {
        guards::check_cells(group, limits, &sites).await?;
    }
    let all = column_totals(group, &sites, read, &mut notes).await?;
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

    let target = match label.read.reading {
        Reading::Categories => job.label_rule(label.read.kinds).decide(label.levels.clone(), &mut notes)?,
        _ => Target::Number,
    };
    if let Some(limits) = job.secure {
        let used = if target == Target::Number { features } else { &all };
        site.roles
            .iter()
            .zip(used)
            .try_for_each(|(role, totals)| guards::check_levels(limits, role, &totals.levels, &totals.counts))?;
    }
    let input = match layout {
        None => survey.libsvm_input(options, &mut notes)?,
        Some(Layout { names, label, .. }) => {
            let columns: Vec<Column> =
                site.roles.iter().zip(features).map(|(role, totals)| totals.column(&role.name)).collect();

            let empty = columns.iter().zip(features).filter(|(_, totals)| totals.moments.present() == 0.0);
            notes.extend(empty.map(|(column, _)| format!("column {} is empty", quoted(column.name()))));
            notes.extend(filled_note(
                &columns,
                &features.iter().map(|totals| totals.moments.missing).collect::<Vec<_>>(),
            ));
            Input::Table {
                label: names[label].clone(),
                header: names,
                columns,
                extras: site.extras(),
                missing: options.missing.clone(),
            }
        }
    };
    let mut schema = Schema { input, target };
    if let Some(limits) = job.secure {
        guards::check_model(group, limits, &sites, &schema, rows).await?;
    }
    if let (Some(weights), Input::Table { columns, .. }) = (&weights, &mut schema.input) {
        weigh_fills(group, &sites, weights, columns).await?;
    }
    let numbers = site.roles.iter().zip(features).filter(|(_, totals)| totals.read.reading == Reading::Numbers);
    let warnings = numbers
        .filter_map(|(role, totals)| {
            number_warning(role, &totals.read.kinds, &totals.moments, totals.squared_deviations)
        })
        .collect();
    for (node, site) in group.nodes().zip(&sites).filter(|(_, site)| !site.dealt) {
        findings
            .extend(all.iter().enumerate().filter_map(|(column, totals)| totals.compare(site, column, job.name(node))));
    }
    let class_count = |(class, &rows): (&String, &f64)| ClassCount { class: class.clone(), rows: rows as u64 };
    let label_counts =
        label.levels.iter().zip(&label.counts).filter(|_| schema.target != Target::Number).map(class_count).collect();
    let imputed = features.iter().map(|totals| totals.moments.missing as u64).sum();
    Ok((Agreed { schema, rows, dropped_rows, imputed, label_counts, notes, warnings }, sites))
}

async fn survey(group: &mut Group<'_>, raws: &[Option<RawRows>]) -> Result<Survey> {
    let job = group.job;
    let mut own =
        group.privately("having no rows", raws, |node, raw| Survey::of(raw.as_ref(), node, job.name(node)))?;
    if job.secure.is_some() {
        group.privately("a first line that may be a row", raws, |_, raw| {
            raw.iter().try_for_each(RawRows::check_header_is_certain)
        })?;
        own.iter_mut().for_each(|survey| survey.index_range = None);
    }
    let survey = group
        .about(Subject::ColumnNames)
        .reduce(&own, Survey::clone, |own, other| own.merge(other, &job.column_options))
        .await?;
    group.broadcast(survey).await
}

/// The range of the LIBSVM indices, a byte at a time, from how many sites reach each bound. A maximum cannot be masked.
async fn index_range_by_counts(group: &mut Group<'_>, raws: &[Option<RawRows>]) -> Result<Option<[u32; 2]>> {
    let ranges: Vec<Option<[u32; 2]>> = raws.iter().map(|raw| raw.as_ref()?.index_range()).collect();
    let any_and_zero = |own: &Option<[u32; 2]>| vec![own.is_some().into(), matches!(own, Some([0, _])).into()];
    let sites = group.about(Subject::GreatestIndex).count(&ranges, any_and_zero).await?;
    let mut greatest = 0;
    for shift in [24, 16, 8, 0] {
        let reaches = |own: &Option<[u32; 2]>| {
            (1..256).map(|byte| f64::from(own.is_some_and(|[_, own]| own >= greatest | byte << shift))).collect()
        };
        let reached = group.count(&ranges, reaches).await?;
        greatest |= (reached.iter().filter(|&&sites| sites > 0.0).count() as u32) << shift;
    }
    Ok((sites[0] > 0.0).then_some([u32::from(sites[1] == 0.0), greatest]))
}

/// Makes each column's mean or commonest category that of the rows repeated by their weights.
async fn weigh_fills(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    weights: &[Vec<f64>],
    columns: &mut [Column],
) -> Result<()> {
    let own = |&place: &usize| {
        let sums = columns.iter().enumerate().flat_map(|(number, column)| match column {
            Column::Number { .. } => sites[place].weighted_sums(number, &[], &weights[place]),
            Column::Category { levels, .. } => sites[place].weighted_sums(number, levels, &weights[place]),
        });
        sums.collect()
    };
    let sums = group.sum(&(0..sites.len()).collect::<Vec<_>>(), own).await?;
    let mut rest = &sums[..];
    for column in columns {
        match column {
            Column::Number { fill, .. } => {
                *fill = if rest[0] > 0.0 { rest[1] / rest[0] } else { 0.0 };
                rest = &rest[2..];
            }
            Column::Category { levels, fill, .. } => {
                *fill = commonest(&rest[..levels.len()]).unwrap_or(0);
                rest = &rest[levels.len()..];
            }
        }
    }
    Ok(())
}

/// Of equals, the first.
fn commonest(counts: &[f64]) -> Option<usize> {
    (0..counts.len()).rev().max_by(|&a, &b| counts[a].total_cmp(&counts[b]))
}

async fn column_totals(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    read: Vec<ReadColumn>,
    notes: &mut Vec<String>,
) -> Result<Vec<ColumnTotals>> {
    let moments = totals(group.about(Subject::ColumnSums), sites, SiteRows::moments, Precision::Full).await?;
    let has_levels = |column: usize| read[column].reading == Reading::Categories;
    let own = |site: &SiteRows| {
        (0..read.len())
            .map(|column| if has_levels(column) { site.spellings(column) } else { Spellings::default() })
            .collect()
    };
    let merge = |own: &mut Vec<Spellings>, other: Vec<Spellings>| {
        own.iter_mut().zip(other).for_each(|(own, other)| own.merge(other, limits::CATEGORIES));
    };
    let spellings = group.about(Subject::CategoryNames).all_reduce(sites, own, merge).await?;

    let mut all_levels = Vec::new();
    for (column, (role, spellings)) in sites[0].roles.iter().zip(&spellings).enumerate() {
        let place = if role.is_label() { "the labels".to_owned() } else { format!("column {}", quoted(&role.name)) };
        let levels = spellings.sorted();
        ensure!(
            levels.len() <= limits::CATEGORIES,
            "{place} has more than {} distinct values, the limit for categories; leave it out with --ignore {}",
            limits::CATEGORIES,
            role.name
        );
        if role.are_mostly_numbers(&read[column].kinds, &levels) {
            return columns::refuse_mixed(group, sites, column).await;
        }
        notes.extend(spellings.note(&place));
        all_levels.push(levels);
    }
    ensure!(all_levels.len() == read.len(), "a neighbour sent the categories of other columns");
    let own = |site: &SiteRows| {
        let mut own = Vec::new();
        for (column, levels) in all_levels.iter().enumerate() {
            if has_levels(column) {
                let counts = site.level_counts(column, levels);
                own.push(f64::from(counts.iter().all(|&rows| rows > 0.0)));
                own.extend(counts);
            } else {
                own.push(site.squared_deviations(column, moments[column].mean()));
            }
        }
        own
    };
    let mut sums = group.about(Subject::CategoryCounts).sum(sites, own).await?.into_iter();
    let totals = |((read, moments), levels): ((ReadColumn, Moments), Vec<String>)| {
        let first = sums.next().unwrap_or_default();
        let has_levels = read.reading == Reading::Categories;
        ColumnTotals {
            read,
            moments,
            squared_deviations: if has_levels { 0.0 } else { first },
            counts: sums.by_ref().take(levels.len()).collect(),
            levels,
            complete_sites: if has_levels { first } else { 0.0 },
        }
    };
    Ok(read.iter().copied().zip(moments).zip(all_levels).map(totals).collect())
}

impl ColumnTotals {
    fn column(&self, name: &str) -> Column {
        let name = name.to_owned();
        match commonest(&self.counts) {
            Some(commonest) => Column::Category { name, levels: self.levels.clone(), fill: commonest },
            None => Column::Number { name, fill: self.moments.mean() },
        }
    }

    fn compare(&self, site: &SiteRows, column: usize, node: &str) -> Option<Finding> {
        match self.read.reading {
            Reading::Categories => site.compare_levels(column, node, &self.levels, &self.counts, self.complete_sites),
            _ => site.compare_numbers(column, node, &self.read.kinds, &self.moments, self.squared_deviations),
        }
    }
}
