//! The policy file: a site's own rules, in TOML.

use crate::base::error::{At, Result, input};
use crate::base::files::{self, FileKind};
use crate::base::text::quoted;
use crate::base::toml_file::parse_toml;
use crate::secure::{JobHash, Policy};
use serde::Deserialize;
use std::path::Path;

const KIND: FileKind = FileKind { name: "policy file", version: 1 };

#[derive(Deserialize)]
struct Versioned {
    format: Option<u32>,
}

/// A key that is misspelled would be a rule that is not kept, so none is passed over.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct PolicyFile {
    #[serde(rename = "format")]
    _format: Option<u32>,
    #[serde(default, alias = "require_secure")]
    require_secure: bool,
    columns: Option<Vec<String>>,
    #[serde(alias = "min_count")]
    min_count: Option<u64>,
    #[serde(alias = "min_rows")]
    min_rows: Option<u64>,
    approved: Option<Vec<String>>,
}

impl Policy {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Self::parse(&files::read_text(path)?).at(path.display())
    }

    fn parse(text: &str) -> Result<Self> {
        parse_toml::<Versioned>(text)?.format.map_or(Ok(()), |format| KIND.check(format))?;
        let PolicyFile { require_secure, columns, min_count, min_rows, approved, .. } = parse_toml(text)?;
        let hash = |text: &String| {
            let unreadable = |_| {
                input!(
                    "approved: {} is not a job's hash, which has 32 digits; `peeropt review` prints it",
                    quoted(text)
                )
            };
            hex::FromHex::from_hex(text.trim()).map(JobHash).map_err(unreadable)
        };
        let approved = approved.map(|hashes| hashes.iter().map(hash).collect()).transpose()?;
        Ok(Self { require_secure, columns, min_count, min_rows, approved })
    }
}
