use super::Settings;
use crate::base::error::{Error, Result, ensure};
use crate::base::text::quoted;
use crate::data::Dialect;

/// A job as a TOML file holds it: the settings, and perhaps where its topology and data are.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct JobFile {
    /// A generator or a file.
    pub topology: Option<String>,
    /// Take a directed graph as undirected.
    pub undirected: bool,
    /// A file, a folder or a synthetic set.
    pub data: Option<String>,
    /// How the data was saved.
    pub dialect: Dialect,
    /// The job's settings.
    pub settings: Settings,
    pub(crate) entries: Vec<EntryFile>,
}

/// One `[[model]]` of a study.
#[derive(Clone, Debug)]
pub(crate) struct EntryFile {
    pub(crate) name: String,
    /// Those that it gives itself.
    pub(crate) settings: Settings,
    /// None for a model.
    pub(crate) describe: Option<Describe>,
}

impl EntryFile {
    /// For the start of an error.
    pub(crate) fn place(&self) -> String {
        format!("entry {}", quoted(&self.name))
    }

    /// A description's columns are read as a formula's are, which its author never wrote.
    pub(crate) fn explain(&self, error: Error) -> Error {
        match error {
            Error::Input(text) if self.describe.is_some() => Error::Input(text.replace("--formula", "`describe`")),
            other => other,
        }
    }
}

/// What a description is of. Each item is a column's name, or a term such as `cut(age, c(0, 65, Inf))`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Describe {
    /// Empty for all columns.
    pub(crate) columns: Vec<String>,
    pub(crate) by: Option<String>,
}

impl JobFile {
    pub(crate) fn is_study(&self) -> bool {
        !self.entries.is_empty()
    }

    /// For all that cannot run a study.
    pub(crate) fn single(self) -> Result<Self> {
        ensure!(
            !self.is_study(),
            "this job file has [[model]] entries, and only the commands `peeropt simulate`, `cluster` and `node` run a study"
        );
        Ok(self)
    }
}
