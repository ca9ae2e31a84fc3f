//! Each kind of stored file has a version of its own.

use super::read::read_text;
use crate::base::error::{At, Result, ensure};
use serde::de::DeserializeOwned;
use std::path::Path;

/// A kind of file that peeropt writes. Its reader takes every version from 1 to `version`.
#[derive(Clone, Copy)]
pub(crate) struct FileKind {
    pub(crate) name: &'static str,
    /// The latest, which a file gives as its `format`.
    pub(crate) version: u32,
}

impl FileKind {
    pub(crate) fn check(self, found: u32) -> Result<()> {
        let Self { name, version } = self;
        ensure!(found > 0, "this {name} has format 0, and formats count from 1");
        ensure!(
            found <= version,
            "this {name} has format {found}, from a later release, and this one reads up to format {version}; upgrade peeropt"
        );
        Ok(())
    }

    /// Reads a JSON file of this kind. The version is checked first, so that a later one is not called damaged.
    pub(crate) fn read_json<T: DeserializeOwned>(self, path: &Path) -> Result<T> {
        self.parse_json(&read_text(path)?, path.display())
    }

    pub(crate) fn parse_json<T: DeserializeOwned>(self, text: &str, origin: impl std::fmt::Display) -> Result<T> {
        #[derive(serde::Deserialize)]
        struct Versioned {
            format: u32,
        }

        let place = format!("{origin} is not a {} that peeropt wrote", self.name);
        self.check(serde_json::from_str::<Versioned>(text).at(&place)?.format).at(origin)?;
        serde_json::from_str(text).at(place)
    }
}
