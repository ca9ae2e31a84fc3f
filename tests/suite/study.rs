//! Three real nodes in a row, of which the middle one is the tree's root, each with an audit.

use crate::common::Dir;
use crate::deployment::free_ports;
use serde_json::Value;

pub(crate) struct Study {
    pub(crate) dir: Dir,
}

/// How one node ended.
pub(crate) struct Site {
    pub(crate) code: Option<i32>,
    pub(crate) log: String,
    pub(crate) audit: Audit,
}

pub(crate) struct Audit(pub(crate) Vec<Value>);

impl Audit {
    pub(crate) fn parse(text: &str) -> Self {
        Self(text.lines().map(|line| serde_json::from_str(line).unwrap()).collect())
    }

    pub(crate) fn of_kind(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.0.iter().filter(move |line| line["kind"] == kind)
    }

    pub(crate) fn has(&self, kind: &str) -> bool {
        self.of_kind(kind).next().is_some()
    }

    /// Of the root's: what it told node 0 under this kind, one sum after another.
    pub(crate) fn totals(&self, kind: &str) -> Vec<Vec<f64>> {
        let lines = self.of_kind(kind).filter(|line| line["to"] == "0");
        lines.map(|line| serde_json::from_value(line["content"].clone()).unwrap()).collect()
    }

    pub(crate) fn mentions(&self, text: &str) -> bool {
        self.0.iter().any(|line| line.to_string().to_lowercase().contains(&text.to_lowercase()))
    }
}

impl Study {
    pub(crate) fn new() -> Self {
        let dir = Dir::new();
        dir.run(&format!("init --topology path:3 --out . --base-port {}", free_ports(3)));
        Self { dir }
    }

    /// `shards` is a folder, and `own` has each site's own flags. The results go to `out/NODE`.
    pub(crate) fn run(&self, shards: &str, job: &str, own: [&str; 3]) -> [Site; 3] {
        let run = |node: usize| {
            let audit = format!("{node}.jsonl");
            self.dir.write(&audit, "");
            let extension = if self.dir.path(&format!("{shards}/{node}.svm")).exists() { "svm" } else { "csv" };
            let line = format!(
                "node --topology topology.toml --name {node} --key keys/{node}.key --data {shards}/{node}.{extension} --out out/{node} \
                 --fresh --audit {audit} --peer-timeout 30 {job} {}",
                own[node]
            );
            let output = self.dir.command(&line).output().unwrap();
            let log = String::from_utf8(output.stderr).unwrap();
            Site { code: output.status.code(), log, audit: Audit::parse(&self.dir.read(&audit)) }
        };
        std::thread::scope(|scope| {
            [0, 1, 2].map(|node| scope.spawn(move || run(node))).map(|node| node.join().unwrap())
        })
    }
}

#[track_caller]
pub(crate) fn assert_all_end(sites: &[Site; 3], code: i32, words: &str) {
    for site in sites {
        assert!(site.code == Some(code) && site.log.contains(words), "expected {code} and {words:?}: {}", site.log);
    }
}
