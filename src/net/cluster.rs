use super::deploy::{self, TOPOLOGY};
use super::processes::{Children, provision_on_loopback};
use super::scratch::Scratch;
use crate::base::binary::Digest;
use crate::base::error::{At, Error, Result, ensure};
use crate::base::text::quoted;
use crate::base::watch::Watch;
use crate::base::{files, limits, parallel};
use crate::collective::RowLedger;
use crate::collective::setup::LocalData;
use crate::data::{Data, RawRows};
use crate::job::Job;
use crate::kernel::Kernel;
use crate::report::{COEFFICIENTS, PACKED_MODEL, Run, SUMMARY, Sources, Summary};
use crate::settings::{JobFile, Settings};
use crate::sim;
use crate::topology::Topology;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

/// A job run as one process a node, over libp2p on loopback, with keys, ports and shards of its own making.
#[must_use]
pub struct Cluster<'a> {
    command: PathBuf,
    topology: &'a Topology,
    settings: &'a Settings,
    watch: Watch,
    ledger: Option<Box<dyn RowLedger>>,
}

impl<'a> Cluster<'a> {
    /// `command` is the path of the `peeropt` executable.
    pub fn new(command: impl Into<PathBuf>, topology: &'a Topology, settings: &'a Settings) -> Self {
        Self { command: command.into(), topology, settings, watch: Watch::default(), ledger: None }
    }

    /// A handle that follows the run and can stop it.
    pub fn watch(self, watch: &Watch) -> Self {
        Self { watch: watch.clone(), ..self }
    }

    pub(crate) fn in_study(self, ledger: Box<dyn RowLedger>) -> Self {
        Self { ledger: Some(ledger), ..self }
    }

    /// Trains on one file that is dealt to the nodes, or on a folder of their shards.
    pub fn train(self, data: Data) -> Result<Run> {
        self.train_unlisted(data).map(Run::listed)
    }

