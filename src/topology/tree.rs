//! Breadth-first search: the spanning tree of set-up and closing, and the diameter.

use super::Mixing;
use crate::base::parallel;

/// The breadth-first tree from a root. Every node derives the same one.
#[derive(Clone, Debug)]
pub(crate) struct Tree {
    parent: Vec<Option<u32>>,
    /// The nodes reached, nearest first.
    order: Vec<usize>,
}

impl Tree {
    pub(crate) fn new<'a>(nodes: usize, root: usize, neighbours: impl Fn(usize) -> &'a [usize]) -> Self {
        let mut parent = vec![None; nodes];
        let mut order = vec![root];
        let mut next = 0;
        while let Some(&node) = order.get(next) {
            for &other in neighbours(node) {
                if other != root && parent[other].is_none() {
                    parent[other] = Some(node as u32);
                    order.push(other);
                }
            }
            next += 1;
        }
        Self { parent, order }
    }

    pub(crate) fn parent(&self, node: usize) -> Option<usize> {
        self.parent[node].map(|parent| parent as usize)
    }

    pub(crate) fn members(&self) -> &[usize] {
        &self.order
    }

    pub(crate) fn root(&self) -> usize {
        self.order[0]
    }

    fn farthest(&self) -> usize {
        self.order[self.order.len() - 1]
    }

    pub(crate) fn depth(&self) -> usize {
        std::iter::successors(self.parent(self.farthest()), |&node| self.parent(node)).count()
    }
}

/// A node whose farthest is nearest. On a large graph, it is the middle of a long shortest path.
pub(crate) fn centre(graph: &Mixing) -> usize {
    let search = |root| Tree::new(graph.len(), root, |node| graph.neighbours(node));
    let links: usize = (0..graph.len()).map(|node| graph.neighbours(node).len()).sum();
    if graph.len() * links <= 20_000_000 {
        return (0..graph.len()).min_by_key(|&root| search(root).depth()).unwrap_or(0);
    }
    let tree = search(search(0).farthest());
    std::iter::successors(Some(tree.farthest()), |&node| tree.parent(node)).nth(tree.depth() / 2).unwrap_or(0)
}

/// The diameter, and whether it is exact. A search from every node is made only where that takes seconds.
pub(super) fn diameter(graph: &Mixing) -> (usize, bool) {
    let search = |root| Tree::new(graph.len(), root, |node| graph.neighbours(node));
    let links: usize = (0..graph.len()).map(|node| graph.neighbours(node).len()).sum();
    if graph.len() * links <= 1_000_000_000 {
        return (parallel::map_indices(graph.len(), &|root| search(root).depth()).into_iter().max().unwrap_or(0), true);
    }
    let sweeps = std::iter::successors(Some(search(0)), |tree| Some(search(tree.farthest())));
    (sweeps.take(8).map(|tree| tree.depth()).max().unwrap_or(0), false)
}
