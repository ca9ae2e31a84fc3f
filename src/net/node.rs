use super::audit::AuditFile;
use super::connections::{Connections, Opening, new_incarnation};
use super::contacts::Directory;
use super::driver::Driver;
use super::loading::Herald;
use super::metrics::{self, Counters};
use super::store::{Folder, MINORITY};
use super::swarm::Carrier;
use super::{Key, NodeOptions};
use crate::base::error::{At, Error, Result, ensure};
use crate::base::text::quoted;
use crate::base::watch::Watch;
use crate::collective::setup::LocalData;
use crate::data::{Data, Dialect};
use crate::job::Job;
use crate::link::Notice;
use crate::link::{Endpoint, Identity, OnFailure};
use crate::node::{Audit, Equipment};
use crate::node::{Checkpointing, Finish, Program, Recovered};
use crate::objective::Objective;
use crate::report::{Ending, Run, Sources};
use crate::settings::Settings;
use crate::stored;
use crate::topology::Topology;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

const LONGEST_RETRY: Duration = Duration::from_secs(2);

/// One real node, which trains with its neighbours over libp2p.
///
/// It blocks until the run ends, on a tokio runtime of its own; from async code, call it in `spawn_blocking`.
///
/// ```no_run
/// use peeropt::{Data, Key, Node, Settings, Topology};
///
/// let topology = Topology::open("topology.toml", &Default::default())?;
/// let run = Node::new(&topology, "oslo", Key::open("oslo.key")?, &Settings::default())
///     .checkpoints("out")
///     .train(Data::open("oslo.csv", &Default::default())?)?;
/// run.save("out")?;
/// # Ok::<(), peeropt::Error>(())
/// ```
#[must_use]
pub struct Node<'a> {
    topology: &'a Topology,
    name: &'a str,
    key: Key,
    settings: &'a Settings,
    options: NodeOptions,
    folder: Option<Place>,
    watch: Watch,
    /// How the shard is read.
    dialect: Dialect,
}

enum Place {
    Exactly(PathBuf),
    /// In a folder under this one that is named for the node and the job.
    Under(PathBuf),
}

/// What a node brings, once it is read.
struct Loaded {
    local_data: LocalData,
    sources: Sources,
}

type Load = Box<dyn FnOnce() -> Result<Loaded> + Send>;

pub(crate) struct Ended {
    pub(crate) run: Run,
    /// That of the checkpoints.
    pub(crate) folder: Option<PathBuf>,
}

impl<'a> Node<'a> {
    /// The node `name`, whose peer id in the topology must be that of `key`. It keeps no checkpoints until told where.
    pub fn new(topology: &'a Topology, name: &'a str, key: Key, settings: &'a Settings) -> Self {
        Self {
            topology,
            name,
            key,
            settings,
            options: NodeOptions::default(),
            folder: None,
            watch: Watch::default(),
            dialect: Dialect::default(),
        }
    }

    /// Timeouts, addresses and the like.
    pub fn options(self, options: NodeOptions) -> Self {
        Self { options, ..self }
    }

    /// Keeps checkpoints in `folder`, and resumes from those it finds there.
    pub fn checkpoints(self, folder: impl AsRef<Path>) -> Self {
        Self { folder: Some(Place::Exactly(folder.as_ref().to_owned())), ..self }
    }

    pub(crate) fn checkpoints_under(self, parent: &Path) -> Self {
        Self { folder: Some(Place::Under(parent.to_owned())), ..self }
    }

    pub(crate) fn dialect(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }

    /// A handle that follows the run and can stop it.
    pub fn watch(self, watch: &Watch) -> Self {
        Self { watch: watch.clone(), ..self }
    }

    /// Trains on this node's shard.
    pub fn train(self, shard: Data) -> Result<Run> {
        self.dialect(shard.dialect.clone()).run_on(Some(|| Ok(shard))).map(|ended| ended.run)
    }

