//! The Graph Modelling Language. Nodes are named by their labels if those are all distinct, else by their ids.

use super::tokens::{Escapes, Tokens};
use crate::base::error::{Result, ensure, input};
use crate::base::text::quoted;
use crate::topology::Draft;
use std::collections::{HashMap, HashSet};

/// A `node [...]` or an `edge [...]`: its line and its plain values.
struct Item {
    line: usize,
    values: HashMap<String, String>,
}

impl Item {
    fn get(&self, key: &str) -> Result<&String> {
        self.values.get(key).ok_or_else(|| input!("line {}: `{key}` is missing", self.line))
    }
}

pub(super) fn read(text: &str) -> Result<Draft> {
    let mut tokens = Tokens::new(text, Escapes::None)?;
    let mut draft = Draft::default();
    let mut nodes = Vec::<Item>::new();
    let mut edges = Vec::<Item>::new();
    let mut path: Vec<String> = Vec::new();
    while tokens.peek().is_some() {
        if tokens.mark(']') {
            path.pop().ok_or_else(|| tokens.expected("a key, not `]`"))?;
            continue;
        }
        let key = tokens.name("a key")?.to_lowercase();
        let opens = tokens.mark('[');
        if opens {
            path.push(key.clone());
        }
        let items = match &path[..] {
            [graph, item] if graph == "graph" && item == "node" => Some(&mut nodes),
            [graph, item] if graph == "graph" && item == "edge" => Some(&mut edges),
            _ => None,
        };
        if opens {
            items.into_iter().for_each(|items| items.push(Item { line: tokens.line(), values: HashMap::new() }));
            continue;
        }
        tokens.mark('+');
        let value = tokens.name("a value")?;
        draft.directed |= path.len() == 1 && key == "directed" && value != "0";
        if let Some(item) = items.and_then(|items| items.last_mut()) {
            item.values.insert(key, value);
        }
    }
    if !path.is_empty() {
        return Err(tokens.expected("`]`"));
    }
    let labels: HashSet<&str> = nodes.iter().filter_map(|node| Some(node.values.get("label")?.trim())).collect();
    let naming = if labels.len() == nodes.len() && !labels.contains("") { "label" } else { "id" };
    let mut numbers = HashMap::new();
    for node in &nodes {
        let id = node.get("id")?;
        let fresh = numbers.insert(id, draft.node(node.get(naming)?.trim())).is_none();
        ensure!(fresh, "line {}: two nodes have the id {}", node.line, quoted(id));
    }
    for edge in &edges {
        let end = |key| {
            let id = edge.get(key)?;
            numbers.get(id).copied().ok_or_else(|| input!("line {}: no node has the id {}", edge.line, quoted(id)))
        };
        draft.edges.push([end("source")?, end("target")?]);
    }
    Ok(draft)
}
