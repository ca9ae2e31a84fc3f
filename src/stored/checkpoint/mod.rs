//! A checkpoint file: a magic line, the format, the contents in bincode, and a CRC-32 of all that.
//!
//! The contents are one record of named values. Those of format 1, which had no names, are migrated to such a record.

mod format_1;
mod record;
mod spool;

pub(crate) use spool::Spool;

use super::identity::is_meaning_of_format_1;
use crate::base::binary;
use crate::base::error::Result;
use crate::base::files::FileKind;
use crate::link::Identity;
use crate::node::{Checkpoint, Recovered};
use crate::settings::JobFormat;
use std::sync::Arc;

const KIND: FileKind = FileKind { name: "checkpoint", version: 3 };
const MAGIC: &[u8] = b"peeropt checkpoint\n";

pub(crate) fn encode(checkpoint: &Checkpoint, spool: Option<&mut Spool>) -> Result<Vec<u8>> {
    let mut file = [MAGIC, &KIND.version.to_le_bytes()].concat();
    binary::append(&record::write(checkpoint, spool)?, &mut file);
    file.extend(crc32fast::hash(&file).to_le_bytes());
    Ok(file)
}

/// None if the bytes are damaged.
fn decode(file: &[u8], own: &Identity, spool: Option<&Spool>) -> Result<Option<Checkpoint>> {
    let sound =
        file.split_last_chunk().filter(|&(contents, &sum)| crc32fast::hash(contents) == u32::from_le_bytes(sum));
    let Some((&format, contents)) = sound.and_then(|(contents, _)| contents.strip_prefix(MAGIC)?.split_first_chunk())
    else {
        return Ok(None);
    };
    let format = u32::from_le_bytes(format);
    KIND.check(format)?;
    let read = |record| record::read(record, spool);
    let checkpoint = match format {
        1 => format_1::migrate(contents).and_then(read).map(|checkpoint| with_meaning_of_format_1(checkpoint, own)),
        _ => binary::decode(contents).and_then(read),
    };
    Ok(checkpoint.map(|checkpoint| with_job_format(checkpoint, own)))
}

fn with_meaning_of_format_1(mut checkpoint: Checkpoint, own: &Identity) -> Checkpoint {
    Arc::make_mut(&mut checkpoint.agreement).settings.keep_meaning_of_format_1();
    // It is the same job whether or not the command now says what it meant then.
    let said = own.settings.iter().filter(|(key, value)| is_meaning_of_format_1(key, value));
    checkpoint.identity.settings.extend(said.map(|(key, value)| (key.clone(), value.clone())));
    checkpoint
}

/// The job file's format decides only how set-up finds the step, and a checkpoint has its step already.
fn with_job_format(mut checkpoint: Checkpoint, own: &Identity) -> Checkpoint {
    let settings = &mut checkpoint.identity.settings;
    match own.settings.get(JobFormat::KEY) {
        Some(format) => settings.insert(JobFormat::KEY.to_owned(), format.clone()),
        None => settings.remove(JobFormat::KEY),
    };
    checkpoint
}

/// The checkpoint to resume from, given the files in a store's two slots.
pub(crate) fn recover(slots: [Option<Vec<u8>>; 2], own: &Identity, spool: Option<&Spool>) -> Result<Recovered> {
    Recovered::choose(slots.iter().flatten().map(|file| decode(file, own, spool)).collect::<Result<_>>()?, own)
}
