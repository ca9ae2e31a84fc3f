//! Other tools' graph formats.

mod dot;
mod edge_list;
mod gml;
mod graphml;
mod tokens;

use super::{Topology, file};
use crate::base::error::{Result, bail};

/// Reads by the extension, or by the first words when the extension does not tell.
pub(super) fn read(text: &str, extension: &str) -> Result<Topology> {
    let is_content = |line: &&str| !line.is_empty() && !line.starts_with(['#', '%']) && !line.starts_with("//");
    let first = text.lines().map(str::trim).find(is_content).unwrap_or_default().to_lowercase();
    let word = first.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
    let draft = match extension {
        "toml" => return file::read(text),
        "graphml" | "xml" => graphml::read(text)?,
        "gml" => gml::read(text)?,
        "dot" | "gv" => dot::read(text)?,
        _ if first.starts_with("<?xml") || first.starts_with("<graphml") => graphml::read(text)?,
        _ if first.starts_with("/*") || ["graph", "digraph", "strict"].contains(&word) && text.contains('{') => {
            dot::read(text)?
        }
        _ if ["graph", "creator"].contains(&word) && text.contains('[') => gml::read(text)?,
        _ if first.starts_with("[nodes")
            || ["format", "weights", "hub", "edges", "directed"].contains(&word) && first.contains('=') =>
        {
            return file::read(text);
        }
        _ => edge_list::read(text)?,
    };

    draft.finish()
}

pub(super) fn write(topology: &Topology, extension: &str) -> Result<String> {
    let mut text = String::new();
    let written = match extension {
        "dot" | "gv" => dot::write(topology, &mut text),
        "graphml" | "xml" => graphml::write(topology, &mut text),
        "gml" | "csv" | "tsv" | "edges" => bail!("graphs are written as .toml, .dot or .graphml, not .{extension}"),
        _ => file::write(topology, &mut text),
    };
    written.expect("writing to a string cannot fail");
    Ok(text)
}

#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(text: &str) {
    for extension in ["toml", "graphml", "gml", "dot", ""] {
        if let Ok(topology) = read(text, extension) {
            let again = read(&write(&topology, "toml").unwrap(), "toml").unwrap();
            assert_eq!(again.edges().count(), topology.edges().count());
        }
    }
}
