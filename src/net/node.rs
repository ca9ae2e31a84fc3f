use super::connections::{Connections, Contact};
use super::driver::Driver;
use super::metrics::{self, Counters};
use super::store::Folder;
use super::{Key, swarm};
use crate::base::error::{At, Result, ensure, input};
use crate::base::files;
use crate::base::text::quoted;
use crate::base::watch::Watch;
use crate::collective::setup::LocalData;
use crate::data::Data;
use crate::job::Job;
use crate::link::{Endpoint, Identity, OnFailure};
use crate::node::{CheckpointInterval, Checkpointing, Program, Recovered};
use crate::objective::Objective;
use crate::report::{Ending, Run, Sources};
use crate::settings::Settings;
use crate::stored;
use crate::topology::{Address, Topology};
use libp2p::PeerId;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// How one real node runs. None of it changes the model of a run in which no node is given up.
#[derive(Clone, Debug, Default, clap::Args)]
#[non_exhaustive]
#[command(next_help_heading = "Network")]
pub struct NodeOptions {
    /// Listen here, not at the node's address in the topology file
    #[arg(long, value_name = "HOST:PORT")]
    pub listen: Option<Address>,
    /// When a neighbour stays silent: wait (then checkpoint and exit 3) or continue without it [default: wait]
    #[arg(long, ignore_case = true, hide_possible_values = true, value_name = "wait|continue")]
    pub on_failure: Option<OnFailure>,
    /// How long a neighbour may be silent; one that is slow but alive is not [default: 120]
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    pub peer_timeout: Option<f64>,
    /// Rounds between checkpoints; 0 for none [default: 1000, or 10 seconds]
    #[arg(long, value_name = "ROUNDS")]
    pub checkpoint_every: Option<u64>,
    /// Serve Prometheus metrics here
    #[arg(long, value_name = "HOST:PORT")]
    pub metrics: Option<Address>,
}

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
}

enum Place {
    Exactly(PathBuf),
    /// In a folder under this one that is named for the node and the job.
    Under(PathBuf),
}

