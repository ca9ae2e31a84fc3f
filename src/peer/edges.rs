//! The peer's side of each edge: the snapshot that it has sent and not yet applied. There is at most one.

use super::array::Layout;
use super::message::Offer;
use super::packing::Packing;
use super::record::Moment;
use super::station::Station;
use super::vector::Reference;
use std::sync::Arc;

/// Why a snapshot is still waiting for the neighbour's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    /// It has not been waited for yet.
    Fresh,
    /// The patience ran out. It is applied at whichever step finds the neighbour's.
    Overdue,
    /// It was sent because the neighbour's had come.
    Answer,
}

pub(super) struct Sent {
    pub(super) offer: Offer,
    pub(super) standing: Standing,
}

#[derive(Default)]
pub(super) struct Edge {
    /// That of the line which this state belongs to.
    pub(super) generation: u64,
    pub(super) sent: Option<Sent>,
    /// How many snapshots it has sent.
    pub(super) count: u64,
    /// What its reference is for.
    layout: Option<Arc<Layout>>,
}

/// Both halves of an exchange.
pub(super) struct Pair {
    pub(super) link: usize,
    pub(super) ours: Sent,
    pub(super) theirs: Offer,
}

pub(super) struct Edges {
    pub(super) all: Vec<Edge>,
    pub(super) references: Vec<Reference>,
}

impl Edges {
    pub(super) fn new(links: usize) -> Self {
        Self {
            all: (0..links).map(|_| Edge::default()).collect(),
            references: (0..links).map(|_| Reference::default()).collect(),
        }
    }

    /// Forgets what belongs to a neighbour's earlier process.
    pub(super) fn follow(&mut self, station: &Station) {
        for (link, edge) in self.all.iter_mut().enumerate() {
            let generation = station.line(link).generation;
            if edge.generation != generation {
                *edge = Edge { generation, count: edge.count, ..Edge::default() };
            }
        }
    }

    /// It starts from zero at the edge's first exchange of these shapes, and so at both ends together.
    pub(super) fn reference(&mut self, link: usize, packing: &Packing) -> &mut Reference {
        if self.all[link].layout.replace(packing.layout.clone()).as_ref() != Some(&packing.layout) {
            self.references[link] = Reference::new(packing);
        }
        &mut self.references[link]
    }

    pub(super) fn standing(&self, link: usize) -> Option<Standing> {
        self.all[link].sent.as_ref().map(|sent| sent.standing)
    }

    /// Whether this node has sent a snapshot and the neighbour's has not come.
    pub(super) fn is_unanswered(&self, station: &Station, link: usize) -> bool {
        self.all[link].sent.is_some() && station.line(link).offers.is_empty()
    }

    /// Whether both halves are there. In `mix`, a fresh one waits its turn, so that the order of sums stays fixed.
    pub(super) fn is_ripe(&self, station: &Station, link: usize, moment: Moment) -> bool {
        let may_go = self.standing(link).is_some_and(|standing| standing != Standing::Fresh || moment.call.is_some());
        may_go && !station.line(link).offers.is_empty()
    }

    /// Whether the neighbour waits on an offer that this node's schedule will not meet: one for a step that this node has
    /// passed, or any while it is in a call. No ring of nodes can then wait on each other.
    pub(super) fn needs_answer(&self, station: &Station, link: usize, moment: Moment) -> bool {
        let line = station.line(link);
        let is_unmet = |offer: &Offer| moment.call.map_or(offer.step < moment.step, |call| !line.has_decided(call));
        self.all[link].sent.is_none() && line.offers.front().is_some_and(is_unmet)
    }

    /// Takes both halves from those of `links` that have them.
    pub(super) fn take(&mut self, station: &mut Station, links: impl IntoIterator<Item = usize>) -> Vec<Pair> {
        let pair = |link: usize| {
            self.all[link].sent.as_ref()?;
            Some(Pair { link, theirs: station.take_offer(link)?, ours: self.all[link].sent.take()? })
        };
        links.into_iter().filter_map(pair).collect()
    }

    /// The share of this node's vector that its waiting snapshots stand for.
    pub(super) fn offered_weight(&self) -> f64 {
        self.all.iter().filter_map(|edge| edge.sent.as_ref()).map(|sent| sent.offer.weight).sum()
    }
}
