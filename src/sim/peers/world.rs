//! The stations, the links between them, and the clock that says whose turn it is.

#[cfg(test)]
use super::conditions::Conditions;
use super::timing::Timing;
use crate::base::error::{Error, Result, input};
use crate::base::watch::Watch;
use crate::peer::{Rules, Station};
use bytes::Bytes;
use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub(super) enum Event {
    Frame {
        to: usize,
        link: usize,
        frame: Bytes,
    },
    Wake(usize),
    #[cfg(test)]
    Fault(Box<dyn FnOnce(&mut World) + Send>),
}

/// The order of events. At one time, frames arrive before any node goes on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Due {
    time: Duration,
    is_wake: bool,
    serial: u64,
}

pub(super) struct Actor {
    pub(super) station: Station,
    /// When its thread goes on at the latest.
    alarm: Option<Due>,
    /// Whether news wakes it sooner.
    is_listening: bool,
    pub(super) has_left: bool,
    /// When each of its links has sent all that it was given.
    pub(super) busy_until: Vec<Duration>,
}

pub(super) struct World {
    pub(super) rules: Arc<Rules>,
    pub(super) timing: Timing,
    pub(super) now: Duration,
    pub(super) actors: Vec<Actor>,
    events: BTreeMap<Due, Event>,
    serial: u64,
    turn: Option<usize>,
    /// Why no node may wait any more.
    pub(super) halt: Option<Error>,
    #[cfg(test)]
    pub(super) conditions: Option<Conditions>,
}

impl World {
    pub(super) fn schedule(&mut self, time: Duration, event: Event) {
        self.serial += 1;
        let due = Due { time, is_wake: matches!(event, Event::Wake(_)), serial: self.serial };
        if let Event::Wake(node) = event {
            self.cancel_alarm(node);
            self.actors[node].alarm = Some(due);
        }
        self.events.insert(due, event);
    }

    fn cancel_alarm(&mut self, node: usize) {
        self.actors[node].alarm.take().into_iter().for_each(|due| _ = self.events.remove(&due));
    }

    /// The time that the links see. Where nothing is ever lost it stands still, so that no heartbeat is due.
    pub(super) fn link_time(&self) -> Duration {
        #[cfg(test)]
        if self.conditions.is_some() {
            return self.now;
        }
        Duration::ZERO
    }

    /// Lets a station act on what it has been given, and sends its frames.
    pub(super) fn advance(&mut self, node: usize) {
        #[cfg(test)]
        if self.conditions.as_ref().is_some_and(|conditions| conditions.is_dead(node)) {
            return;
        }
        let (now, link_time) = (self.now, self.link_time());
        self.actors[node].station.advance(now);
        for link in 0..self.actors[node].busy_until.len() {
            let to = self.rules.mixing.neighbours(node)[link];
            while let Some(frame) = self.actors[node].station.endpoint().poll_frame(link_time, link) {
                let frame = frame.to_vec();
                let busy_until = &mut self.actors[node].busy_until[link];
                *busy_until = now.max(*busy_until) + self.timing.transfer(frame.len());
                let arrival = *busy_until + self.timing.latency();
                #[cfg(test)]
                let Some(arrival) =
                    self.conditions.as_mut().map_or(Some(arrival), |conditions| conditions.fate(node, to, arrival))
                else {
                    continue;
                };
                let link = self.rules.mixing.link(to, node);
                self.schedule(arrival, Event::Frame { to, link, frame: frame.into() });
            }
        }
        if self.actors[node].is_listening && self.actors[node].station.take_news() {
            self.wake(node);
        }
    }

    pub(super) fn wake(&mut self, node: usize) {
        self.actors[node].is_listening = false;
        self.schedule(self.now, Event::Wake(node));
    }

