//! The closing under `continue`, among whichever nodes can still reach each other.
//!
//! Each node floods which of its links are up. Once the claims of all the nodes it can reach agree, they define a tree,
//! and the ordinary closing runs on it; if they change first, it runs again. Whoever has the outcome floods that.

use super::attendance::Attendance;
use super::exchange::Participation;
use super::packet::{Packet, Topic};
use super::state::{NodeState, SharedState};
use crate::base::binary::{self, Digest};
use crate::base::error::{Error, Result};
use crate::collective::closing::{Closing, Outcome};
use crate::collective::{Content, Group, Links, Subject, TreeReducer};
use crate::job::Job;
use crate::topology::Tree;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::task::Poll;

/// A node's neighbours that are up, each with its link's epoch. The greater of two claims by one node is the later.
#[derive(Clone, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
struct Claim {
    version: u64,
    up: BTreeMap<usize, u64>,
}

/// The survivors as one node sees them.
struct View {
    /// Of their claims.
    digest: Digest,
    tree: Tree,
}

/// What waiting for the claims ends in.
enum Settled {
    /// Another closing has ended already.
    Outcome(Outcome),
    View(View),
}

/// A packet of the closing that belongs to this view.
#[derive(Clone)]
struct Letter {
    view: Digest,
    body: Bytes,
}

pub(super) struct Regroup<'a> {
    shared: &'a SharedState,
    job: &'a Job,
    node: usize,
    dimension: usize,
    claims: BTreeMap<usize, Claim>,
    /// For each link, the epoch in which it has been told all that this node knows.
    briefed: Vec<Option<u64>>,
    /// For each link, an epoch in which this node has offered a round already.
    offered: Vec<Option<u64>>,
    mail: Vec<VecDeque<Letter>>,
    /// The view that the closing under way belongs to.
    attempt: Digest,
    outcome: Option<Outcome>,
    /// It travels ahead of the claims, so whoever has a node's claim has its gaps.
    pub(super) attendance: Attendance,
}

impl<'a> Regroup<'a> {
    pub(super) fn new(
        shared: &'a SharedState,
        job: &'a Job,
        node: usize,
        dimension: usize,
        participation: &[Participation],
        attendance: Attendance,
    ) -> Self {
        let offered = participation.iter().map(|participation| match *participation {
            Participation::On { epoch, .. } | Participation::Joining { epoch, .. } => Some(epoch),
            Participation::Off => None,
        });
        let briefed = vec![None; participation.len()];
        let mail = vec![VecDeque::new(); participation.len()];
        let claims = BTreeMap::from([(node, Claim::default())]);
        let attempt = Digest::default();
        Self {
            shared,
            job,
            node,
            dimension,
            claims,
            briefed,
            offered: offered.collect(),
            mail,
            attempt,
            outcome: None,
            attendance,
        }
    }

    pub(super) async fn close(&mut self, closing: &Closing<'_>) -> Result<Outcome> {
        let shared = self.shared;
        let job = self.job;
        let node = self.node;
        loop {
            let view = match poll_fn(|_| shared.poll(|state| Ok(self.settle(state)))).await? {
                Settled::Outcome(outcome) => return Ok(outcome),
                Settled::View(view) => view,
            };
            self.attempt = view.digest;
            let is_missing = |&other: &usize| other != view.tree.root() && view.tree.parent(other).is_none();
            let missing = (0..job.topology.len()).filter(is_missing).collect();
            let closed =
                closing.close(&mut Group::of_one(TreeReducer::new(job, node, &view.tree, self)), missing).await;
            let was_overtaken = matches!(closed, Err(Error::Network(_))) && self.is_outdated();
            if !was_overtaken {
                return closed;
            }
        }
    }

    /// None while the claims still disagree.
    fn settle(&mut self, state: &mut NodeState) -> Option<Settled> {
        self.pump(state);
        match &self.outcome {
            Some(outcome) => Some(Settled::Outcome(outcome.clone())),
            None => self.view().map(Settled::View),
        }
    }

    /// Passes the outcome to each neighbour that is up or comes back.
    pub(super) fn serve(&mut self, state: &mut NodeState, outcome: &Outcome) {
        if self.outcome.is_none() {
            self.adopt(state, outcome.clone());
        }
        self.pump(state);
    }

    fn adopt(&mut self, state: &mut NodeState, outcome: Outcome) {
        self.flood(state, Packet::Outcome, &outcome);
        self.outcome = Some(outcome);
    }

    fn flood(&self, state: &mut NodeState, front: Packet, body: &impl Serialize) {
        for (link, &briefed) in self.briefed.iter().enumerate() {
            if briefed.is_some() && briefed == state.endpoint.epoch(link) {
                state.announce(link, front, body);
            }
        }
    }

