//! The note in the folder of a study's entry, which says whose it is and how far it got.

use crate::base::binary::Digest;
use crate::base::error::{Error, Result};
use crate::base::files::{self, Access, FileKind};
use crate::data::schema::{RowSet, UsedRows};
use serde::{Deserialize, Serialize};
use std::path::Path;
use std::sync::Arc;

const KIND: FileKind = FileKind { name: "study's entry", version: 1 };
const FILE: &str = ".entry.json";

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Maker {
    Node,
    /// `simulate` or `cluster`.
    Rehearsal,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Ending {
    Finished,
    /// It stands for as long as the study is this one. Other sites were `told` no more than that.
    Failed {
        study: Digest,
        error: Error,
        told: Error,
    },
}

#[derive(Clone)]
pub(crate) struct EntryNote {
    pub(crate) maker: Maker,
    pub(crate) job: Digest,
    pub(crate) data: Digest,
    pub(crate) ending: Option<Ending>,
    /// The study that all neighbours were heard to be through.
    pub(crate) seen_off: Option<Digest>,
    /// Under `--secure`, from before its first sum: those of each site that this process speaks for.
    pub(crate) rows: Option<Arc<[UsedRows]>>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    maker: Maker,
    job: Digest,
    data: Digest,
    ending: Option<Ending>,
    seen_off: Option<Digest>,
    rows: Option<Vec<Vec<StoredRows>>>,
}

#[derive(Serialize, Deserialize)]
struct StoredRows {
    columns: Vec<String>,
    lines: Vec<u64>,
}

impl EntryNote {
    /// None if the folder has none.
    pub(crate) fn open(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(FILE);
        if !path.exists() {
            return Ok(None);
        }
        let Stored { maker, job, data, ending, seen_off, rows, .. } = KIND.read_json(&path)?;
        let of_site = |sets: Vec<StoredRows>| {
            UsedRows(sets.into_iter().map(|StoredRows { columns, lines }| RowSet { columns, lines }).collect())
        };
        Ok(Some(Self {
            maker,
            job,
            data,
            ending,
            seen_off,
            rows: rows.map(|sites| sites.into_iter().map(of_site).collect()),
        }))
    }

    pub(crate) fn save(&self, folder: &Path) -> Result<()> {
        let Self { maker, job, data, ending, seen_off, rows } = self.clone();
        let of_site = |used: &UsedRows| {
            used.0.iter().cloned().map(|RowSet { columns, lines }| StoredRows { columns, lines }).collect()
        };
        let rows = rows.map(|sites| sites.iter().map(of_site).collect());
        let stored = Stored { format: KIND.version, maker, job, data, ending, seen_off, rows };
        files::write_with(&folder.join(FILE), Access::Private, |file| Ok(serde_json::to_writer(file, &stored)?))
    }
}
