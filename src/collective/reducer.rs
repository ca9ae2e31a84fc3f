//! Sums and broadcasts over the spanning tree.
//!
//! They are `async` only so that a sequence of them reads in order. Drivers poll them by hand; no runtime is involved.

use super::{Content, Subject};
use crate::algorithm::Traffic;
use crate::base::binary::{self, Digest};
use crate::base::error::{Error, Result, ensure};
use crate::base::text::quoted;
use crate::job::Job;
use crate::kernel::add_scaled;
use crate::secure::{Integers, Masks, Precision, Sequence, SumId, Total};
use crate::topology::Tree;
use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};
use std::future::poll_fn;
use std::task::Poll;

/// A node's links, as a driver lends them. What is sent arrives once and in order.
pub(crate) trait Links: Send {
    fn send(&mut self, links: &[usize], body: Bytes, subject: Subject, content: Content);
    fn poll_receive(&mut self, link: usize) -> Poll<Result<Bytes>>;

    /// Whether all nodes are in this process, where a mask would hide nothing.
    fn are_simulated(&self) -> bool {
        false
    }
    /// What the messages from now on are about.
    fn begin(&mut self, _: Subject) {}
    /// Set-up ends with an error that the other nodes must not see. They are `told` something else.
    fn fail_privately(&mut self, _error: &Error, _told: Error) {}
}

/// One node's place in the tree.
pub(crate) struct TreeReducer<'a> {
    pub(crate) job: &'a Job,
    pub(crate) node: usize,
    links: &'a mut dyn Links,
    pub(super) parent: Option<usize>,
    pub(super) children: Vec<usize>,
    subject: Subject,
    masking: Option<Masking<'a>>,
    /// What this node has sent.
    pub(crate) sent: Traffic,
}

struct Masking<'a> {
    masks: &'a Masks,
    next: SumId,
}

pub(crate) trait Sendable: Serialize + DeserializeOwned + Send {}
impl<T: Serialize + DeserializeOwned + Send> Sendable for T {}

pub(super) enum Toward {
    Root,
    Leaves,
}

impl<'a> TreeReducer<'a> {
    pub(crate) fn new(job: &'a Job, node: usize, tree: &Tree, links: &'a mut dyn Links) -> Self {
        let neighbours = job.mixing.neighbours(node);
        let children = (0..neighbours.len()).filter(|&link| tree.parent(neighbours[link]) == Some(node)).collect();
        let parent = tree.parent(node).map(|parent| job.mixing.link(node, parent));
        Self {
            job,
            node,
            links,
            parent,
            children,
            subject: Subject::default(),
            masking: None,
            sent: Traffic::default(),
        }
    }

    /// Masks the sums from here on, which are the start of `sequence`.
    pub(crate) fn masked(self, masks: Option<&'a Masks>, sequence: Sequence) -> Self {
        let next = SumId { sequence, number: 0, heard: Digest::default() };
        Self { masking: masks.map(|masks| Masking { masks, next }), ..self }
    }

    pub(crate) fn about(&mut self, subject: Subject) -> &mut Self {
        self.links.begin(subject);
        self.subject = subject;
        self
    }

    /// Passes on the result of work on this site's rows. An error may quote them, so other nodes learn only `why`.
    pub(crate) fn privately<T>(&mut self, why: &str, result: Result<T>) -> Result<T> {
        result.inspect_err(|error| {
            let name = quoted(self.job.name(self.node));
            self.links.fail_privately(
                error,
                Error::Input(format!("node {name}: its data was refused for {why}; its own log says more")),
            );
        })
    }

    pub(super) fn send(&mut self, toward: Toward, value: &impl Serialize) {
        self.send_bytes(
            toward,
            || binary::encode(value).into(),
            Content::Clear(&|| serde_json::to_value(value).unwrap_or_default()),
        );
    }

