//! A checkpoint file: a magic line, the format, the contents in bincode, and a CRC-32 of all that.
//!
//! The contents are one record of named values. Those of format 1, which had no names, are migrated to such a record.

mod format_1;
mod record;

use crate::base::binary;
use crate::base::error::Result;
use crate::base::files::FileKind;
use crate::link::Identity;
use crate::node::{Checkpoint, Recovered};

const KIND: FileKind = FileKind { name: "checkpoint", version: 2 };
const MAGIC: &[u8] = b"peeropt checkpoint\n";

pub(crate) fn encode(checkpoint: &Checkpoint) -> Result<Vec<u8>> {
    let mut file = [MAGIC, &KIND.version.to_le_bytes()].concat();
    binary::append(&record::write(checkpoint)?, &mut file);
    file.extend(crc32fast::hash(&file).to_le_bytes());
    Ok(file)
}

/// None if the bytes are damaged.
fn decode(file: &[u8]) -> Result<Option<Checkpoint>> {
    let sound =
        file.split_last_chunk().filter(|&(contents, &sum)| crc32fast::hash(contents) == u32::from_le_bytes(sum));
    let Some((&format, contents)) = sound.and_then(|(contents, _)| contents.strip_prefix(MAGIC)?.split_first_chunk())
    else {
        return Ok(None);
    };
    let format = u32::from_le_bytes(format);
    KIND.check(format)?;
    let record = if format == 1 { format_1::migrate(contents) } else { binary::decode(contents) };
    Ok(record.and_then(record::read))
}

/// The checkpoint to resume from, given the files in a store's two slots.
pub(crate) fn recover(slots: [Option<Vec<u8>>; 2], own: &Identity) -> Result<Recovered> {
    Recovered::choose(slots.iter().flatten().map(|file| decode(file)).collect::<Result<_>>()?, own)
}
