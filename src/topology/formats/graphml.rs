//! GraphML. Nodes are named by their ids.

use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::text::{line_of, markup_text};
use crate::topology::{Draft, Topology};
use std::fmt::{self, Write};

/// The XML parser recurses, so deeper files are refused before it sees them.
const DEEPEST: usize = 200;

pub(super) fn read(text: &str) -> Result<Draft> {
    let mut depth = 0usize;
    for tag in text.split('<').skip(1) {
        let empty = tag.split_once('>').is_some_and(|(inside, _)| inside.ends_with('/'));
        match tag.chars().next() {
            Some('/') => depth = depth.saturating_sub(1),
            Some('?' | '!') => {}
            _ => depth += usize::from(!empty),
        }
        ensure!(depth <= DEEPEST, "elements nest more than {DEEPEST} deep");
    }
    let document = roxmltree::Document::parse(text.trim_start()).at("not valid XML")?;
    let mut draft = Draft::default();
    for element in document.descendants() {
        let line = || line_of(document.input_text(), element.range().start);
        let needed = |name: &str| element.attribute(name).ok_or_else(|| input!("line {}: `{name}` is missing", line()));
        match element.tag_name().name() {
            "node" => drop(draft.node(needed("id")?)),
            "edge" => {
                draft.edge(needed("source")?, needed("target")?);
                let by_default = element.parent().and_then(|graph| graph.attribute("edgedefault")) == Some("directed");
                match element.attribute("directed").map_or(by_default, |value| value == "true" || value == "1") {
                    true => draft.directed = true,
                    false => draft.two_way.push(draft.edges.len() - 1),
                }
            }
            "hyperedge" => bail!("line {}: hyperedges are not links between two nodes", line()),
            _ => {}
        }
    }
    Ok(draft)
}

pub(super) fn write(topology: &Topology, out: &mut String) -> fmt::Result {
    let name = |node: usize| markup_text(&topology.names[node]);
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#)?;
    writeln!(out, r#"  <graph edgedefault="{}">"#, if topology.arrows.is_some() { "directed" } else { "undirected" })?;
    (0..topology.len()).try_for_each(|node| writeln!(out, r#"    <node id="{}"/>"#, name(node)))?;
    topology
        .written_edges()
        .into_iter()
        .try_for_each(|[a, b]| writeln!(out, r#"    <edge source="{}" target="{}"/>"#, name(a), name(b)))?;
    writeln!(out, "  </graph>\n</graphml>")
}
