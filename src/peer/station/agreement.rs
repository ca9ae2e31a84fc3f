//! One call, in which the nodes that can reach each other come to one result, whoever dies meanwhile.
//!
//! Parts are added up the tree, the result goes down, and word that all have it goes up; then the root decides. When the
//! view changes, the new ballot starts over, and takes any result that an earlier one may have decided. This is Lamport's
//! "Paxos Made Simple" along a tree: two majorities share a node, so no two nodes end with different results,
//! unless that node restarts, and so forgets, while the rest of the first majority is cut off.

use super::lines::Lines;
use super::presence::View;
use crate::peer::message::{Ballot, Decision, Entry, Message, Outcome, Says, Verdict, Vote};

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Waiting for the children's parts.
    Gathering,
    /// The peer is adding them to its own.
    Adding,
    /// Waiting for the result.
    Reported,
    /// Waiting for the children to have it.
    Spreading,
    /// Waiting for the decision.
    Confirmed,
}

/// The arithmetic that a call needs of the peer.
pub(in crate::peer) struct Addition {
    pub(in crate::peer) ballot: Ballot,
    /// The children's, in node order.
    pub(in crate::peer) parts: Vec<Outcome>,
    pub(in crate::peer) is_root: bool,
}

pub(super) struct Agreement {
    pub(super) entry: Entry,
    ballot: Ballot,
    phase: Phase,
    accepted: Option<(Ballot, Outcome)>,
}

impl Agreement {
    pub(super) fn new(entry: Entry) -> Self {
        Self { entry, ballot: Ballot::default(), phase: Phase::Gathering, accepted: None }
    }

    /// The result that this node has accepted, if that was under `ballot` or a later one.
    pub(super) fn verdict_since(&self, ballot: Ballot) -> Option<Verdict> {
        let (_, outcome) = self.accepted.as_ref().filter(|(accepted, _)| *accepted >= ballot)?;
        let decision = Decision { call: self.entry.call, ballot };
        Some(Verdict { decision, signature: self.entry.signature.clone(), outcome: outcome.clone() })
    }

    /// Goes as far as it can without the peer. Returns the verdict at the root, once all have accepted.
    pub(super) fn advance(&mut self, view: &View, lines: &mut Lines) -> Option<Verdict> {
        if self.ballot != view.ballot {
            self.ballot = view.ballot;
            self.phase = Phase::Gathering;
        }
        if self.phase == Phase::Reported
            && let Some(Says::Proposal(outcome)) = self.take(lines, view.parent?)
        {
            self.accept(outcome, view, lines);
        }
        let has_accepted = |&child: &usize| matches!(self.peek(lines, child), Some(Says::Accepted));
        if self.phase == Phase::Spreading && view.children.iter().all(has_accepted) {
            self.phase = Phase::Confirmed;
            match view.parent {
                Some(parent) => self.vote(lines, parent, Says::Accepted),
                None => return self.verdict_since(self.ballot),
            }
        }
        None
    }

    /// Once the children's parts are in. The peer must then [`Self::contribute`] their sum with its own.
    pub(super) fn poll_addition(&mut self, view: &View, lines: &mut Lines) -> Option<Addition> {
        let is_due = self.phase == Phase::Gathering && self.ballot == view.ballot && view.is_majority;
        if !is_due || view.children.iter().any(|&child| self.peek(lines, child).is_none()) {
            return None;
        }
        let mut parts = Vec::new();
        let mut earlier = self.accepted.clone();
        for &child in &view.children {
            match self.take(lines, child) {
                Some(Says::Part(part)) => parts.push(part),
                Some(Says::Earlier(ballot, outcome)) if earlier.as_ref().is_none_or(|(own, _)| *own < ballot) => {
                    earlier = Some((ballot, outcome));
                }
                _ => {}
            }
        }
        let Some((ballot, outcome)) = earlier else {
            self.phase = Phase::Adding;
            return Some(Addition { ballot: self.ballot, parts, is_root: view.parent.is_none() });
        };
        self.pass_on(outcome, view, lines, |outcome| Says::Earlier(ballot, outcome));
        None
    }

    /// A sum for a ballot that has been overtaken meanwhile is dropped.
    pub(super) fn contribute(&mut self, ballot: Ballot, sum: Outcome, view: &View, lines: &mut Lines) {
        if ballot == view.ballot && ballot == self.ballot && self.phase == Phase::Adding {
            self.pass_on(Outcome { is_whole: view.is_whole, ..sum }, view, lines, Says::Part);
        }
    }

    fn pass_on(&mut self, outcome: Outcome, view: &View, lines: &mut Lines, says: impl FnOnce(Outcome) -> Says) {
        match view.parent {
            Some(parent) => {
                self.vote(lines, parent, says(outcome));
                self.phase = Phase::Reported;
            }
            None => self.accept(outcome, view, lines),
        }
    }

    fn accept(&mut self, outcome: Outcome, view: &View, lines: &mut Lines) {
        for &child in &view.children {
            self.vote(lines, child, Says::Proposal(outcome.clone()));
        }
        self.accepted = Some((self.ballot, outcome));
        self.phase = Phase::Spreading;
    }

    fn vote(&self, lines: &mut Lines, link: usize, says: Says) {
        lines.send(link, Message::Vote(Vote { call: self.entry.call, ballot: self.ballot, says }));
    }

    fn is_current(&self, vote: &Vote) -> bool {
        vote.call == self.entry.call && vote.ballot == self.ballot
    }

    fn peek<'a>(&self, lines: &'a Lines, link: usize) -> Option<&'a Says> {
        lines.all[link].vote.as_ref().filter(|vote| self.is_current(vote)).map(|vote| &vote.says)
    }

    fn take(&self, lines: &mut Lines, link: usize) -> Option<Says> {
        lines.all[link].vote.take_if(|vote| self.is_current(vote)).map(|vote| vote.says)
    }
}
