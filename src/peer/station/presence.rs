//! Who can be reached. Nodes flood claims about their own links, and those that know the same claims derive the same tree.

use crate::peer::message::{Ballot, Claim};
use crate::topology::{Mixing, Tree};
use std::collections::{BTreeMap, BTreeSet};

/// The nodes that this one can reach, as its place in their tree. The root is the first of them.
pub(super) struct View {
    pub(super) ballot: Ballot,
    /// In node order.
    pub(super) members: Vec<usize>,
    /// Whether they are most of the nodes. Of two halves, the one with the first node counts, so that only one can.
    pub(super) is_majority: bool,
    pub(super) is_whole: bool,
    /// These are links.
    pub(super) up: Vec<usize>,
    pub(super) parent: Option<usize>,
    pub(super) children: Vec<usize>,
}

impl View {
    fn new(graph: &Mixing, node: usize, claims: &BTreeMap<usize, Claim>) -> Self {
        let denies =
            |a: usize, b: usize| claims.get(&a).is_some_and(|claim| claim.is_absent || claim.lost.contains(&b));
        let is_up = |a: usize, b: usize| !denies(a, b) && !denies(b, a);
        let reached = |a: usize| graph.neighbours(a).iter().copied().filter(|&b| is_up(a, b)).collect();
        let reached: Vec<Vec<usize>> = (0..graph.len()).map(reached).collect();
        let mut members = Tree::new(graph.len(), node, |a| &reached[a]).members().to_vec();
        members.sort_unstable();
        let tree = Tree::new(graph.len(), members[0], |a| &reached[a]);
        let link = |other: usize| graph.link(node, other);
        Self {
            ballot: Ballot::of(&claims.values().collect::<Vec<_>>()),
            is_majority: 2 * members.len() > graph.len() || 2 * members.len() == graph.len() && members[0] == 0,
            is_whole: (0..graph.len()).all(|a| reached[a].len() == graph.neighbours(a).len()),
            members,
            up: reached[node].iter().copied().map(link).collect(),
            parent: tree.parent(node).map(link),
            children: reached[node]
                .iter()
                .copied()
                .filter(|&other| tree.parent(other) == Some(node))
                .map(link)
                .collect(),
        }
    }
}

pub(super) struct Presence {
    node: usize,
    incarnation: u32,
    claims: BTreeMap<usize, Claim>,
    /// None once the claims have changed.
    view: Option<View>,
    /// The nodes whose claims have changed since they were last taken.
    pub(super) changed: BTreeSet<usize>,
}

impl Presence {
    pub(super) fn new(node: usize, incarnation: u32) -> Self {
        Self { node, incarnation, claims: BTreeMap::new(), view: None, changed: BTreeSet::new() }
    }

    pub(super) fn view(&mut self, graph: &Mixing) -> &View {
        self.view.get_or_insert_with(|| View::new(graph, self.node, &self.claims))
    }

    pub(super) fn claimants(&self) -> BTreeSet<usize> {
        self.claims.keys().copied().collect()
    }

    pub(super) fn claims(&self, nodes: &BTreeSet<usize>) -> Vec<Claim> {
        nodes.iter().filter_map(|node| self.claims.get(node)).cloned().collect()
    }

    pub(super) fn is_absent(&self, node: usize) -> bool {
        self.claims.get(&node).is_some_and(|claim| claim.is_absent)
    }

    pub(super) fn learn(&mut self, claim: Claim) {
        if self.claims.get(&claim.node).is_none_or(|known| known.version < claim.version) {
            self.changed.insert(claim.node);
            self.claims.insert(claim.node, claim);
            self.view = None;
        }
    }

    /// Makes this node's claim say so. One from before its restart, which may have come back to it, is overtaken.
    ///
    /// `is_forced` starts a new ballot even if nothing else has changed.
    pub(super) fn claim(&mut self, is_absent: bool, lost: Vec<usize>, is_forced: bool) {
        let unspoken = Claim::default();
        let known = self.claims.get(&self.node).unwrap_or(&unspoken);
        if is_forced || known.is_absent != is_absent || known.lost != lost {
            let count = (known.version >> 32) + 1;
            self.learn(Claim { node: self.node, version: count << 32 | u64::from(self.incarnation), is_absent, lost });
        }
    }
}
