//! What one gossipsub message holds: the protocol's version, the state of the link, and at most one segment.

use super::echo::Stamps;
use super::identity::Identity;
use crate::base::binary::{self, Digest};
use crate::base::error::{Error, Result};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// The first two bytes of every frame, in every release. Raise it when any message or any arithmetic changes.
pub(crate) const PROTOCOL: u16 = 5;
/// In every release after 0.2, a greeting or a notice ends with these bytes and the sender's release.
const RELEASE_MARK: &[u8] = b"\0peeropt ";
pub(super) const RELEASE: &str = env!("CARGO_PKG_VERSION");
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
    Hello(Greeting),
    /// The receiver may not join. `established` says that the sender has run with the receiver before.
    Refusal {
        reason: String,
        established: bool,
    },
    /// The run is over for all.
    Abort(Error),
    Notice(Notice),
    /// The run is over for all, and so is the study that it is a part of.
    Disband(Error),
    /// The receiver greeted the sender with an entry of their study that the sender is past.
    Passed(Passed),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Greeting {
    pub(crate) identity: Identity,
    /// The sender has this job's result already.
    pub(crate) has_result: bool,
    pub(crate) study: Option<StudyPlace>,
}

/// Which entry of which study a job is.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct StudyPlace {
    pub(crate) study: Digest,
    pub(crate) entry: usize,
}

/// How an entry of a study ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Passed {
    /// The sender has its result, and has heard that all its neighbours have too.
    Finished,
    Failed(Error),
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
    Version { protocol: u16, release: Option<String> },
    Malformed,
}

/// Of a frame in another protocol.
fn release_of(protocol: u16, frame: &[u8]) -> Option<String> {
    let named = memchr::memmem::rfind(frame, RELEASE_MARK).map(|place| &frame[place + RELEASE_MARK.len()..]);
    let is_version =
        |text: &&str| text.len() <= 32 && text.chars().all(|c| c.is_ascii_alphanumeric() || ".-+".contains(c));
    match protocol {
        1 => Some("0.1".into()),
        2 => Some("0.2".into()),
        _ => str::from_utf8(named?).ok().filter(is_version).map(str::to_owned),
    }
}

impl Header {
    pub(crate) fn write(&self, segment: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(64 + segment.len());
        frame.extend(PROTOCOL.to_le_bytes());
        binary::append(self, &mut frame);
        frame.extend_from_slice(segment);
        if self.names_release() {
            frame.extend([RELEASE_MARK, RELEASE.as_bytes()].concat());
        }
        frame
    }

    fn names_release(&self) -> bool {
        matches!(self.body, Body::Hello(_) | Body::Notice(_))
    }

    /// The header of a frame that this node wrote.
    pub(crate) fn peek(frame: &[u8]) -> Option<Self> {
        binary::decode_front(frame.get(size_of_val(&PROTOCOL)..)?).map(|(header, _)| header)
    }

    pub(crate) fn read(frame: &Bytes) -> Result<(Self, Bytes), Unreadable> {
        let (&version, rest) =
            frame.split_first_chunk().filter(|_| frame.len() <= MOST_FRAME_BYTES).ok_or(Unreadable::Malformed)?;
        let protocol = u16::from_le_bytes(version);
        if protocol != PROTOCOL {
            return Err(Unreadable::Version { protocol, release: release_of(protocol, rest) });
        }
        let (header, segment): (Self, _) = binary::decode_front(rest).ok_or(Unreadable::Malformed)?;
        let segment = if header.names_release() { &[] } else { segment };
        let Status { epoch, received, limit, durable, oldest } = header.status;
        let sane = [epoch, received, limit, durable, oldest].iter().all(|&count| count < 1 << 62);
        match sane && segment.is_empty() != matches!(header.body, Body::Segment { .. }) {
            true => Ok((header, frame.slice_ref(segment))),
            false => Err(Unreadable::Malformed),
        }
    }
}
