//! Consensus with all nodes' vectors in flat arrays. Neighbours read each other's in place, so no message is copied.

use super::iterate::{Heard, Scalars};
use super::step::{Gradient, Links, Node, Round, Scratch, single_rows};
use crate::algorithm::{Ensemble, Plan};
use crate::base::random::{Purpose, Streams};
use crate::kernel::{Paired, Row, Term, is_finite, prefetch, simd};
use crate::objective::{LocalObjective, Rows};
use crate::topology::Mixing;
use rayon::prelude::*;
use std::ops::Range;

/// Nodes whose rows are scored together, so that their exponentials overlap.
const BLOCK: usize = 8;
/// How many nodes ahead a row is asked for. Its place is asked for twice as far ahead.
const AHEAD: usize = 16;
/// Arrays of more entries than this outgrow the nearer caches.
const CACHED_ENTRIES: usize = 16 << 10;
/// So that a thread that falls behind can be relieved.
const PARTS_A_THREAD: usize = 4;

struct Site<'a> {
    objective: &'a LocalObjective,
    draws: Streams,
}

pub(crate) struct Flat<'a> {
    plan: &'a Plan,
    mixing: &'a Mixing,
    sites: Vec<Site<'a>>,
    /// Every node's rows, if each round draws one of them.
    single_rows: Option<Vec<&'a Rows>>,
    v: Vec<f64>,
    /// v before the exchange that is under way.
    before: Vec<f64>,
    u: Vec<f64>,
    scalars: Scalars,
    scratches: Vec<Scratch>,
}

impl<'a> Flat<'a> {
    pub(crate) fn new(plan: &'a Plan, mixing: &'a Mixing, objectives: Vec<&'a LocalObjective>) -> Self {
        let zeros = || vec![0.0; objectives.len() * plan.stats.dimension];
        let site = |(node, &objective)| Site { objective, draws: Streams::new(plan.seed, Purpose::Rows, node) };
        Self {
            plan,
            mixing,
            sites: objectives.iter().enumerate().map(site).collect(),
            single_rows: objectives.iter().map(|objective| single_rows(plan, objective)).collect(),
            v: plan.stats.starting_weights().repeat(objectives.len()),
            before: zeros(),
            u: zeros(),
            scalars: Scalars::START,
            scratches: vec![Scratch::default()],
        }
    }
}

impl Ensemble for Flat<'_> {
    fn run(&mut self, rounds: Range<u64>, exchanges: bool, threads: usize) {
        if exchanges {
            std::mem::swap(&mut self.v, &mut self.before);
        }
        let dimension = self.plan.stats.dimension;
        let pass = Pass {
            plan: self.plan,
            mixing: self.mixing,
            sites: &self.sites,
            single_rows: self.single_rows.as_deref(),
            before: &self.before,
            dimension,
            scalars: self.scalars,
            rounds,
            exchanges,
        };
        if threads == 1 {
            self.scalars = pass.run(
                0..self.sites.len(),
                Paired { first: &mut self.v, second: &mut self.u },
                &mut self.scratches[0],
            );
            return;
        }
        self.scratches.resize_with(threads * PARTS_A_THREAD, Scratch::default);
        let part = self.sites.len().div_ceil(self.scratches.len());
        let parts = self
            .v
            .par_chunks_mut(part * dimension)
            .zip(self.u.par_chunks_mut(part * dimension))
            .zip(&mut self.scratches);
        let ended = parts.enumerate().map(|(number, ((first, second), scratch))| {
            pass.run(number * part..number * part + first.len() / dimension, Paired { first, second }, scratch)
        });
        self.scalars = ended.reduce_with(|any, _| any).unwrap_or(self.scalars);
    }

    fn is_finite(&self) -> bool {
        is_finite(&self.estimate(0))
    }

    fn estimate(&self, node: usize) -> Vec<f64> {
        let span = node * self.plan.stats.dimension..(node + 1) * self.plan.stats.dimension;
        self.scalars.estimate(&self.v[span.clone()], &self.u[span])
    }
}

/// What all nodes read in one pass over them.
struct Pass<'a> {
    plan: &'a Plan,
    mixing: &'a Mixing,
    sites: &'a [Site<'a>],
    single_rows: Option<&'a [&'a Rows]>,
    before: &'a [f64],
    dimension: usize,
    scalars: Scalars,
    rounds: Range<u64>,
    exchanges: bool,
}

