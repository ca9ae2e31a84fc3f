//! The TOML topology file.

use super::{Draft, Site, Topology, Weights};
use crate::base::error::{At, Error, Result, ensure};
use crate::base::files::FileKind;
use crate::base::spelling::spelled;
use crate::base::text::line_of;
use crate::base::toml_file::parse_toml;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::fmt::{self, Write};
use toml::{Spanned, Value};

const KIND: FileKind = FileKind { name: "topology file", version: 2 };

/// A node's name, which a file may give as a number.
struct Name(String);

impl std::str::FromStr for Name {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(text.trim().to_owned()))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

spelled!(Name);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TopologyFile {
    format: Option<u32>,
    #[serde(default)]
    directed: bool,
    weights: Option<Weights>,
    hub: Option<Spanned<Name>>,
    #[serde(default)]
    edges: Vec<Spanned<Vec<Name>>>,
    #[serde(default)]
    nodes: BTreeMap<String, Site>,
    relay: Option<Site>,
}

pub(super) fn read(text: &str) -> Result<Topology> {
    let file: TopologyFile = parse_toml(text)?;
    KIND.check(file.format.unwrap_or(1))?;
    let mut draft = Draft { directed: file.directed, ..Draft::default() };
    for edge in &file.edges {
        let ends = edge.get_ref();
        ensure!(
            ends.len() == 2,
            "line {}: an edge joins two nodes, not {}",
            line_of(text, edge.span().start),
            ends.len()
        );
        draft.edge(&ends[0].0, &ends[1].0);
    }
    for name in file.nodes.keys() {
        draft.node(name);
    }
    let mut topology = draft.finish()?;
    topology.weights = file.weights;
    ensure!(file.relay.as_ref().is_none_or(|relay| relay.address.is_some()), "[relay] needs an address");
    topology.relay = file.relay;
    if let Some(hub) = file.hub {
        let place = format!("line {}: hub", line_of(text, hub.span().start));
        topology.hub = Some(topology.find(&hub.get_ref().0).at(place)?);
    }
    for (name, site) in file.nodes {
        topology.sites.insert(topology.find(&name)?, site);
    }
    Ok(topology)
}

pub(super) fn write(topology: &Topology, out: &mut String) -> fmt::Result {
    let name = |node: usize| Value::from(topology.names[node].as_str());
    // A file that the first release can read says so.
    writeln!(out, "format = {}", if topology.relay.is_some() || topology.arrows.is_some() { KIND.version } else { 1 })?;
    if topology.arrows.is_some() {
        writeln!(out, "directed = true")?;
    }
    if let Some(weights) = topology.weights {
        writeln!(out, "weights = \"{weights}\"")?;
    }
    if let Some(hub) = topology.hub {
        writeln!(out, "hub = {}", name(hub))?;
    }
    writeln!(out, "edges = [")?;
    for [a, b] in topology.written_edges() {
        writeln!(out, "    [{}, {}],", name(a), name(b))?;
    }
    writeln!(out, "]")?;
    if topology.len() == 1 && topology.sites.is_empty() {
        writeln!(out, "\n[nodes.{}]", name(0))?;
    }
    for (&node, site) in &topology.sites {
        writeln!(out, "\n[nodes.{}]", name(node))?;
        write_site(site, out)?;
    }
    if let Some(relay) = &topology.relay {
        writeln!(out, "\n[relay]")?;
        write_site(relay, out)?;
    }
    Ok(())
}

fn write_site(site: &Site, out: &mut String) -> fmt::Result {
    site.address.iter().try_for_each(|address| writeln!(out, "address = \"{address}\""))?;
    site.peer_id.iter().try_for_each(|peer_id| writeln!(out, "peer_id = {}", Value::from(peer_id.as_str())))
}
