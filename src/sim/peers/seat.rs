//! One node's thread in a simulation, and the host that its peer sees.

use super::world::{Pause, Stage, World};
use crate::base::error::{Error, Result};
use crate::peer::{Action, Equipment, Host, Journal, Look, Peer, Station};
use crate::report::PeerFolder;
use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// From its `join` until it is dropped, its thread runs only in this node's turns.
pub(crate) struct Seat {
    pub(super) stage: Arc<Stage>,
    pub(super) node: usize,
    out: Option<PathBuf>,
    script: Option<VecDeque<Action>>,
}

impl Seat {
    pub(super) fn new(stage: Arc<Stage>, node: usize, out: Option<PathBuf>, script: Option<VecDeque<Action>>) -> Self {
        Self { stage, node, out, script }
    }

    pub(crate) fn join(&self) -> Result<Peer> {
        let rules = self.stage.await_turn(self.stage.lock(), self.node).rules.clone();
        let folder = self.out.as_deref().map(|out| PeerFolder::open(out, &rules, self.node)).transpose()?;
        let journal = folder.map(|folder| Box::new(folder.deferring()) as Box<dyn Journal>);
        let host = SimulatedHost { stage: self.stage.clone(), node: self.node, steps: 0, computing: None };
        Peer::start(rules, self.node, Equipment { host: Box::new(host), journal, script: self.script.clone() })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.stage.leave(self.node);
    }
}

struct SimulatedHost {
    stage: Arc<Stage>,
    node: usize,
    steps: u64,
    /// The time of the steps since its last look. The others catch up with it before the next.
    computing: Option<Duration>,
}

impl SimulatedHost {
    fn check_alive(&self, world: &mut World) -> Result<()> {
        #[cfg(test)]
        if world.conditions.as_ref().is_some_and(|conditions| conditions.is_dead(self.node)) {
            return Err(Error::Interrupted);
        }
        self.stage.check(world)
    }
}

impl Host for SimulatedHost {
    fn now(&self) -> Duration {
        self.stage.lock().now + self.computing.unwrap_or_default()
    }

    fn count_step(&mut self) {
        let world = self.stage.lock();
        self.steps += 1;
        *self.computing.get_or_insert_default() += world.timing.step(world.rules.averaging.seed, self.node, self.steps);
    }

    fn wait(&mut self, look: &mut dyn FnMut(&mut Station, Duration) -> Look) -> Result<()> {
        let mut world = self.stage.lock();
        if let Some(computing) = self.computing.take() {
            let until = world.now + computing;
            world = self.stage.pause(world, self.node, Pause::Until(until));
        }
        loop {
            self.check_alive(&mut world)?;
            let now = world.now;
            let found = look(&mut world.actors[self.node].station, now);
            world.advance(self.node);
            let Look::Again(alarm) = found else { return Ok(()) };
            if !world.actors[self.node].station.take_news() {
                world = self.stage.pause(world, self.node, Pause::ForNews(alarm));
            }
        }
    }

    fn check(&mut self) -> Result<()> {
        let mut world = self.stage.lock();
        self.check_alive(&mut world)?;
        world.actors[self.node].station.check()
    }

    fn leave(&mut self, error: Option<&Error>) {
        let mut world = self.stage.lock();
        world.actors[self.node].station.end(error);
        world.advance(self.node);
    }

    fn is_simulated(&self) -> bool {
        true
    }
}
