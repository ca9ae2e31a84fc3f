//! What one gossipsub message holds: the protocol's version, the state of the link, and at most one segment.

use super::OnFailure;
use super::setup::Holding;
use crate::base::binary::{self, Digest};
use crate::base::error::{Error, Result};
use crate::base::spelling::quoted;
use crate::job::Job;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// The first two bytes of every frame, in every release. Raise it when any message or any arithmetic changes.
pub(super) const PROTOCOL: u16 = 1;
/// Small enough to cross a slow link between two heartbeats' patience.
pub(super) const SEGMENT_BYTES: usize = 128 << 10;
pub(crate) const MOST_FRAME_BYTES: usize = SEGMENT_BYTES + 1024;

/// Who a node is and what it runs. Neighbours compare theirs, and a checkpoint is compared with its node's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(super) name: String,
    settings: BTreeMap<String, String>,
    topology: Digest,
    pub(super) data: Digest,
    pub(super) on_failure: Option<OnFailure>,
}

impl Identity {
    pub(crate) fn new(job: &Job, node: usize, holding: &Holding, on_failure: OnFailure) -> Result<Self> {
        let text = |value: toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        // A node is given its shard, so how the shards were made is not its business.
        let settings =
            job.settings.table()?.into_iter().filter(|(key, _)| key != "split").map(|(key, value)| (key, text(value)));
        let links: Vec<_> =
            (0..job.topology.len()).map(|node| (job.mixing.neighbours(node), job.mixing.weights(node))).collect();
        let data = match holding {
            Holding::Rows(raw) => raw.digest(),
            Holding::Custom(objective) => {
                let (zero, mut gradient) = (vec![0.0; objective.dimension()], vec![0.0; objective.dimension()]);
                Digest::of(&(objective.evaluate(&zero, &mut gradient), gradient))
            }
            Holding::Nothing => Digest::default(),
        };
        let topology = Digest::of(&(job.topology.names(), links, job.hub));
        Ok(Self {
            name: job.name(node).to_owned(),
            settings: settings.collect(),
            topology,
            data,
            on_failure: Some(on_failure),
        })
    }

    /// Short, and different for another job, topology or shard.
    pub(crate) fn digest(&self) -> Digest {
        Digest::of(&(&self.settings, self.topology, self.data))
    }

    /// The first way in which the two run different jobs, with `here` and `there` saying where each is.
    pub(super) fn difference(&self, other: &Self, here: &str, there: &str) -> Option<String> {
        let keys: BTreeSet<&String> = self.settings.keys().chain(other.settings.keys()).collect();
        let differing = keys.into_iter().filter(|&key| self.settings.get(key) != other.settings.get(key));
        let shown =
            |identity: &Self, key: &str| identity.settings.get(key).map_or("not set".into(), |value| quoted(value));
        match differing.min_by_key(|&key| key != "algorithm") {
            Some(key) => Some(format!("--{key:.40} is {} {here} and {} {there}", shown(self, key), shown(other, key))),
            None => (self.topology != other.topology)
                .then(|| format!("the topology's nodes, edges or hub {here} are not those {there}")),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Header {
    /// The sender's life: a number drawn at each start of its process.
    pub(super) from: u32,
    /// The receiver's life as the sender knows it, or 0. A frame for another life is stale.
    pub(super) to: u32,
    /// Whether the sender has lately heard the receiver.
    pub(super) hears: bool,
    pub(super) status: Status,
    /// The sender has its result safe and needs nothing more.
    pub(super) finished: bool,
    /// The sender knows that the receiver has finished.
    pub(super) goodbye: bool,
    pub(super) body: Body,
}

/// The state of both streams of a link, in segments counted from 0.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Status {
    /// Rises when a link that was given up starts afresh.
    pub(super) epoch: u64,
    /// The sender has all before this.
    pub(super) received: u64,
    /// It has room for those before this.
    pub(super) limit: u64,
    /// It will not ask again for any before this, even after a crash.
    pub(super) durable: u64,
    /// It cannot send again any before this.
    pub(super) oldest: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Body {
    Heartbeat,
    /// The segment's bytes follow the header. `last` ends a packet.
    Segment {
        number: u64,
        last: bool,
    },
    Hello(Identity),
    /// The receiver may not join. `established` says that the sender has run with the receiver before.
    Refusal {
        reason: String,
        established: bool,
    },
    /// The run is over for all.
    Abort(Error),
}

pub(super) enum Unreadable {
    Version(u16),
    Malformed,
}

impl Header {
    pub(super) fn write(&self, segment: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(64 + segment.len());
        frame.extend(PROTOCOL.to_le_bytes());
        binary::append(self, &mut frame);
        frame.extend_from_slice(segment);
        frame
    }

    pub(super) fn read(frame: &Bytes) -> Result<(Self, Bytes), Unreadable> {
        let (&version, rest) =
            frame.split_first_chunk().filter(|_| frame.len() <= MOST_FRAME_BYTES).ok_or(Unreadable::Malformed)?;
        if u16::from_le_bytes(version) != PROTOCOL {
            return Err(Unreadable::Version(u16::from_le_bytes(version)));
        }
        let (header, segment): (Self, _) = binary::decode_front(rest).ok_or(Unreadable::Malformed)?;
        let Status { epoch, received, limit, durable, oldest } = header.status;
        let sane = [epoch, received, limit, durable, oldest].iter().all(|&count| count < 1 << 62);
        match sane && segment.is_empty() != matches!(header.body, Body::Segment { .. }) {
            true => Ok((header, frame.slice_ref(segment))),
            false => Err(Unreadable::Malformed),
        }
    }
}