    fn send_bytes(&mut self, toward: Toward, body: impl FnOnce() -> Bytes, content: Content) {
        let links = match toward {
            Toward::Root => self.parent.as_slice(),
            Toward::Leaves => &self.children,
        };
        if !links.is_empty() {
            let body = body();
            self.sent.add(
                Traffic { messages: 1, vectors: u64::from(body.len() > 8), bytes: body.len() as u64 },
                links.len(),
            );
            self.links.send(links, body, self.subject, content);
        }
    }

    /// The node at a link's other end.
    pub(super) fn neighbour(&self, link: usize) -> usize {
        self.job.mixing.neighbours(self.node)[link]
    }

    pub(super) fn malformed(&self, link: usize) -> Error {
        Error::Network(format!(
            "node {} sent a message that does not fit the protocol",
            quoted(self.job.name(self.neighbour(link)))
        ))
    }

    /// The last guard before a site's own figures leave it as they are.
    fn check_disclosure(&self) -> Result<()> {
        ensure!(
            self.job.secure.is_none() || self.subject.is_disclosed(),
            "this job needs a site's own figures ({:?}), which --secure does not send",
            self.subject
        );
        Ok(())
    }

    pub(super) fn malformed_by_parent(&self) -> Error {
        self.parent.map_or_else(|| Error::diverged("the next step was not finite"), |parent| self.malformed(parent))
    }

    pub(super) async fn receive<T: Sendable>(&mut self, link: usize) -> Result<T> {
        let body = poll_fn(|_| self.links.poll_receive(link)).await?;
        binary::decode(&body).ok_or_else(|| self.malformed(link))
    }

    /// Merges the nodes' values, each with its children's in node order. The root gets the result.
    pub(crate) async fn reduce<T: Sendable>(
        &mut self,
        mut own: T,
        mut merge: impl FnMut(&mut T, T) -> Result<()> + Send,
    ) -> Result<Option<T>> {
        self.check_disclosure()?;
        for place in 0..self.children.len() {
            merge(&mut own, self.receive(self.children[place]).await?)?;
        }
        self.send(Toward::Root, &own);
        Ok(self.parent.is_none().then_some(own))
    }

    /// Gives every node the root's value; the others pass `None`.
    pub(crate) async fn broadcast<T: Sendable>(&mut self, from_root: Option<T>) -> Result<T> {
        let value = match self.parent {
            Some(parent) => self.receive(parent).await?,
            None => from_root.expect("the root has the value"),
        };
        self.send(Toward::Leaves, &value);
        if let Some(Masking { next, .. }) = &mut self.masking {
            next.heard = Digest::of(&(next.heard, &value));
        }
        Ok(value)
    }

    pub(crate) async fn all_reduce<T: Sendable>(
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
        if vector.len() == length { Ok(vector) } else { Err(self.malformed_by_parent()) }
    }

    /// [`Self::reduce`] of vectors, which must all be as long as this node's.
    async fn reduce_vectors(&mut self, mut own: Vec<f64>, merge: fn(&mut [f64], &[f64])) -> Result<Option<Vec<f64>>> {
        self.check_disclosure()?;
        for place in 0..self.children.len() {
            let child = self.children[place];
            let other: Vec<f64> = self.receive(child).await?;
            if other.len() != own.len() {
                return Err(self.malformed(child));
            }
            merge(&mut own, &other);
        }
        self.send(Toward::Root, &own);
        Ok(self.parent.is_none().then_some(own))
    }

    /// The sum of the nodes' vectors, at the root. `precision` counts only under `--secure`.
    pub(crate) async fn add_up(&mut self, own: Vec<f64>, precision: Precision<'_>) -> Result<Option<Vec<f64>>> {
        match self.job.secure {
            Some(_) => self.add_up_integers(own, precision).await,
            None => self.reduce_vectors(own, |sum, other| add_scaled(sum, 1.0, other)).await,
        }
    }

