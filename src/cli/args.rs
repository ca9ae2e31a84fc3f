//! The commands and their flags.

use crate::advise::Question;
use crate::base::error::{Result, input};
use crate::{
    Address, Data, Dialect, Engine, JobFile, Kernel, Measuring, NodeOptions, PredictOptions, Settings, Topology,
    TopologyOptions, Weights,
};
use clap::{Args, Parser, Subcommand, ValueEnum};
use std::path::PathBuf;

const GENERAL: &str = "General";

/// Train one model across a graph of nodes that each keep their own data.
#[derive(Parser)]
#[command(
    name = "peeropt",
    version,
    max_term_width = 120,
    after_help = "\
Examples:
  peeropt simulate --topology ring:8 --data train.csv --test test.csv --out run
  peeropt predict --model run/model.json --data new.csv
  peeropt reproduce intermittent

Exit codes: 0 done, 2 bad input or usage, 3 the network failed, 4 the run diverged,
5 the machine failed (disk, port, open files), 6 some of a study's entries have no result, 130 interrupted."
)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub(super) command: Command,
    /// Print one JSON object instead of text
    #[arg(long, global = true, help_heading = GENERAL)]
    pub(super) json: bool,
    /// Threads to use; the model is the same [default: all cores]
    #[arg(long, global = true, help_heading = GENERAL, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub(super) threads: Option<u16>,
    /// Vector instructions; the model is the same [default: simd]
    #[arg(long, global = true, help_heading = GENERAL, hide_possible_values = true, value_name = "simd|portable")]
    pub(super) kernel: Option<Kernel>,
    /// error, warn, info or debug
    #[arg(long, global = true, help_heading = GENERAL, value_name = "LEVEL", default_value = "info")]
    pub(super) log_level: tracing::Level,
    /// How a node's log lines are written to standard error
    #[arg(long, global = true, help_heading = GENERAL, value_name = "FORM", default_value = "text")]
    pub(super) log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum ExportFormat {
    Liblinear,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Train with all nodes in this process
    #[command(after_help = "\
Examples:
  peeropt simulate --topology ring:8 --data train.csv --test test.csv --out run
  peeropt simulate --topology regular:16,4 --data a9a.svm --loss hinge --l2 1e-4 --schedule every:50
  peeropt simulate --topology star:9 --data shards/ --algorithm lag-wk --tolerance 1e-6
  peeropt simulate --job run/job.toml")]
    Simulate {
        #[command(flatten)]
        training: Training,
        #[command(flatten)]
        measuring: Measuring,
    },
    /// Train with one process a node, over libp2p on loopback
    #[command(after_help = "Example:\n  peeropt cluster --topology ring:4 --data train.csv --out run")]
    Cluster {
        #[command(flatten)]
        training: Training,
        #[command(flatten)]
        unmeasured: Unmeasured,
    },
    /// Run one real node; the same command resumes it
    #[command(after_help = "\
Example:
  peeropt node --topology net/topology.toml --name 0 --key net/keys/0.key --data shards/0.csv --out out/0

Without --out, checkpoints and results go to a folder under peeropt-out/ that is named for the node and the job.")]
    Node {
        /// This node's name in the topology file
        #[arg(long)]
        name: String,
        /// This node's key file
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// Started by `cluster`: print progress for it, and end when standard input closes
        #[arg(long, hide = true)]
        supervised: bool,
        #[command(flatten)]
        training: Training,
        #[command(flatten)]
        options: NodeOptions,
        #[command(flatten)]
        unmeasured: Unmeasured,
    },
    /// Run your own training program as one process a node on this machine; `peeropt.join()` finds its place
    #[command(after_help = "\
Example:
  peeropt launch --topology ring:4 -- python train.py

Each process gets PEEROPT_TOPOLOGY, PEEROPT_NAME and PEEROPT_KEY, and OMP_NUM_THREADS=1 unless that is set.
If one fails, the others are stopped, unless they have joined with a patience.")]
    Launch {
        #[command(flatten)]
        graph: GraphFlag,
        /// Start a node that fails again, at most this often; the nodes must have a patience
        #[arg(long, value_name = "N", default_value_t = 0)]
        restarts: u32,
        /// The program and its arguments
        #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
        command: Vec<std::ffi::OsString>,
    },
    /// Say what a job would send from this site and whether its policy admits it, or what a past run sent; no network is used
    #[command(after_help = "\
Examples:
  peeropt review --job job.toml --topology sites.toml --data rows.csv --policy policy.toml
  peeropt review --audit audit.jsonl

The exit code is 2 if the policy refuses the job.")]
    Review {
        /// This site's own rules, in TOML
        #[arg(long, value_name = "FILE")]
        policy: Option<PathBuf>,
        /// This site's node, for a job that uses `site`; by default the file's name
        #[arg(long)]
        name: Option<String>,
        /// Sum up the file that `node --audit` wrote, in place of a job
        #[arg(long, value_name = "FILE", conflicts_with_all = ["policy", "name", "job", "data", "topology"])]
        audit: Option<PathBuf>,
        #[command(flatten)]
        job: JobFlags,
    },
    /// Pass on ciphertext between neighbours that both lack an address
    #[command(
        after_help = "Example:\n  peeropt init --topology ring:3 --relay relay.example.org:7400 --out net\n  peeropt relay --topology net/topology.toml --key net/relay.key"
    )]
    Relay {
        /// A topology file with a `relay` table
        #[arg(long, value_name = "FILE")]
        topology: String,
        /// The relay's key file
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// Listen here, not at the relay's address in the topology file
        #[arg(long, value_name = "HOST:PORT")]
        listen: Option<Address>,
    },
    /// Write a topology file with addresses and peer ids, and a key for each node
    #[command(after_help = "Example:\n  peeropt init --topology ring:4 --out net")]
    Init {
        #[command(flatten)]
        graph: GraphFlag,
        /// The folder for topology.toml and keys/NAME.key
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// The first node's port on 127.0.0.1
        #[arg(long, value_name = "PORT", default_value_t = 7401)]
        base_port: u16,
        /// Give the nodes no addresses, and let them meet through a relay here, whose key is DIR/relay.key
        #[arg(long, value_name = "HOST:PORT")]
        relay: Option<Address>,
    },
    /// Make one node's key, and print its peer id
    Keygen {
        /// The key file, which must not exist
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Write the shards that `simulate` would use
    #[command(
        after_help = "Example:\n  peeropt split --topology ring:4 --data train.csv --split by-label --out shards"
    )]
    Split {
        /// The folder for NAME.svm or NAME.csv
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        #[command(flatten)]
        job: JobFlags,
    },
    /// Write or examine a graph
    #[command(subcommand)]
    Topology(TopologyCommand),
    /// Show how a table's columns are read and what they hold; then the data's size, labels and ρ², and what the theory advises
    #[command(
        after_help = "Example:\n  peeropt inspect --data a9a.svm --topology regular:16,4 --l2 1e-4 --scale unit-rows"
    )]
    Inspect {
        #[command(flatten)]
        job: JobFlags,
    },
    /// Try the methods that fit a job in the simulator, rank them by a deployment's time and bytes, and write the best as a job file
    #[command(
        after_help = "Example:\n  peeropt advise --data train.csv --topology ring:8 --latency 25 --bandwidth 100 --target-gap 1e-6 --out best.toml"
    )]
    Advise {
        #[command(flatten)]
        question: Question,
        /// The job file to write, or a folder for job.toml [default: peeropt-out/advised.toml]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        #[command(flatten)]
        job: JobFlags,
    },
    /// Write a synthetic data set to a LIBSVM file
    #[command(after_help = "\
