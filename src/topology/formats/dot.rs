//! Graphviz's DOT language. Attributes are read and not used.

use super::tokens::{Escapes, Token, Tokens};
use crate::base::error::{Result, ensure};
use crate::topology::{Draft, Topology, within_limits};
use std::collections::BTreeSet;
use std::fmt::{self, Write};

const DEEPEST: usize = 64;

pub(super) fn read(text: &str) -> Result<Draft> {
    let mut parser = Parser { tokens: Tokens::new(text, Escapes::Backslash)?, draft: Draft::default() };
    parser.tokens.keyword("strict");
    parser.draft.directed = parser.tokens.keyword("digraph");
    if !parser.draft.directed && !parser.tokens.keyword("graph") {
        return Err(parser.tokens.expected("`graph` or `digraph`"));
    }
    parser.block(0)?;
    match parser.tokens.next() {
        None => Ok(parser.draft),
        Some(_) => Err(parser.tokens.expected("the end of the file after one graph")),
    }
}

struct Parser {
    tokens: Tokens,
    draft: Draft,
}

impl Parser {
    /// An optional name, then statements in braces. Returns the nodes in them.
    fn block(&mut self, depth: usize) -> Result<BTreeSet<usize>> {
        ensure!(depth < DEEPEST, "line {}: subgraphs nest more than {DEEPEST} deep", self.tokens.line());
        if !self.tokens.mark('{') {
            self.tokens.name("`{`")?;
            if !self.tokens.mark('{') {
                return Err(self.tokens.expected("`{`"));
            }
        }
        let mut nodes = BTreeSet::new();
        while !self.tokens.mark('}') {
            if self.tokens.mark(';') {
                continue;
            }
            if !["graph", "node", "edge"].iter().any(|keyword| self.tokens.keyword(keyword)) {
                let mut left = self.operand(depth)?;
                while let Some(&Token::Edge { directed }) = self.tokens.peek() {
                    self.tokens.next();
                    self.draft.directed |= directed;
                    let right = self.operand(depth)?;
                    within_limits(0.0, (self.draft.edges.len() + left.len() * right.len()) as f64)?;
                    self.draft.edges.extend(left.iter().flat_map(|&a| right.iter().map(move |&b| [a, b])));
                    nodes.extend(std::mem::replace(&mut left, right));
                }
                nodes.extend(left);
            }
            while self.tokens.mark('[') {
                while !self.tokens.mark(']') {
                    self.tokens.next().ok_or_else(|| self.tokens.expected("`]`"))?;
                }
            }
        }
        Ok(nodes)
    }

    /// Nodes with their ports, a subgraph, or a `key = value`, which holds no node.
    fn operand(&mut self, depth: usize) -> Result<BTreeSet<usize>> {
        if self.tokens.keyword("subgraph") || self.tokens.peek() == Some(&Token::Mark('{')) {
            return self.block(depth + 1);
        }
        let mut nodes = BTreeSet::new();
        loop {
            let name = self.joined("a node's name or `}`")?;
            if self.tokens.mark('=') {
                return self.joined("a value").map(|_| nodes);
            }
            while self.tokens.mark(':') {
                self.tokens.name("a port")?;
            }
            nodes.insert(self.draft.node(&name));
            if !self.tokens.mark(',') {
                return Ok(nodes);
            }
        }
    }

    fn joined(&mut self, wanted: &str) -> Result<String> {
        let mut name = self.tokens.name(wanted)?;
        while self.tokens.mark('+') {
            name += &self.tokens.name("a string after `+`")?;
        }
        Ok(name)
    }
}

pub(super) fn write(topology: &Topology, out: &mut String) -> fmt::Result {
    let name = |node: usize| topology.names[node].replace('\\', "\\\\").replace('"', "\\\"");
    let [kind, joint] = if topology.arrows.is_some() { ["digraph", "->"] } else { ["graph", "--"] };
    writeln!(out, "{kind} {{")?;
    (0..topology.len()).try_for_each(|node| writeln!(out, "    \"{}\";", name(node)))?;
    topology
        .written_edges()
        .into_iter()
        .try_for_each(|[a, b]| writeln!(out, "    \"{}\" {joint} \"{}\";", name(a), name(b)))?;
    writeln!(out, "}}")
}
