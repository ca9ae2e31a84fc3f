//! A real node's part in a study: one entry after another, over the same connections.
//!
//! Each entry is a run of its own, with its own checkpoints. A node passes an entry once it has failed, or once the node
//! and all its neighbours have the result.

use super::session::{self, Load, Loaded, Session};
use super::store::Folder;
use super::{Key, NodeOptions};
use crate::base::binary::Digest;
use crate::base::error::{Error, Result, ensure, input};
use crate::base::text::{listed, quoted};
use crate::base::watch::Watch;
use crate::data::Data;
use crate::link::{Endpoint, Identity, InStudy, Notice, OnFailure, Passed};
use crate::node::{Equipment, Program, SharedState};
use crate::report::study::{EntryResult, Outcome, StudyResults};
use crate::secure::Policy;
use crate::stored::ShardDigests;
use crate::study::{Progress, Start, Study};
use std::path::Path;

pub(crate) struct StudyNode<'a> {
    pub(crate) study: &'a Study,
    pub(crate) node: usize,
    pub(crate) key: &'a Key,
    pub(crate) options: &'a NodeOptions,
    pub(crate) out: &'a Path,
    pub(crate) watch: &'a Watch,
}

impl StudyNode<'_> {
    pub(crate) fn run(&self, open: Option<impl FnOnce() -> Result<Data> + Send + 'static>) -> Result<StudyResults> {
        ensure!(
            self.options.on_failure() == OnFailure::Wait,
            "--on-failure continue is not for a study, whose entries must all rest on the same sites"
        );
        for entry in &self.study.entries {
            entry.job.check_local_data(self.node, open.is_some())?;
            entry.job.check_deployable().map_err(|error| error.at(entry.file.place()))?;
        }
        let _lock = Folder::open(self.out)?;
        session::block_on(self.take_part(open.map(Loaded::later)))
    }

    async fn take_part(&self, load: Option<Load>) -> Result<StudyResults> {
        let Self { study, node, key, options, out, watch } = *self;
        let policy = options.policy()?;
        let mut session = Session::open(study.first_job(), study.hash, node, key, options, watch)?;
        if let Err(error) = study.entries.iter().try_for_each(|entry| policy.check_job(&entry.job, study.hash)) {
            return Err(session.herald().refuse(Notice::JobRefused, error).await);
        }
        let is_masked = study.first_job().secure().is_some();
        let read = move || {
            let loaded = load.map_or(Ok(Loaded::nothing()), |load| load())?;
            Ok((ShardDigests::of(&loaded.local_data, is_masked)?, loaded))
        };
        let (shard, loaded) = session.herald().load(read).await?;
        let data = Digest::of(&(shard.lasting, loaded.sources.dialect.decimal.map(|mark| mark.to_string())));
        let progress =
            match Progress::open(study, Some(out), data, if options.fresh { Start::Fresh } else { Start::Resume }) {
                Ok(progress) => progress,
                Err(error) => return Err(session.herald().refuse(Notice::DataRefused, error).await),
            };
        let mut walk = Walk { node: self, session, progress, policy, shard, loaded, met: Vec::new() };
        let ended = walk.run().await;
        walk.session.close().await;
        walk.progress.conclude(ended)
    }
}

struct Walk<'a> {
    node: &'a StudyNode<'a>,
    session: Session<'a>,
    progress: Progress<'a>,
    policy: Policy,
    shard: ShardDigests,
    loaded: Loaded,
    /// By link: whether this process has met the neighbour.
    met: Vec<bool>,
}

/// How an entry went.
struct Attempt {
    result: Result<EntryResult>,
    shared: SharedState,
}

