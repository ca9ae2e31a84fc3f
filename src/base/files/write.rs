//! Writing files whole or not at all.

use crate::base::error::{At, Result};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// Makes a folder and shows that it can be written, so that no run ends with nowhere to put its result.
pub(crate) fn prepare_folder(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)
        .and_then(|()| tempfile::tempfile_in(folder).map(drop))
        .at(format_args!("cannot write to the folder {}", folder.display()))
}

/// Makes the next `earlier-N` in a folder, for what is set aside.
pub(crate) fn new_earlier_folder(folder: &Path) -> Result<PathBuf> {
    let mut paths = (1u64..).map(|number| folder.join(format!("earlier-{number}")));
    let aside = paths.find(|path| !path.exists()).expect("a folder holds finitely many");
    fs::create_dir(&aside).at(aside.display())?;
    Ok(aside)
}

/// Who may read a file, and whether it may take the place of another.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Shared,
    Private,
    /// Private, and never written over an existing file.
    Secret,
}

/// Writes a file beside its place, syncs it and renames it, so that a crash leaves the old file or the new.
pub(crate) fn write_with(
    path: &Path,
    access: Access,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let write = || -> io::Result<()> {
        if access == Access::Shared && fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            // A pipe or a device, such as /dev/stdout, must not be renamed over.
            return fill(&mut File::options().write(true).open(path)?);
        }
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(PARTIAL);
        #[cfg(unix)]
        if access == Access::Shared {
            builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        }
        let file = builder.tempfile_in(folder)?;
        let mut buffered = BufWriter::new(file.as_file());
        fill(&mut buffered)?;
        buffered.flush()?;
        drop(buffered);
        file.as_file().sync_all()?;
        match access {
            Access::Secret => file.persist_noclobber(path)?,
            _ => file.persist(path)?,
        };
        // Some systems cannot sync a folder; the file is in place either way.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    };
    write().at(format_args!("cannot write {}", path.display()))
}

/// How the name of a file that is still being written starts.
pub(crate) const PARTIAL: &str = ".peeropt-partial-";

pub(crate) fn write(path: &Path, text: &str) -> Result<()> {
    write_with(path, Access::Shared, |file| file.write_all(text.as_bytes()))
}

pub(crate) fn write_json(path: &Path, value: &impl serde::Serialize) -> Result<()> {
    write_with(path, Access::Shared, |file| {
        serde_json::to_writer_pretty(&mut *file, value)?;
        file.write_all(b"\n")
    })
}
