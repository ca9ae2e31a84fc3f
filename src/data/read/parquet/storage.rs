//! Where a Parquet file's bytes are until its columns are wanted.

use super::column::UNREADABLE;
use crate::base::binary::Digest;
use crate::base::error::{At, Result, ensure};
use crate::base::limits;
use bytes::Bytes;
use parquet::file::reader::{FileReader, SerializedFileReader};
use std::fs::File;
use std::io::Seek;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

/// Smaller files are read whole, so that a folder of many keeps none open.
const MOST_HELD_BYTES: u64 = 16 << 20;

#[derive(Debug, PartialEq)]
pub(in crate::data::read) struct Stamp {
    bytes: u64,
    modified: Option<SystemTime>,
}

fn stamp_of(file: &File) -> Result<Stamp> {
    let found = file.metadata().at("cannot be read")?;
    Ok(Stamp { bytes: found.len(), modified: found.modified().ok() })
}

#[derive(Debug)]
pub(in crate::data::read) enum Storage {
    Memory(Bytes),
    /// Its readers share one position, so they take turns.
    Disk(Mutex<File>, Stamp),
}

impl Storage {
    /// None unless `path` is a large file that starts as Parquet does, and so is not compressed.
    pub(in crate::data::read) fn on_disk(path: &Path) -> Option<Self> {
        path.metadata()
            .ok()
            .filter(|found| found.is_file() && found.len() > MOST_HELD_BYTES.min(limits::table_bytes()))?;
        let mut file = File::open(path).ok()?;
        let mut head = [0; 4];
        std::io::Read::read_exact(&mut file, &mut head).ok().filter(|()| head == *b"PAR1")?;
        let stamp = stamp_of(&file).ok()?;
        Some(Self::Disk(file.into(), stamp))
    }

    pub(super) fn read<T>(&self, read: impl FnOnce(&dyn FileReader) -> Result<T>) -> Result<T> {
        match self {
            Self::Memory(bytes) => read(&SerializedFileReader::new(bytes.clone()).at(UNREADABLE)?),
            Self::Disk(file, stamp) => unchanged(file, stamp, |file| {
                read(&SerializedFileReader::new(file.try_clone().at("cannot be read")?).at(UNREADABLE)?)
            }),
        }
    }

    pub(super) fn digest(&self) -> Result<Digest> {
        match self {
            Self::Memory(bytes) => Digest::of_bytes(&bytes[..]).at("cannot be read"),
            Self::Disk(file, stamp) => unchanged(file, stamp, |mut file| {
                file.rewind().and_then(|()| Digest::of_bytes(file)).at("cannot be read")
            }),
        }
    }
}

fn unchanged<T>(file: &Mutex<File>, stamp: &Stamp, read: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    let file = file.lock().unwrap_or_else(PoisonError::into_inner);
    let result = read(&file);
    ensure!(stamp_of(&file)? == *stamp, "it has changed since it was opened");
    result
}
