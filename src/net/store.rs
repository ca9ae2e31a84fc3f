//! Checkpoints as two files in a node's folder.

use crate::base::error::{At, Result, bail};
use crate::base::files::{self, Access, PARTIAL};
use crate::link::Identity;
use crate::node::{Checkpoint, Recovered, Store};
use crate::stored;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

pub(super) struct Folder {
    slots: [PathBuf; 2],
    /// Held for as long as the node runs.
    _lock: File,
}

impl Folder {
    /// Takes the folder for this node alone, and reads what it holds.
    pub(super) fn open(folder: &Path, identity: &Identity) -> Result<(Self, Recovered)> {
        files::prepare_folder(folder)?;
        let lock = File::create(folder.join(".lock")).at(folder.display())?;
        // A file system with no locks goes without.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            bail!("another node is running with --out {}; give each node a folder of its own", folder.display());
        }
        for entry in fs::read_dir(folder).at(folder.display())?.flatten() {
            if entry.file_name().to_string_lossy().starts_with(PARTIAL) {
                fs::remove_file(entry.path()).at(entry.path().display())?;
            }
        }
        let slots = ["checkpoint-a.bin", "checkpoint-b.bin"].map(|name| folder.join(name));
        let read = |path: &PathBuf| path.exists().then(|| fs::read(path).at(path.display())).transpose();
        let recovered =
            stored::checkpoint::recover([read(&slots[0])?, read(&slots[1])?], identity).at(folder.display())?;
        if recovered.damaged {
            tracing::warn!(folder = %folder.display(), "a checkpoint is damaged; going on without it");
        }
        Ok((Self { slots, _lock: lock }, recovered))
    }
}

impl Store for Folder {
    fn write(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        let bytes = stored::checkpoint::encode(checkpoint)?;
        files::write_with(&self.slots[checkpoint.slot()], Access::Private, |file| file.write_all(&bytes))
    }
}