    async fn add_up_integers(&mut self, own: Vec<f64>, precision: Precision<'_>) -> Result<Option<Vec<f64>>> {
        let nodes = self.job.topology.len();
        let mut sum = Integers::new(&own, precision, nodes);
        match &mut self.masking {
            Some(Masking { masks, next }) => {
                masks.cover(&mut sum, *next);
                next.number += 1;
            }
            None => ensure!(self.links.are_simulated(), "this node has no keys to mask its figures with"),
        }
        for place in 0..self.children.len() {
            let child = self.children[place];
            if !sum.add(&poll_fn(|_| self.links.poll_receive(child)).await?) {
                return Err(self.malformed(child));
            }
        }
        self.send_bytes(Toward::Root, || sum.to_bytes(), Content::Masked);
        match self.parent.is_none().then(|| sum.total(precision, nodes)) {
        None => Ok(None),
        Some(Total::Numbers(numbers)) => Ok(Some(numbers)),
        // A trial step that was far too long.
        Some(Total::Overflow) if matches!(precision, Precision::Near(_)) => Ok(Some(vec![f64::INFINITY; own.len()])),
        Some(Total::Overflow) => Err(Error::Input("a site's sums overflow, and --secure clips nothing; rescale the columns with the largest values".into())),
        Some(Total::Garbled) => Err(Error::Network("the masks did not cancel, so a node changed a sum on its way or holds other keys; start every node with --fresh".into())),
    }
    }

    /// The sum of the nodes' vectors, everywhere.
    pub(crate) async fn sum_as(&mut self, own: Vec<f64>, precision: Precision<'_>) -> Result<Vec<f64>> {
        let length = own.len();
        let sum = self.add_up(own, precision).await?;
        self.broadcast_vector(sum, length).await
    }

    pub(crate) async fn sum(&mut self, own: Vec<f64>) -> Result<Vec<f64>> {
        self.sum_as(own, Precision::Full).await
    }

    /// [`Self::sum`] of whole numbers.
    pub(crate) async fn count(&mut self, own: Vec<f64>) -> Result<Vec<f64>> {
        self.sum_as(own, Precision::Counts).await
    }

    /// The greatest of the nodes' values in each place, everywhere. NaN counts as the greatest.
    pub(crate) async fn greatest(&mut self, own: Vec<f64>) -> Result<Vec<f64>> {
        let length = own.len();
        let keep_greater = |own: &mut [f64], other: &[f64]| {
            for (own, &other) in own.iter_mut().zip(other) {
                if other > *own || other.is_nan() {
                    *own = other;
                }
            }
        };
        let greatest = self.reduce_vectors(own, keep_greater).await?;
        self.broadcast_vector(greatest, length).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Settings, Topology};

    /// Links on which every neighbour sends the same.
    struct Replying(Vec<f64>);

    impl Links for Replying {
        fn send(&mut self, _: &[usize], _: Bytes, _: Subject, _: Content) {}

        fn poll_receive(&mut self, _: usize) -> Poll<Result<Bytes>> {
            Poll::Ready(Ok(binary::encode(&self.0).into()))
        }
    }

    #[test]
    fn a_childs_vector_of_another_length_is_refused_by_name() {
        let job = Job::new(&Topology::from_edges([["lima", "oslo"]]).unwrap(), &Settings::default()).unwrap();
        let sum_with = |child: &[f64]| {
            let mut links = Replying(child.to_vec());
            futures::executor::block_on(
                TreeReducer::new(&job, 0, &job.tree, &mut links).add_up(vec![1.0, 2.0], Precision::Full),
            )
        };
        assert_eq!(sum_with(&[10.0, 20.0]), Ok(Some(vec![11.0, 22.0])));
        for child in [&[10.0][..], &[10.0, 20.0, 30.0]] {
            assert!(matches!(sum_with(child), Err(Error::Network(text)) if text.contains("`oslo`")));
        }
    }
}
