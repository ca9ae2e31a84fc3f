use crate::base::error::{Error, Result};
use crate::base::files::{self, FileKind};
use crate::base::text::{listed, quoted};
use crate::model::Description;
use crate::report::deviations::Deviations;
use crate::report::excerpt::Excerpt;
use crate::report::folder::SUMMARY;
use crate::report::{Run, Summary};
use serde::{Deserialize, Serialize};
use std::path::Path;

const KIND: FileKind = FileKind { name: "study's summary", version: 1 };
pub(crate) const STUDY: &str = "study.json";

/// What is shown of a model.
pub(crate) struct ModelTable {
    pub(super) summary: Summary,
    pub(super) coefficients: Excerpt,
    pub(super) deviations: Option<Deviations>,
}

pub(crate) enum EntryResult {
    Model(Box<ModelTable>),
    Description(Description),
}

impl EntryResult {
    pub(crate) fn of_run(run: Run) -> Self {
        Self::Model(Box::new(ModelTable {
            coefficients: run.excerpt(),
            summary: run.summary,
            deviations: run.deviations,
        }))
    }

    pub(crate) fn open(folder: &Path, is_description: bool) -> Result<Self> {
        if is_description {
            return Description::open(folder).map(Self::Description);
        }
        let deviations = Deviations::open(folder)?;
        Ok(Self::Model(Box::new(ModelTable {
            summary: Summary::open(&folder.join(SUMMARY))?,
            coefficients: Excerpt::open(folder, deviations.as_ref())?,
            deviations,
        })))
    }
}

pub(crate) enum Outcome {
    /// The study ended before its turn.
    Pending,
    /// `is_kept` if an earlier run found it.
    Finished { result: EntryResult, is_kept: bool },
    /// `error` may quote this site's rows, so files hold only what the other sites were `told`.
    Failed { error: Error, told: Error },
}

pub(crate) struct NamedResult {
    pub(crate) name: String,
    pub(crate) is_description: bool,
    pub(crate) outcome: Outcome,
}

impl NamedResult {
    pub(super) fn model(&self) -> Option<&ModelTable> {
        if let Outcome::Finished { result: EntryResult::Model(model), .. } = &self.outcome { Some(model) } else { None }
    }
}

pub(crate) struct StudyResults {
    /// The hash that it is approved by.
    pub(crate) job: String,
    pub(crate) nodes: Vec<String>,
    pub(crate) secure: bool,
    pub(crate) entries: Vec<NamedResult>,
}

/// `study.json`, and what `--json` prints.
#[derive(Serialize, Deserialize)]
pub(crate) struct StudySummary {
    format: u32,
    job: String,
    nodes: Vec<String>,
    secure: bool,
    entries: Vec<EntrySummary>,
}

#[derive(Serialize, Deserialize)]
struct EntrySummary {
    name: String,
    kind: Kind,
    status: Status,
    kept: bool,
    error: Option<String>,
    rows: Option<u64>,
    deviance: Option<f64>,
    aic: Option<f64>,
}

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Model,
    Description,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Status {
    Pending,
    Finished,
    NoFit,
    Refused,
}

impl EntrySummary {
    fn of(entry: &NamedResult) -> Self {
        let (status, error) = match &entry.outcome {
            Outcome::Pending => (Status::Pending, None),
            Outcome::Finished { .. } => (Status::Finished, None),
            Outcome::Failed { told: Error::Diverged(text), .. } => (Status::NoFit, Some(text.clone())),
            Outcome::Failed { told, .. } => (Status::Refused, Some(told.to_string())),
        };
        let fit = entry.model().and_then(|model| model.summary.fit.as_ref());
        Self {
            name: entry.name.clone(),
            kind: if entry.is_description { Kind::Description } else { Kind::Model },
            status,
            kept: matches!(entry.outcome, Outcome::Finished { is_kept: true, .. }),
            error,
            rows: match &entry.outcome {
                Outcome::Finished { result: EntryResult::Description(description), .. } => {
                    description.groups.first().map(|all| all.rows)
                }
                _ => entry.model().map(|model| model.summary.rows),
            },
            deviance: fit.map(|fit| fit.deviance),
            aic: fit.and_then(|fit| fit.aic),
        }
    }

    fn open(self, out: &Path) -> Result<NamedResult> {
        let is_description = self.kind == Kind::Description;
        let failed = |error: Error| Outcome::Failed { told: error.clone(), error };
        let outcome = match self.status {
            Status::Pending => Outcome::Pending,
            Status::Finished => Outcome::Finished {
                result: EntryResult::open(&out.join(&self.name), is_description)?,
                is_kept: self.kept,
            },
            Status::NoFit => failed(Error::Diverged(self.error.unwrap_or_default())),
            Status::Refused => failed(Error::Input(self.error.unwrap_or_default())),
        };
        Ok(NamedResult { name: self.name, is_description, outcome })
    }
}

impl StudyResults {
    pub(crate) fn summary(&self) -> StudySummary {
        StudySummary {
            format: KIND.version,
            job: self.job.clone(),
            nodes: self.nodes.clone(),
            secure: self.secure,
            entries: self.entries.iter().map(EntrySummary::of).collect(),
        }
    }

    pub(super) fn save(&self, out: &Path) -> Result<()> {
        files::write_json(&out.join(STUDY), &self.summary())
    }

    pub(super) fn open(out: &Path) -> Result<Self> {
        let StudySummary { job, nodes, secure, entries, .. } = KIND.read_json(&out.join(STUDY))?;
        Ok(Self {
            job,
            nodes,
            secure,
            entries: entries.into_iter().map(|entry| entry.open(out)).collect::<Result<_>>()?,
        })
    }

    /// An error if any entry has no result.
    pub(crate) fn verdict(&self) -> Result<()> {
        let lacking = self.entries.iter().filter(|entry| !matches!(entry.outcome, Outcome::Finished { .. }));
        let names: Vec<String> = lacking.map(|entry| quoted(&entry.name)).collect();
        match names.len() {
            0 => Ok(()),
            count => Err(Error::Incomplete(format!(
                "no result for {count} of the study's {} entries: {}",
                self.entries.len(),
                listed(&names, 8)
            ))),
        }
    }
}
