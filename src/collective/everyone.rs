//! The spanning tree with all its nodes in this process. Values are merged in the order that real nodes merge them, and
//! messages are only counted.

use super::reducer::Toward;
use crate::algorithm::Traffic;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::watch::Watch;
use crate::topology::Tree;
use std::collections::VecDeque;

/// The links that a deployment's wall time is estimated for.
#[derive(Clone, Copy, Default)]
pub(crate) struct LinkSpeed {
    pub(crate) latency_seconds: f64,
    pub(crate) seconds_a_byte: f64,
}

/// Nodes whose own values are computed side by side.
const BATCH: usize = 1024;

pub(super) struct Everyone<'a> {
    tree: &'a Tree,
    speed: LinkSpeed,
    watch: &'a Watch,
    /// By node.
    children: Vec<u32>,
    sent_up: Vec<Traffic>,
    /// What each node has sent to each of its children.
    sent_down: Traffic,
    /// How long the links would have taken.
    pub(super) seconds: f64,
    /// Of the last message.
    pub(super) heading: Option<Toward>,
}

/// A subtree's value, and when it would reach the parent.
struct Arrival<T> {
    value: T,
    seconds: f64,
}

impl<'a> Everyone<'a> {
    pub(super) fn new(tree: &'a Tree, speed: LinkSpeed, watch: &'a Watch) -> Self {
        let nodes = tree.members().len();
        let mut children = vec![0; nodes];
        (0..nodes).filter_map(|node| tree.parent(node)).for_each(|parent| children[parent] += 1);
        Self {
            tree,
            speed,
            watch,
            children,
            sent_up: vec![Traffic::default(); nodes],
            sent_down: Traffic::default(),
            seconds: 0.0,
            heading: None,
        }
    }

    pub(super) fn sent(&self, node: usize) -> Traffic {
        let mut sent = self.sent_up[node];
        sent.add(self.sent_down, self.children[node] as usize);
        sent
    }

    /// A message that follows another the same way is not waited for, and shares its trip.
    fn latency_seconds(&mut self, toward: Toward) -> f64 {
        if self.heading.replace(toward) == Some(toward) { 0.0 } else { self.speed.latency_seconds }
    }

    /// Merges each node's `own` value with its children's, in node order. `length` gives a value's bytes on a link.
    pub(super) fn reduce<T: Send>(
        &mut self,
        own: &(dyn Fn(usize) -> T + Sync),
        merge: &dyn Fn(&mut T, T) -> Result<()>,
        length: fn(&T) -> usize,
    ) -> Result<T> {
        let latency_seconds = self.latency_seconds(Toward::Root);
        // Breadth-first order read backward finishes a node's children just before it needs them, the last one first.
        let mut finished = VecDeque::<Arrival<T>>::new();
        for batch in self.tree.members().rchunks(BATCH) {
            self.watch.check()?;
            let values = parallel::map_indices(batch.len(), &|place| own(batch[place]));
            for (&node, mut value) in batch.iter().zip(values).rev() {
                let mut seconds = 0.0;
                for child in finished.drain(..self.children[node] as usize).rev() {
                    merge(&mut value, child.value)?;
                    seconds = child.seconds.max(seconds);
                }
                if node == self.tree.root() {
                    self.seconds += seconds;
                    return Ok(value);
                }
                let bytes = length(&value);
                self.sent_up[node].add(Traffic::of_bytes(bytes), 1);
                finished.push_back(Arrival {
                    value,
                    seconds: seconds + latency_seconds + bytes as f64 * self.speed.seconds_a_byte,
                });
            }
        }
        unreachable!("the root comes last")
    }

    /// Counts a value of so many bytes on its way from the root to all.
    pub(super) fn broadcast(&mut self, bytes: usize) {
        self.sent_down.add(Traffic::of_bytes(bytes), 1);
        let (latency_seconds, seconds_a_byte) = (self.latency_seconds(Toward::Leaves), self.speed.seconds_a_byte);
        if latency_seconds + seconds_a_byte == 0.0 {
            return;
        }
        // A node sends to its children one after another.
        let mut clocks = vec![0.0; self.children.len()];
        let mut last = 0.0;
        for (node, parent) in self.tree.members().iter().filter_map(|&node| Some((node, self.tree.parent(node)?))) {
            clocks[parent] += bytes as f64 * seconds_a_byte;
            clocks[node] = clocks[parent] + latency_seconds;
            last = clocks[node].max(last);
        }
        self.seconds += last;
    }
}
