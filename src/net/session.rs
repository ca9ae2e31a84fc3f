//! What a real node keeps for as long as its process runs: its connections, its audit and its metrics.

use super::audit::AuditFile;
use super::connections::{Connections, Opening, new_incarnation};
use super::contacts::Directory;
use super::driver::Driver;
use super::loading::Herald;
use super::metrics::{self, Counters};
use super::store::Folder;
use super::swarm::Carrier;
use super::{Key, NodeOptions};
use crate::base::error::{At, Result, ensure};
use crate::base::watch::Watch;
use crate::collective::setup::LocalData;
use crate::data::Data;
use crate::job::Job;
use crate::link::{Endpoint, Identity, Timeouts};
use crate::node::{Audit, Checkpointing, Finish, Program, Recovered, SharedState};
use crate::report::{Ending, Run, Sources};
use crate::secure::{Credentials, JobHash, Policy};
use crate::stored::{self, ShardDigests};
use libp2p::identity::PublicKey;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::sync::watch;

const LONGEST_RETRY: Duration = Duration::from_secs(2);

/// What a node brings, once it is read.
#[derive(Clone)]
pub(super) struct Loaded {
    pub(super) local_data: LocalData,
    pub(super) sources: Sources,
}

pub(super) type Load = Box<dyn FnOnce() -> Result<Loaded> + Send>;

impl Loaded {
    pub(super) fn nothing() -> Self {
        Self { local_data: LocalData::Nothing, sources: Sources::default() }
    }

    /// The shard is opened once the node listens, so that its neighbours learn how that goes.
    pub(super) fn later(open: impl FnOnce() -> Result<Data> + Send + 'static) -> Load {
        Box::new(|| {
            let shard = open()?;
            ensure!(shard.pooled().is_some(), "{} is a folder; a node takes its own shard, one file", shard.source);
            Ok(Self { sources: Sources::of(&shard, false), local_data: LocalData::Rows(shard.into_files().remove(0)) })
        })
    }

    /// Holds it to a site's rules for a job.
    pub(super) fn admit(&mut self, policy: &Policy, job: &Job, node: usize) -> Result<()> {
        match &mut self.local_data {
            LocalData::Rows(raw) => policy.apply(job, raw, job.name(node)),
            LocalData::Custom(_) => policy.check_without_rows(),
            LocalData::Nothing => Ok(()),
        }
    }
}

/// Runs a node's work on a runtime of its own.
pub(super) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().at("cannot start the network")?;
    let ended = runtime.block_on(work);
    // A name lookup may still be waiting for its server.
    runtime.shutdown_background();
    ended
}

pub(super) struct Session<'a> {
    node: usize,
    key: &'a Key,
    options: &'a NodeOptions,
    watch: &'a Watch,
    timeouts: Timeouts,
    /// Every node's, under `--secure`.
    public_keys: Option<Vec<PublicKey>>,
    connections: Connections,
    counters: Counters,
    pub(super) audit: Option<Arc<dyn Audit>>,
    shown: Option<watch::Sender<SharedState>>,
}

/// A program's result, and what it cost this node.
pub(super) struct Driven<T> {
    pub(super) result: T,
    all: Duration,
    training: Duration,
    wire_bytes: u64,
}

impl<'a> Session<'a> {
    /// Listens as a node of this job's graph. It must be called on a runtime.
    pub(super) fn open(
        job: &Job,
        hash: JobHash,
        node: usize,
        key: &'a Key,
        options: &'a NodeOptions,
        watch: &'a Watch,
    ) -> Result<Self> {
        let timeouts = options.timeouts()?;
        let counters = Counters::default();
        let public_keys = job.secure().map(|_| Directory::new(&job.topology)?.identities()).transpose()?;
        let audit = options.audit.as_deref().map(|path| AuditFile::open(path, hash)).transpose()?;
        let audit = audit.map(|file| Arc::new(file) as Arc<dyn Audit>);
        let mut connections = Connections::open(&Opening {
            topology: &job.topology,
            node,
            hub: job.hub,
            key,
            listen: options.listen.as_ref(),
            peer_timeout: timeouts.peer,
            longest_retry: LONGEST_RETRY.min(timeouts.peer / 8),
            carrier: Carrier::Gossipsub,
            written: counters.wire_bytes.clone(),
        })?;
        connections.audit = audit.clone();
        Ok(Self { node, key, options, watch, timeouts, public_keys, connections, counters, audit, shown: None })
    }

