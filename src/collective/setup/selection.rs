//! From each site's file to the rows and columns that the job uses.

use super::columns::{self, ReadColumn};
use super::formula::{self, Boundary};
use super::survey::{self, Form};
use super::{expressions, guards, siblings};
use crate::base::error::Result;
use crate::base::text::quoted;
use crate::collective::refusal::SiteCheck;
use crate::collective::{Group, Subject};
use crate::data::schema::{Remarks, SiteRows, Siting, Survey};
use crate::data::{Mark, RawRows};
use crate::job::Job;
use crate::objective::{Labels, Loss};

/// The sites' rows, with a formula's variables for columns. Under `--secure`, those may now be summed.
pub(super) struct Selected {
    pub(super) form: Form,
    pub(super) sites: Vec<SiteRows>,
    pub(super) read: Vec<ReadColumn>,
    pub(super) boundaries: Vec<Boundary>,
    pub(super) selection: Selection,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

pub(super) async fn agree(
    group: &mut Group<'_>,
    raws: Vec<Option<RawRows>>,
    survey: Survey,
    remarks: &mut Remarks,
) -> Result<Selected> {
    let job = group.job;
    let options = &job.column_options;
    let mut notes = Vec::new();
    let form = survey::form(group, survey, &raws, &mut notes).await?;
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
        let unselected = group.about(Subject::CellCounts).count(&sites, |site| site.unselected_rows as f64).await?;
        notes.push(format!("--where leaves out {unselected} rows"));
    }
    guards::check_marks(group, &sites, &marks).await?;
    let warnings = idle_marks(group, &sites, &marks, remarks).await?;
    let boundaries = formula::boundaries(group, &sites, &form).await?;
    let read = columns::read(group, &mut sites, &mut notes).await?;
    let selection = select_rows(group, &mut sites).await?;
    expressions::check_parts(group, &sites).await?;
    guards::check_cells(group, &sites).await?;
    siblings::check(group, &sites, &form).await?;
    Ok(Selected { form, sites, read, boundaries, selection, notes, warnings })
}

/// The rows that are trained on.
pub(super) struct Selection {
    /// For lack of a value, at all sites.
    pub(super) dropped_rows: u64,
    /// Each site's, if the job has weights.
    pub(super) weights: Option<Vec<Vec<f64>>>,
}

impl Selection {
    /// Given how many rows are `kept` at all sites.
    pub(super) fn note(&self, kept: u64) -> String {
        let dropped = self.dropped_rows;
        format!("{dropped} of {} rows lack a value or the label, and are left out", kept + dropped)
    }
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
    }
    let labelled =
        (!drops).then(|| SiteCheck { why: "a missing label".into(), check: Box::new(SiteRows::check_labelled) });
    let counts = loss_of_counts(job).map(|loss| SiteCheck {
        why: "a count below 0".into(),
        check: Box::new(move |site: &SiteRows| site.check_counts(loss)),
    });
    group.check_sites(sites, &Vec::from_iter(labelled.into_iter().chain(counts))).await?;
    Ok(Selection { dropped_rows, weights })
}

/// The job's loss, if it takes the labels as they are for counts.
pub(super) fn loss_of_counts(job: &Job) -> Option<Loss> {
    job.choices.loss.filter(|loss| loss.description().labels == Labels::Counts && job.column_options.positive.is_none())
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
