//! Nodes, their disks and the network between them, on virtual time.

use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Random};
use crate::collective::setup::LocalData;
use crate::data::RawRows;
use crate::job::Job;
use crate::link::{Endpoint, OnFailure, Timeouts};
use crate::node::{Audit, Equipment, Sent};
use crate::node::{Checkpoint, CheckpointInterval, Checkpointing, Finish, Phase, Poll, Program, Store};
use crate::{Data, JobFile, Measuring, Model, Simulation, Topology, stored};
use libp2p::identity::ed25519;
use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub(super) const TICK: Duration = Duration::from_millis(100);

#[derive(Clone, Default)]
pub(super) struct Disk(Arc<Mutex<[Option<Vec<u8>>; 2]>>);

impl Store for Disk {
    fn write(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        self.0.lock().unwrap()[checkpoint.slot()] = Some(stored::checkpoint::encode(checkpoint, None)?);
        Ok(())
    }
}

pub(super) struct Process {
    pub(super) program: Program,
    pub(super) born: u32,
    pub(super) result: Option<Result<Finish>>,
}

/// A job, its shards, and what an undisturbed simulation makes of them.
pub(super) struct Case {
    pub(super) job: Arc<Job>,
    pub(super) shards: Vec<Option<RawRows>>,
    pub(super) expected: Model,
    pub(super) messages: u64,
    pub(super) std_errors: Vec<f64>,
}

impl Case {
    pub(super) fn new(topology: &str, settings: &str, features: usize) -> Self {
        let source = format!("synthetic:rows=60,features={features},nonzeros=6");
        Self::of(topology, settings, Data::open(source, &Default::default()).unwrap())
    }

    pub(super) fn of(topology: &str, settings: &str, data: Data) -> Self {
        let settings = JobFile::parse(&settings.replace("; ", "\n"), "".as_ref()).unwrap().settings;
        let topology = Topology::open(topology, &Default::default()).unwrap();

        let unmeasured = Measuring { eval_every: Some(0), ..Measuring::default() };
        let run = Simulation::new(&topology, &settings).measuring(unmeasured).train(data.clone()).unwrap();
        let job = Arc::new(Job::new(&topology, &settings).unwrap());
        Self {
            std_errors: run.coefficients.iter().filter_map(|row| row.std_error).collect(),
            shards: job.shards(data).unwrap(),
            job,
            expected: run.model,
            messages: run.summary.messages,
        }
    }
}

pub(super) struct World<'a> {
    pub(super) case: &'a Case,
    pub(super) on_failure: OnFailure,
    pub(super) timeout: Duration,
    pub(super) random: Random,
    pub(super) now: u32,
    pub(super) incarnations: u32,
    pub(super) disks: Vec<Disk>,
    /// None while a node is down, or once it has exited.
    pub(super) processes: Vec<Option<Process>>,
    pub(super) exits: Vec<Option<Result<Finish>>>,
    /// When each frame arrives, from whom and at whom.
    pub(super) flying: Vec<(u32, usize, usize, Vec<u8>)>,
    /// Every frame that each node has sent.
    pub(super) sent: Vec<Vec<Vec<u8>>>,
    /// Empty for no audits.
    pub(super) audits: Vec<Arc<Lines>>,
    /// Ordered pairs between which nothing passes.
    pub(super) cuts: HashSet<[usize; 2]>,
    /// The chance of losing a frame and of doubling one, and the longest delay in ticks.
    pub(super) loss: f64,
    pub(super) delay: usize,
    /// That of the nodes that start from now on.
    pub(super) release: String,
}

impl<'a> World<'a> {
    pub(super) fn new(case: &'a Case, on_failure: OnFailure, timeout: Duration, seed: u64) -> Self {
        let nodes = 0..case.shards.len();
        Self {
            case,
            on_failure,
            timeout,
            random: Random::new(seed, Purpose::Probe),
            now: 0,
            incarnations: 0,
            disks: nodes.clone().map(|_| Disk::default()).collect(),
            processes: nodes.clone().map(|_| None).collect(),
            sent: vec![Vec::new(); nodes.len()],
            exits: nodes.map(|_| None).collect(),
            flying: Vec::new(),
            cuts: HashSet::new(),
            audits: Vec::new(),
            loss: 0.0,
            delay: 0,
            release: stored::release(),
        }
    }