    pub(super) fn herald(&mut self) -> Herald<'_> {
        Herald {
            connections: &mut self.connections,
            watch: self.watch,
            heartbeat: self.timeouts.heartbeat(),
            refusals: Default::default(),
        }
    }

    /// How this node greets, and under `--secure` what its masks come from.
    pub(super) fn identify(
        &self,
        job: &Job,
        shard: ShardDigests,
        sources: &Sources,
    ) -> Result<(Identity, Option<Credentials>)> {
        let mut identity = stored::identity(job, self.node, shard, self.options.on_failure())?;
        let credentials = self.public_keys.clone().map(|public_keys| {
            stored::credentials(
                &mut identity,
                shard,
                &sources.dialect,
                self.key.0.clone(),
                public_keys,
                stored::release(),
            )
        });
        Ok((identity, credentials))
    }

    pub(super) fn endpoint(&self, job: &Job, identity: Identity) -> Endpoint {
        let names = job.mixing.neighbours(self.node).iter().map(|&other| job.name(other).to_owned()).collect();
        Endpoint::new(identity, names, new_incarnation(), self.timeouts)
    }

    pub(super) fn open_store(
        &self,
        folder: Option<&Path>,
        identity: &Identity,
    ) -> Result<(Option<Checkpointing>, Recovered)> {
        let Some(folder) = folder else { return Ok(Default::default()) };
        let mut store = Folder::open(folder)?;
        if self.options.fresh {
            store.set_aside()?;
        }
        let Some(interval) = self.options.checkpoint_interval() else {
            return store.claim_without_checkpoints(identity).map(|()| Default::default());
        };
        let recovered = store.recover(identity)?;
        Ok((Some(Checkpointing { store: Box::new(store), interval }), recovered))
    }

    pub(super) async fn drive<T: Send + 'static>(&mut self, program: Program<T>) -> Result<Driven<T>> {
        let started = Instant::now();
        let written = self.counters.wire_bytes.load(Relaxed);
        // The first program also counts the bytes that opened the connections.
        let written = if self.shown.is_some() { written } else { 0 };
        match &self.shown {
            Some(shown) => _ = shown.send_replace(program.shared.clone()),
            None => {
                let shown = self.shown.insert(watch::Sender::new(program.shared.clone())).subscribe();
                if let Some(address) = &self.options.metrics {
                    metrics::serve(address, shown, self.counters.clone(), self.connections.len()).await?;
                }
            }
        }
        let checkpoint_after = self.options.checkpoint_every.is_none().then_some(Duration::from_secs(10));
        let driver = Driver {
            connections: &mut self.connections,
            counters: self.counters.clone(),
            watch: self.watch,
            checkpoint_after,
        };
        let (result, training) = driver.run(program).await?;
        Ok(Driven {
            result,
            all: started.elapsed(),
            training,
            wire_bytes: self.counters.wire_bytes.load(Relaxed) - written,
        })
    }

    pub(super) async fn close(mut self) {
        self.connections.close(Duration::from_millis(300)).await;
    }
}

impl Driven<Finish> {
    pub(super) fn run(&self, job: &Job, sources: Sources) -> Run {
        let Finish { agreement, plan, outcome, ledger, fit, attendance, is_stored, .. } = &self.result;
        let mut run =
            Run::new(job, &Ending { agreement, plan, outcome, ledger: ledger.as_ref(), fit: fit.as_deref() }, sources);
        run.summary.train_seconds = self.training.as_secs_f64();
        run.summary.setup_seconds = self.all.saturating_sub(self.training).as_secs_f64();
        run.summary.wire_bytes = Some(self.wire_bytes);
        run.summary.note_attendance(job, attendance, &outcome.figures.missing);
        run.summary.stored = *is_stored;
        run
    }
}
