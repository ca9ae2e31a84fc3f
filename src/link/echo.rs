//! A link's round-trip time, from clock readings that the other end sends back.

use serde::{Deserialize, Serialize};
use std::time::Duration;

/// The least of this many samples is kept, since a busy neighbour only ever adds to one.
const SAMPLES: u32 = 12;

/// Microseconds on the clock of the node that measures.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Stamps {
    own: Option<u64>,
    /// The receiver's, moved on by as long as the sender held it.
    returned: Option<u64>,
}

#[derive(Default)]
pub(super) struct Echo {
    samples: u32,
    pub(super) round_trip: Option<Duration>,
    /// The neighbour's reading, and when it came.
    held: Option<(u64, Duration)>,
}

impl Echo {
    pub(super) fn poll_stamps(&mut self, now: Duration) -> Stamps {
        let returned =
            self.held.take().map(|(stamp, since)| stamp.saturating_add(now.saturating_sub(since).as_micros() as u64));
        Stamps { own: (self.samples < SAMPLES).then_some(now.as_micros() as u64), returned }
    }

    pub(super) fn handle_stamps(&mut self, now: Duration, stamps: Stamps) {
        self.held = stamps.own.map(|stamp| (stamp, now)).or(self.held);
        if let Some(sample) = stamps.returned.and_then(|stamp| now.checked_sub(Duration::from_micros(stamp))) {
            self.samples += 1;
            self.round_trip = Some(self.round_trip.map_or(sample, |least| least.min(sample)));
        }
    }
}
