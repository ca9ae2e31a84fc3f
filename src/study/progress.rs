//! How far a study has got, kept in its folder so that the same command goes on from there.

use super::entries::{Entry, Study};
use super::former;
use crate::base::binary::Digest;
use crate::base::error::{At, Error, Result, ensure};
use crate::base::files;
use crate::collective::{RowLedger, Sibling};
use crate::data::schema::UsedRows;
use crate::report::study::{self, EntryResult, NamedResult, Outcome, STUDY, StudyResults};
use crate::stored::entry::{Ending, EntryNote, Maker};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// What is done with the results that a folder holds already. Those of an entry that has changed are always set aside.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Start {
    /// A real node keeps them, with its failures. Other rows are refused, since the other sites cannot know of those.
    Resume,
    /// A real node sets them all aside.
    Fresh,
    /// All sites are here, so the results of other rows are set aside, and what failed is tried again.
    Rehearse,
}

struct Notes {
    out: Option<PathBuf>,
    /// By entry.
    names: Vec<String>,
    notes: Mutex<Vec<EntryNote>>,
    former: Vec<Sibling>,
}

impl Notes {
    fn lock(&self) -> MutexGuard<'_, Vec<EntryNote>> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn folder(&self, entry: usize) -> Option<PathBuf> {
        Some(self.out.as_ref()?.join(&self.names[entry]))
    }

    fn change(&self, entry: usize, change: impl FnOnce(&mut EntryNote)) -> Result<()> {
        let note = &mut self.lock()[entry];
        change(note);
        self.folder(entry).map_or(Ok(()), |folder| note.save(&folder))
    }
}

pub(crate) struct Progress<'a> {
    study: &'a Study,
    notes: Arc<Notes>,
    pub(crate) results: StudyResults,
}

impl<'a> Progress<'a> {
    /// `data` tells these rows from others. With no folder, nothing is kept.
    pub(crate) fn open(study: &'a Study, out: Option<&Path>, data: Digest, start: Start) -> Result<Self> {
        let maker = if start == Start::Rehearse { Maker::Rehearsal } else { Maker::Node };
        let mut notes = Vec::new();
        let mut outdated = Vec::new();
        let mut entries = Vec::new();
        for entry in &study.entries {
            let new = EntryNote { maker, job: entry.digest, data, ending: None, seen_off: None, rows: None };
            let folder = out.map(|out| out.join(&entry.file.name));
            let mut outcome = Outcome::Pending;
            let found = folder.as_deref().map(EntryNote::open).transpose()?.flatten();
            notes.push(match found.zip(folder) {
                Some((found, folder)) if is_kept(&found, &new, start).at(folder.display())? => {
                    outcome = recall(study, entry, &found, &folder, start);
                    found
                }
                Some(_) => {
                    outdated.push(entry.file.name.as_str());
                    new
                }
                None => new,
            });
            entries.push(NamedResult {
                name: entry.file.name.clone(),
                is_description: entry.file.describe.is_some(),
                outcome,
            });
        }
        out.filter(|_| !outdated.is_empty()).map_or(Ok(()), |out| set_aside(out, &outdated))?;
        let job = study.first_job();
        let names: Vec<String> = entries.iter().map(|entry| entry.name.clone()).collect();
        let has_sent_totals = maker == Maker::Node && job.secure().is_some();
        let former = out.filter(|_| has_sent_totals).map(|out| former::entries(out, &names, data)).transpose()?;
        let notes =
            Notes { out: out.map(Path::to_owned), names, notes: notes.into(), former: former.unwrap_or_default() };
        Ok(Self {
            study,
            notes: Arc::new(notes),
            results: StudyResults {
                job: study.hash.to_string(),
                nodes: job.topology.names().to_vec(),
                secure: job.secure().is_some(),
                entries,
            },
        })
    }

    pub(crate) fn is_pending(&self, entry: usize) -> bool {
        matches!(self.results.entries[entry].outcome, Outcome::Pending)
    }

    /// Claims the entry's folder, and returns it.
    pub(crate) fn begin(&self, entry: usize) -> Result<Option<PathBuf>> {
        tracing::info!(entry = self.notes.names[entry], number = entry + 1, of = self.notes.names.len(), "starting");
        self.notes.change(entry, |note| (note.ending, note.seen_off) = (None, None)).map(|()| self.notes.folder(entry))
    }

    pub(crate) fn ledger(&self, entry: usize) -> Box<dyn RowLedger> {
        Box::new(Ledger { notes: self.notes.clone(), entry })
    }

