//! The nodes that one process speaks for: a real node alone, or in the simulator all of them.
//!
//! What all nodes do together is written once, over a slice with an item for each of the group's nodes. What follows
//! from totals is then decided once a process.

use super::everyone::{Everyone, LinkSpeed};
use super::question::{Objection, Question};
use super::reducer::{Sendable, Toward, TreeReducer};
use super::{RowLedger, Subject};
use crate::algorithm::Traffic;
use crate::base::binary::{self, Digest};
use crate::base::error::{Error, Result, ensure};
use crate::base::figures::Figures;
use crate::base::parallel;
use crate::base::text::quoted;
use crate::base::watch::Watch;
use crate::job::Job;
use crate::kernel::add_scaled;
use crate::secure::{Integers, Precision, Total};
use futures::future::BoxFuture;
use std::sync::OnceLock;

pub(crate) struct Group<'a> {
    pub(crate) job: &'a Job,
    members: Members<'a>,
    subject: Subject,
    /// A question whose answer comes with the next trip.
    pub(super) open_question: Option<Question>,
    /// In a study.
    pub(super) ledger: Option<&'a dyn RowLedger>,
}

enum Members<'a> {
    One(TreeReducer<'a>),
    All(Everyone<'a>),
}

impl<'a> Group<'a> {
    pub(crate) fn of_one(reducer: TreeReducer<'a>) -> Self {
        Self {
            job: reducer.job,
            members: Members::One(reducer),
            subject: Subject::default(),
            open_question: None,
            ledger: None,
        }
    }

    /// Nothing that this group does ever waits.
    pub(crate) fn of_all(job: &'a Job, speed: LinkSpeed, watch: &'a Watch) -> Self {
        Self {
            job,
            members: Members::All(Everyone::new(&job.tree, speed, watch)),
            subject: Subject::default(),
            open_question: None,
            ledger: None,
        }
    }

    pub(crate) fn in_study(self, ledger: Option<&'a dyn RowLedger>) -> Self {
        Self { ledger, ..self }
    }

    /// Its first message follows a round's verdict down the tree.
    pub(crate) fn behind_verdict(mut self) -> Self {
        if let Members::All(everyone) = &mut self.members {
            everyone.heading = Some(Toward::Leaves);
        }
        self
    }

    /// Its nodes, in the order of their items.
    pub(crate) fn nodes(&self) -> std::ops::Range<usize> {
        match &self.members {
            Members::One(reducer) => reducer.node..reducer.node + 1,
            Members::All(_) => 0..self.job.topology.len(),
        }
    }

    /// The place of the root's item, if the root is one of its nodes.
    pub(crate) fn root(&self) -> Option<usize> {
        match &self.members {
            Members::One(reducer) => reducer.parent.is_none().then_some(0),
            Members::All(_) => Some(self.job.tree.root()),
        }
    }

    /// What the node at this place has sent.
    pub(crate) fn sent(&self, place: usize) -> Traffic {
        match &self.members {
            Members::One(reducer) => reducer.sent,
            Members::All(everyone) => everyone.sent(place),
        }
    }

    /// How long simulated links would have taken.
    pub(crate) fn link_seconds(&self) -> f64 {
        if let Members::All(everyone) = &self.members { everyone.seconds } else { 0.0 }
    }

    /// Says what the messages from now on are about.
    pub(crate) fn about(&mut self, subject: Subject) -> &mut Self {
        self.subject = subject;
        if let Members::One(reducer) = &mut self.members {
            reducer.about(subject);
        }
        self
    }

    pub(super) fn subject(&self) -> Subject {
        self.subject
    }

    /// Binds the masks from here on to something that the terms depend on.
    pub(super) fn bind_masks(&mut self, question: Digest) {
        if let Members::One(reducer) = &mut self.members {
            reducer.bind(&question);
        }
    }

    /// Ends the run with an `error` that the other nodes must not see. They are `told` something else.
    pub(super) fn fail_privately(&mut self, error: &Error, told: Error) {
        if let Members::One(reducer) = &mut self.members {
            reducer.fail_privately(error, told);
        }
    }

    /// Does `work` on each site's rows. An error may quote them, so other nodes learn only `why`.
    pub(crate) fn privately<S: Send, T: Send>(
        &mut self,
        why: &str,
        sites: impl IntoIterator<Item = S>,
        work: impl Fn(usize, S) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let first = self.nodes().start;
        let results = parallel::map((first..).zip(sites), |(node, site)| work(node, site));
        results.into_iter().collect::<Result<_>>().inspect_err(|error| {
            let name = quoted(self.job.name(first));
            self.fail_privately(
                error,
                Error::Input(format!("node {name}: its data was refused for {why}; its own log says more")),
            );
        })
    }

    /// Fails at every node, with the same words, if any had an objection to the open question.
    pub(super) fn settle(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let Some(Question { at_root, told, objections }) = self.open_question.take() else { return Ok(()) };
            let subject = self.subject;
            let sites = self.about(Subject::Refusals).broadcast_vector(at_root, told.len()).await;
            self.about(subject);
            self.heed(sites, &|reason| told[reason].clone(), objections)
        })
    }

    /// `sites` has the number that object for each reason. One that has an objection of its own ends with that.
    pub(super) fn heed(
        &mut self,
        sites: Result<Vec<f64>>,
        told: &dyn Fn(usize) -> String,
        objections: Vec<Option<Objection>>,
    ) -> Result<()> {
        let told = match sites.map(|sites| sites.iter().position(|&sites| sites > 0.0)) {
            Ok(None) => return Ok(()),
            Ok(Some(reason)) => Error::Input(told(reason)),
            // A neighbour that heard the total first may have ended the run already.
            Err(error @ Error::Input(_)) => error,
            Err(other) => return Err(other),
        };
        let first = objections.into_iter().flatten().min_by_key(|objection| objection.reason);
        let error = first.and_then(|objection| objection.detail).unwrap_or_else(|| told.clone());
        self.fail_privately(&error, told);
        Err(error)
    }

    /// Tells all nodes of an error that follows from totals, which in the rounds they would otherwise wait out.
    pub(super) fn announce(&mut self, error: &Error) {
        self.fail_privately(error, error.clone());
    }

    /// For what the root sent and does not fit the job.
    pub(super) fn malformed_by_root(&self) -> Error {
        match &self.members {
            Members::One(reducer @ TreeReducer { parent: Some(parent), .. }) => reducer.malformed(*parent),
            _ => Error::diverged("the next step was not finite"),
        }
    }

    /// The last guard before a site's own figures leave it as they are.
    fn check_disclosure(&self) -> Result<()> {
        ensure!(
            self.job.secure().is_none() || self.subject.is_disclosed(),
            "this job needs a site's own figures ({:?}), which --secure does not send",
            self.subject
        );
        Ok(())
    }

    /// Merges the sites' `own` values, each with its children's in node order. The root gets the result.
    pub(crate) async fn reduce<S: Sync, T: Sendable>(
        &mut self,
        sites: &[S],
        own: impl Fn(&S) -> T + Send + Sync,
        merge: impl Fn(&mut T, T) -> Result<()> + Send,
    ) -> Result<Option<T>> {
        self.check_disclosure()?;
        self.settle().await?;
        match &mut self.members {
            Members::One(reducer) => reducer.reduce(own(&sites[0]), |_, _| true, merge).await,
            Members::All(everyone) => everyone.reduce(&|node| own(&sites[node]), &merge, binary::length).map(Some),
        }
    }

    /// Gives every node the root's value; a group without the root passes `None`.
    pub(crate) async fn broadcast<T: Sendable>(&mut self, from_root: Option<T>) -> Result<T> {
        match &mut self.members {
            Members::One(reducer) => reducer.broadcast(from_root).await,
            Members::All(everyone) => {
                Ok(from_root.inspect(|value| everyone.broadcast(binary::length(value))).expect("the root is among all"))
            }
        }
    }

    pub(crate) async fn all_reduce<S: Sync, T: Sendable>(
        &mut self,
        sites: &[S],
        own: impl Fn(&S) -> T + Send + Sync,
        merge: impl Fn(&mut T, T) + Send,
    ) -> Result<T> {
        let merge = move |own: &mut T, other| {
            merge(own, other);
            Ok(())
        };
        let merged = self.reduce(sites, own, merge).await?;
        self.broadcast(merged).await
    }

    /// [`Self::broadcast`] of a vector whose length every node knows.
    pub(crate) async fn broadcast_vector(&mut self, from_root: Option<Vec<f64>>, length: usize) -> Result<Vec<f64>> {
        let vector = self.broadcast(from_root).await?;
        if vector.len() == length { Ok(vector) } else { Err(self.malformed_by_root()) }
    }

    /// [`Self::reduce`] of vectors that must all be as long.
    async fn reduce_vectors(&mut self, own: Term<'_>, merge: fn(&mut [f64], &[f64])) -> Result<Reduced> {
        self.check_disclosure()?;
        let merge = |own: &mut Vec<f64>, other: Vec<f64>| {
            merge(own, &other);
            Ok(())
        };
        match &mut self.members {
            Members::One(reducer) => {
                let own = own(0);
                Ok(Reduced {
                    length: own.len(),
                    at_root: reducer.reduce(own, |own, other| own.len() == other.len(), merge).await?,
                })
            }
            Members::All(everyone) => {
                let length = |vector: &Vec<f64>| binary::length(&vector.len()) + size_of_val(&vector[..]);
                let merged = everyone.reduce(own, &merge, length)?;
                Ok(Reduced { length: merged.len(), at_root: Some(merged) })
            }
        }
    }

    /// The sum of the nodes' vectors. `precision` counts only under `--secure`.
    pub(crate) async fn add_up(&mut self, own: Term<'_>, precision: Precision<'_>) -> Result<Reduced> {
        if self.job.secure().is_none() {
            return self.reduce_vectors(own, |sum, other| add_scaled(sum, 1.0, other)).await;
        }
        if self.subject != Subject::SmallCounts {
            self.settle().await?;
        }
        let nodes = self.job.topology.len();
        let term = |place: usize| Integers::new(&own(place), precision, nodes);
        let (length, sum) = match &mut self.members {
            Members::One(reducer) => {
                let term = term(0);
                (term.len(), reducer.add_up_masked(term).await?)
            }
            // In one process a mask would hide nothing, and the total is the same without.
            Members::All(everyone) => {
                let add = |sum: &mut Integers, other: Integers| {
                    let _ = sum.add(&other.to_bytes());
                    Ok(())
                };
                let sum = everyone.reduce(&term, &add, Integers::byte_length)?;
                (sum.len(), Some(sum))
            }
        };
        let at_root = sum.map(|sum| match sum.total(precision, nodes) {
            Total::Numbers(numbers) => Ok(numbers),
            // A trial step that was far too long.
            Total::Overflow if matches!(precision, Precision::Near(_)) => Ok(vec![f64::INFINITY; length]),
            Total::Overflow => Err(Error::Input("a site's sums overflow, and --secure clips nothing; rescale the columns with the largest values".into())),
            Total::Garbled => Err(Error::Network("the masks did not cancel, so a node changed a sum on its way or holds other keys; start every node with --fresh".into())),
        });
        Ok(Reduced { length, at_root: at_root.transpose()? })
    }

    /// Sends the sites' figures toward the root. Sums that are begun one after another share one trip.
    pub(crate) async fn begin_sum<S: Sync, T: Figures>(
        &mut self,
        sites: &[S],
        own: impl Fn(&S) -> T + Send + Sync,
        precision: Precision<'_>,
    ) -> Result<Begun<T>> {
        let any_site = OnceLock::new();
        let numbers = |place: usize| {
            let mut figures = own(&sites[place]);
            let numbers = figures.numbers();
            let _ = any_site.set(figures);
            numbers
        };
        let reduced = self.add_up_boxed(&numbers, precision).await?;
        Ok(Begun { reduced, shape: any_site.into_inner().expect("a group has a node"), subject: self.subject })
    }

    /// The box keeps this long future out of the many that await it.
    fn add_up_boxed<'s>(&'s mut self, own: Term<'s>, precision: Precision<'s>) -> BoxFuture<'s, Result<Reduced>> {
        Box::pin(self.add_up(own, precision))
    }

    /// The total, everywhere.
    pub(crate) async fn end_sum<T: Figures>(&mut self, Begun { reduced, mut shape, subject }: Begun<T>) -> Result<T> {
        shape.set_numbers(&self.hear(reduced, subject).await?);
        Ok(shape)
    }

    fn hear(&mut self, Reduced { at_root, length }: Reduced, subject: Subject) -> BoxFuture<'_, Result<Vec<f64>>> {
        Box::pin(async move {
            self.settle().await?;
            self.about(subject).broadcast_vector(at_root, length).await
        })
    }

    async fn sum_as<S: Sync, T: Figures>(
        &mut self,
        sites: &[S],
        own: impl Fn(&S) -> T + Send + Sync,
        precision: Precision<'_>,
    ) -> Result<T> {
        let begun = self.begin_sum(sites, own, precision).await?;
        self.end_sum(begun).await
    }

    pub(crate) fn sum<S: Sync, T: Figures>(
        &mut self,
        sites: &[S],
        own: impl Fn(&S) -> T + Send + Sync,
    ) -> impl Future<Output = Result<T>> {
        self.sum_as(sites, own, Precision::Full)
    }

    /// [`Self::sum`] of whole numbers.
    pub(crate) fn count<S: Sync, T: Figures>(
        &mut self,
        sites: &[S],
        own: impl Fn(&S) -> T + Send + Sync,
    ) -> impl Future<Output = Result<T>> {
        self.sum_as(sites, own, Precision::Counts)
    }

    /// The greatest of the nodes' values in each place, everywhere. NaN counts as the greatest.
    pub(crate) async fn greatest(&mut self, own: Term<'_>) -> Result<Vec<f64>> {
        let keep_greater = |own: &mut [f64], other: &[f64]| {
            for (own, &other) in own.iter_mut().zip(other) {
                if other > *own || other.is_nan() {
                    *own = other;
                }
            }
        };
        let Reduced { at_root, length } = self.reduce_vectors(own, keep_greater).await?;
        self.broadcast_vector(at_root, length).await
    }
}

/// The vector of the node at each place in a group.
pub(crate) type Term<'a> = &'a (dyn Fn(usize) -> Vec<f64> + Sync);

/// A sum that is on its way to the root.
pub(crate) struct Begun<T> {
    reduced: Reduced,
    shape: T,
    subject: Subject,
}

pub(crate) struct Reduced {
    /// None in a group without the root.
    pub(crate) at_root: Option<Vec<f64>>,
    length: usize,
}