    /// Runs the clock until it is some node's turn. None once all have left.
    fn next_turn(&mut self) -> Option<usize> {
        while self.halt.is_none()
            && let Some((due, event)) = self.events.pop_first()
        {
            self.now = due.time;
            match event {
                Event::Wake(node) => {
                    self.actors[node].alarm = None;
                    self.actors[node].is_listening = false;
                    return Some(node);
                }
                Event::Frame { to, link, frame } => {
                    let link_time = self.link_time();
                    self.actors[to].station.handle_frame(link_time, link, frame);
                    self.advance(to);
                }
                #[cfg(test)]
                Event::Fault(fault) => fault(self),
            }
        }
        // Nothing is on its way, so whoever is left would wait for ever.
        let waiting = self.actors.iter().position(|actor| !actor.has_left)?;
        let called = self.rules.called(waiting);
        self.halt.get_or_insert_with(|| {
            input!("{called} waits for an exchange that no node will make; a replayed loop must do what the recorded one did")
        });
        Some(waiting)
    }
}

/// When a node wants its turn back.
pub(super) enum Pause {
    Until(Duration),
    /// When its station has news, and at this time at the latest.
    ForNews(Option<Duration>),
}

/// The world, and the passing of the turn between the nodes' threads.
pub(super) struct Stage {
    world: Mutex<World>,
    cues: Vec<Condvar>,
    watch: Watch,
}

impl Stage {
    pub(super) fn new(rules: Arc<Rules>, timing: Timing, watch: Watch) -> Self {
        let actor = |node: usize| Actor {
            station: Station::new(rules.clone(), node, 1),
            alarm: None,
            is_listening: false,
            has_left: false,
            busy_until: vec![Duration::ZERO; rules.mixing.neighbours(node).len()],
        };
        let nodes = rules.nodes();
        let mut world = World {
            actors: (0..nodes).map(actor).collect(),
            rules,
            timing,
            now: Duration::ZERO,
            events: BTreeMap::new(),
            serial: 0,
            turn: Some(0),
            halt: None,
            #[cfg(test)]
            conditions: None,
        };
        (1..nodes).for_each(|node| world.wake(node));
        Self { world: Mutex::new(world), cues: (0..nodes).map(|_| Condvar::new()).collect(), watch }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails if the run has been stopped.
    pub(super) fn check(&self, world: &mut World) -> Result<()> {
        if let Err(error) = self.watch.check() {
            world.halt.get_or_insert(error);
        }
        world.halt.clone().map_or(Ok(()), Err)
    }

    pub(super) fn await_turn<'a>(&self, world: MutexGuard<'a, World>, node: usize) -> MutexGuard<'a, World> {
        self.cues[node].wait_while(world, |world| world.turn != Some(node)).unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets the others go on until it is this node's turn again.
    pub(super) fn pause<'a>(
        &self,
        mut world: MutexGuard<'a, World>,
        node: usize,
        pause: Pause,
    ) -> MutexGuard<'a, World> {
        let alarm = match pause {
            Pause::Until(time) => Some(time),
            Pause::ForNews(alarm) => alarm,
        };
        world.actors[node].is_listening = matches!(pause, Pause::ForNews(_));
        if let Some(time) = alarm {
            let time = time.max(world.now);
            world.schedule(time, Event::Wake(node));
        }
        self.pass_turn(&mut world);
        self.await_turn(world, node)
    }

    /// One that leaves out of turn never began, as when its thread could not be started, and the run cannot be had.
    pub(super) fn leave(&self, node: usize) {
        let mut world = self.lock();
        world.actors[node].has_left = true;
        world.cancel_alarm(node);
        if world.actors[node].station.is_joining() && world.actors[node].station.check().is_ok() {
            let called = world.rules.called(node);
            world.halt.get_or_insert(Error::Machine(format!("{called} could not be started")));
        }
        if world.turn == Some(node) {
            self.pass_turn(&mut world);
        }
    }

    fn pass_turn(&self, world: &mut World) {
        world.turn = world.next_turn();
        world.turn.into_iter().for_each(|node| self.cues[node].notify_one());
    }
}