    /// Takes part with no data, as a hub does.
    pub fn serve(self) -> Result<Run> {
        self.run_on(None::<fn() -> Result<Data>>).map(|ended| ended.run)
    }

    /// Takes part with this node's term of an objective of your own.
    pub fn minimize(self, objective: impl Objective + 'static) -> Result<Run> {
        let job = Job::new(self.topology, self.settings)?;
        job.check_custom(self.settings)?;
        let loaded = Loaded { local_data: LocalData::Custom(Arc::new(objective)), sources: Sources::default() };
        self.run(job, Some(Box::new(|| Ok(loaded)))).map(|ended| ended.run)
    }

    /// The shard is opened once the node listens, so that its neighbours learn how that goes.
    pub(crate) fn run_on(self, open: Option<impl FnOnce() -> Result<Data> + Send + 'static>) -> Result<Ended> {
        let load = open.map(|open| -> Load {
            Box::new(|| {
                let shard = open()?;
                ensure!(shard.pooled().is_some(), "{} is a folder; a node takes its own shard, one file", shard.source);
                Ok(Loaded {
                    sources: Sources::of(&shard, false),
                    local_data: LocalData::Rows(shard.into_files().remove(0)),
                })
            })
        });
        let job = Job::new(self.topology, self.settings)?;
        self.run(job, load)
    }

    fn on_failure(&self) -> OnFailure {
        self.options.on_failure.unwrap_or(OnFailure::Wait)
    }

    fn run(self, job: Job, load: Option<Load>) -> Result<Ended> {
        let node = job.topology.find(self.name)?;
        job.check_local_data(node, load.is_some())?;
        job.check_deployable()?;
        if let Some(objection) = job.needs_every_node() {
            ensure!(
                self.on_failure() == OnFailure::Wait,
                "--on-failure continue is not sound for this {} job: {objection}. Use --on-failure wait, or plain consensus",
                job.algorithm()
            );
        }
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().at("cannot start the network")?;
        let ended = runtime.block_on(self.take_part(Arc::new(job), node, load));
        // A name lookup may still be waiting for its server.
        runtime.shutdown_background();
        ended
    }

