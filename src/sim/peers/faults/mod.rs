//! Seeded schedules of delays, partitions, deaths and returns, on the real stations and their real frames.

use super::conditions::{Conditions, Life};
use super::world::{Event, Pause, World};
use super::{PeerSimulation, Seat};
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Random};
use crate::peer::{Compress, PeerSettings, PeerSummary, Station};
use crate::topology::{Gossip, Topology};
use std::collections::BTreeMap;
use std::time::Duration;

const TICK: Duration = Duration::from_millis(80);
const PEER_TIMEOUT: f64 = 8.0;
/// No schedule needs a tenth of this, so a run that is still going has hung.
const LONGEST_RUN: Duration = Duration::from_secs(600);
const STEPS: u64 = 60;

#[derive(Clone, Debug)]
enum Fault {
    Tick,
    /// Frames between the two are lost from now on.
    Cut([usize; 2]),
    Heal([usize; 2]),
    Kill {
        node: usize,
        back_after: Option<Duration>,
    },
}

impl World {
    fn plan(&mut self, time: Duration, fault: Fault) {
        self.schedule(time, Event::Fault(Box::new(|world| world.suffer(fault))));
    }

    fn suffer(&mut self, fault: Fault) {
        let now = self.now;
        let conditions = self.conditions.as_mut().unwrap();
        match fault {
            Fault::Tick if self.actors.iter().all(|actor| actor.has_left) => {}
            Fault::Tick if now > LONGEST_RUN => self.halt = Some(Error::Input("the run has hung".into())),
            Fault::Tick => {
                for node in 0..self.actors.len() {
                    let actor = &mut self.actors[node];
                    let conditions = self.conditions.as_mut().unwrap();
                    if actor.station.endpoint().may_leave() && !conditions.is_dead(node) && actor.has_left {
                        conditions.lives[node] = Life::Dead { back_at: None };
                    }
                    actor.station.endpoint().handle_time(now);
                    self.advance(node);
                }
                self.plan(now + TICK, Fault::Tick);
            }
            Fault::Cut(edge) => conditions.cuts.push(edge),
            Fault::Heal(edge) => {
                conditions.cuts.retain(|&cut| cut != edge);
                self.reconnect(edge[0], edge[1]);
            }
            Fault::Kill { node, .. } if conditions.is_dead(node) || self.actors[node].has_left => {}
            Fault::Kill { node, back_after } => {
                conditions.lives[node] = Life::Dead { back_at: back_after.map(|after| now + after) };
                self.wake(node);
            }
        }
    }

    fn reconnect(&mut self, a: usize, b: usize) {
        for (node, other) in [(a, b), (b, a)] {
            let link = self.rules.mixing.link(node, other);
            self.actors[node].station.endpoint().handle_connected(link);
        }
    }
}

/// Waits as a killed node until it is started again. False if it never is.
fn come_back(seat: &Seat, incarnation: u32) -> bool {
    let node = seat.node;
    let mut world = seat.stage.lock();
    let Life::Dead { back_at: Some(back_at) } = world.conditions.as_ref().unwrap().lives[node] else { return false };
    world = seat.stage.pause(world, node, Pause::Until(back_at));
    world.conditions.as_mut().unwrap().lives[node] = Life::Alive;
    world.actors[node].station = Station::new(world.rules.clone(), node, incarnation);
    let now = world.now;
    // To its endpoint, the time before its start is time in which the process slept.
    world.actors[node].station.endpoint().handle_time(now);
    world.rules.mixing.neighbours(node).to_vec().into_iter().for_each(|other| world.reconnect(node, other));
    true
}

#[derive(Debug)]
struct Finished {
    model: Vec<f64>,
    /// The nodes that the last mean went without.
    missing: Vec<String>,
    constant: f64,
    summary: PeerSummary,
}

fn start_of(node: usize) -> Vec<f64> {
    vec![node as f64, 100.0 - (node * node) as f64, 1.0]
}