Keys: rows, features, rho2, nonzeros (a row), task (classification or regression), noise, seed.

Example:
  peeropt generate --data synthetic:rows=50000,features=2000,nonzeros=40,rho2=0.05 --out sparse.svm")]
    Generate {
        /// synthetic:KEY=VALUE,…
        #[arg(long)]
        data: String,
        /// The file; gzip if it ends in .gz
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Predict a file's rows, and score them where they have labels
    #[command(after_help = "Example:\n  peeropt predict --model run/model.json --data new.csv --out predictions.csv")]
    Predict {
        /// A model.json, or the folder it is in
        #[arg(long, value_name = "FILE")]
        model: PathBuf,
        /// A file with the training file's columns
        #[arg(long, value_name = "FILE")]
        data: PathBuf,
        /// Write the predictions here as CSV [default: standard output, unless --json]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        #[command(flatten)]
        options: PredictOptions,
        #[command(flatten)]
        dialect: Dialect,
    },
    /// Write a model in another tool's format
    Export {
        /// A model.json, or the folder it is in
        #[arg(long, value_name = "FILE")]
        model: PathBuf,
        /// The file to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// The format
        #[arg(long, default_value = "liblinear")]
        format: ExportFormat,
    },
    /// Simulate a grid of settings from a TOML file; the same command resumes it
    #[command(
        after_help = "Example:\n  peeropt reproduce intermittent --print > mine.toml\n  peeropt sweep mine.toml --out mine"
    )]
    Sweep {
        /// A job file in which any setting may be a list
        file: PathBuf,
        #[command(flatten)]
        options: SweepFlags,
    },
    /// Run one of the papers' experiments, or list them
    Reproduce {
        /// The experiment; none lists them
        name: Option<String>,
        /// Print its sweep file instead of running it
        #[arg(long, requires = "name")]
        print: bool,
        #[command(flatten)]
        options: SweepFlags,
    },
    /// Write report.html and its plots again, from the folder of a run, a study or a sweep
    Report {
        /// The --out folder
        folder: PathBuf,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(peeropt completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
pub(super) enum TopologyCommand {
    /// Write a graph as TOML, or as DOT or GraphML by the file's extension
    Generate {
        #[arg(help = TOPOLOGY, value_name = "T")]
        source: String,
        /// The file to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        #[command(flatten)]
        options: GraphOptions,
    },
    /// Show degrees, diameter, λ₂ and the spectral gap
    Inspect {
        #[arg(help = TOPOLOGY, value_name = "T")]
        source: String,
        /// The mixing weights [default: the file's, or max-degree]
        #[arg(long, ignore_case = true, value_name = "RULE")]
        weights: Option<Weights>,
        #[command(flatten)]
        options: GraphOptions,
    },
}

const TOPOLOGY: &str = "A TOML, edge-list, GraphML, GML or DOT file, or ring:M, regular:M,K, torus:RxC, hypercube:D, \
                        exponential:M, complete:M, path:M, erdos-renyi:M,P, star:M or directed-ring:M";
const UNDIRECTED: &str = "Take a directed graph's arrows as two-way links";

#[derive(Args)]
pub(super) struct GraphOptions {
    /// The seed of the random generators
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[arg(long, help = UNDIRECTED)]
    undirected: bool,
}

impl GraphOptions {
    pub(super) fn open(&self, source: &str) -> Result<Topology> {
        Topology::open(source, &TopologyOptions { seed: self.seed, undirected: self.undirected })
    }
}

#[derive(Args)]
pub(super) struct GraphFlag {
    #[arg(long, help = TOPOLOGY, value_name = "T")]
    pub(super) topology: String,
    #[command(flatten)]
    pub(super) options: GraphOptions,
}

#[derive(Args)]
pub(super) struct SweepFlags {
    /// The folder for results.csv and report.html [default: under peeropt-out/]
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
    /// Run on this data instead; may be repeated
    #[arg(long, value_name = "D")]
    pub(super) data: Vec<String>,
    /// Run this many seeds instead
    #[arg(long, value_name = "N")]
    pub(super) seeds: Option<u64>,
    /// Run plain consensus on this engine
    #[arg(long, ignore_case = true, value_name = "NAME")]
    pub(super) engine: Option<Engine>,
    /// Run only the I-th of N shares, from 1, into a folder that all share; without this flag the command gathers them
    #[arg(long, value_name = "I/N")]
    pub(super) part: Option<crate::SweepPart>,
}

/// Lets one set of flags serve `simulate` and real nodes.
#[derive(Args)]
pub(super) struct Unmeasured {
    #[arg(long, hide = true)]
    eval_every: Option<u64>,
}

impl Unmeasured {
    pub(super) fn say_so(&self) {
        if self.eval_every > Some(0) {
            tracing::warn!(
                "real nodes measure the objective only at the end; `simulate` gives the trace of the same run"
            );
        }
    }
}

#[derive(Args)]
pub(super) struct Training {
    /// The folder for model.json, coefficients.csv, summary.json, trace.csv, job.toml and report.html
    #[arg(long, value_name = "DIR", display_order = 2)]
    pub(super) out: Option<PathBuf>,
    /// Score the model on this file
    #[arg(long, value_name = "FILE", display_order = 2)]
    pub(super) test: Option<PathBuf>,
    #[command(flatten)]
    pub(super) job: JobFlags,
}

#[derive(Args)]
pub(super) struct JobFlags {
    #[arg(long, help = TOPOLOGY, value_name = "T", display_order = 0)]
    topology: Option<String>,
    /// A LIBSVM file or a table (text, Parquet, xlsx), plain or compressed; a folder with a file for each node; or synthetic:rows=…,features=…,rho2=…
    #[arg(long, value_name = "D", display_order = 1)]
    data: Option<String>,
    /// A TOML file of these flags' values, and for a study its [[model]] entries; flags win
    #[arg(long, value_name = "FILE")]
    pub(super) job: Option<PathBuf>,
    #[arg(long, help = UNDIRECTED)]
    undirected: bool,
    #[command(flatten)]
    settings: Settings,
    /// Add no constant feature [default: for LIBSVM and synthetic data]
    #[arg(long, conflicts_with = "intercept", help_heading = "Data")]
    no_intercept: bool,
    #[command(flatten)]
    dialect: Dialect,
}

impl JobFlags {
    /// The flags over the job file.
    pub(super) fn merged(self) -> Result<JobFile> {
        self.merged_with_entries()?.single()
    }

    /// [`Self::merged`], where the file may be a study's.
    pub(super) fn merged_with_entries(mut self) -> Result<JobFile> {
        let mut file = self.job.as_deref().map(JobFile::open_any).transpose()?.unwrap_or_default();
        self.settings.intercept = self.settings.intercept.or(self.no_intercept.then_some(false));
        self.settings.check_ranges()?;
        for entry in &mut file.entries {
            entry.settings = self.settings.or(&entry.settings)?;
        }
        let own = self.dialect;
        let theirs = file.dialect;
        Ok(JobFile {
            topology: self.topology.or(file.topology),
            undirected: self.undirected || file.undirected,
            data: self.data.or(file.data),
            dialect: Dialect {
                header: own.header.or(theirs.header),
                delimiter: own.delimiter.or(theirs.delimiter),
                decimal: own.decimal.or(theirs.decimal),
                encoding: own.encoding.or(theirs.encoding),
                sheet: own.sheet.or(theirs.sheet),
                range: own.range.or(theirs.range),
                keep_all_rows: own.keep_all_rows.or(theirs.keep_all_rows),
            },
            settings: self.settings.or(&file.settings)?,
            entries: file.entries,
        })
    }
}

pub(super) fn open_topology(job: &JobFile) -> Result<Topology> {
    let source = job
        .topology
        .as_ref()
        .ok_or_else(|| input!("--topology is missing; give a file, or a generator such as ring:8"))?;
    GraphOptions { seed: job.settings.seed.unwrap_or(0), undirected: job.undirected }.open(source)
}

pub(super) fn open_data(job: &JobFile) -> Result<Data> {
    Data::open(
        job.data
            .as_ref()
            .ok_or_else(|| input!("--data is missing; give a file, a folder of shards, or synthetic:…"))?,
        &job.dialect,
    )
}
