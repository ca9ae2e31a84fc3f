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

fn slots(folder: &Path) -> [PathBuf; 2] {
    ["checkpoint-a.bin", "checkpoint-b.bin"].map(|name| folder.join(name))
}

fn recover(folder: &Path, identity: &Identity) -> Result<Recovered> {
    let [a, b] = slots(folder).map(|path| path.exists().then(|| fs::read(&path).at(path.display())).transpose());
    stored::checkpoint::recover([a?, b?], identity).at(folder.display())
}

impl Folder {
    /// The folder under `parent` that is named for a node and its job; or the one that format 1 named, if it holds the run.
    pub(super) fn named_for(identity: &Identity, parent: &Path, stem: &str) -> PathBuf {
        let [own, earlier] = [stored::job_digest, stored::format_1_digest]
            .map(|digest| parent.join(format!("{stem}-{}", digest(identity))));
        let holds_run = || recover(&earlier, identity).is_ok_and(|recovered| recovered.newest.is_some());
        if !own.exists() && holds_run() { earlier } else { own }
    }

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
        let recovered = recover(folder, identity)?;
        if recovered.damaged {
            tracing::warn!(folder = %folder.display(), "a checkpoint is damaged; going on without it");
        }
        Ok((Self { slots: slots(folder), _lock: lock }, recovered))
    }
}

impl Store for Folder {
    fn write(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        let bytes = stored::checkpoint::encode(checkpoint)?;
        files::write_with(&self.slots[checkpoint.slot()], Access::Private, |file| file.write_all(&bytes))
    }
}
