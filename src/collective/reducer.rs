//! A real node's messages up and down the spanning tree.
//!
//! They are `async` only so that a sequence of them reads in order. Drivers poll them by hand; no runtime is involved.

use super::{Content, Subject};
use crate::algorithm::Traffic;
use crate::base::binary::{self, Digest};
use crate::base::error::{Error, Result, bail};
use crate::base::text::quoted;
use crate::job::Job;
use crate::secure::{Integers, Masks, Sequence, SumId};
use crate::topology::Tree;
use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};
use std::future::poll_fn;
use std::task::Poll;

/// A node's links, as a driver lends them. What is sent arrives once and in order.
pub(crate) trait Links: Send {
    fn send(&mut self, links: &[usize], body: Bytes, subject: Subject, content: Content);
    fn poll_receive(&mut self, link: usize) -> Poll<Result<Bytes>>;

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

#[derive(Clone, Copy, PartialEq)]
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

    /// Binds the masks from here on to something that the terms depend on.
    pub(super) fn bind(&mut self, heard: &impl Serialize) {
        if let Some(Masking { next, .. }) = &mut self.masking {
            next.heard = Digest::of(&(next.heard, heard));
        }
    }

    pub(super) fn about(&mut self, subject: Subject) {
        self.links.begin(subject);
        self.subject = subject;
    }

    pub(super) fn fail_privately(&mut self, error: &Error, told: Error) {
        self.links.fail_privately(error, told);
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
            self.sent.add(Traffic::of_bytes(body.len()), links.len());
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

    pub(super) async fn receive<T: Sendable>(&mut self, link: usize) -> Result<T> {
        let body = poll_fn(|_| self.links.poll_receive(link)).await?;
        binary::decode(&body).ok_or_else(|| self.malformed(link))
    }

    /// Merges `own` with each child's value, in node order, if that `fits` it. The root gets the result.
    pub(super) async fn reduce<T: Sendable>(
        &mut self,
        mut own: T,
        fits: fn(&T, &T) -> bool,
        merge: impl Fn(&mut T, T) -> Result<()> + Send,
    ) -> Result<Option<T>> {
        for child in self.children.clone() {
            let other = self.receive(child).await?;
            if !fits(&own, &other) {
                return Err(self.malformed(child));
            }
            merge(&mut own, other)?;
        }
        self.send(Toward::Root, &own);
        Ok(self.parent.is_none().then_some(own))
    }

    /// Gives every node the root's value; the others pass `None`.
    pub(super) async fn broadcast<T: Sendable>(&mut self, from_root: Option<T>) -> Result<T> {
        let value = match self.parent {
            Some(parent) => self.receive(parent).await?,
            None => from_root.expect("the root has the value"),
        };
        self.send(Toward::Leaves, &value);
        self.bind(&value);
        Ok(value)
    }

    /// [`Self::reduce`] of a term under this node's masks.
    pub(super) async fn add_up_masked(&mut self, mut sum: Integers) -> Result<Option<Integers>> {
        let Some(Masking { masks, next }) = &mut self.masking else {
            bail!("this node has no keys to mask its figures with")
        };
        masks.cover(&mut sum, *next);
        next.number += 1;
        for child in self.children.clone() {
            if !sum.add(&poll_fn(|_| self.links.poll_receive(child)).await?) {
                return Err(self.malformed(child));
            }
        }
        self.send_bytes(Toward::Root, || sum.to_bytes(), Content::Masked);
        Ok(self.parent.is_none().then_some(sum))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collective::Group;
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
            let mut group = Group::of_one(TreeReducer::new(&job, 0, &job.tree, &mut links));
            futures::executor::block_on(group.sum(&[()], |()| vec![1.0, 2.0]))
        };
        assert_eq!(sum_with(&[10.0, 20.0]), Ok(vec![11.0, 22.0]));
        for child in [&[10.0][..], &[10.0, 20.0, 30.0]] {
            assert!(matches!(sum_with(child), Err(Error::Network(text)) if text.contains("`oslo`")));
        }
    }
}
