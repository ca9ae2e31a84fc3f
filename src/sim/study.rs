//! A study with all its sites at hand.

use super::set_up;
use crate::base::binary::Digest;
use crate::base::error::{Error, Result};
use crate::base::watch::Watch;
use crate::collective::RowLedger;
use crate::collective::setup::LocalData;
use crate::data::Data;
use crate::report::Run;
use crate::report::study::{EntryResult, StudyResults};
use crate::stored;
use crate::study::{Entry, Progress, Start, Study};
use std::path::Path;

type Train<'a> = &'a dyn Fn(&Entry, Box<dyn RowLedger>) -> Result<Run>;

pub(crate) struct Rehearsal<'a> {
    pub(crate) study: &'a Study,
    pub(crate) data: &'a Data,
    pub(crate) out: Option<&'a Path>,
    pub(crate) watch: &'a Watch,
    /// Of whatever else decides the files that `train` gives, so that results are kept only for the same.
    pub(crate) manner: Digest,
    pub(crate) train: Train<'a>,
}

impl Rehearsal<'_> {
    pub(crate) fn run(&self) -> Result<StudyResults> {
        let split = self.study.entries[0].settings.split.map(|split| split.to_string());
        let rows = self.out.map(|_| stored::data_digest(self.data)).transpose()?;
        let data = Digest::of(&(stored::release(), rows, &self.data.dialect, split, self.manner));
        let mut progress = Progress::open(self.study, self.out, data, Start::Rehearse)?;
        let ended = (0..self.study.entries.len()).try_for_each(|entry| self.run_entry(&mut progress, entry));
        progress.conclude(ended)
    }

    fn run_entry(&self, progress: &mut Progress, place: usize) -> Result<()> {
        if !progress.is_pending(place) {
            return Ok(());
        }
        let entry = &self.study.entries[place];
        let folder = progress.begin(place)?;
        let ledger = progress.ledger(place);
        let saved = match entry.file.describe {
            Some(_) => {
                let shards = entry.job.shards(self.data.clone()).map(LocalData::of_shards);
                shards.and_then(|shards| set_up::describe(&entry.job, shards, self.watch, Some(&*ledger))).map(
                    |description| {
                        folder
                            .iter()
                            .try_for_each(|folder| description.save(folder))
                            .map(|()| EntryResult::Description(description))
                    },
                )
            }
            None => (self.train)(entry, ledger)
                .map(|run| folder.iter().try_for_each(|folder| run.save(folder)).map(|()| EntryResult::of_run(run))),
        };
        match saved {
            Ok(result) => {
                progress.show(place, result?);
                progress.finish(place)
            }
            Err(error @ (Error::Input(_) | Error::Diverged(_))) => progress.fail(place, error.clone(), error),
            Err(error) => Err(error),
        }
    }
}
