use super::session::{self, Load, Loaded, Session};
use super::store::{self, Folder, MINORITY};
use super::{Key, NodeOptions};
use crate::base::error::{Error, Result, ensure};
use crate::base::text::quoted;
use crate::base::watch::Watch;
use crate::collective::setup::LocalData;
use crate::data::{Data, Dialect};
use crate::job::Job;
use crate::link::{Identity, Notice, OnFailure};
use crate::node::{Equipment, Finish, Program};
use crate::objective::Objective;
use crate::report::{Run, Sources};
use crate::settings::Settings;
use crate::stored::{self, ShardDigests};
use crate::topology::Topology;
use std::path::{Path, PathBuf};
use std::sync::Arc;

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
        self.dialect(shard.dialect.clone()).run_on(Some(|| Ok(shard))).map(|ended| ended.run.listed())
    }

    /// Takes part with no data, as a hub does.
    pub fn serve(self) -> Result<Run> {
        self.run_on(None::<fn() -> Result<Data>>).map(|ended| ended.run.listed())
    }

    /// Takes part with this node's term of an objective of your own.
    pub fn minimize(self, objective: impl Objective + 'static) -> Result<Run> {
        let job = Job::new(self.topology, self.settings)?;
        job.check_custom(self.settings)?;
        let loaded = Loaded { local_data: LocalData::Custom(Arc::new(objective)), sources: Sources::default() };
        self.run(job, Some(Box::new(|| Ok(loaded)))).map(|ended| ended.run.listed())
    }

    pub(crate) fn run_on(self, open: Option<impl FnOnce() -> Result<Data> + Send + 'static>) -> Result<Ended> {
        let job = Job::new(self.topology, self.settings)?;
        self.run(job, open.map(Loaded::later))
    }

    fn run(self, job: Job, load: Option<Load>) -> Result<Ended> {
        let node = job.topology.find(self.name)?;
        job.check_local_data(node, load.is_some())?;
        job.check_deployable()?;
        if let Some(objection) = job.needs_every_node() {
            ensure!(
                self.options.on_failure() == OnFailure::Wait,
                "--on-failure continue is not sound for this {} job: {objection}. Use --on-failure wait, or plain consensus",
                job.algorithm()
            );
        }
        session::block_on(self.take_part(Arc::new(job), node, load))
    }

    async fn take_part(&self, job: Arc<Job>, node: usize, load: Option<Load>) -> Result<Ended> {
        let policy = self.options.policy()?;
        let hash = stored::job_hash(&job, &self.dialect)?;
        let mut session = Session::open(&job, hash, node, &self.key, &self.options, &self.watch)?;
        if let Err(error) = policy.check_job(&job, hash) {
            return Err(session.herald().refuse(Notice::JobRefused, error).await);
        }
        let same_job = job.clone();
        let prepare = move || {
            let mut loaded = load.map_or(Ok(Loaded::nothing()), |load| load())?;
            // They come before the policy, so that a run resumes whether or not one has been added.
            let shard = ShardDigests::of(&loaded.local_data, same_job.secure().is_some())?;
            let parquet = loaded.local_data.rows().filter(|raw| raw.is_parquet_file()).cloned();
            Ok(loaded.admit(&policy, &same_job, node).map(|()| (shard, parquet, loaded)))
        };
        let admitted = session.herald().load(prepare).await?;
        let (mut shard, parquet, Loaded { local_data, sources }) = match admitted {
            Ok(admitted) => admitted,
            Err(error) => return Err(session.herald().refuse(Notice::JobRefused, error).await),
        };
        if let Some(parquet) = parquet {
            let known_by = |session: &Session, shard| Some(session.identify(&job, shard, &sources).ok()?.0);
            let folders = self.folders_with_checkpoints(&job, node);
            let holds_run = |identity: Identity| folders.iter().any(|folder| store::holds_run(folder, &identity));
            // A run that an earlier release began goes on under the digest that it had then.
            if !folders.is_empty() && !known_by(&session, shard).is_some_and(holds_run) {
                let earlier = session.herald().load(move || Ok(shard.as_in_format_2(&parquet).ok())).await?;
                shard = earlier.filter(|&earlier| known_by(&session, earlier).is_some_and(holds_run)).unwrap_or(shard);
            }
        }
        let (identity, credentials) = session.identify(&job, shard, &sources)?;
        let folder = match &self.folder {
            Some(Place::Under(parent)) => Some(Folder::named_for(&identity, parent, &job.topology.file_stem(node))?),
            Some(Place::Exactly(folder)) => Some(folder.clone()),
            None => None,
        };
        let (checkpointing, recovered) = session.open_store(folder.as_deref(), &identity)?;
        let equipment = Equipment { checkpointing, credentials, audit: session.audit.clone(), ledger: None };
        let program =
            Program::new(job.clone(), node, local_data, session.endpoint(&job, identity), recovered, equipment);
        let driven = session.drive(program).await;
        session.close().await;
        let driven = driven?;

        let mut run = driven.run(&job, sources);
        if driven.result.is_stored {
            let warning = "this is the stored result of an earlier run, and nothing was trained. If any site's rows have changed, start every node with --fresh";
            tracing::warn!("{warning}");
            run.summary.warnings.push(warning.into());
        }
        self.refuse_minority(&run, &driven.result, folder.as_deref())?;
        Ok(Ended { run, folder })
    }

    fn folders_with_checkpoints(&self, job: &Job, node: usize) -> Vec<PathBuf> {
        let folders = match &self.folder {
            Some(Place::Under(parent)) => store::named_under(parent, &job.topology.file_stem(node)).collect(),
            Some(Place::Exactly(folder)) => vec![folder.clone()],
            None => Vec::new(),
        };
        folders.into_iter().filter(|folder| store::has_checkpoint(folder)).collect()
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
