//! A job or a study, before it runs.

use super::site::SiteReview;
use super::wording::{Total, UNMASKED, all_quoted, totals, write_totals};
use crate::base::error::{Error, Result, ensure};
use crate::collective::Subject;
use crate::data::formula::SITE;
use crate::data::{Content, Data, RawRows, is_among};
use crate::job::Job;
use crate::secure::{JobHash, Policy, Preview};
use crate::settings::JobFile;
use crate::stored;
use crate::study::Study;
use crate::topology::Topology;
use serde::Serialize;
use std::fmt;

#[derive(Serialize)]
pub(crate) struct JobReview {
    job: String,
    #[serde(flatten)]
    parts: Parts,
    nodes: Vec<String>,
    secure: bool,
    /// The job uses the node's name, or a category that all of this site's rows share, so that totals tell the sites apart.
    shows_sites: bool,
    totals: Vec<Total>,
    /// None without a policy.
    admitted: Option<bool>,
    refusal: Option<String>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Parts {
    One(Part),
    Study { entries: Vec<NamedPart> },
}

#[derive(Serialize)]
struct Part {
    settings: toml::Table,
    /// None if the policy leaves the job nothing to run on.
    site: Option<SiteReview>,
}

#[derive(Serialize)]
struct NamedPart {
    name: String,
    #[serde(flatten)]
    part: Part,
}

/// One site's reading of one or more jobs.
struct Reviewer<'a> {
    raw: RawRows,
    name: Option<&'a str>,
    policy: Option<&'a Policy>,
    hash: JobHash,
    shows_sites: bool,
    summed: Vec<Subject>,
    /// The policy's first.
    refusal: Option<Error>,
}

impl Reviewer<'_> {
    /// `explain` says which job an error is about.
    fn review(&mut self, job: &Job, explain: &dyn Fn(Error) -> Error) -> Result<Part> {
        let mut raw = self.raw.clone();
        let stem = std::path::Path::new(&raw.origin).file_prefix().unwrap_or_default().to_string_lossy();
        let has_site_column = matches!(&raw.content, Content::Table(table) if is_among(SITE, &table.names));
        let uses_name = !has_site_column && is_among(SITE, &job.column_options.columns_in_expressions());
        let node = job.topology.find(self.name.unwrap_or(&stem)).ok();
        ensure!(
            node.is_some() || self.name.is_none() && !uses_name,
            "pass --name with this site's node, which is one of {}",
            all_quoted(job.topology.names())
        );
        let node = job.name(node.unwrap_or(0));
        let refusal = self.policy.and_then(|policy| {
            let on_rows = policy.apply(job, &mut raw, node).map_err(explain);
            policy.check_job(job, self.hash).and(on_rows).err()
        });
        let site = match Preview::new(job, raw, node) {
            Ok(preview) => Some(SiteReview::new(preview)),
            Err(_) if refusal.is_some() => None,
            Err(error) => return Err(explain(error)),
        };
        self.refusal = self.refusal.take().or(refusal);
        self.shows_sites |= uses_name || site.as_ref().is_some_and(SiteReview::has_constant_category);
        let kinds = Subject::TOTALS.into_iter().map(|(kind, _)| kind);
        self.summed.extend(kinds.filter(|&kind| is_summed(job, self.raw.is_table(), kind)));
        Ok(Part { settings: job.table()?, site })
    }
}

fn is_summed(job: &Job, is_table: bool, kind: Subject) -> bool {
    let Some(limits) = job.secure() else { return false };
    let options = &job.column_options;
    match kind {
        Subject::Refusals | Subject::CellCounts | Subject::ColumnSums | Subject::CategoryCounts => true,
        Subject::SmallCounts => limits.min_count > 1,
        Subject::GroupSums => job.describing.as_ref().is_some_and(|describing| describing.by.is_some()),
        _ if job.describing.is_some() => false,
        Subject::GreatestIndex => !is_table,
        Subject::WeightedMeans => options.row_weights.is_some() || options.probability_weights.is_some(),
        Subject::RareValues | Subject::JointCounts => limits.min_count > 1,
        _ => true,
    }
}

impl JobReview {
    pub(crate) fn new(
        topology: &Topology,
        file: &JobFile,
        data: Data,
        name: Option<&str>,
        policy: Option<&Policy>,
    ) -> Result<Self> {
        ensure!(data.pooled().is_some(), "{} is a folder; a review is of one site's own file", data.source);
        let raw = data.into_files().remove(0);
        let reviewer =
            |hash| Reviewer { raw, name, policy, hash, shows_sites: false, summed: Vec::new(), refusal: None };
        let (reviewer, parts) = if file.is_study() {
            let study = Study::new(topology, file)?;
            let mut reviewer = reviewer(study.hash);
            let mut entries = Vec::new();
            for entry in &study.entries {
                let part = reviewer.review(&entry.job, &|error| entry.file.explain(error).at(entry.file.place()))?;
                entries.push(NamedPart { name: entry.file.name.clone(), part });
            }
            (reviewer, Parts::Study { entries })
        } else {
            let job = Job::new(topology, &file.settings)?;
            let mut reviewer = reviewer(stored::job_hash(&job, &file.dialect)?);
            let part = reviewer.review(&job, &|error| error)?;
            (reviewer, Parts::One(part))
        };
        Ok(Self {
            job: reviewer.hash.to_string(),
            parts,
            nodes: topology.names().to_vec(),
            secure: file.settings.secure == Some(true),
            shows_sites: reviewer.shows_sites,
            totals: totals(|kind| reviewer.summed.contains(&kind)),
            admitted: policy.map(|_| reviewer.refusal.is_none()),
            refusal: reviewer.refusal.map(|error| error.to_string()),
        })
    }

    /// An error if the policy refuses the job.
    pub(crate) fn verdict(&self) -> Result<()> {
        self.refusal.clone().map_or(Ok(()), |refusal| Err(Error::Input(refusal)))
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let setting = |(key, value): (&String, &toml::Value)| format!("{key} = {value}");
        writeln!(f, "settings  {}", self.settings.iter().map(setting).collect::<Vec<_>>().join(", "))?;
        self.site.iter().try_for_each(|site| write!(f, "{site}"))
    }
}

impl fmt::Display for JobReview {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "job       {}", self.job)?;
        writeln!(f, "nodes     {}", all_quoted(&self.nodes))?;
        match &self.parts {
            Parts::One(part) => write!(f, "{part}")?,
            Parts::Study { entries } => {
                entries.iter().try_for_each(|entry| write!(f, "\n== {}\n{}", entry.name, entry.part))?
            }
        }
        match self.secure {
            true => write_totals(
                f,
                "Totals over all sites that others would learn; this site's own part is masked",
                &self.totals,
            )?,
            false => writeln!(f, "\n{UNMASKED}")?,
        }
        if self.shows_sites {
            writeln!(
                f,
                "\nThe job uses `{SITE}`, or another category that all of this site's rows share. The others may then learn this site's own totals: its rows, each class's and category's rows, however few, and the sum of each column. Masks do not hide those."
            )?;
        }
        match (self.admitted, &self.refusal) {
            (_, Some(refusal)) => writeln!(f, "\nThe policy refuses this job: {refusal}"),
            (Some(_), None) => writeln!(f, "\nThe policy admits this job."),
            (None, None) => writeln!(f, "\nNo policy was given; --policy FILE checks one."),
        }
    }
}