/// It takes no local steps, so the nodes' mean stays that of their starts.
fn program(seat: &Seat, takes_means: bool) -> Result<Finished> {
    let mut peer = seat.join()?;
    let mut constant = vec![7.0 + peer.index() as f64];
    peer.broadcast(&mut [(&mut constant).into()])?;
    let mut model = start_of(peer.index());
    while peer.step() < STEPS {
        peer.mix(&mut [(&mut model).into()])?;
        if takes_means && peer.step() % 20 == 0 {
            let mut step = vec![peer.step() as f64];
            peer.mean(&mut [(&mut step).into()])?;
            assert_eq!(step[0], peer.step() as f64, "the nodes' calls are out of step");
        }
    }
    let missing = peer.finish(&mut [(&mut model).into()])?;
    let agreed = model.clone();
    let summary = peer.close(&mut [(&mut model).into()])?;
    assert_eq!(model, agreed, "closing changed a model that all had agreed on");
    Ok(Finished { model, missing, constant: constant[0], summary })
}

#[derive(Debug)]
struct Scenario {
    topology: &'static str,
    settings: PeerSettings,
    step_seconds: Vec<f64>,
    delay: f64,
    takes_means: bool,
    faults: Vec<(f64, Fault)>,
}

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len())]
}

impl Scenario {
    fn draw(seed: u64) -> Self {
        let random = &mut Random::new(seed, Purpose::LinkFailure);
        let topology = pick(random, &["ring:4", "ring:5", "path:2", "path:3", "star:3", "complete:4", "torus:2x3"]);
        let graph = Topology::open(topology, &Default::default()).unwrap();
        let mut settings = PeerSettings {
            schedule: pick(random, &["always", "every:3", "random:0.5"]).parse().ok(),
            gossip: pick(random, &["all", "all", "matching", "links:0.6"]).parse().ok(),
            compress: Some(pick(random, &[Compress::None, Compress::Int8, Compress::Bf16])),
            seed: Some(seed),
            overlap: random.below(2) == 0,
            patience: pick(random, &[Some(0.0), Some(0.0), Some(0.05), Some(0.5), Some(3.0), None]),
            peer_timeout: Some(PEER_TIMEOUT),
            ..PeerSettings::default()
        };
        // The one kind of gossip that cannot go with patience.
        if settings.patience.is_none() && topology == "complete:4" {
            settings.gossip = Some(Gossip::OnePeer);
        }
        let step_seconds = (0..graph.len()).map(|_| pick(random, &[0.04, 0.05, 0.06, 0.15])).collect();
        let mut faults = Vec::new();
        // Most fall around the end, where the nodes are in their calls.
        let moment = |random: &mut Random| pick(random, &[0.0, 1.0, 2.3, 3.0, 8.5]) + 1.2 * random.unit().powi(2);
        for _ in 0..random.below(3) {
            let sides: Vec<bool> = (0..graph.len()).map(|_| random.below(2) == 0).collect();
            let (from, lasting) = (moment(random), pick(random, &[0.3, 1.5, 4.0, 1e4]));
            for edge in graph.edges().filter(|&[a, b]| sides[a] != sides[b]) {
                faults.extend([(from, Fault::Cut(edge)), (from + lasting, Fault::Heal(edge))]);
            }
        }
        for _ in 0..random.below(3) {
            let back_after = pick(random, &[None, Some(0.1), Some(0.5), Some(2.0)]).map(Duration::from_secs_f64);
            faults.push((moment(random), Fault::Kill { node: random.below(graph.len()), back_after }));
        }
        let delay = pick(random, &[0.0, 0.02, 0.4]);
        Self { topology, settings, step_seconds, delay, takes_means: random.below(3) == 0, faults }
    }

