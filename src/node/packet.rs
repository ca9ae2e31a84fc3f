//! What a link's stream carries. Checkpoints hold packets in flight, so variants may only be added, at the end.

use crate::base::binary;
use crate::codec::{Format, Message};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// Which sequence of sums a packet belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Topic {
    Setup,
    Check,
    Closing,
    /// A closing among the survivors, by the digest of who they are.
    Regrouped(binary::Digest),
    /// A round of a method over the tree.
    Round,
}

/// The front of a packet. Its body follows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Packet {
    Round {
        round: u64,
        format: Format,
    },
    Collective(Topic),
    /// On a link that starts afresh: the first round that the sender can take part in.
    Join(u64),
    /// Which links a node has up, on its way to all survivors.
    Links,
    /// The result, on its way to all survivors.
    Outcome,
    /// The rounds in which links were down, on their way to all survivors.
    Gaps,
}

impl Packet {
    pub(super) fn write(self, body: &[u8]) -> Bytes {
        [&binary::encode(&self)[..], body].concat().into()
    }

    pub(super) fn of_message(message: &Message) -> Bytes {
        let mut packet = Vec::with_capacity(12 + message.payload_bytes());
        binary::append(&Self::Round { round: message.round, format: message.format() }, &mut packet);
        message.write_payload(&mut packet);
        packet.into()
    }

    pub(super) fn read(bytes: &Bytes) -> Option<(Self, Bytes)> {
        binary::decode_front(bytes).map(|(packet, body)| (packet, bytes.slice_ref(body)))
    }
}
