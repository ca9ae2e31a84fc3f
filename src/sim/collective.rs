//! Runs set-up, checks and the closing for all nodes at once, with queues for links.

use crate::base::error::Result;
use crate::base::watch::Watch;
use crate::collective::setup::SetUp;
use crate::collective::setup::{self, Agreement, Footprint, LocalData};
use crate::collective::{Content, Links, Subject, TreeReducer};
use crate::data::schema::Remarks;
use crate::job::Job;
use crate::objective::LocalObjective;
use bytes::Bytes;
use rayon::prelude::*;
use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The links that a deployment's wall time is estimated for.
#[derive(Clone, Copy, Default)]
pub(crate) struct LinkSpeed {
    pub(super) latency_seconds: f64,
    pub(super) seconds_a_byte: f64,
}

struct Letter {
    body: Bytes,
    /// When it would arrive over such links.
    arrival: f64,
}

pub(super) struct Mailboxes<'a> {
    speed: LinkSpeed,
    /// The bits of the latest arrival. Numbers that are not negative are ordered as their bits are.
    last_arrival: AtomicU64,
    job: &'a Job,
    /// For each node, what it has sent its parent and what its parent has sent it.
    queues: Vec<[Mutex<VecDeque<Letter>>; 2]>,
    /// The nodes that have new mail.
    woken: Mutex<Vec<usize>>,
}

pub(super) struct Mailbox<'a> {
    mailboxes: &'a Mailboxes<'a>,
    node: usize,
    /// Seconds on this node, if only the links took time.
    clock: f64,
}

impl<'a> Mailboxes<'a> {
    pub(super) fn new(job: &'a Job, speed: LinkSpeed) -> Self {
        let nodes = 0..job.topology.len();
        Self {
            speed,
            last_arrival: AtomicU64::new(0),
            job,
            queues: nodes.clone().map(|_| Default::default()).collect(),
            woken: Mutex::new(nodes.collect()),
        }
    }

    pub(super) fn mailbox(&self, node: usize) -> Mailbox<'_> {
        Mailbox { mailboxes: self, node, clock: 0.0 }
    }

    /// How long the links would have taken.
    pub(super) fn link_seconds(&self) -> f64 {
        f64::from_bits(self.last_arrival.load(Relaxed))
    }

    fn queue(&self, from: usize, to: usize) -> &Mutex<VecDeque<Letter>> {
        if self.job.tree.parent(from) == Some(to) { &self.queues[from][0] } else { &self.queues[to][1] }
    }

    /// Polls each node's task whenever it has mail, and hands `keep` what each ends with. The first error ends all.
    pub(super) fn run<T, K: Send>(
        &self,
        tasks: impl Iterator<Item = impl Future<Output = Result<T>> + Send>,
        keep: impl Fn(usize, T) -> K + Sync,
        watch: &Watch,
    ) -> Result<Vec<K>> {
        let slots: Vec<_> = tasks.map(|task| Mutex::new((Some(Box::pin(task)), None::<K>))).collect();
        loop {
            watch.check()?;
            let mut wave = std::mem::take(&mut *lock(&self.woken));
            if wave.is_empty() {
                return Ok(slots
                    .iter()
                    .map(|slot| lock(slot).1.take().expect("every node has ended when no mail is left"))
                    .collect());
            }
            wave.sort_unstable();
            wave.dedup();
            let poll = |&node: &usize| {
                let mut slot = lock(&slots[node]);
                match slot.0.as_mut()?.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                    Poll::Ready(Ok(result)) => *slot = (None, Some(keep(node, result))),
                    Poll::Ready(Err(error)) => return Some(error),
                    Poll::Pending => {}
                }
                None
            };
            wave.par_iter().find_map_first(poll).map_or(Ok(()), Err)?;
        }
    }
}

impl Mailbox<'_> {
    pub(super) fn reducer(&mut self) -> TreeReducer<'_> {
        let job = self.mailboxes.job;
        let node = self.node;
        TreeReducer::new(job, node, &job.tree, self)
    }
}

impl Links for Mailbox<'_> {
    fn send(&mut self, links: &[usize], body: Bytes, _: Subject, _: Content) {
        for &link in links {
            let to = self.mailboxes.job.mixing.neighbours(self.node)[link];
            self.clock += body.len() as f64 * self.mailboxes.speed.seconds_a_byte;
            let arrival = self.clock + self.mailboxes.speed.latency_seconds;
            self.mailboxes.last_arrival.fetch_max(arrival.to_bits(), Relaxed);
            lock(self.mailboxes.queue(self.node, to)).push_back(Letter { body: body.clone(), arrival });
            lock(&self.mailboxes.woken).push(to);
        }
    }

    fn are_simulated(&self) -> bool {
        true
    }

    fn poll_receive(&mut self, link: usize) -> Poll<Result<Bytes>> {
        let from = self.mailboxes.job.mixing.neighbours(self.node)[link];
        let Some(letter) = lock(self.mailboxes.queue(from, self.node)).pop_front() else { return Poll::Pending };
        self.clock = self.clock.max(letter.arrival);
        Poll::Ready(Ok(letter.body))
    }
}

/// A node after set-up.
pub(crate) struct SimulatedNode {
    pub(super) objective: Arc<LocalObjective>,
    pub(super) setup_bytes: u64,
}

/// All nodes after set-up.
pub(crate) struct Prepared {
    /// The root's, with every site's remarks.
    pub(crate) agreement: Agreement,
    pub(super) members: Vec<SimulatedNode>,
    pub(super) link_seconds: f64,
}

pub(crate) fn set_up(job: &Job, local_data: Vec<LocalData>, speed: LinkSpeed, watch: &Watch) -> Result<Prepared> {
    let mailboxes = Mailboxes::new(job, speed);
    let copies = if job.needs.neighbour_copies { 2 * job.topology.edges().count() } else { 0 };
    let footprint = Footprint { nodes: local_data.len(), copies };
    let tasks = local_data.into_iter().enumerate().map(|(node, local_data)| {
        let mut mailbox = mailboxes.mailbox(node);
        async move { setup::agree(&mut mailbox.reducer(), local_data, footprint).await }
    });
    let remarks = Mutex::new(BTreeMap::new());
    let keep = |node, SetUp { agreement, objective, remarks: own }| {
        if !own.notes.is_empty() || !own.findings.is_empty() {
            lock(&remarks).insert(node, own);
        }
        let member = SimulatedNode { objective: Arc::new(objective), setup_bytes: agreement.sent };
        (job.tree.parent(node).is_none().then(|| Box::new(agreement)), member)
    };
    let (agreements, members): (Vec<_>, _) = mailboxes.run(tasks, keep, watch)?.into_iter().unzip();
    let mut agreement = *agreements.into_iter().flatten().next().expect("the tree has a root");
    let remarks = std::mem::take(&mut *lock(&remarks)).into_values().collect();
    Remarks::publish(remarks, &mut agreement.notes, &mut agreement.warnings);
    Ok(Prepared { agreement, members, link_seconds: mailboxes.link_seconds() })
}
