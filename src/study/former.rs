//! The entries that a real node has summed and that are no longer in the study's file. Their totals are out all the same.

use crate::base::binary::Digest;
use crate::base::error::{At, Result};
use crate::collective::Sibling;
use crate::stored::entry::{EntryNote, Maker};
use std::path::{Path, PathBuf};

/// Those in `out` and its `earlier-N` that rest on this `data`, besides the `current` ones.
pub(super) fn entries(out: &Path, current: &[String], data: Digest) -> Result<Vec<Sibling>> {
    let mut found = Vec::new();
    let mut places = folders(out)?;
    while let Some(folder) = places.pop() {
        let name = folder.strip_prefix(out).unwrap_or(&folder).display().to_string();
        if name.starts_with("earlier-") && folder.parent() == Some(out) {
            places.extend(folders(&folder)?);
        } else if !current.contains(&name)
            && let Some(note) = EntryNote::open(&folder)?.filter(|note| note.maker == Maker::Node && note.data == data)
        {
            found.extend(note.rows.map(|rows| Sibling { name, job: note.job, rows }));
        }
    }
    Ok(found)
}

fn folders(parent: &Path) -> Result<Vec<PathBuf>> {
    let listing = std::fs::read_dir(parent).at(parent.display())?;
    let paths: Vec<PathBuf> = listing.map(|found| Ok(found.at(parent.display())?.path())).collect::<Result<_>>()?;
    Ok(paths.into_iter().filter(|path| path.is_dir()).collect())
}