    fn run(&self) -> Vec<Result<Finished>> {
        let graph = Topology::open(self.topology, &Default::default()).unwrap();
        let simulation = PeerSimulation::new(&graph, &self.settings).step_seconds(&self.step_seconds);
        let seats = simulation.jitter(0.3).latency(10.0).seats().unwrap();
        {
            let mut world = seats[0].stage.lock();
            world.conditions = Some(Conditions {
                random: Random::new(self.settings.seed.unwrap(), Purpose::Probe),
                lives: vec![Life::Alive; graph.len()],
                cuts: Vec::new(),
                delay: self.delay,
                arrivals: BTreeMap::new(),
            });
            for (seconds, fault) in self.faults.iter().cloned().chain([(0.0, Fault::Tick)]) {
                world.plan(Duration::from_secs_f64(seconds), fault);
            }
        }
        let live = |seat: Seat| {
            let mut incarnation = 1;
            loop {
                let result = program(&seat, self.takes_means);
                incarnation += 1;
                if !come_back(&seat, incarnation) {
                    return result;
                }
            }
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = seats.into_iter().map(|seat| scope.spawn(|| live(seat))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap_or_else(|_| panic!("{self:?}"))).collect()
        })
    }

    fn has_deaths(&self) -> bool {
        self.faults.iter().any(|(_, fault)| matches!(fault, Fault::Kill { .. }))
    }

    fn has_cuts(&self) -> bool {
        self.faults.iter().any(|(_, fault)| matches!(fault, Fault::Cut(_)))
    }
}

#[test]
fn a_thousand_schedules_of_delays_partitions_deaths_and_returns_all_end_in_one_model_or_an_error() {
    let (mut without_some, mut with_return, mut refused_minority, mut healed) = (0, 0, 0, 0);
    for seed in 0..1000 {
        let scenario = Scenario::draw(seed);
        let results = scenario.run();
        let endings: Vec<_> =
            results.iter().map(|result| result.as_ref().map(|one| (&one.model, &one.missing))).collect();
        let context = || format!("seed {seed}: {scenario:?}\n{endings:?}");
        let nodes = results.len();
        let finished: Vec<&Finished> = results.iter().flatten().collect();
        for error in results.iter().filter_map(|result| result.as_ref().err()) {
            assert!(matches!(error, Error::Network(_) | Error::Interrupted), "{}", context());
            refused_minority += u32::from(error.to_string().contains("minority"));
        }

        let kills = scenario.faults.iter().filter(|(_, fault)| matches!(fault, Fault::Kill { .. })).count();
        let is_two_connected = !scenario.topology.starts_with("path") && !scenario.topology.starts_with("star");
        if !scenario.has_cuts() && kills == 0 {
            assert_eq!(finished.len(), nodes, "{}", context());
        } else if !scenario.has_cuts() && kills == 1 && is_two_connected && scenario.settings.patience.is_some() {
            assert!(finished.len() + 1 >= nodes, "one death must cost no other node: {}", context());
        }

        let Some(first) = finished.first() else { continue };
        for one in &finished {
            assert!(one.model == first.model && one.missing == first.missing, "{}", context());
            assert!(one.constant == first.constant && 2 * one.missing.len() <= nodes, "{}", context());
        }
        let has_late_node =
            finished.iter().flat_map(|one| &one.summary.peers).any(|peer| peer.joined_at_step.is_some());
        if !scenario.has_deaths() && first.missing.is_empty() && first.summary.replayable && !has_late_node {
            for (place, found) in first.model.iter().enumerate() {
                let expected = (0..nodes).map(|node| start_of(node)[place]).sum::<f64>() / nodes as f64;
                assert!((found - expected).abs() < 1e-9, "the mean has moved: {}", context());
            }
            healed += u32::from(scenario.has_cuts());
        }
        without_some += u32::from(!first.missing.is_empty());
        with_return += u32::from(has_late_node && first.missing.is_empty());
    }
    let counts = [without_some, with_return, refused_minority, healed];
    assert!(counts.iter().all(|&count| count >= 30), "the schedules must reach every kind of ending: {counts:?}");
}
