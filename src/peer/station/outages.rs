//! The times that a node lost a neighbour.

use crate::peer::stats::Outage;
use std::collections::VecDeque;
use std::time::Duration;

const MOST_OUTAGES: usize = 100;

/// A neighbour, across its sessions.
#[derive(Clone, Default)]
struct Neighbour {
    /// By its last offer.
    steps: u64,
    /// This node's step when it was last heard.
    heard_at_step: u64,
    lost: Option<Loss>,
}

#[derive(Clone)]
struct Loss {
    since: Duration,
    outage: Outage,
}

impl Loss {
    fn until(&self, now: Duration) -> Outage {
        Outage { seconds: now.saturating_sub(self.since).as_secs_f64(), ..self.outage.clone() }
    }
}

pub(super) struct Outages {
    neighbours: Vec<Neighbour>,
    ended: VecDeque<Outage>,
}

impl Outages {
    pub(super) fn new(links: usize) -> Self {
        Self { neighbours: vec![Neighbour::default(); links], ended: VecDeque::new() }
    }

    pub(super) fn steps_of(&self, link: usize) -> u64 {
        self.neighbours[link].steps
    }

    pub(super) fn note_steps(&mut self, link: usize, steps: u64) {
        self.neighbours[link].steps = steps;
    }

    pub(super) fn note_frame(&mut self, link: usize, step: u64) {
        self.neighbours[link].heard_at_step = step;
    }

    pub(super) fn begin(&mut self, link: usize, name: &str, since: Duration, cause: Option<&str>) {
        let neighbour = &mut self.neighbours[link];
        if neighbour.lost.is_none() {
            tracing::warn!(peer = name, cause, "cannot reach a neighbour");
            let outage = Outage {
                node: name.to_owned(),
                from_step: neighbour.heard_at_step,
                until_step: None,
                seconds: 0.0,
                its_steps: neighbour.steps,
                cause: cause.map(str::to_owned),
            };
            neighbour.lost = Some(Loss { since, outage });
        }
    }

    /// One that ends before this node's first step has cost nothing, and is not kept.
    pub(super) fn end(&mut self, link: usize, now: Duration, step: u64) {
        let Some(loss) = self.neighbours[link].lost.take() else { return };
        tracing::warn!(peer = loss.outage.node, "reached the neighbour");
        if step > 0 {
            self.ended.push_back(Outage { until_step: Some(step), ..loss.until(now) });
        }
        if self.ended.len() > MOST_OUTAGES {
            self.ended.pop_front();
        }
    }

    pub(super) fn all(&self, now: Duration) -> Vec<Outage> {
        let lasting = self.neighbours.iter().filter_map(|neighbour| Some(neighbour.lost.as_ref()?.until(now)));
        self.ended.iter().cloned().chain(lasting).collect()
    }
}
