//! The files of a folder of shards.

use super::read::is_foreign_extension;
use crate::base::error::{At, Result, bail, ensure};
use crate::base::files;
use crate::base::text::{natural_order, quoted};
use std::path::{Path, PathBuf};

const SHARD_EXTENSIONS: [&str; 13] =
    ["svm", "libsvm", "svmlight", "csv", "tsv", "txt", "data", "dat", "tab", "parquet", "pq", "xlsx", "xlsm"];

pub(super) struct Folder {
    /// Each with its stem, in natural order.
    pub(super) tables: Vec<(String, PathBuf)>,
    /// The quoted names of all else but a README and hidden files.
    pub(super) passed_over: Vec<String>,
}

impl Folder {
    pub(super) fn list(folder: &Path) -> Result<Self> {
        let mut passed_over = Vec::new();
        let mut found = Vec::new();
        for entry in std::fs::read_dir(folder).at(folder.display())? {
            let path = entry.at(folder.display())?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let extension = files::extension(&path);
            let is_zip = name.ends_with(".zip") && extension.is_empty();
            // A format that is not read is taken too, so that it is refused by name.
            let is_table = is_zip || SHARD_EXTENSIONS.contains(&&*extension) || is_foreign_extension(&extension);
            let unpacked = files::uncompressed(&name);
            let stem = unpacked.rsplit_once('.').map_or(unpacked, |(stem, _)| stem);
            let is_no_data = stem == "README" || name.starts_with('.') || name.starts_with("~$");
            if is_no_data {
                continue;
            } else if is_table {
                found.push((stem.to_owned(), path));
            } else {
                passed_over.push(quoted(&name));
            }
        }
        found.sort_by(|a, b| natural_order(&a.0, &b.0));
        ensure!(!found.is_empty(), "{} holds no shards (NAME.svm, NAME.csv, …)", folder.display());
        if let Some(pair) = found.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            bail!("{} and {} are both shards of one node; remove one", pair[0].1.display(), pair[1].1.display());
        }
        passed_over.sort_unstable();
        Ok(Self { tables: found, passed_over })
    }
}