impl<'a> Pass<'a> {
    /// `pair` has the vectors of these `nodes`. Returns the scalars that all end with.
    fn run(&self, nodes: Range<usize>, mut pair: Paired, scratch: &mut Scratch) -> Scalars {
        let is_one_exchange = self.exchanges && self.rounds.end == self.rounds.start + 1;
        if is_one_exchange && let Some(rows) = self.single_rows {
            return simd!(self.exchange_in_blocks(nodes, rows, pair, scratch));
        }
        let mut ended = self.scalars;
        for (place, number) in nodes.enumerate() {
            let mut node = self.node(number, &mut pair, place, scratch);
            let term = |link: usize| {
                let vector = self.vector(self.mixing.neighbours(number)[link]);
                Some(Term { factor: self.mixing.weights(number)[link], vector })
            };
            let links = Links { count: self.mixing.neighbours(number).len(), term: &term };
            node.run(self.rounds.clone(), self.exchanges.then(|| self.heard(number, links)));
            ended = node.w.scalars;
        }
        ended
    }

    #[inline(always)]
    fn vector(&self, node: usize) -> &'a [f64] {
        &self.before[node * self.dimension..][..self.dimension]
    }

    #[inline(always)]
    fn heard<T>(&self, node: usize, terms: T) -> Heard<'a, T> {
        Heard { terms, scale: self.scalars.scale, own: Some(self.vector(node)) }
    }

    #[inline(always)]
    fn terms(&self, node: usize) -> impl Iterator<Item = Term<'a>> + Clone {
        let links = self.mixing.neighbours(node).iter().zip(self.mixing.weights(node));
        links.map(
            #[inline(always)]
            |(&other, &factor)| Term { factor, vector: self.vector(other) },
        )
    }

    /// The node whose vectors are at `place` in `pair`.
    #[inline(always)]
    fn node<'n>(&'n self, node: usize, pair: &'n mut Paired, place: usize, scratch: &'n mut Scratch) -> Node<'n> {
        let span = place * self.dimension..(place + 1) * self.dimension;
        let pair = Paired { first: &mut pair.first[span.clone()], second: &mut pair.second[span] };
        let Site { objective, draws } = self.sites[node];
        Node::new(self.plan, objective, draws, pair, self.scalars, scratch)
    }

    /// One round on one row a node, in which the nodes of a block take each part of the step together.
    #[inline(always)]
    fn exchange_in_blocks(
        &self,
        nodes: Range<usize>,
        rows: &[&Rows],
        mut pair: Paired,
        scratch: &mut Scratch,
    ) -> Scalars {
        let round = Round::new(self.plan, self.rounds.start);
        let is_large = self.before.len() > CACHED_ENTRIES;
        // It is the same on every node, and reading each one's would miss the cache.
        let baseline = rows[0].baseline[0];
        let mut ended = self.scalars;
        let mut drawn = [(0, Row::Dense(&[])); BLOCK];
        let mut slopes = [0.0; BLOCK];
        let mut targets = [0.0; BLOCK];
        for first in nodes.clone().step_by(BLOCK) {
            let block = first..nodes.end.min(first + BLOCK);
            for (lane, node) in block.clone().enumerate().take(BLOCK) {
                let index = self.sites[node].draws.at(round.number).below(rows[node].shard.len());
                drawn[lane] = (index, rows[node].shard.row(index));
                slopes[lane] =
                    rows[node].score_above(baseline, index, self.scalars.scale * drawn[lane].1.dot(self.vector(node)));
                targets[lane] = rows[node].shard.targets[index];
            }
            rows[first].loss.slopes(&mut slopes, &targets);
            for (lane, number) in block.enumerate().take(BLOCK) {
                match is_large {
                    true => self.prefetch_later_nodes(number, rows, round.number),
                    false => self.prefetch_row(number, rows, round.number + 1),
                }
                let (index, row) = drawn[lane];
                let mut node = self.node(number, &mut pair, number - nodes.start, scratch);
                let gradient =
                    Gradient::OfRow { rows: rows[number], row, slope: rows[number].shard.weight(index) * slopes[lane] };
                node.update(round, Some(self.heard(number, self.terms(number))), gradient);
                ended = node.w.scalars;
            }
        }
        ended
    }

    #[inline(always)]
    fn prefetch_row(&self, node: usize, rows: &[&Rows], round: u64) {
        let shard = &rows[node].shard;
        let index = self.sites[node].draws.at(round).below(shard.len());
        prefetch(&shard.targets[index..=index]);
        shard.row(index).prefetch();
    }

    #[inline(always)]
    fn prefetch_later_nodes(&self, node: usize, rows: &[&Rows], round: u64) {
        if let Some(&far) = rows.get(node + 3 * AHEAD) {
            prefetch(std::slice::from_ref(far));
        }
        if let Some(middle) = rows.get(node + 2 * AHEAD) {
            middle.shard.prefetch_place(self.sites[node + 2 * AHEAD].draws.at(round).below(middle.shard.len()));
        }
        if node + AHEAD < rows.len() {
            self.prefetch_row(node + AHEAD, rows, round);
            self.mixing.neighbours(node + AHEAD / 4).iter().for_each(
                #[inline(always)]
                |&other| prefetch(self.vector(other)),
            );
        }
    }
}