    /// Briefs the links that are new, takes what has come, and claims the links that are up.
    fn pump(&mut self, state: &mut NodeState) {
        let mut own = Claim { version: self.claims[&self.node].version, up: BTreeMap::new() };
        for (link, &neighbour) in self.job.mixing.neighbours(self.node).iter().enumerate() {
            let Some(epoch) = state.endpoint.epoch(link) else { continue };
            own.up.insert(neighbour, epoch);
            if self.briefed[link].replace(epoch) != Some(epoch) {
                if self.offered[link] != Some(epoch) {
                    state.announce(link, Packet::Join(u64::MAX), &());
                }
                if !self.attendance.gaps.is_empty() {
                    state.announce(link, Packet::Gaps, &self.attendance.gaps);
                }
                self.claims.iter().for_each(|claim| state.announce(link, Packet::Links, &claim));
                if let Some(outcome) = &self.outcome {
                    state.announce(link, Packet::Outcome, outcome);
                }
            }
            while let Some(bytes) = state.endpoint.link(link).take() {
                self.handle(state, link, &bytes);
            }
        }
        // A claim from this node's earlier incarnation may have come back, and is overtaken here as well.
        if own.up != self.claims[&self.node].up {
            own.version = self.claims[&self.node].version.saturating_add(1);
            self.flood(state, Packet::Links, &(self.node, &own));
            self.claims.insert(self.node, own);
        }
    }

    fn handle(&mut self, state: &mut NodeState, link: usize, bytes: &Bytes) {
        match Packet::read(bytes) {
            Some((Packet::Links, body)) => {
                let is_news = |(node, claim): &(usize, Claim)| {
                    let real = *node < self.job.topology.len()
                        && claim.up.keys().all(|other| self.job.mixing.neighbours(*node).contains(other));
                    real && self.claims.get(node).is_none_or(|known| claim > known)
                };
                if let Some((node, claim)) = binary::decode(&body).filter(is_news) {
                    self.flood(state, Packet::Links, &(node, &claim));
                    self.claims.insert(node, claim);
                }
            }
            Some((Packet::Gaps, body)) => {
                let new = self.attendance.learn(binary::decode(&body).unwrap_or_default(), &self.job.mixing);
                if !new.is_empty() {
                    self.flood(state, Packet::Gaps, &new);
                }
            }
            Some((Packet::Outcome, body)) if self.outcome.is_none() => {
                let sound = |outcome: &Outcome| {
                    outcome.weights.len() == self.dimension && crate::kernel::is_finite(&outcome.weights)
                };
                if let Some(outcome) = binary::decode(&body).filter(sound) {
                    self.adopt(state, outcome);
                }
            }
            Some((Packet::Collective(Topic::Regrouped(view)), body)) => {
                // A closing has at most two packets in flight on a link, and a new view outdates the old ones.
                self.mail[link].retain(|letter| letter.view == view);
                self.mail[link].truncate(1);
                self.mail[link].push_back(Letter { view, body });
            }
            // What is left of the rounds.
            _ => {}
        }
    }

    /// The nodes that this one can reach and their tree, once every link they claim is claimed from both ends.
    fn view(&self) -> Option<View> {
        let mut up = vec![Vec::new(); self.job.topology.len()];
        self.claims.iter().for_each(|(&node, claim)| up[node] = claim.up.keys().copied().collect());
        let mut members = Tree::new(up.len(), self.node, |node| &up[node]).members().to_vec();
        members.sort_unstable();
        let claims: Vec<(usize, &Claim)> =
            members.iter().map(|&node| Some((node, self.claims.get(&node)?))).collect::<Option<_>>()?;
        let mutual = claims
            .iter()
            .all(|(node, claim)| claim.up.iter().all(|(other, epoch)| self.claims[other].up.get(node) == Some(epoch)));
        mutual.then(|| View { digest: Digest::of(&claims), tree: Tree::new(up.len(), members[0], |node| &up[node]) })
    }

    fn is_outdated(&self) -> bool {
        self.outcome.is_some() || self.view().is_none_or(|view| view.digest != self.attempt)
    }
}

impl Links for Regroup<'_> {
    fn send(&mut self, links: &[usize], body: Bytes, subject: Subject, content: Content) {
        let packet = Packet::Collective(Topic::Regrouped(self.attempt)).write(&body);
        let mut state = self.shared.lock();
        // A link that has started afresh meanwhile must be briefed before anything else.
        let unchanged: Vec<usize> =
            links.iter().copied().filter(|&link| self.briefed[link] == state.endpoint.epoch(link)).collect();
        state.send(&unchanged, &packet, subject, content);
    }

    fn poll_receive(&mut self, link: usize) -> Poll<Result<Bytes>> {
        self.shared.poll(|state| {
            self.pump(state);
            if self.is_outdated() {
                return Err(Error::Network("the survivors changed".into()));
            }
            let attempt = self.attempt;
            state.status.waiting.push(link);
            Ok(self.mail[link].pop_front_if(|letter| letter.view == attempt).map(|letter| letter.body))
        })
    }
}
