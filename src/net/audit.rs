//! `--audit`: one JSON line for each message that a node sends.

use crate::base::error::{At, Error, Result};
use crate::node::{Audit, Sent};
use crate::secure::JobHash;
use chrono::Timelike;
use serde::Serialize;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

pub(super) struct AuditFile {
    path: PathBuf,
    file: Mutex<File>,
    job: JobHash,
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    job: String,
    #[serde(flatten)]
    sent: Sent<'a>,
}

impl AuditFile {
    /// Adds to what the file holds, so that a resumed run's record is whole.
    pub(super) fn open(path: &Path, job: JobHash) -> Result<Self> {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
        let file = folder
            .and_then(|()| options.create(true).append(true).open(path))
            .at(format_args!("--audit {}", path.display()))?;
        Ok(Self { path: path.to_owned(), file: file.into(), job })
    }
}

impl Audit for AuditFile {
    fn record(&self, sent: Sent) -> Result<()> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let time = chrono::DateTime::from_timestamp_millis(now.as_millis() as i64).unwrap_or_default();
        // All of one width, so that they sort as text.
        let time = format!(
            "{}T{:02}:{:02}:{:02}.{:03}Z",
            time.date_naive(),
            time.hour(),
            time.minute(),
            time.second(),
            now.subsec_millis()
        );
        let line = serde_json::to_string(&Line { time, job: self.job.to_string(), sent }).at("the audit")? + "\n";
        let written = self.file.lock().unwrap_or_else(PoisonError::into_inner).write_all(line.as_bytes());
        written.map_err(|cause| {
            Error::Machine(format!("cannot write to {}, so nothing more is sent: {cause}", self.path.display()))
        })
    }
}