    pub(super) fn nodes(&self) -> std::ops::Range<usize> {
        0..self.disks.len()
    }

    pub(super) fn start(&mut self, node: usize) {
        let (job, local_data) =
            (self.case.job.clone(), self.case.shards[node].clone().map_or(LocalData::Nothing, LocalData::Rows));
        let shard = stored::ShardDigests::of(&local_data, true).unwrap();
        let mut identity = stored::identity(&job, node, shard, self.on_failure).unwrap();
        let identities = || self.nodes().map(|node| key_of(node).public().into()).collect();
        let credentials = job.secure().map(|_| {
            stored::credentials(
                &mut identity,
                shard,
                &Default::default(),
                key_of(node),
                identities(),
                self.release.clone(),
            )
        });
        let audit = self.audits.get(node).map(|lines| lines.clone() as Arc<dyn Audit>);
        let recovered =
            stored::checkpoint::recover(self.disks[node].0.lock().unwrap().clone(), &identity, None).unwrap();
        let names = job.mixing.neighbours(node).iter().map(|&other| job.name(other).to_owned()).collect();
        self.incarnations += 1;
        let interval = CheckpointInterval { rounds: 1 + self.random.below(9) as u64, is_given: true, bytes: 1 << 20 };
        let (endpoint, store) = (
            Endpoint::new(identity, names, self.incarnations, Timeouts { start: self.timeout, peer: self.timeout }),
            Box::new(self.disks[node].clone()),
        );
        let program = Program::new(
            job,
            node,
            local_data,
            endpoint,
            recovered,
            Equipment { checkpointing: Some(Checkpointing { store, interval }), credentials, audit, ledger: None },
        );
        (self.processes[node], self.exits[node]) = (Some(Process { program, born: self.now, result: None }), None);
    }

    pub(super) fn start_those_down(&mut self) {
        for node in self.nodes() {
            if self.processes[node].is_none() && self.exits[node].is_none() {
                self.start(node);
            }
        }
    }

    pub(super) fn phase(&self, node: usize) -> Option<Phase> {
        self.processes[node].as_ref().map(|process| process.program.shared.lock().status.phase)
    }

    pub(super) fn tick(&mut self) {
        self.now += 1;
        let (mut due, later): (Vec<_>, _) =
            std::mem::take(&mut self.flying).into_iter().partition(|frame| frame.0 <= self.now);
        self.flying = later;
        self.random.shuffle(&mut due);
        let mixing = &self.case.job.mixing;
        for (_, from, to, frame) in due {
            if let Some(process) = &self.processes[to] {
                process.program.shared.lock().endpoint.handle_frame(
                    TICK * (self.now - process.born),
                    mixing.link(to, from),
                    frame.into(),
                );
            }
        }
        for node in self.nodes() {
            let Some(process) = &mut self.processes[node] else { continue };
            let (age, shared) = (TICK * (self.now - process.born), process.program.shared.clone());
            shared.lock().endpoint.handle_time(age);
            // A few steps only, so that a crash can fall between any two.
            for _ in 0..1 + self.random.below(4) {
                if let Some(Poll::Done(result)) = process.result.is_none().then(|| process.program.poll()) {
                    process.result = Some(result);
                }
            }
            for (link, &to) in mixing.neighbours(node).iter().enumerate() {
                while let Some(frame) = shared.lock().endpoint.poll_frame(age, link) {
                    let frame = frame.to_vec();
                    self.sent[node].push(frame.clone());
                    let copies =
                        usize::from(self.random.unit() >= self.loss) + usize::from(self.random.unit() < self.loss);
                    for _ in (0..copies).filter(|_| !self.cuts.contains(&[node, to])) {
                        self.flying.push((
                            self.now + 1 + self.random.below(self.delay + 1) as u32,
                            node,
                            to,
                            frame.clone(),
                        ));
                    }
                }
            }
            if process.result.is_some() && shared.lock().endpoint.may_leave() {
                self.exits[node] = self.processes[node].take().and_then(|process| process.result);
            }
        }
    }

