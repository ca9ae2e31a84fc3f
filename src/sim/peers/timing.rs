//! How long steps and frames take on the virtual clock.

use crate::base::error::{Result, ensure};
use crate::base::random::{Purpose, Streams};
use std::time::Duration;

/// Sums of such times stay far inside a `Duration`.
const MOST_SECONDS: f64 = 1e6;

#[derive(Clone)]
pub(super) struct Timing {
    /// One for all, or one for each node.
    pub(super) step_seconds: Vec<f64>,
    pub(super) jitter: f64,
    pub(super) latency_ms: f64,
    pub(super) megabits: f64,
}

impl Default for Timing {
    fn default() -> Self {
        Self { step_seconds: vec![0.0], jitter: 0.0, latency_ms: 0.0, megabits: f64::INFINITY }
    }
}

impl Timing {
    pub(super) fn check(&self, nodes: usize) -> Result<()> {
        let given = self.step_seconds.len();
        ensure!(given == 1 || given == nodes, "step_seconds has {given} figures for {nodes} nodes");
        for &seconds in &self.step_seconds {
            ensure!(
                (0.0..=MOST_SECONDS).contains(&seconds),
                "step_seconds is {seconds}, and must be from 0 to {MOST_SECONDS}"
            );
        }
        ensure!((0.0..=3.0).contains(&self.jitter), "jitter is {}, and must be from 0 to 3", self.jitter);
        ensure!(
            (0.0..=MOST_SECONDS).contains(&self.latency_ms),
            "latency is {} ms, and must be from 0 to {MOST_SECONDS}",
            self.latency_ms
        );
        ensure!(self.megabits >= 1e-3, "bandwidth is {} Mbit/s, and must be at least 0.001", self.megabits);
        Ok(())
    }

    pub(super) fn step(&self, seed: u64, node: usize, number: u64) -> Duration {
        let mut seconds = self.step_seconds[node % self.step_seconds.len()];
        if self.jitter > 0.0 {
            let draw = Streams::new(seed, Purpose::StepTime, node).at(number).normal();
            seconds *= libm::exp(self.jitter * (draw - self.jitter / 2.0));
        }
        Duration::from_secs_f64(seconds)
    }

    pub(super) fn latency(&self) -> Duration {
        Duration::from_secs_f64(self.latency_ms / 1e3)
    }

    /// How long a frame occupies its link.
    pub(super) fn transfer(&self, bytes: usize) -> Duration {
        Duration::from_secs_f64(8.0 * bytes as f64 / (1e6 * self.megabits))
    }
}