    pub(crate) fn train_unlisted(self, data: Data) -> Result<Run> {
        let job = Job::new(self.topology, self.settings)?;
        job.check_deployable()?;
        let nodes = job.topology.len();
        let root = job.tree.root();
        ensure!(
            nodes <= limits::PROCESSES,
            "{nodes} processes are above the limit of {}; `simulate` gives the same model",
            limits::PROCESSES
        );
        let scratch = Scratch::new()?;
        let folder = scratch.path();
        let sources = Sources::of(&data, true);
        let mut job_file =
            JobFile { dialect: data.dialect.clone(), settings: self.settings.clone(), ..JobFile::default() };

        let shards = job.shards(data)?;
        let paths = deploy::shard_paths(&job, &shards, &folder.join("shards"));
        let save = |shards: &[_]| deploy::save_shards(shards, &paths, &job_file.dialect);
        // A Parquet file's shards get the columns that the rehearsal has read.
        let deferred = shards.iter().flatten().any(RawRows::is_parquet_file).then(|| shards.clone());
        if deferred.is_none() {
            save(&shards)?;
        }
        // Set-up is rehearsed here, so that errors and notes name the user's files and lines, not the shards'.
        let agreement =
            sim::set_up(&job, LocalData::of_shards(shards), Default::default(), &self.watch, self.ledger.as_deref())?
                .agreement;
        deferred.map_or(Ok(()), |shards| save(&shards))?;
        // A matrix from memory may end in columns of zeros, which its shards' files do not show.
        job_file.settings.features = agreement.settings.features;
        // What was no row is gone from the shards already.
        job_file.dialect.keep_all_rows = Some(true);
        files::write(&folder.join("job.toml"), &job_file.to_toml()?)?;
        provision_on_loopback(&job.topology, folder)?;

        let own = |node: usize| folder.join(format!("node-{node}"));
        // They also end by themselves if this process dies, as their input closes.
        let mut children = Children(Vec::new());
        for (node, shard) in paths.iter().enumerate() {
            let mut command = Command::new(&self.command);
            command.args(["node", "--supervised", "--threads=1", "--checkpoint-every=0", "--log-level=error"]);
            command.args([format!("--name={}", job.name(node)), format!("--kernel={}", Kernel::selected())]);
            command.arg("--topology").arg(folder.join(TOPOLOGY)).arg("--job").arg(folder.join("job.toml"));
            command.arg("--key").arg(deploy::key_path(folder, &job.topology, node)).arg("--out").arg(own(node));
            shard.iter().for_each(|shard| _ = command.arg("--data").arg(shard));
            let log = File::create(own(node).with_extension("log")).at(folder.display())?;
            command.stdin(Stdio::piped()).stdout(if node == root { Stdio::piped() } else { Stdio::null() }).stderr(log);
            children.0.push(command.spawn().at(format_args!("cannot start {}", self.command.display()))?);
        }
        self.follow(&mut children.0[root]);
        if let Some((node, status)) = self.first_failure(&mut children)? {
            return Err(failure(job.name(node), status, &own(node).with_extension("log")));
        }

        let digest = |node: usize| Digest::of_bytes(files::open(&own(node).join(PACKED_MODEL))?).at(folder.display());
        let (run, digests) =
            rayon::join(|| Run::of_node(&job, &own(root), sources), || parallel::map(0..nodes, digest));
        let (mut run, digests) = (run?, digests.into_iter().collect::<Result<Vec<_>>>()?);
        let on_errors = run.summary.notes.pop().filter(|note| note.starts_with(COEFFICIENTS));
        run.summary.notes = [self.topology.notes(), &agreement.notes, on_errors.as_slice()].concat();
        // A node warns of its own rows alone, and cannot know that they were dealt from one file.
        let is_its_own =
            |warning: &str| warning.starts_with("node ") || warning.starts_with(&*folder.to_string_lossy());
        run.summary.warnings.retain(|warning| !is_its_own(warning) && !agreement.warnings.contains(warning));
        run.summary.warnings.splice(..0, agreement.warnings);
        for node in (0..nodes).filter(|&node| node != root) {
            let other = Summary::open(&own(node).join(SUMMARY))?;
            if digests[node] != digests[root] {
                return Err(Error::Network(format!(
                    "node {} ended with another model than the rest",
                    quoted(job.name(node))
                )));
            }
            run.summary.wire_bytes = run.summary.wire_bytes.zip(other.wire_bytes).map(|(sum, bytes)| sum + bytes);
        }
        Ok(run)
    }

    /// A supervised node prints its round and its last round, a line at a time.
    fn follow(&self, child: &mut Child) {
        let output = child.stdout.take();
        let watch = self.watch.clone();
        std::thread::spawn(move || {
            for line in output.into_iter().flat_map(|output| BufReader::new(output).lines().map_while(Result::ok)) {
                if let Some((Ok(done), Ok(total))) =
                    line.split_once(' ').map(|(done, total)| (done.parse(), total.parse()))
                {
                    watch.report(done, total);
                }
            }
        });
    }

    /// Waits until all have succeeded or one has failed.
    fn first_failure(&self, children: &mut Children) -> Result<Option<(usize, ExitStatus)>> {
        loop {
            let statuses = children
                .0
                .iter_mut()
                .map(Child::try_wait)
                .collect::<Result<Vec<_>, _>>()
                .at("cannot wait for a node")?;
            self.watch.check()?;
            let failed = statuses
                .iter()
                .enumerate()
                .find_map(|(node, status)| Some((node, status.filter(|status| !status.success())?)));
            if failed.is_some() || statuses.iter().all(Option::is_some) {
                return Ok(failed);
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

fn failure(name: &str, status: ExitStatus, log: &Path) -> Error {
    let log = fs::read_to_string(log).unwrap_or_default();
    let said = log.lines().rev().find_map(|line| line.strip_prefix("error: ")).map(str::to_owned);
    match (status.code(), said) {
        (Some(2), Some(text)) => Error::Input(text).at(format_args!("node {}", quoted(name))),
        (Some(4), Some(text)) => Error::Diverged(text),
        (Some(5), Some(text)) => Error::Machine(text).at(format_args!("node {}", quoted(name))),
        (_, said) => Error::Network(format!(
            "node {} failed ({status}): {}",
            quoted(name),
            said.as_deref().unwrap_or(log.trim())
        )),
    }
}
