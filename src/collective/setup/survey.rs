//! The first step of set-up: the form of the sites' rows, and which of their columns the job uses.

use super::agreement::LocalData;
use crate::base::error::Result;
use crate::base::figures::figures;
use crate::base::text::quoted;
use crate::collective::{Group, Subject};
use crate::data::formula::SITE;
use crate::data::schema::{Layout, Survey};
use crate::data::{RawRows, is_among};
use crate::job::Job;

/// What all sites hold.
pub(super) enum Form {
    Table(Box<Layout>),
    Libsvm(Survey),
}

impl Form {
    pub(super) fn layout(&self) -> Option<&Layout> {
        if let Self::Table(layout) = self { Some(layout) } else { None }
    }
}

/// Sends the sites' surveys toward the root, which gets them merged.
pub(super) async fn begin(group: &mut Group<'_>, local_data: &[LocalData]) -> Result<Option<Survey>> {
    let raws: Vec<Option<&RawRows>> = local_data.iter().map(LocalData::rows).collect();
    let job = group.job;
    let is_masked = job.secure().is_some();
    let mut own = group.privately("having no rows", &raws, |node, raw| Survey::of(*raw, node, job.name(node)))?;
    if is_masked {
        group.privately("a first line that may be a row", &raws, |_, raw| {
            raw.map_or(Ok(()), RawRows::check_header_is_certain)
        })?;
        group.privately(&what_is_lacking(job, &own[0]), &mut own, |_, survey| survey.conceal(&job.column_options))?;
    }
    group
        .about(Subject::ColumnNames)
        .reduce(&own, Survey::clone, |own, other| own.merge(other, &job.column_options))
        .await
}

pub(super) async fn form(
    group: &mut Group<'_>,
    mut survey: Survey,
    raws: &[Option<RawRows>],
    notes: &mut Vec<String>,
) -> Result<Form> {
    let job = group.job;
    if let Some(layout) = survey.layout(&job.column_options, notes)? {
        return Ok(Form::Table(Box::new(layout)));
    }
    if job.secure().is_some() {
        survey.index_range = index_range_by_counts(group, raws).await?;
    }
    Ok(Form::Libsvm(survey))
}

/// The job's own names are no secret, unlike those that a site's error would suggest in their place.
fn what_is_lacking(job: &Job, survey: &Survey) -> String {
    let known = [survey.names(), vec![SITE.to_owned()]].concat();
    let lacking = job.column_options.columns_in_expressions().into_iter().find(|name| !is_among(name, &known));
    lacking.map_or("a column that is lacking".into(), |name| format!("lacking the column {}", quoted(&name)))
}

figures! {
    /// Numbers of sites.
    struct Indexing {
        with_features: f64,
        with_index_0: f64,
    }
}

/// The range of the LIBSVM indices, a byte at a time, from how many sites reach each bound. A maximum cannot be masked.
async fn index_range_by_counts(group: &mut Group<'_>, raws: &[Option<RawRows>]) -> Result<Option<[u32; 2]>> {
    let ranges: Vec<Option<[u32; 2]>> = raws.iter().map(|raw| raw.as_ref()?.index_range()).collect();
    let indexing = |own: &Option<[u32; 2]>| Indexing {
        with_features: own.is_some().into(),
        with_index_0: matches!(own, Some([0, _])).into(),
    };
    let sites = group.about(Subject::GreatestIndex).count(&ranges, indexing).await?;
    let mut greatest = 0;
    for shift in [24, 16, 8, 0] {
        let reaches = |own: &Option<[u32; 2]>| -> Vec<f64> {
            (1..256).map(|byte| f64::from(own.is_some_and(|[_, own]| own >= greatest | byte << shift))).collect()
        };
        let reached = group.count(&ranges, reaches).await?;
        greatest |= (reached.iter().filter(|&&sites| sites > 0.0).count() as u32) << shift;
    }
    let least = u32::from(sites.with_index_0 == 0.0);
    Ok((sites.with_features > 0.0).then_some([least, greatest]))
}
