//! Two numbered streams between neighbours, which outlive connections and processes.
//!
//! A node is a deterministic function of the packets it has taken. After a crash it replays from its checkpoint: it
//! asks again for what it took since, and what it sends again has the same numbers and is dropped as duplicate.

use super::frame::{SEGMENT_BYTES, Status};
use bytes::Bytes;
use std::collections::{BTreeMap, VecDeque};

/// Segments in flight, and waiting to be taken: 8 MiB.
const WINDOW: u64 = 64;

#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub(crate) bytes: Bytes,
    /// It ends a packet.
    pub(crate) last: bool,
}

/// What a checkpoint holds of a link.
#[derive(Clone, Debug, Default)]
pub(crate) struct Saved {
    pub(crate) epoch: u64,
    pub(crate) oldest: u64,
    pub(crate) log: VecDeque<Segment>,
    pub(crate) taken: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Link {
    epoch: u64,

    /// What the neighbour may still ask for, from number `oldest` on.
    log: VecDeque<Segment>,
    oldest: u64,
    next_to_send: u64,
    /// The greatest of what the neighbour's present incarnation has said.
    theirs: Status,
    /// For each segment that is not confirmed, the serial of the frame that last carried it.
    in_flight: BTreeMap<u64, u64>,
    /// The greatest serial that the neighbour has had.
    seen: u64,

    /// Segments that came ahead of `received`.
    early: BTreeMap<u64, Segment>,
    received: u64,
    partial: Vec<u8>,
    /// Whole packets, each with the number after its last segment.
    ready: VecDeque<(u64, Bytes)>,
    taken: u64,
    /// `taken` in the newer and in the older checkpoint. The older is promised, since the newer may be damaged.
    saved: [u64; 2],
    advertised: u64,
}

/// A packet grew past what this job can send.
pub(crate) struct Oversized;

impl Link {
    pub(crate) fn fresh(epoch: u64) -> Self {
        Self { epoch, ..Self::default() }
    }

    pub(crate) fn restore(Saved { epoch, oldest, log, taken }: Saved) -> Self {
        Self { epoch, oldest, log, received: taken, taken, saved: [taken, 0], ..Self::default() }
    }

    pub(crate) fn save(&self) -> Saved {
        Saved { epoch: self.epoch, oldest: self.oldest, log: self.log.clone(), taken: self.taken }
    }

    /// Notes that a checkpoint which reaches this far is on disk.
    pub(crate) fn checkpointed(&mut self, saved: &Saved) {
        if saved.epoch == self.epoch {
            self.saved = [saved.taken, self.saved[0]];
        }
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.epoch
    }

    pub(crate) fn push(&mut self, mut packet: Bytes) {
        while packet.len() > SEGMENT_BYTES {
            self.log.push_back(Segment { bytes: packet.split_to(SEGMENT_BYTES), last: false });
        }
        self.log.push_back(Segment { bytes: packet, last: true });
        self.forget_before(self.theirs.durable);
    }

    pub(crate) fn forget_before(&mut self, number: u64) {
        while self.oldest < number && self.log.pop_front().is_some() {
            self.oldest += 1;
        }
    }

    /// Whether the neighbour has confirmed all that was pushed.
    pub(crate) fn is_drained(&self) -> bool {
        self.log.is_empty()
    }

    #[cfg(test)]
    pub(crate) fn held_early(&self) -> usize {
        self.early.len()
    }

    pub(crate) fn peek(&self) -> Option<&Bytes> {
        self.ready.front().map(|(_, packet)| packet)
    }

    pub(crate) fn take(&mut self) -> Option<Bytes> {
        let (end, packet) = self.ready.pop_front()?;
        self.taken = end;
        Some(packet)
    }

    /// While nothing waits to be taken the window slides, so that a packet may be longer than it.
    fn limit(&self) -> u64 {
        WINDOW + self.ready.front().map_or(self.received, |&(end, _)| end)
    }

    /// What to tell the neighbour. A node without checkpoints will never ask twice.
    pub(crate) fn poll_status(&mut self, keeps_checkpoints: bool) -> Status {
        self.advertised = self.limit();
        let durable = if keeps_checkpoints { self.saved[1] } else { self.received };
        Status { epoch: self.epoch, received: self.received, limit: self.advertised, durable, oldest: self.oldest }
    }

    /// Whether the neighbour may be about to run out of room that we in fact have.
    pub(crate) fn owes_status(&self) -> bool {
        self.limit() >= self.advertised + WINDOW / 2
    }

    /// The segment for the frame numbered `serial`. One is sent again only once a later frame has overtaken it.
    pub(crate) fn poll_segment(&mut self, serial: u64) -> Option<(u64, Segment)> {
        let first_missing = self.theirs.received.max(self.oldest);
        while self
            .in_flight
            .first_entry()
            .filter(|first| *first.key() < first_missing)
            .map(|first| first.remove())
            .is_some()
        {}
        let is_lost = self.in_flight.get(&first_missing).is_some_and(|&carrier| carrier <= self.seen);
        let number = if is_lost { first_missing } else { self.next_to_send.max(first_missing) };
        let segment =
            self.log.get(usize::try_from(number - self.oldest).ok()?).filter(|_| number < self.theirs.limit)?;
        self.next_to_send = self.next_to_send.max(number + 1);
        self.in_flight.insert(number, serial);
        Some((number, segment.clone()))
    }

    /// What was in flight is lost with its connection.
    pub(crate) fn resend_all(&mut self) {
        self.in_flight.clear();
        self.next_to_send = 0;
    }

    /// The neighbour has restarted, and may have less than it confirmed.
    pub(crate) fn forget_confirmations(&mut self) {
        self.theirs = Status::default();
        self.seen = 0;
        self.resend_all();
    }

    /// False if the neighbour has dropped segments that we still need.
    #[must_use]
    pub(crate) fn handle_status(&mut self, status: Status, seen: u64) -> bool {
        self.seen = self.seen.max(seen);
        self.theirs.received = self.theirs.received.max(status.received);
        self.theirs.limit = self.theirs.limit.max(status.limit);
        self.theirs.durable = self.theirs.durable.max(status.durable);
        self.forget_before(self.theirs.durable);
        status.oldest <= self.received
    }

    /// Duplicates, and segments beyond the window, are dropped.
    pub(crate) fn handle_segment(&mut self, number: u64, segment: Segment, most_bytes: usize) -> Result<(), Oversized> {
        if (self.received..self.limit()).contains(&number) {
            self.early.insert(number, segment);
        }
        while let Some(Segment { bytes, last }) = self.early.remove(&self.received) {
            if self.partial.len() + bytes.len() > most_bytes {
                return Err(Oversized);
            }
            self.received += 1;
            if last && self.partial.is_empty() {
                self.ready.push_back((self.received, bytes));
                continue;
            }
            self.partial.extend_from_slice(&bytes);
            if last {
                self.ready.push_back((self.received, std::mem::take(&mut self.partial).into()));
            }
        }
        Ok(())
    }
}
