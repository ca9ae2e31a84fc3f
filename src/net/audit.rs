//! `--audit`: one JSON line for each message that a node sends.

use crate::base::error::{At, Error, Result};
use crate::node::{Audit, Sent};
use serde::Serialize;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

pub(super) struct AuditFile {
    path: PathBuf,
    file: Mutex<File>,
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    #[serde(flatten)]
    sent: Sent<'a>,
}

impl AuditFile {
    /// Adds to what the file holds, so that a resumed run's record is whole.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
        let file = folder
            .and_then(|()| options.create(true).append(true).open(path))
            .at(format_args!("--audit {}", path.display()))?;
        Ok(Self { path: path.to_owned(), file: file.into() })
    }
}

impl Audit for AuditFile {
    fn record(&self, sent: Sent) -> Result<()> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let time = chrono::DateTime::from_timestamp_millis(now.as_millis() as i64).unwrap_or_default();
        let line = serde_json::to_string(&Line { time: format!("{time:?}"), sent }).at("the audit")? + "\n";
        let written = self.file.lock().unwrap_or_else(PoisonError::into_inner).write_all(line.as_bytes());
        written.map_err(|cause| {
            Error::Machine(format!("cannot write to {}, so nothing more is sent: {cause}", self.path.display()))
        })
    }
}
