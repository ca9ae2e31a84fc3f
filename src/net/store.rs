//! A node's folder: its two checkpoints, and what keeps one job from overwriting another's work.

use crate::base::error::{At, Result, bail, ensure};
use crate::base::files::{self, Access, PARTIAL};
use crate::link::Identity;
use crate::node::{Checkpoint, Recovered, Store};
use crate::report::{MODEL, RESULTS};
use crate::stored::{self, checkpoint::Spool};
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Instant;

const SLOTS: [&str; 2] = ["checkpoint-a.bin", "checkpoint-b.bin"];
/// Holds the digest of a job that ran here without checkpoints.
const CLAIM: &str = ".job";
/// The folder for the result of a node that ended in a minority.
pub(super) const MINORITY: &str = "minority";
/// After a checkpoint, the run goes on for this many times as long as writing it took.
const REST: u32 = 15;

pub(super) struct Folder {
    path: PathBuf,
    spool: Spool,
    rested: Instant,
    /// Held for as long as the node runs.
    _lock: File,
}

fn recover(folder: &Path, identity: &Identity) -> Result<Recovered> {
    let [a, b] = SLOTS
        .map(|name| folder.join(name))
        .map(|path| path.exists().then(|| fs::read(&path).at(path.display())).transpose());
    stored::checkpoint::recover([a?, b?], identity, Some(&Spool::new(folder))).at(folder.display())
}

pub(super) fn has_checkpoint(folder: &Path) -> bool {
    SLOTS.iter().any(|name| folder.join(name).exists())
}

pub(super) fn holds_run(folder: &Path, identity: &Identity) -> bool {
    recover(folder, identity).is_ok_and(|recovered| recovered.newest.is_some())
}

/// The folders that [`Folder::named_for`] has named for a node.
pub(super) fn named_under(parent: &Path, stem: &str) -> impl Iterator<Item = PathBuf> {
    let prefix = format!("{stem}-");
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    entries.filter(move |entry| entry.file_name().to_string_lossy().starts_with(&prefix)).map(|entry| entry.path())
}

impl Folder {
    /// The folder under `parent` that is named for a node and its job; or the one that format 1 named, if it holds the
    /// run. A new one starts with the checkpoints of a shorter run that this job extends.
    pub(super) fn named_for(identity: &Identity, parent: &Path, stem: &str) -> Result<PathBuf> {
        let [own, earlier] = [stored::job_digest, stored::format_1_digest]
            .map(|digest| parent.join(format!("{stem}-{}", digest(identity))));
        if own.exists() {
            return Ok(own);
        } else if holds_run(&earlier, identity) {
            return Ok(earlier);
        }
        // All nodes must take the same one, so it is the one that got furthest.
        let shorter = named_under(parent, stem)
            .filter_map(|folder| recover(&folder, identity).ok()?.newest)
            .max_by_key(Checkpoint::round);
        if let Some(checkpoint) = shorter {
            Self::open(&own)?.write(&checkpoint)?;
        }
        Ok(own)
    }

    /// Takes the folder for this node alone.
    pub(super) fn open(folder: &Path) -> Result<Self> {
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
        Ok(Self { path: folder.to_owned(), spool: Spool::new(folder), rested: Instant::now(), _lock: lock })
    }

    pub(super) fn recover(&self, identity: &Identity) -> Result<Recovered> {
        let recovered = recover(&self.path, identity)?;
        if recovered.damaged {
            tracing::warn!(folder = %self.path.display(), "a checkpoint is damaged; going on without it");
        } else if recovered.newest.is_none() {
            self.is_claimed_by(identity)?;
        }
        Ok(recovered)
    }

    /// Whether this job has run here without checkpoints. Another job's model is an error.
    fn is_claimed_by(&self, identity: &Identity) -> Result<bool> {
        let Ok(claim) = fs::read_to_string(self.path.join(CLAIM)) else { return Ok(false) };
        let is_own = claim == stored::job_digest(identity).to_string();
        ensure!(
            is_own || !self.path.join(MODEL).exists(),
            "{} holds the model of another job or of other data, which was left as it is. Use another --out, or --fresh to set it aside",
            self.path.display()
        );
        Ok(is_own)
    }

    /// With no checkpoint to say whose the folder is, a note in it does.
    pub(super) fn claim_without_checkpoints(&mut self, identity: &Identity) -> Result<()> {
        let is_own = self.recover(identity)?.newest.is_some() || self.is_claimed_by(identity)?;
        if !is_own && self.path.join(MODEL).exists() {
            self.set_aside()?;
        }
        files::write(&self.path.join(CLAIM), &stored::job_digest(identity).to_string())
    }

    /// Moves the results and the checkpoints into a new `earlier-N`.
    pub(super) fn set_aside(&mut self) -> Result<()> {
        let names = RESULTS.into_iter().chain([MINORITY, CLAIM]).chain(SLOTS);
        let found: Vec<PathBuf> =
            names.map(|name| self.path.join(name)).chain(self.spool.paths()).filter(|path| path.exists()).collect();
        if found.is_empty() {
            return Ok(());
        }
        let aside = files::new_earlier_folder(&self.path)?;
        for name in ["job.toml", "graph.toml"].into_iter().filter(|name| self.path.join(name).exists()) {
            fs::copy(self.path.join(name), aside.join(name)).at(aside.display())?;
        }
        for path in found {
            fs::rename(&path, aside.join(path.file_name().unwrap_or_default())).at(path.display())?;
        }
        tracing::warn!(folder = %aside.display(), "an earlier run was set aside");
        Ok(())
    }
}

impl Store for Folder {
    fn write(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        let started = Instant::now();
        let bytes = stored::checkpoint::encode(checkpoint, Some(&mut self.spool))?;
        files::write_with(&self.path.join(SLOTS[checkpoint.slot()]), Access::Private, |file| file.write_all(&bytes))?;
        self.spool.sweep();
        self.rested = Instant::now() + REST * started.elapsed();
        Ok(())
    }

    fn is_rested(&self) -> bool {
        Instant::now() >= self.rested
    }
}