    pub(super) fn run_until(&mut self, what: &str, done: impl Fn(&Self) -> bool) {
        let deadline = self.now + 20_000;
        while !done(self) {
            assert!(
                self.now < deadline,
                "{what}: the network hangs in {:?}",
                self.nodes().map(|node| self.phase(node)).collect::<Vec<_>>()
            );
            self.tick();
        }
    }

    pub(super) fn run_out(&mut self, what: &str) {
        self.run_until(what, |world| world.processes.iter().all(Option::is_none));
    }

    /// Loss, delay, doubling, one-way cuts, crashes and restarts for a while, and then none.
    pub(super) fn storm(&mut self, longest: usize, damages_checkpoints: bool) {
        (self.loss, self.delay) = (0.25 * self.random.unit() * self.random.unit(), self.random.below(4));
        let (pacer, nodes) = (20 + self.random.below(200), self.disks.len());
        for _ in 0..self.random.below(longest) {
            let (node, other) = (self.random.below(nodes), self.random.below(nodes));
            match self.random.below(pacer) {
                0 | 1 => self.processes[node] = None,
                2 if node == other => self.processes.iter_mut().for_each(|process| *process = None),
                3 => _ = self.cuts.insert([node, other]),
                4 | 5 => self.cuts.clear(),
                6 if damages_checkpoints => self.crash_and_damage(node),
                7..16 => self.start_those_down(),
                _ => {}
            }
            self.tick();
        }
        self.cuts.clear();
        self.loss = 0.0;
        self.start_those_down();
    }

    /// Flips a bit in one of two sound checkpoints.
    pub(super) fn crash_and_damage(&mut self, node: usize) {
        let Some(process) = self.processes[node].take() else { return };
        let (identity, mut slots) =
            (process.program.shared.lock().endpoint.identity().clone(), self.disks[node].0.lock().unwrap());
        if !stored::checkpoint::recover(slots.clone(), &identity, None).unwrap().damaged {
            slots[self.random.below(2)].iter_mut().for_each(|file| file[40] ^= 1);
        }
    }

    pub(super) fn finish(&self, node: usize, what: &str) -> &Finish {
        match &self.exits[node] {
            Some(Ok(finish)) => finish,
            Some(Err(error)) => panic!("{what}: node {node} failed: {error}"),
            None => panic!("{what}: node {node} is down"),
        }
    }

    pub(super) fn assert_undisturbed(&self, what: &str) {
        for node in self.nodes() {
            let Finish { agreement, outcome, fit, .. } = self.finish(node, what);
            let errors = fit.iter().flat_map(|fit| &fit.variances).map(|variance| variance.sqrt());
            assert_eq!(errors.collect::<Vec<_>>(), self.case.std_errors, "{what}: node {node}");
            assert_eq!(agreement.model(&outcome.weights), self.case.expected, "{what}: node {node}");
            assert_eq!(outcome.figures.traffic.messages, self.case.messages, "{what}: node {node}");
        }
    }

    pub(super) fn error(&self, node: usize) -> &Error {
        self.exits[node].as_ref().unwrap().as_ref().err().expect("it fails")
    }
}

fn key_of(node: usize) -> ed25519::Keypair {
    ed25519::SecretKey::try_from_bytes([node as u8; 32]).unwrap().into()
}

#[derive(Default)]
pub(super) struct Lines(pub(super) Mutex<Vec<serde_json::Value>>);

impl Audit for Lines {
    fn record(&self, sent: Sent) -> Result<()> {
        self.0.lock().unwrap().push(serde_json::json!(sent));
        Ok(())
    }
}