impl Walk<'_> {
    async fn run(&mut self) -> Result<()> {
        let entries = self.node.study.entries.len();
        let pending: Vec<usize> = (0..entries).filter(|&entry| self.progress.is_pending(entry)).collect();
        for &entry in &pending {
            let is_last = pending.last() == Some(&entry);
            let Attempt { result, shared } = self.attempt(entry, is_last).await?;
            let endpoint = &shared.lock().endpoint;
            self.met = endpoint.met();
            match (result, endpoint.shared_failure()) {
                (Ok(result), _) => self.progress.show(entry, result),
                (Err(error), Some(told)) => {
                    self.progress.fail(entry, error, told.clone())?;
                    continue;
                }
                (Err(error), None) => return Err(error.at(self.node.study.entries[entry].file.place())),
            }
            let behind = listed(
                (0..self.met.len())
                    .filter(|&link| !endpoint.has_finished(link))
                    .map(|link| quoted(endpoint.name(link))),
                8,
            );
            match (behind.is_empty(), is_last) {
                (true, _) => self.progress.finish(entry)?,
                (false, true) => return Ok(()),
                (false, false) => {
                    self.node.watch.check()?;
                    return Err(Error::Network(format!(
                        "node {behind} did not finish {}. Check that it runs this study and can be reached, then run the same commands again to resume",
                        self.node.study.entries[entry].file.place()
                    )));
                }
            }
        }
        self.see_off(!pending.is_empty()).await
    }

    /// At `entry`, or past the last one.
    fn endpoint(&self, entry: usize, identity: Identity, awaits_start: bool) -> Endpoint {
        let passed = self.progress.results.entries[..entry].iter().map(|entry| match &entry.outcome {
            Outcome::Failed { told, .. } => Passed::Failed(told.clone()),
            Outcome::Finished { .. } | Outcome::Pending => Passed::Finished,
        });
        let study =
            InStudy { digest: self.node.study.digest, passed: passed.collect(), met: self.met.clone(), awaits_start };
        self.session.endpoint(self.node.study.first_job(), identity).in_study(study)
    }

    /// An error that it returns itself ends the study at this node.
    async fn attempt(&mut self, entry: usize, is_last: bool) -> Result<Attempt> {
        let node = self.node.node;
        let job = self.node.study.entries[entry].job.clone();
        let folder = self.progress.begin(entry)?.expect("a real node's study has a folder");
        let (mut loaded, policy, same_job) = (self.loaded.clone(), self.policy.clone(), job.clone());
        let admitted =
            self.session.herald().load(move || Ok(loaded.admit(&policy, &same_job, node).map(|()| loaded))).await?;
        let (identity, credentials) = self.session.identify(&job, self.shard, &self.loaded.sources)?;
        let (checkpointing, recovered) = self.session.open_store(Some(&folder), &identity)?;
        let mut endpoint = self.endpoint(entry, identity, !is_last);
        let equipment = Equipment {
            checkpointing,
            credentials,
            audit: self.session.audit.clone(),
            ledger: Some(self.progress.ledger(entry)),
        };
        let shared;
        let result = match admitted {
            Err(error) => {
                let told =
                    input!("node {} refuses this entry by its own rules; its own log says why", quoted(job.name(node)));
                endpoint.fail_privately(error.clone(), told);
                let program = Program::parting(endpoint);
                shared = program.shared.clone();
                self.session.drive(program).await.and(Err(error))
            }
            Ok(Loaded { local_data, .. }) if job.describing.is_some() => {
                let program = Program::describing(job, node, local_data, endpoint, recovered, equipment);
                shared = program.shared.clone();
                let description = self.session.drive(program).await.map(|driven| driven.result);
                description
                    .and_then(|description| description.save(&folder).map(|()| EntryResult::Description(description)))
            }
            Ok(Loaded { local_data, sources }) => {
                let program = Program::new(job.clone(), node, local_data, endpoint, recovered, equipment);
                shared = program.shared.clone();
                match self.session.drive(program).await {
                    // A wide model's files take longer to write than neighbours would wait in silence.
                    Ok(driven) => {
                        let save = move || {
                            let run = driven.run(&job, sources);
                            Ok(run.save(&folder).map(|()| EntryResult::of_run(run)))
                        };
                        self.session.herald().load(save).await?
                    }
                    Err(error) => Err(error),
                }
            }
        };
        Ok(Attempt { result, shared })
    }

    /// Stays until each neighbour is through the study too, since one may yet have to be told of a failure.
    async fn see_off(&mut self, has_worked: bool) -> Result<()> {
        if self.progress.is_seen_off() {
            return Ok(());
        }
        let study = self.node.study;
        let (identity, _) = self.session.identify(study.first_job(), self.shard, &self.loaded.sources)?;
        let mut endpoint = self.endpoint(study.entries.len(), identity, has_worked);
        endpoint.finish();
        let program = Program::parting(endpoint);
        let shared = program.shared.clone();
        self.session.drive(program).await?;
        let endpoint = &shared.lock().endpoint;
        match (0..endpoint.met().len()).all(|link| endpoint.has_finished(link)) {
            true => self.progress.note_seen_off(),
            false => Ok(()),
        }
    }
}
