//! Sums and broadcasts over the spanning tree.
//!
//! They are `async` only so that a sequence of them reads in order. Drivers poll them by hand; no runtime is involved.

use crate::algorithm::Traffic;
use crate::base::binary;
use crate::base::error::{Error, Result};
use crate::base::spelling::quoted;
use crate::job::Job;
use crate::kernel::add_scaled;
use crate::topology::Tree;
use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};
use std::future::poll_fn;
use std::task::Poll;

/// A node's links, as a driver lends them. What is sent arrives once and in order.
pub(crate) trait Port: Send {
    fn send(&mut self, links: &[usize], body: Bytes);
    fn poll_receive(&mut self, link: usize) -> Poll<Result<Bytes>>;
}

/// One node's place in the tree.
pub(crate) struct Team<'a> {
    pub(crate) job: &'a Job,
    pub(crate) node: usize,
    port: &'a mut dyn Port,
    parent: Option<usize>,
    children: Vec<usize>,
    /// What this node has sent.
    pub(crate) sent: Traffic,
}

pub(crate) trait Shareable: Serialize + DeserializeOwned + Send {}
impl<T: Serialize + DeserializeOwned + Send> Shareable for T {}

impl<'a> Team<'a> {
    pub(crate) fn new(job: &'a Job, node: usize, tree: &Tree, port: &'a mut dyn Port) -> Self {
        let neighbours = job.mixing.neighbours(node);
        let children = (0..neighbours.len()).filter(|&link| tree.parent(neighbours[link]) == Some(node)).collect();
        let parent = tree.parent(node).map(|parent| job.mixing.link(node, parent));
        Self { job, node, port, parent, children, sent: Traffic::default() }
    }

    fn send(&mut self, upward: bool, value: &impl Serialize) {
        let links = if upward { self.parent.as_slice() } else { &self.children };
        if !links.is_empty() {
            let body = binary::encode(value);
            self.sent.add(
                Traffic { messages: 1, vectors: u64::from(body.len() > 8), bytes: body.len() as u64 },
                links.len(),
            );
            self.port.send(links, body.into());
        }
    }

    pub(super) fn malformed(&self, link: usize) -> Error {
        let name = self.job.name(self.job.mixing.neighbours(self.node)[link]);
        Error::Network(format!("node {} sent a message that does not fit the protocol", quoted(name)))
    }

    async fn receive<T: Shareable>(&mut self, link: usize) -> Result<T> {
        let body = poll_fn(|_| self.port.poll_receive(link)).await?;
        binary::decode(&body).ok_or_else(|| self.malformed(link))
    }

    /// Merges the nodes' values, each with its children's in node order. The root gets the result.
    pub(crate) async fn reduce<T: Shareable>(
        &mut self,
        mut own: T,
        mut merge: impl FnMut(&mut T, T) -> Result<()> + Send,
    ) -> Result<Option<T>> {
        for place in 0..self.children.len() {
            merge(&mut own, self.receive(self.children[place]).await?)?;
        }
        self.send(true, &own);
        Ok(self.parent.is_none().then_some(own))
    }

    /// Gives every node the root's value; the others pass `None`.
    pub(crate) async fn broadcast<T: Shareable>(&mut self, from_root: Option<T>) -> Result<T> {
        let value = match self.parent {
            Some(parent) => self.receive(parent).await?,
            None => from_root.expect("the root has the value"),
        };
        self.send(false, &value);
        Ok(value)
    }

    pub(crate) async fn all_reduce<T: Shareable>(
        &mut self,
        own: T,
        mut merge: impl FnMut(&mut T, T) + Send,
    ) -> Result<T> {
        let merged = self.reduce(own, |own, other| {
            merge(own, other);
            Ok(())
        });
        let merged = merged.await?;
        self.broadcast(merged).await
    }

    /// [`Self::broadcast`] of a vector whose length every node knows.
    pub(crate) async fn broadcast_vector(&mut self, from_root: Option<Vec<f64>>, length: usize) -> Result<Vec<f64>> {
        let vector = self.broadcast(from_root).await?;
        if vector.len() == length { Ok(vector) } else { Err(self.malformed(self.parent.unwrap_or(0))) }
    }

    /// The sum of the nodes' vectors, at the root.
    pub(crate) async fn add_up(&mut self, own: Vec<f64>) -> Result<Option<Vec<f64>>> {
        let add = |sum: &mut Vec<f64>, other: Vec<f64>| {
            add_scaled(sum, 1.0, &other);
            Ok(())
        };
        self.reduce(own, add).await
    }

    /// The sum of the nodes' vectors, everywhere.
    pub(crate) async fn sum(&mut self, own: Vec<f64>) -> Result<Vec<f64>> {
        let length = own.len();
        let sum = self.add_up(own).await?;
        self.broadcast_vector(sum, length).await
    }

    /// The greatest of the nodes' values in each place, everywhere. NaN counts as the greatest.
    pub(crate) async fn greatest(&mut self, own: Vec<f64>) -> Result<Vec<f64>> {
        let length = own.len();
        let keep_greater = |own: &mut Vec<f64>, other: Vec<f64>| {
            own.iter_mut()
                .zip(other)
                .filter(|(own, other)| *other > **own || other.is_nan())
                .for_each(|(own, other)| *own = other);
            Ok(())
        };
        let greatest = self.reduce(own, keep_greater).await?;
        self.broadcast_vector(greatest, length).await
    }
}
