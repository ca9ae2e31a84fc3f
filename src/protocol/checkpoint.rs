//! What a checkpoint holds, its bytes, and which of two to resume from.

use super::closing::Outcome;
use super::endpoint::SavedNeighbour;
use super::link::{Saved, Segment};
use super::rounds::Coupling;
use super::setup::Agreement;
use super::{Identity, StopReason};
use crate::base::binary;
use crate::base::error::{Result, bail, ensure};
use crate::base::files::{FORMAT, check_format};
use crate::base::spelling::quoted;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::sync::Arc;

/// Two places for checkpoints, written in turn.
pub(crate) trait Store: Send {
    /// Replaces the checkpoint in `slot` (0 or 1), whole or not at all, and returns once it would survive a crash.
    fn write(&mut self, slot: usize, bytes: &[u8]) -> Result<()>;
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Stage {
    /// Between rounds.
    Ready,
    /// It has spoken in this round, and has taken none of the answers.
    Awaiting(u64),
    Closing(StopReason),
    Done(Outcome),
}

/// A node between two steps of its program.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Checkpoint<B = Bytes> {
    pub(super) identity: Identity,
    pub(super) agreement: Arc<Agreement>,
    pub(super) stage: Stage,
    pub(super) machine: Bytes,
    pub(super) couplings: Vec<Coupling>,
    pub(super) neighbours: Vec<SavedNeighbour<B>>,
}

const MAGIC: &[u8] = b"peeropt checkpoint\n";

impl<B> Checkpoint<B> {
    fn map_segments<C>(self, mut convert: impl FnMut(B) -> Option<C>) -> Option<Checkpoint<C>> {
        let Self { identity, agreement, stage, machine, couplings, neighbours } = self;
        let neighbours = neighbours.into_iter().map(|SavedNeighbour { link, data, finished }| {
            let log =
                link.log.into_iter().map(|Segment { bytes, last }| Some(Segment { bytes: convert(bytes)?, last }));
            let link =
                Saved { epoch: link.epoch, oldest: link.oldest, log: log.collect::<Option<_>>()?, taken: link.taken };
            Some(SavedNeighbour { link, data, finished })
        });
        Some(Checkpoint {
            identity,
            agreement,
            stage,
            machine,
            couplings,
            neighbours: neighbours.collect::<Option<_>>()?,
        })
    }
}

impl Checkpoint {
    /// The magic line, the format, the serial number and the contents, and a CRC-32 of all that.
    pub(super) fn encode(self, serial: u64) -> Vec<u8> {
        // What went to several neighbours is one buffer, and is stored once.
        let (mut distinct, mut places) = (Vec::new(), HashMap::new());
        let indexed = self.map_segments(|bytes| {
            Some(*places.entry((bytes.as_ptr().addr(), bytes.len())).or_insert_with(|| {
                distinct.push(bytes);
                distinct.len() - 1
            }))
        });
        let mut file = Vec::with_capacity(distinct.iter().map(|bytes| bytes.len() + 5).sum::<usize>() * 9 / 8 + 4096);
        file.extend([MAGIC, &FORMAT.to_le_bytes()].concat());
        binary::append(&(serial, indexed, distinct), &mut file);
        file.extend(crc32fast::hash(&file).to_le_bytes());
        file
    }

    /// None if the bytes are damaged.
    fn decode(file: &[u8]) -> Result<Option<(u64, Self)>> {
        let sound =
            file.split_last_chunk().filter(|&(contents, &sum)| crc32fast::hash(contents) == u32::from_le_bytes(sum));
        let Some((&format, contents)) =
            sound.and_then(|(contents, _)| contents.strip_prefix(MAGIC)?.split_first_chunk())
        else {
            return Ok(None);
        };
        check_format(Some(u32::from_le_bytes(format)))?;
        let decoded = binary::decode::<(u64, Option<Checkpoint<usize>>, Vec<Bytes>)>(contents);
        Ok(decoded.and_then(|(serial, indexed, distinct)| {
            Some((serial, indexed?.map_segments(|place| distinct.get(place).cloned())?))
        }))
    }
}

/// What a node finds in its store at the start.
#[derive(Default)]
pub(crate) struct Recovered {
    pub(super) newest: Option<Checkpoint>,
    /// That of the next checkpoint, whose slot is its parity.
    pub(super) serial: u64,
    /// A checkpoint was unreadable, and may have been the newer one.
    pub(crate) damaged: bool,
}

impl Recovered {
    /// Picks the newest sound checkpoint. One of another job, node or shard is an error, so that it is not overwritten.
    pub(crate) fn from_slots(slots: [Option<Vec<u8>>; 2], own: &Identity) -> Result<Self> {
        let decoded: Vec<_> = slots.iter().flatten().map(|file| Checkpoint::decode(file)).collect::<Result<_>>()?;
        let (found, damaged) = (decoded.len(), decoded.iter().any(Option::is_none));
        let Some((serial, newest)) = decoded.into_iter().flatten().max_by_key(|(serial, _)| *serial) else {
            // Nothing is promised to the neighbours before the second checkpoint, so the first can be done without.
            ensure!(
                found < 2,
                "both checkpoints are damaged; restore them, or start every node with an empty --out folder"
            );
            return Ok(Self { damaged, ..Self::default() });
        };
        let theirs = &newest.identity;
        let reason = if theirs.name != own.name {
            format!("it is node {}'s", quoted(&theirs.name))
        } else if let Some(difference) = own.difference(theirs, "now", "in the checkpoint") {
            format!("it is from another job: {difference}")
        } else if theirs.data != own.data {
            "it was made with other data".to_owned()
        } else {
            return Ok(Self { newest: Some(newest), serial: serial + 1, damaged });
        };
        bail!(
            "the checkpoint here cannot be resumed, and was left as it is: {reason}. Use another --out, or remove the folder"
        )
    }
}
