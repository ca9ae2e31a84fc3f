//! Real nodes' programs on virtual time, under seeded schedules of faults. A failure names its seed.

use super::packet::Packet;
use super::{Checkpoint, CheckpointInterval, Checkpointing, Finish, Phase, Poll, Program, Store};
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Random};
use crate::codec::Format;
use crate::collective::setup::LocalData;
use crate::data::RawRows;
use crate::job::Job;
use crate::link::frame::{Body, Header, PROTOCOL};
use crate::link::{Endpoint, OnFailure, Timeouts};
use crate::{Data, JobFile, Measuring, Model, Simulation, Topology, stored};
use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

const TICK: Duration = Duration::from_millis(100);

#[derive(Clone, Default)]
struct Disk(Arc<Mutex<[Option<Vec<u8>>; 2]>>);

impl Store for Disk {
    fn write(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        self.0.lock().unwrap()[checkpoint.slot()] = Some(stored::checkpoint::encode(checkpoint, None)?);
        Ok(())
    }
}

struct Process {
    program: Program,
    born: u32,
    result: Option<Result<Finish>>,
}

/// A job, its shards, and what an undisturbed simulation makes of them.
struct Case {
    job: Arc<Job>,
    shards: Vec<Option<RawRows>>,
    expected: Model,
    messages: u64,
    std_errors: Vec<f64>,
}

impl Case {
    fn new(topology: &str, settings: &str, features: usize) -> Self {
        let source = format!("synthetic:rows=60,features={features},nonzeros=6");
        Self::of(topology, settings, Data::open(source, &Default::default()).unwrap())
    }

    fn of(topology: &str, settings: &str, data: Data) -> Self {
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

struct World<'a> {
    case: &'a Case,
    on_failure: OnFailure,
    timeout: Duration,
    random: Random,
    now: u32,
    incarnations: u32,
    disks: Vec<Disk>,
    /// None while a node is down, or once it has exited.
    processes: Vec<Option<Process>>,
    exits: Vec<Option<Result<Finish>>>,
    /// When each frame arrives, from whom and at whom.
    flying: Vec<(u32, usize, usize, Vec<u8>)>,
    /// Every frame that each node has sent.
    sent: Vec<Vec<Vec<u8>>>,
    /// Ordered pairs between which nothing passes.
    cuts: HashSet<[usize; 2]>,
    /// The chance of losing a frame and of doubling one, and the longest delay in ticks.
    loss: f64,
    delay: usize,
}

impl<'a> World<'a> {
    fn new(case: &'a Case, on_failure: OnFailure, timeout: Duration, seed: u64) -> Self {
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
            loss: 0.0,
            delay: 0,
        }
    }

    fn nodes(&self) -> std::ops::Range<usize> {
        0..self.disks.len()
    }

    fn start(&mut self, node: usize) {
        let (job, local_data) =
            (self.case.job.clone(), self.case.shards[node].clone().map_or(LocalData::Nothing, LocalData::Rows));
        let identity = stored::identity(&job, node, &local_data, self.on_failure).unwrap();
        let recovered =
            stored::checkpoint::recover(self.disks[node].0.lock().unwrap().clone(), &identity, None).unwrap();
        let names = job.mixing.neighbours(node).iter().map(|&other| job.name(other).to_owned()).collect();
        self.incarnations += 1;
        let interval = CheckpointInterval { rounds: 1 + self.random.below(9) as u64, is_given: true, bytes: 1 << 20 };
        let (endpoint, store) = (
            Endpoint::new(identity, names, self.incarnations, Timeouts { start: self.timeout, peer: self.timeout }),
            Box::new(self.disks[node].clone()),
        );
        let program = Program::new(job, node, local_data, endpoint, recovered, Some(Checkpointing { store, interval }));
        (self.processes[node], self.exits[node]) = (Some(Process { program, born: self.now, result: None }), None);
    }

    fn start_those_down(&mut self) {
        for node in self.nodes() {
            if self.processes[node].is_none() && self.exits[node].is_none() {
                self.start(node);
            }
        }
    }

    fn phase(&self, node: usize) -> Option<Phase> {
        self.processes[node].as_ref().map(|process| process.program.shared.lock().status.phase)
    }

