//! The private temporary folder in which `cluster` keeps its nodes' keys and rows.

use crate::base::error::{At, Result};
use std::fs::{self, File};
use std::path::Path;
use tempfile::TempDir;

const PREFIX: &str = "peeropt-cluster-";
/// Locked for as long as the folder's owner lives.
const LOCK: &str = "owner.lock";

pub(super) struct Scratch {
    folder: TempDir,
    _lock: File,
}

impl Scratch {
    /// Also removes those of clusters that were killed.
    pub(super) fn new() -> Result<Self> {
        for entry in fs::read_dir(std::env::temp_dir()).into_iter().flatten().flatten() {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                remove_if_abandoned(&entry.path());
            }
        }
        let make = || -> std::io::Result<Self> {
            let mut builder = tempfile::Builder::new();
            #[cfg(unix)]
            builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
            let folder = builder.prefix(PREFIX).tempdir()?;
            // It gets its name once it is locked. A file system with no locks goes without.
            let unnamed = folder.path().join("new.lock");
            let lock = File::create(&unnamed)?;
            if lock.try_lock().is_ok() {
                fs::rename(unnamed, folder.path().join(LOCK))?;
            }
            Ok(Self { folder, _lock: lock })
        };
        make().at("cannot make a temporary folder")
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }
}

fn is_abandoned(folder: &Path) -> bool {
    let is_ours = folder.file_name().is_some_and(|name| name.to_string_lossy().starts_with(PREFIX));
    let lock = folder.join(LOCK);
    is_ours && lock.is_file() && File::open(lock).is_ok_and(|lock| lock.try_lock().is_ok())
}

pub(super) fn remove_if_abandoned(folder: &Path) {
    if is_abandoned(folder) {
        let _ = fs::remove_dir_all(folder);
    }
}

/// For a node whose `cluster` has died: removes the folder that its own, `out`, is in.
pub(crate) fn remove_scratch_of(out: &Path) {
    // The dying process may close this node's input a moment before its lock.
    std::thread::sleep(std::time::Duration::from_millis(50));
    out.parent().into_iter().for_each(remove_if_abandoned);
}