    /// Takes a result that is in its folder.
    pub(crate) fn show(&mut self, entry: usize, result: EntryResult) {
        self.results.entries[entry].outcome = Outcome::Finished { result, is_kept: false };
    }

    /// Notes that no one needs the entry to be run again.
    pub(crate) fn finish(&self, entry: usize) -> Result<()> {
        self.notes.change(entry, |note| note.ending = Some(Ending::Finished))
    }

    pub(crate) fn fail(&mut self, entry: usize, error: Error, told: Error) -> Result<()> {
        let file = &self.study.entries[entry].file;
        let [error, told] = [error, told].map(|error| file.explain(error));
        tracing::warn!(entry = file.name, "no result, and the study goes on: {error}");
        self.results.entries[entry].outcome = Outcome::Failed { error: error.clone(), told: told.clone() };
        self.notes.change(entry, |note| note.ending = Some(Ending::Failed { study: self.study.digest, error, told }))
    }

    /// Whether an earlier run heard that all neighbours were through this study, and nothing has been run since.
    pub(crate) fn is_seen_off(&self) -> bool {
        self.notes.lock().iter().all(|note| note.seen_off == Some(self.study.digest))
    }

    pub(crate) fn note_seen_off(&self) -> Result<()> {
        (0..self.notes.names.len())
            .try_for_each(|entry| self.notes.change(entry, |note| note.seen_off = Some(self.study.digest)))
    }

    /// Writes the report of what there is, however the study has `ended`.
    pub(crate) fn conclude(self, ended: Result<()>) -> Result<StudyResults> {
        let written = self.notes.out.as_deref().map_or(Ok(()), |out| study::write(&self.results, out).map(drop));
        ended.and(written).map(|()| self.results)
    }
}

fn is_kept(found: &EntryNote, new: &EntryNote, start: Start) -> Result<bool> {
    let is_same_job = found.job == new.job && found.maker == new.maker;
    match start {
        Start::Fresh => return Ok(false),
        Start::Rehearse => ensure!(
            found.maker == new.maker,
            "this is a real node's result, which was left as it is; use another --out"
        ),
        Start::Resume => ensure!(
            !is_same_job || found.data == new.data,
            "it was made with other data, and was left as it is. Use another --out, or --fresh on every node to set it aside and start anew"
        ),
    }
    Ok(is_same_job && found.data == new.data)
}

fn recall(study: &Study, entry: &Entry, note: &EntryNote, folder: &Path, start: Start) -> Outcome {
    match &note.ending {
        // Files that are gone are written again.
        Some(Ending::Finished) => EntryResult::open(folder, entry.file.describe.is_some())
            .map_or(Outcome::Pending, |result| Outcome::Finished { result, is_kept: true }),
        Some(Ending::Failed { study: then, error, told }) if start == Start::Resume && *then == study.digest => {
            tracing::warn!(
                entry = entry.file.name,
                "it had no result in an earlier run. To try it again, rename it at every site; if a site has changed its rows, start every node with --fresh"
            );
            Outcome::Failed { error: error.clone(), told: told.clone() }
        }
        _ => Outcome::Pending,
    }
}

/// Moves these entries' folders, and the report that shows them, into a new `earlier-N`.
fn set_aside(out: &Path, entries: &[&str]) -> Result<()> {
    let aside = files::new_earlier_folder(out)?;
    for name in entries.iter().chain(&[STUDY, "report.html", "plots"]).filter(|name| out.join(name).exists()) {
        std::fs::rename(out.join(name), aside.join(name)).at(out.join(name).display())?;
    }
    tracing::warn!(folder = %aside.display(), entries = entries.join(", "), "earlier results were set aside");
    Ok(())
}

struct Ledger {
    notes: Arc<Notes>,
    entry: usize,
}

impl RowLedger for Ledger {
    fn siblings(&self) -> Vec<Sibling> {
        let notes = self.notes.lock();
        let sibling = |entry: usize| {
            Some(Sibling {
                name: self.notes.names[entry].clone(),
                job: notes[entry].job,
                rows: notes[entry].rows.clone()?,
            })
        };
        let others = (0..notes.len()).filter(|&entry| entry != self.entry).filter_map(sibling);
        let mut siblings: Vec<Sibling> = others.chain(self.notes.former.iter().cloned()).collect();
        siblings.sort_by_key(|sibling| sibling.job.bytes());
        siblings.dedup_by_key(|sibling| sibling.job);
        siblings
    }

    fn keep(&self, rows: Vec<UsedRows>) -> Result<()> {
        self.notes.change(self.entry, |note| note.rows = Some(rows.into()))
    }
}
