//! A topology from a generator, a file or pairs of names, and back to a file.

use super::draft::Draft;
use super::graph::{Topology, TopologyOptions};
use super::{formats, generate};
use crate::base::error::{At, Result};
use crate::base::files;
use std::path::Path;

impl Topology {
    /// Opens a generator such as `ring:8`, or a TOML, edge-list, GraphML, GML or DOT file.
    pub fn open(source: &str, options: &TopologyOptions) -> Result<Self> {
        let path = Path::new(source);
        let topology = match Self::is_generator(source) {
            true => generate::generate(source, options.seed).at(format_args!("topology {source}"))?,
            false => formats::read(&files::read_text(path)?, &files::extension(path)).at(source)?,
        };
        let topology = if options.undirected { topology.undirected() } else { topology };
        topology.check_arrows().at(source)?;
        Ok(Self { origin: Some((source.to_owned(), options.clone())), ..topology })
    }

    pub(crate) fn is_generator(source: &str) -> bool {
        !Path::new(source).is_file() && !source.contains(['/', '\\']) && (source.contains(':') || !source.contains('.'))
    }

    /// A graph from pairs of node names.
    pub fn from_edges<S: AsRef<str>>(edges: impl IntoIterator<Item = [S; 2]>) -> Result<Self> {
        Draft::of(edges).finish()
    }

    /// A strongly connected directed graph, from pairs of node names that each point from the first to the second.
    pub fn from_arrows<S: AsRef<str>>(arrows: impl IntoIterator<Item = [S; 2]>) -> Result<Self> {
        let topology = Draft { directed: true, ..Draft::of(arrows) }.finish()?;
        topology.check_arrows().map(|()| topology)
    }

    /// Writes DOT (`.dot`, `.gv`), GraphML (`.graphml`) or, under other names, the TOML topology file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        files::write(path, &formats::write(self, &files::extension(path)).at(path.display())?)
    }

    pub(crate) fn to_toml(&self) -> String {
        formats::write(self, "toml").expect("any graph can be written as TOML")
    }

    pub(crate) fn from_toml(text: &str) -> Result<Self> {
        formats::read(text, "toml")
    }
}
