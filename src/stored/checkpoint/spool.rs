//! Files beside the checkpoints for long messages, which would otherwise be written again by every checkpoint that
//! holds them. `sent-N.bin` has the bytes of those that checkpoint N was the first to hold.

use crate::base::error::Result;
use crate::base::files::{self, Access};
use crate::base::record::recorded;
use bytes::Bytes;
use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

/// Fewer bytes of messages stay inside their checkpoint.
const LEAST_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    file: u64,
    start: usize,
    length: usize,
    checksum: u64,
}

recorded!(Extent { "file": file, "start": start, "length": length, "checksum": checksum });

pub(crate) struct Spool {
    folder: PathBuf,
    /// The last checkpoint's messages by their addresses, which holding them keeps apart.
    written: HashMap<usize, Written>,
    /// The files that the checkpoint before it may need.
    earlier: BTreeSet<u64>,
}

struct Written {
    bytes: Bytes,
    extent: Extent,
}

impl Spool {
    pub(crate) fn new(folder: &Path) -> Self {
        let mut spool = Self { folder: folder.to_owned(), written: HashMap::new(), earlier: BTreeSet::new() };
        spool.earlier = spool.numbers();
        spool
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(format!("sent-{number}.bin"))
    }

    fn numbers(&self) -> BTreeSet<u64> {
        let number =
            |entry: fs::DirEntry| entry.file_name().to_str()?.strip_prefix("sent-")?.strip_suffix(".bin")?.parse().ok();
        fs::read_dir(&self.folder).into_iter().flatten().flatten().filter_map(number).collect()
    }

    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        self.numbers().into_iter().map(|number| self.path(number)).collect()
    }

    /// Takes all of `segments` and says where each is, or leaves them if they are short.
    pub(super) fn take(&mut self, segments: &mut Vec<Bytes>, serial: u64) -> Result<Vec<Extent>> {
        let known = std::mem::take(&mut self.written);
        if segments.iter().map(Bytes::len).sum::<usize>() < LEAST_BYTES {
            return Ok(Vec::new());
        }
        let mut new = Vec::new();
        let mut end = 0;
        let mut written = Vec::new();
        for bytes in segments.drain(..) {
            let same = known.get(&bytes.as_ptr().addr()).filter(|known| known.bytes.len() == bytes.len());
            let extent = same.map(|same| same.extent).unwrap_or_else(|| {
                new.push(bytes.clone());
                end += bytes.len();
                Extent {
                    file: serial,
                    start: end - bytes.len(),
                    length: bytes.len(),
                    checksum: crc32fast::hash(&bytes).into(),
                }
            });
            written.push(Written { bytes, extent });
        }
        if !new.is_empty() {
            files::write_with(&self.path(serial), Access::Private, |file| {
                new.iter().try_for_each(|bytes| file.write_all(bytes))
            })?;
        }
        let extents = written.iter().map(|one| one.extent).collect();
        self.written = written.into_iter().map(|one| (one.bytes.as_ptr().addr(), one)).collect();
        Ok(extents)
    }

    /// Once a checkpoint is written, removes the files that neither it nor the one before needs.
    pub(crate) fn sweep(&mut self) {
        let needed: BTreeSet<u64> = self.written.values().map(|one| one.extent.file).collect();
        let unneeded =
            self.numbers().into_iter().filter(|number| !needed.contains(number) && !self.earlier.contains(number));
        // One that stays is tried again after the next checkpoint.
        unneeded.for_each(|number| _ = fs::remove_file(self.path(number)));
        self.earlier = needed;
    }

    /// None if any is missing or damaged.
    pub(super) fn read(&self, extents: &[Extent]) -> Option<Vec<Bytes>> {
        let numbers: BTreeSet<u64> = extents.iter().map(|extent| extent.file).collect();
        let file = |number| Some((number, Bytes::from(fs::read(self.path(number)).ok()?)));
        let files: HashMap<u64, Bytes> = numbers.into_iter().map(file).collect::<Option<_>>()?;
        let segment = |extent: &Extent| {
            let file = &files[&extent.file];
            let bytes = file.get(extent.start..)?.get(..extent.length)?;
            (u64::from(crc32fast::hash(bytes)) == extent.checksum).then(|| file.slice_ref(bytes))
        };
        extents.iter().map(segment).collect()
    }
}
