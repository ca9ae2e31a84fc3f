//! What one gossipsub message holds: the protocol's version, the state of the link, and at most one segment.

use super::echo::Stamps;
use super::identity::Identity;
use crate::base::binary;
use crate::base::error::{Error, Result};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// The first two bytes of every frame, in every release. Raise it when any message or any arithmetic changes.
pub(crate) const PROTOCOL: u16 = 4;
/// Checkpoints number their packets by segments of this length, so it must stay.
pub(crate) const SEGMENT_BYTES: usize = 128 << 10;
pub(crate) const MOST_FRAME_BYTES: usize = SEGMENT_BYTES + 1024;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Header {
    /// The sender's incarnation: a number drawn at each start of its process.
    pub(crate) from: u32,
    /// The receiver's incarnation as the sender knows it, or 0. A frame for another one is stale.
    pub(crate) to: u32,
    /// Whether the sender has lately heard the receiver.
    pub(crate) hears: bool,
    /// Counts the sender's frames on this link, and the greatest such count that it has had from the receiver.
    pub(crate) serial: u64,
    pub(crate) seen: u64,
    pub(crate) status: Status,
    /// The sender has its result safe and needs nothing more.
    pub(crate) finished: bool,
    /// The sender knows that the receiver has finished.
    pub(crate) goodbye: bool,
    pub(crate) stamps: Stamps,
    pub(crate) body: Body,
}

/// The state of both streams of a link, in segments counted from 0.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Status {
    /// Rises when a link that was given up starts afresh.
    pub(crate) epoch: u64,
    /// The sender has all before this.
    pub(crate) received: u64,
    /// It has room for those before this.
    pub(crate) limit: u64,
    /// It will not ask again for any before this, even after a crash.
    pub(crate) durable: u64,
    /// It cannot send again any before this.
    pub(crate) oldest: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) enum Body {
    #[default]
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
    Notice(Notice),
}

/// What a node says before it can greet, which takes the digest of its data.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Notice {
    Loading,
    DataRefused,
    /// The job breaks the site's own rules.
    JobRefused,
}

impl Notice {
    /// Whether a frame says that its sender takes no part.
    pub(crate) fn is_refusal(frame: &Bytes) -> bool {
        Header::read(frame)
            .is_ok_and(|(header, _)| matches!(header.body, Body::Notice(Self::DataRefused | Self::JobRefused)))
    }

    pub(crate) fn frame(self) -> Vec<u8> {
        Header { body: Body::Notice(self), ..Header::default() }.write(&[])
    }
}

/// A frame to be sent. A carrier that can write its two parts in turn need not copy the segment.
pub(crate) struct Frame {
    pub(crate) header: Header,
    pub(crate) segment: Bytes,
}

impl Frame {
    pub(crate) fn to_vec(&self) -> Vec<u8> {
        self.header.write(&self.segment)
    }
}

pub(crate) enum Unreadable {
    Version(u16),
    Malformed,
}

impl Header {
    pub(crate) fn write(&self, segment: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(64 + segment.len());
        frame.extend(PROTOCOL.to_le_bytes());
        binary::append(self, &mut frame);
        frame.extend_from_slice(segment);
        frame
    }

    /// The header of a frame that this node wrote.
    pub(crate) fn peek(frame: &[u8]) -> Option<Self> {
        binary::decode_front(frame.get(size_of_val(&PROTOCOL)..)?).map(|(header, _)| header)
    }

    pub(crate) fn read(frame: &Bytes) -> Result<(Self, Bytes), Unreadable> {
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
