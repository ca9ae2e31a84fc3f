use super::Settings;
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
}
