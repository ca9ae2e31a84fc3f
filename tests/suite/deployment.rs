//! Real nodes that a test starts by hand, and ends by their ids.

use crate::common::Dir;
use serde_json::Value;
use std::collections::BTreeMap;
use std::fs::File;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The first of `count` free ports in a row, below those that `cluster` and the system hand out.
pub(crate) fn free_ports(count: u16) -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let start = || 2000 + (std::process::id() % 70) as u16 * 100 + NEXT.fetch_add(count, Relaxed) % 900;
    let free = |&first: &u16| (first..first + count).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok());
    std::iter::repeat_with(start).take(500).find(free).expect("some ports are free")
}

pub(crate) fn wait_for(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(150);
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub(crate) struct Deployment {
    pub(crate) dir: Dir,
    pub(crate) names: Vec<String>,
    pub(crate) base_port: u16,
    /// What `simulate` makes of the job.
    pub(crate) expected: Value,
    pub(crate) job: String,
    extension: &'static str,
    running: BTreeMap<usize, Child>,
}

impl Deployment {
    pub(crate) fn new(topology: &str, data: &str, job: &str) -> Self {
        let (dir, names) =
            (Dir::new(), peeropt::Topology::open(topology, &Default::default()).unwrap().names().to_vec());
        let base_port = free_ports(names.len() as u16 + 1);
        dir.run(&format!("init --topology {topology} --out . --base-port {base_port}"));
        dir.run(&format!("split --topology {topology} --data {data} --out shards"));
        let expected = dir.model(&format!("simulate --topology {topology} --data {data} --eval-every 0 {job}"));
        Self { dir, names, base_port, expected, job: job.to_owned(), extension: "svm", running: BTreeMap::new() }
    }

    /// For the tables that `dir` holds as `shards/NAME.csv`. Nothing is expected.
    pub(crate) fn of_shards(dir: Dir, topology: &str, job: &str) -> Self {
        let names = peeropt::Topology::open(topology, &Default::default()).unwrap().names().to_vec();
        let base_port = free_ports(names.len() as u16 + 1);
        dir.run(&format!("init --topology {topology} --out . --base-port {base_port}"));
        Self {
            dir,
            names,
            base_port,
            expected: Value::Null,
            job: job.to_owned(),
            extension: "csv",
            running: BTreeMap::new(),
        }
    }

    pub(crate) fn nodes(&self) -> std::ops::Range<usize> {
        0..self.names.len()
    }

    pub(crate) fn edit_topology(&self, from: &str, to: &str) {
        assert!(self.dir.read("topology.toml").contains(from));
        self.dir.write("topology.toml", self.dir.read("topology.toml").replace(from, to));
    }

    /// Takes the nodes' addresses away and names a relay, whose process is numbered after the nodes.
    pub(crate) fn name_a_relay(&self) -> usize {
        let id = self.dir.run("keygen --out relay.key");
        let nodes: String =
            self.dir.read("topology.toml").split_inclusive('\n').filter(|line| !line.starts_with("address")).collect();
        self.dir.write(
            "topology.toml",
            format!("{nodes}[relay]\naddress = 'localhost:{}'\npeer_id = '{}'", self.base_port, id.trim()),
        );
        self.names.len()
    }

    pub(crate) fn start_relay(&mut self) {
        self.spawn(self.names.len(), self.dir.command("relay --topology topology.toml --key relay.key"));
    }

    /// The node's command, under a limit on open files.
    pub(crate) fn limited(&self, node: usize, files: u32, flags: &str) -> Command {
        let mut command = Command::new("sh");
        command.args([
            "-c",
            &format!("ulimit -n {files}; exec \"$0\" {}", self.line(node, flags)),
            env!("CARGO_BIN_EXE_peeropt"),
        ]);
        command
    }

    pub(crate) fn line(&self, node: usize, flags: &str) -> String {
        let name = &self.names[node];
        let data = if name == "hub" { String::new() } else { format!("--data shards/{name}.{}", self.extension) };
        format!(
            "node --topology topology.toml --name {name} --key keys/{name}.key {data} --out out/{name} {} {flags}",
            self.job
        )
    }

    pub(crate) fn spawn(&mut self, node: usize, mut command: Command) {
        let log = File::options().create(true).append(true).open(self.dir.path(&format!("{node}.log"))).unwrap();
        // Only a proxy that the test names may be used.
        for name in ["https_proxy", "HTTPS_PROXY", "no_proxy", "NO_PROXY"] {
            if command.get_envs().all(|(own, _)| own != name) {
                command.env_remove(name);
            }
        }
        let child = command.current_dir(self.dir.path("")).stdout(Stdio::null()).stderr(log).spawn().unwrap();
        assert!(self.running.insert(node, child).is_none());
    }

    pub(crate) fn start(&mut self, nodes: impl IntoIterator<Item = usize>, flags: &str) {
        nodes.into_iter().for_each(|node| self.spawn(node, self.dir.command(&self.line(node, flags))));
    }

    pub(crate) fn kill(&mut self, nodes: impl IntoIterator<Item = usize>) {
        let mut children: Vec<Child> = nodes.into_iter().filter_map(|node| self.running.remove(&node)).collect();
        children.iter_mut().for_each(|child| child.kill().unwrap());
        children.iter_mut().for_each(|child| _ = child.wait().unwrap());
    }

    pub(crate) fn id(&self, node: usize) -> u32 {
        self.running[&node].id()
    }

    pub(crate) fn is_running(&mut self, node: usize) -> bool {
        self.running.get_mut(&node).is_some_and(|child| child.try_wait().unwrap().is_none())
    }

    pub(crate) fn log(&self, node: usize) -> String {
        self.dir.read(&format!("{node}.log"))
    }

    /// Waits until each node is into its rounds.
    pub(crate) fn wait_for_checkpoints(&self) {
        wait_for("checkpoints", || {
            self.names.iter().all(|name| self.dir.path(&format!("out/{name}/checkpoint-b.bin")).exists())
        });
    }

    /// Waits for a node to exit with `code`, having logged each of `words`.
    pub(crate) fn ends(&mut self, node: usize, code: i32, words: &[&str]) {
        wait_for(&format!("node {node} to exit"), || !self.is_running(node));
        let (status, log) = (self.running.remove(&node).unwrap().wait().unwrap(), self.log(node));
        assert!(
            status.code() == Some(code) && words.iter().all(|word| log.contains(word)),
            "node {node}, {status}, wanted {words:?}:\n{log}"
        );
    }

    pub(crate) fn result(&self, node: usize, file: &str) -> Value {
        self.dir.read_json(&format!("out/{}/{file}.json", self.names[node]))
    }

    pub(crate) fn all_end_as_simulated(&mut self) {
        for node in self.nodes() {
            self.ends(node, 0, &[]);
            assert_eq!(self.result(node, "model"), self.expected, "node {node}");
        }
    }
}

impl Drop for Deployment {
    fn drop(&mut self) {
        self.kill(self.running.keys().copied().collect::<Vec<_>>());
    }
}