    async fn take_part(&self, job: Arc<Job>, node: usize, load: Option<Load>) -> Result<Ended> {
        let timeouts = self.options.timeouts()?;
        let policy = self.options.policy()?;
        let hash = stored::job_hash(&job, &self.dialect)?;
        let counters = Counters::default();
        let identities = job.secure().map(|_| Directory::new(&job.topology)?.identities()).transpose()?;
        let audit = self
            .options
            .audit
            .as_deref()
            .map(|path| AuditFile::open(path, hash))
            .transpose()?
            .map(|file| Arc::new(file) as Arc<dyn Audit>);
        let mut connections = Connections::open(&Opening {
            topology: &job.topology,
            node,
            hub: job.hub,
            key: &self.key,
            listen: self.options.listen.as_ref(),
            peer_timeout: timeouts.peer,
            longest_retry: LONGEST_RETRY.min(timeouts.peer / 8),
            carrier: Carrier::Gossipsub,
            written: counters.wire_bytes.clone(),
        })?;
        connections.audit = audit.clone();
        let mut herald = Herald {
            connections: &mut connections,
            watch: &self.watch,
            heartbeat: timeouts.heartbeat(),
            refusals: Default::default(),
        };
        if let Err(error) = policy.check_job(&job, hash) {
            return Err(herald.refuse(Notice::JobRefused, error).await);
        }
        let on_failure = self.on_failure();
        let key = self.key.0.clone();
        let same_job = job.clone();
        let prepare = move || {
            let Loaded { mut local_data, sources } =
                load.map_or(Ok(Loaded { local_data: LocalData::Nothing, sources: Sources::default() }), |load| load())?;
            // Both come before the policy, so that a run resumes whether or not one has been added.
            let mut identity = stored::identity(&same_job, node, &local_data, on_failure)?;
            let credentials = identities.map(|identities| {
                stored::credentials(&mut identity, &local_data, &sources.dialect, key, identities, stored::release())
            });
            let verdict = match &mut local_data {
                LocalData::Rows(raw) => policy.apply(&same_job, raw, same_job.name(node)),
                LocalData::Custom(_) => policy.check_without_rows(),
                LocalData::Nothing => Ok(()),
            };
            Ok(verdict.map(|()| (identity, credentials, Loaded { local_data, sources })))
        };
        let (identity, credentials, Loaded { local_data, sources }) = match herald.load(prepare).await? {
            Ok(admitted) => admitted,
            Err(error) => return Err(herald.refuse(Notice::JobRefused, error).await),
        };
        let loaded = Instant::now();
        let folder = match &self.folder {
            Some(Place::Under(parent)) => Some(Folder::named_for(&identity, parent, &job.topology.file_stem(node))?),
            Some(Place::Exactly(folder)) => Some(folder.clone()),
            None => None,
        };
        let (checkpointing, recovered) = self.open_store(folder.as_deref(), &identity)?;
        let names = job.mixing.neighbours(node).iter().map(|&other| job.name(other).to_owned()).collect();
        let endpoint = Endpoint::new(identity, names, new_incarnation(), timeouts);
        let program = Program::new(
            job.clone(),
            node,
            local_data,
            endpoint,
            recovered,
            Equipment { checkpointing, credentials, audit },
        );
        if let Some(address) = &self.options.metrics {
            metrics::serve(address, program.shared.clone(), counters.clone(), connections.len()).await?;
        }
        let checkpoint_after = self.options.checkpoint_every.is_none().then_some(Duration::from_secs(10));
        let driver = Driver { connections, counters: counters.clone(), watch: &self.watch, checkpoint_after };
        let (finish, training) = driver.run(program).await?;

        let Finish { agreement, plan, outcome, ledger, fit, .. } = &finish;
        let mut run =
            Run::new(&job, &Ending { agreement, plan, outcome, ledger: ledger.as_ref(), fit: fit.as_deref() }, sources);
        run.summary.train_seconds = training.as_secs_f64();
        run.summary.setup_seconds = loaded.elapsed().saturating_sub(training).as_secs_f64();
        run.summary.wire_bytes = Some(counters.wire_bytes.load(Relaxed));
        run.summary.note_attendance(&job, &finish.attendance, &outcome.figures.missing);
        run.summary.stored = finish.is_stored;
        if finish.is_stored {
            let warning = "this is the stored result of an earlier run, and nothing was trained. If any site's rows have changed, start every node with --fresh";
            tracing::warn!("{warning}");
            run.summary.warnings.push(warning.into());
        }
        self.refuse_minority(&run, &finish, folder.as_deref())?;
        Ok(Ended { run, folder })
    }

    fn open_store(&self, folder: Option<&Path>, identity: &Identity) -> Result<(Option<Checkpointing>, Recovered)> {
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

    /// Under `continue`, the model of a minority is not the network's. Of two halves, one that met no one is the minority.
    fn refuse_minority(&self, run: &Run, finish: &Finish, folder: Option<&Path>) -> Result<()> {
        let nodes = run.summary.nodes;
        let members = nodes - run.summary.missing_nodes.len();
        let apart = folder.map(|folder| folder.join(MINORITY));
        let was_alone =
            if finish.is_stored { apart.as_ref().is_some_and(|apart| apart.exists()) } else { finish.was_alone };
        if 2 * members > nodes || 2 * members == nodes && !was_alone {
            return Ok(());
        }
        apart.iter().try_for_each(|apart| run.save(apart))?;
        let kept = apart.map(|apart| format!("; it is kept apart, in {}", apart.display())).unwrap_or_default();
        Err(Error::Network(format!(
            "node {} ended in a minority of {members} of {nodes} nodes, so its model is not the network's{kept}. Take the model from a node of the majority, or start every node with --fresh",
            quoted(self.name)
        )))
    }
}