    fn tick(&mut self) {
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

    fn run_until(&mut self, what: &str, done: impl Fn(&Self) -> bool) {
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

    fn run_out(&mut self, what: &str) {
        self.run_until(what, |world| world.processes.iter().all(Option::is_none));
    }

    /// Loss, delay, doubling, one-way cuts, crashes and restarts for a while, and then none.
    fn storm(&mut self, longest: usize, damages_checkpoints: bool) {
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
    fn crash_and_damage(&mut self, node: usize) {
        let Some(process) = self.processes[node].take() else { return };
        let (identity, mut slots) =
            (process.program.shared.lock().endpoint.identity().clone(), self.disks[node].0.lock().unwrap());
        if !stored::checkpoint::recover(slots.clone(), &identity, None).unwrap().damaged {
            slots[self.random.below(2)].iter_mut().for_each(|file| file[40] ^= 1);
        }
    }

    fn finish(&self, node: usize, what: &str) -> &Finish {
        match &self.exits[node] {
            Some(Ok(finish)) => finish,
            Some(Err(error)) => panic!("{what}: node {node} failed: {error}"),
            None => panic!("{what}: node {node} is down"),
        }
    }

    fn assert_undisturbed(&self, what: &str) {
        for node in self.nodes() {
            let Finish { agreement, outcome, fit, .. } = self.finish(node, what);
            let errors = fit.iter().flat_map(|fit| &fit.variances).map(|variance| variance.sqrt());
            assert_eq!(errors.collect::<Vec<_>>(), self.case.std_errors, "{what}: node {node}");
            assert_eq!(agreement.model(&outcome.weights), self.case.expected, "{what}: node {node}");
            assert_eq!(outcome.figures.traffic.messages, self.case.messages, "{what}: node {node}");
        }
    }

    fn error(&self, node: usize) -> &Error {
        self.exits[node].as_ref().unwrap().as_ref().err().expect("it fails")
    }
}

#[test]
fn every_healed_schedule_of_faults_ends_with_the_undisturbed_model() {
    let cases = [
        Case::new("ring:4", "rounds = 30", 8),
        Case::new("path:3", "rounds = 90; schedule = 'random:0.3'; scale = 'standard'", 8),
        Case::new("complete:3", "rounds = 25; compress = 'qsgd:4'", 8),
        Case::new("ring:4", "algorithm = 'exact-diffusion'; lazy = true; tolerance = 0.03; rounds = 60", 8),
        Case::new("ring:3", "algorithm = 'tracking'; batch = 2; rounds = 25", 8),
        Case::new("path:4", "algorithm = 'accelerated'; tolerance = 0.02", 8),
        Case::new("star:3", "algorithm = 'lag-ps'; tolerance = 1e-4", 8),
        Case::new("star:3", "algorithm = 'lag-wk'; rounds = 25", 8),
        Case::new("star:3", "algorithm = 'sgd-sec'; participation = 0.5; rounds = 25", 8),
        Case::new("star:2", "algorithm = 'cer'; rounds = 25", 8),
        Case::new("path:5", "algorithm = 'newton'; l1 = 0.01", 8),
        Case::new("ring:4", "algorithm = 'newton'; l2 = 0; loss = 'squared'; robust = true", 8),
        Case::new("star:3", "algorithm = 'lbfgs'", 8),
        // Vectors and Hessians of several segments.
        Case::new("path:3", "algorithm = 'auto'", 200),
        Case::new("path:2", "rounds = 6", 20_000),
    ];
    for seed in 0..1_500 {
        let (case, what) = (&cases[seed as usize % cases.len()], format!("seed {seed}"));
        let mut world = World::new(case, OnFailure::Wait, Duration::from_secs(200), seed);
        world.storm(900, true);
        world.run_out(&what);
        world.assert_undisturbed(&what);
    }
}

#[test]
fn a_lost_node_ends_every_other_naming_it_and_all_resume_later() {
    let case = Case::new("path:4", "rounds = 60", 8);
    for (seed, ticks) in (0..).zip((0..120).step_by(5)) {
        let (mut world, what) =
            (World::new(&case, OnFailure::Wait, Duration::from_secs(5), seed), format!("seed {seed}"));
        world.start_those_down();
        (0..ticks).for_each(|_| world.tick());
        world.processes[3] = None;
        world.run_out(&what);
        assert!(TICK * (world.now - ticks) < Duration::from_secs(6), "{what}");
        for node in 0..3 {
            assert!(
                matches!(world.error(node), Error::Network(text) if text.starts_with("node `3`")),
                "{what}: {}",
                world.error(node)
            );
        }
        world.nodes().for_each(|node| world.start(node));
        world.run_out(&what);
        world.assert_undisturbed(&what);
    }
}

fn past_set_up(case: &Case, on_failure: OnFailure, seed: u64) -> World<'_> {
    let mut world = World::new(case, on_failure, Duration::from_secs(3), seed);
    world.start_those_down();
    world.run_until("set-up", |world| world.nodes().all(|node| world.phase(node) >= Some(Phase::Rounds)));
    world
}

#[test]
fn under_continue_the_survivors_of_a_loss_at_any_moment_share_one_model() {
    let case = Case::new("ring:5", "rounds = 20", 8);
    for seed in 0..300 {
        let (mut world, what) = (past_set_up(&case, OnFailure::Continue, seed), format!("seed {seed}"));
        let (lost, ticks) = (world.random.below(5), world.random.below(60));
        (0..ticks).for_each(|_| world.tick());
        let early = world.phase(lost) == Some(Phase::Rounds);
        world.processes[lost] = None;
        world.run_out(&what);
        let outcomes: Vec<_> =
            world.nodes().filter(|&node| node != lost).map(|node| &world.finish(node, &what).outcome).collect();
        assert!(outcomes.iter().all(|outcome| outcome.weights == outcomes[0].weights), "{what}");
        assert!(!early || outcomes[0].figures.missing == [lost], "{what}");
    }
}

#[test]
fn under_continue_a_node_that_returns_is_taken_back() {
    let case = Case::new("ring:4", "rounds = 400", 8);
    for seed in 0..40 {
        let (mut world, what) = (past_set_up(&case, OnFailure::Continue, seed), format!("seed {seed}"));
        let (node, briefly) = (world.random.below(4), seed % 4 == 0);
        (0..world.random.below(50)).for_each(|_| world.tick());
        match seed % 4 {
            0 | 1 => world.processes[node] = None,
            2 => world.cuts.extend((0..4).map(|other| [other, node])),
            _ => _ = world.cuts.insert([node, (node + 1) % 4]),
        }
        (0..if briefly { 5 } else { 90 }).for_each(|_| world.tick());
        world.cuts.clear();
        world.start_those_down();
        world.run_out(&what);
        if briefly {
            world.assert_undisturbed(&what);
        } else if seed % 4 != 2 {
            // A node that is cut off but running may finish alone before the cut heals.
            let outcomes: Vec<_> = world.nodes().map(|node| &world.finish(node, &what).outcome).collect();
            assert!(
                outcomes.iter().all(|one| one.weights == outcomes[0].weights && one.figures.missing.is_empty()),
                "{what}"
            );
        }
    }
}

#[test]
fn under_continue_quick_restarts_at_any_moment_change_no_bit() {
    let case = Case::new("path:3", "rounds = 60; schedule = 'every:25'", 8);
    for seed in 0..200 {
        let (mut world, what) = (past_set_up(&case, OnFailure::Continue, seed), format!("seed {seed}"));
        (0..world.random.below(50)).for_each(|_| world.tick());
        world.processes.iter_mut().for_each(|process| *process = None);
        world.start_those_down();
        world.run_out(&what);
        world.assert_undisturbed(&what);
    }
}

#[test]
fn a_node_that_returns_with_another_job_is_turned_away_and_ends_no_one_else() {
    let (case, other) = (Case::new("path:2", "rounds = 60", 8), Case::new("path:2", "rounds = 61", 8));
    let mut world = past_set_up(&case, OnFailure::Wait, 0);
    let disk = std::mem::take(&mut world.disks[1]);
    world.case = &other;
    world.start(1);
    world.run_until("the refusal", |world| world.exits[1].is_some());
    assert!(matches!(world.error(1), Error::Input(text) if text.contains("--rounds")));
    (world.case, world.disks[1]) = (&case, disk);
    world.start(1);
    world.run_out("the return");
    world.assert_undisturbed("the return");
}

#[test]
fn under_continue_no_schedule_of_faults_hangs_or_fails() {
    let case = Case::new("regular:6,3", "rounds = 120", 8);
    for seed in 0..300 {
        let (mut world, what) = (past_set_up(&case, OnFailure::Continue, seed), format!("seed {seed}"));
        world.storm(600, false);
        world.run_out(&what);
        for node in world.nodes() {
            let Finish { agreement, outcome, .. } = world.finish(node, &what);
            assert!(outcome.figures.objective < agreement.stats.start_objective, "{what}");
        }
    }
}

/// Hands node 0 a frame as if from node 1.
fn forge(world: &World, body: Body, segment: &[u8]) {
    let header = Header { from: 2, to: 1, hears: true, body, ..Header::default() };
    let process = world.processes[0].as_ref().unwrap();
    process.program.shared.lock().endpoint.handle_frame(TICK * world.now, 0, header.write(segment).into());
}

#[test]
fn frames_that_are_malformed_oversized_or_far_ahead_change_nothing() {
    let case = Case::new("path:2", "rounds = 30", 8);
    let mut world = past_set_up(&case, OnFailure::Wait, 0);
    for number in 5_000..15_000 {
        forge(&world, Body::Segment { number, last: true }, &[7; 100]);
    }
    forge(&world, Body::Segment { number: 40, last: true }, &vec![7; 200_000]);
    for length in 0..200 {
        let noise: Vec<u8> =
            PROTOCOL.to_le_bytes().into_iter().chain((0..length).map(|_| world.random.bits() as u8)).collect();
        world.flying.push((0, 1, 0, noise));
    }
    world.tick();
    {
        let endpoint = &mut world.processes[0].as_ref().unwrap().program.shared.lock().endpoint;
        assert!(endpoint.rejected > 190);
        assert_eq!(endpoint.link(0).held_early(), 0);
    }
    world.run_out("noise");
    world.assert_undisturbed("noise");
}

#[test]
fn a_vector_that_is_not_finite_or_a_packet_without_end_names_its_sender() {
    let case = Case::new("path:2", "rounds = 30", 8);
    for endless in [false, true] {
        let mut world = past_set_up(&case, OnFailure::Wait, 0);
        world.processes[1] = None;
        (0..4).for_each(|_| world.tick());
        let round = world.processes[0].as_ref().unwrap().program.shared.lock().status.round + 1;
        let poisoned = Packet::Round { round, format: Format::Double }.write(&f64::NAN.to_le_bytes().repeat(8));
        for number in 0..200 {
            let (last, bytes) = if endless { (false, &[0; 100_000][..]) } else { (true, &poisoned[..]) };
            forge(&world, Body::Segment { number, last }, bytes);
        }
        world.run_out("poison");
        let expected = if endless {
            "node `1` sent a message above the limit"
        } else {
            "node `1` sent a vector that is malformed or not finite"
        };
        assert!(world.error(0).to_string().starts_with(expected), "{}", world.error(0));
    }
}

#[test]
fn another_protocol_version_is_refused_by_name() {
    let case = Case::new("path:2", "rounds = 30", 8);
    let mut world = World::new(&case, OnFailure::Wait, Duration::from_secs(5), 0);
    world.start(0);
    world.flying.push((0, 1, 0, vec![9, 0, 1, 2, 3]));
    world.run_out("version");
    assert!(matches!(world.error(0), Error::Input(text) if text.contains("node `1` speaks protocol version 9")));
}

fn contains(frames: &[Vec<u8>], wanted: &[u8]) -> bool {
    frames.iter().any(|frame| memchr::memmem::find(frame, wanted).is_some())
}

#[test]
fn no_id_and_no_label_of_a_regression_leaves_its_node() {
    use crate::Values::{Numbers, Text};
    let ids: Vec<String> = (0..90).map(|row| format!("patient-{row}")).collect();
    for (topology, fraction, loss) in [("path:3", 0.0, ""), ("path:3", 0.37, "loss = 'squared'"), ("path:30", 0.37, "")]
    {
        let labels: Vec<f64> = (0..90).map(|row| f64::from(700_001 + 1013 * row * row) + fraction).collect();
        let data = Data::from_columns([
            ("patient", Text(ids.iter().cloned().map(Some).collect())),
            ("ward", Text((0..90).map(|row| Some(["intensive", "general"][row % 2].into())).collect())),
            ("stay", Numbers(labels.clone())),
        ]);
        let case = Case::of(topology, &format!("rounds = 3; {loss}"), data.unwrap());
        let mut world = World::new(&case, OnFailure::Wait, Duration::from_secs(200), 0);
        world.start_those_down();
        world.run_out(topology);
        world.assert_undisturbed(topology);
        assert!(contains(&world.sent[0], b"intensive"), "categories are sent, so the search can find text");
        for frames in &world.sent {
            assert!(!contains(frames, b"patient-"));
            for label in &labels {
                assert!(
                    !contains(frames, label.to_string().as_bytes()) && !contains(frames, &label.to_le_bytes()),
                    "{label}"
                );
            }
        }
    }
}
