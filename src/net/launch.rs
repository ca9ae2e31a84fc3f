//! A user's program as one process a node on this machine.

use super::deploy::{self, TOPOLOGY};
use super::launched::{Joined, KEY_VARIABLE, LAUNCHER_VARIABLE, Launcher, NAME_VARIABLE, TOPOLOGY_VARIABLE};
use super::processes::{Children, provision_on_loopback};
use super::scratch::Scratch;
use crate::base::error::{At, Error, Result, ensure};
use crate::base::limits;
use crate::base::text::{listed, quoted};
use crate::base::watch::Watch;
use crate::topology::Topology;
use std::ffi::OsString;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

const GLANCE: Duration = Duration::from_millis(20);
/// How long processes get to end by themselves, which they do when they hear of the failure, and then after a signal.
const GRACE: Duration = Duration::from_secs(3);

pub(crate) struct Launch<'a> {
    pub(crate) topology: &'a Topology,
    pub(crate) command: &'a [OsString],
    /// How often each node may be started again.
    pub(crate) restarts: u32,
    pub(crate) watch: &'a Watch,
}

#[derive(Clone, Default)]
struct Life {
    restarts: u32,
    has_ended: bool,
    /// Why, if it ended badly.
    failure: Option<String>,
}

impl Launch<'_> {
    pub(crate) fn run(&self) -> Result<()> {
        let nodes = self.topology.len();
        ensure!(
            self.topology.arrows.is_none(),
            "this graph is directed, and peers average over two-way links; pass --undirected to take each arrow as one"
        );
        ensure!(
            nodes <= limits::PROCESSES,
            "{nodes} processes are above the limit of {}; `simulate_peers` gives the same bits",
            limits::PROCESSES
        );
        let scratch = Scratch::new()?;
        let launcher = Launcher { folder: scratch.path().to_owned() };
        provision_on_loopback(self.topology, scratch.path())?;
        let mut children = Children(Vec::new());
        for node in 0..nodes {
            children.0.push(self.spawn(&launcher, node)?);
        }
        let supervised = self.supervise(&launcher, &mut children);
        // A terminal's Ctrl-C has reached them already, and a second signal would cut their clean-up short.
        let is_interrupted = supervised == Err(Error::Interrupted);
        if !all_end_within(&mut children, if is_interrupted { GRACE / 3 } else { GRACE }) {
            children.0.iter_mut().for_each(interrupt);
            all_end_within(&mut children, GRACE);
        }
        supervised
    }

    fn spawn(&self, launcher: &Launcher, node: usize) -> Result<Child> {
        let program = &self.command[0];
        let mut command = Command::new(program);
        command.args(&self.command[1..]).stdin(Stdio::null());
        command.env(TOPOLOGY_VARIABLE, launcher.folder.join(TOPOLOGY));
        command.env(NAME_VARIABLE, &self.topology.names()[node]);
        command.env(KEY_VARIABLE, deploy::key_path(&launcher.folder, self.topology, node));
        command.env(LAUNCHER_VARIABLE, &launcher.folder);
        // As under torchrun: each would otherwise start a thread for every core.
        if std::env::var_os("OMP_NUM_THREADS").is_none() {
            command.env("OMP_NUM_THREADS", "1");
        }
        command.spawn().at(format_args!("cannot start {}", program.display()))
    }

    /// Returns once all have ended, or once the rest cannot go on.
    fn supervise(&self, launcher: &Launcher, children: &mut Children) -> Result<()> {
        let mut lives = vec![Life::default(); children.0.len()];
        loop {
            std::thread::sleep(GLANCE);
            self.watch.check()?;
            for node in 0..lives.len() {
                if !lives[node].has_ended
                    && let Some(status) = children.0[node].try_wait().at("cannot wait for a node")?
                {
                    self.handle_exit(launcher, children, &mut lives, node, status)?;
                }
            }
            let joined: Vec<Option<Joined>> = match lives.iter().any(|life| life.has_ended) {
                true => (0..lives.len()).map(|node| launcher.joined(node)).collect(),
                false => continue,
            };
            let failures: Vec<&str> = lives.iter().filter_map(|life| life.failure.as_deref()).collect();
            let is_over = lives.iter().all(|life| life.has_ended);
            let can_go_on =
                (0..lives.len()).all(|node| lives[node].failure.is_none() || joined[node] == Some(Joined::Patient));
            if !failures.is_empty() && (is_over || !can_go_on) {
                let mut distinct = failures;
                distinct.dedup();
                return Err(Error::Network(listed(distinct, 3)));
            }
            if joined.contains(&Some(Joined::NeedsAll))
                && let Some(node) = (0..lives.len()).find(|&node| lives[node].has_ended && joined[node].is_none())
            {
                return Err(Error::Network(format!(
                    "node {} ended without joining, and the others wait for it",
                    self.name(node)
                )));
            }
            if is_over {
                return Ok(());
            }
        }
    }

    fn handle_exit(
        &self,
        launcher: &Launcher,
        children: &mut Children,
        lives: &mut [Life],
        node: usize,
        status: ExitStatus,
    ) -> Result<()> {
        let said = launcher.take_error(node);
        let failure =
            (!status.success()).then(|| said.unwrap_or_else(|| format!("node {} failed ({status})", self.name(node))));
        let is_patient = launcher.joined(node) == Some(Joined::Patient);
        match &failure {
            Some(failure) if is_patient && lives[node].restarts < self.restarts && !launcher.has_run_ended() => {
                tracing::warn!("{failure}; starting node {} again", self.name(node));
                lives[node].restarts += 1;
                children.0[node] = self.spawn(launcher, node)?;
                return Ok(());
            }
            Some(failure) if is_patient => {
                tracing::warn!("{failure}; any others go on without node {}", self.name(node))
            }
            _ => {}
        }
        lives[node] = Life { has_ended: true, failure, ..lives[node] };
        // All close together, so a node that is being started again has no one left to join.
        if status.success() && is_patient {
            launcher.note_end();
        }
        Ok(())
    }

    fn name(&self, node: usize) -> String {
        quoted(&self.topology.names()[node])
    }
}

fn all_end_within(children: &mut Children, limit: Duration) -> bool {
    let started = Instant::now();
    while children.0.iter_mut().any(|child| matches!(child.try_wait(), Ok(None))) {
        if started.elapsed() >= limit {
            return false;
        }
        std::thread::sleep(GLANCE);
    }
    true
}

/// Sends what Ctrl-C would, so that the program can clean up.
fn interrupt(child: &mut Child) {
    #[cfg(unix)]
    if matches!(child.try_wait(), Ok(None)) {
        let _ = rustix::process::kill_process(rustix::process::Pid::from_child(child), rustix::process::Signal::INT);
    }
    #[cfg(not(unix))]
    let _ = child.kill();
}