impl<'a> Node<'a> {
    /// The node `name`, whose peer id in the topology must be that of `key`. It keeps no checkpoints until told where.
    pub fn new(topology: &'a Topology, name: &'a str, key: Key, settings: &'a Settings) -> Self {
        Self { topology, name, key, settings, options: NodeOptions::default(), folder: None, watch: Watch::default() }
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

    /// A handle that follows the run and can stop it.
    pub fn watch(self, watch: &Watch) -> Self {
        Self { watch: watch.clone(), ..self }
    }

    /// Trains on this node's shard.
    pub fn train(self, shard: Data) -> Result<Run> {
        self.run_on(Some(shard)).map(|(run, _)| run)
    }

    /// Takes part with no data, as a hub does.
    pub fn serve(self) -> Result<Run> {
        self.run_on(None).map(|(run, _)| run)
    }

    /// Takes part with this node's term of an objective of your own.
    pub fn minimize(self, objective: impl Objective + 'static) -> Result<Run> {
        self.run(LocalData::Custom(Arc::new(objective)), Sources::default()).map(|(run, _)| run)
    }

    /// Also returns the folder of the checkpoints.
    pub(crate) fn run_on(self, shard: Option<Data>) -> Result<(Run, Option<PathBuf>)> {
        let Some(shard) = shard else { return self.run(LocalData::Nothing, Sources::default()) };
        ensure!(shard.pooled().is_some(), "{} is a folder; a node takes its own shard, one file", shard.source);
        let sources = Sources::of(&shard, false);
        self.run(LocalData::Rows(shard.into_files().remove(0)), sources)
    }

    fn run(self, local_data: LocalData, sources: Sources) -> Result<(Run, Option<PathBuf>)> {
        let job = Arc::new(Job::new(self.topology, self.settings)?);
        let node = job.topology.find(self.name)?;
        let on_failure = self.options.on_failure.unwrap_or(OnFailure::Wait);
        job.check_local_data(node, !matches!(local_data, LocalData::Nothing))?;
        if matches!(local_data, LocalData::Custom(_)) {
            job.check_custom(self.settings)?;
        }
        job.check_deployable()?;
        if let Some(objection) = job.needs_every_node() {
            ensure!(
                on_failure == OnFailure::Wait,
                "--on-failure continue is not sound for this {} job: {objection}. Use --on-failure wait, or plain consensus",
                job.algorithm
            );
        }
        let seconds = self.options.peer_timeout.unwrap_or(120.0);
        ensure!((0.1..=1e9).contains(&seconds), "--peer-timeout is {seconds}, and must be from 0.1 to 1e9 seconds");
        let timeout = Duration::from_secs_f64(seconds);
        let contacts = self.contacts(&job, node)?;

        let identity = stored::identity(&job, node, &local_data, on_failure)?;
        let folder = self.folder.as_ref().map(|place| match place {
            Place::Exactly(folder) => folder.clone(),
            Place::Under(parent) => Folder::named_for(&identity, parent, &job.topology.file_stem(node)),
        });
        let incarnation = (RandomState::new().hash_one(std::process::id()) as u32).max(1);
        let names = contacts.iter().map(|contact| contact.name.clone()).collect();
        let counters = Counters::default();
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().at("cannot start the network")?;
        let finished = runtime.block_on(async {
            let peers: Vec<PeerId> = contacts.iter().map(|contact| contact.peer).collect();
            // At least three of the slowest heartbeats, since a neighbour may have a longer timeout.
            let stall = (timeout / 3).clamp(Duration::from_millis(1500), Duration::from_secs(15));
            let mut swarm = swarm::build(&self.key.keypair(), &peers, stall, counters.wire_bytes.clone())?;
            let address = self.options.listen.as_ref().or(self.address(&job, node));
            address.map_or(Ok(()), |address| swarm::listen(&mut swarm, address))?;
            let (store, recovered) = self.open_store(folder.as_deref(), &identity)?;
            tracing::info!(
                node = self.name,
                peer_id = self.key.peer_id(),
                listen = address.map(tracing::field::display),
                neighbours = peers.len(),
                "started"
            );
            let program = Program::new(
                job.clone(),
                node,
                local_data,
                Endpoint::new(identity, names, incarnation, timeout),
                recovered,
                store,
            );
            if let Some(address) = &self.options.metrics {
                metrics::serve(address, program.shared.clone(), counters.clone(), peers.len()).await?;
            }
            let checkpoint_after = self.options.checkpoint_every.is_none().then_some(Duration::from_secs(10));
            Driver {
                connections: Connections::new(swarm, contacts, timeout),
                counters: counters.clone(),
                watch: &self.watch,
                checkpoint_after,
            }
            .run(program)
            .await
        });
        // A name lookup may still be waiting for its server.
        runtime.shutdown_background();
        let (finish, training) = finished?;
        let mut run = Run::new(
            &job,
            &Ending {
                agreement: &finish.agreement,
                plan: &finish.plan,
                outcome: &finish.outcome,
                ledger: finish.ledger.as_ref(),
                fit: finish.fit.as_ref(),
            },
            sources,
        );
        run.summary.train_seconds = training.as_secs_f64();
        run.summary.wire_bytes = Some(counters.wire_bytes.load(Relaxed));
        Ok((run, folder))
    }

    fn open_store(&self, folder: Option<&Path>, identity: &Identity) -> Result<(Option<Checkpointing>, Recovered)> {
        let interval = match self.options.checkpoint_every {
            Some(0) => return folder.map_or(Ok(()), files::prepare_folder).map(|()| Default::default()),
            Some(rounds) => CheckpointInterval { rounds, bytes: 32 << 20 },
            None => CheckpointInterval { rounds: 1000, bytes: 8 << 20 },
        };
        let Some(folder) = folder else { return Ok(Default::default()) };
        let (store, recovered) = Folder::open(folder, identity)?;
        Ok((Some(Checkpointing { store: Box::new(store), interval }), recovered))
    }

    fn address<'j>(&self, job: &'j Job, node: usize) -> Option<&'j Address> {
        job.topology.sites.get(&node)?.address.as_ref()
    }

    fn contacts(&self, job: &Job, node: usize) -> Result<Vec<Contact>> {
        let peer_id = |node: usize| -> Result<PeerId> {
            let name = quoted(job.name(node));
            let text = job.topology.sites.get(&node).and_then(|site| site.peer_id.as_ref());
            let text = text.ok_or_else(|| {
                input!("the topology gives node {name} no peer_id; `peeropt init` writes a file with addresses and ids")
            })?;
            text.trim().parse().map_err(|_| {
                input!("the peer_id of node {name}, {}, is not one; `peeropt keygen` prints it", quoted(text))
            })
        };
        let own = peer_id(node)?;
        let name = quoted(self.name);
        ensure!(
            own.to_string() == self.key.peer_id(),
            "the key's peer id is {}, and the topology says that node {name} is {own}; check --key and --name",
            self.key.peer_id()
        );
        let mut contacts: Vec<Contact> = Vec::new();
        for &other in job.mixing.neighbours(node) {
            let peer = peer_id(other)?;
            let address = self.address(job, other).cloned();
            let reachable = self.address(job, node).is_some();
            let theirs = quoted(job.name(other));
            ensure!(
                reachable || address.is_some(),
                "neither node {name} nor its neighbour {theirs} has an address; one must be reachable"
            );
            ensure!(
                peer != own && contacts.iter().all(|known| known.peer != peer),
                "node {theirs} has the peer_id of another node; each needs its own key"
            );
            contacts.push(Contact {
                name: job.name(other).to_owned(),
                peer,
                address,
                dials_first: !reachable || node < other && job.hub != Some(node) || job.hub == Some(other),
            });
        }
        Ok(contacts)
    }
}
