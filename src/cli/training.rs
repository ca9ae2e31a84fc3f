//! `simulate`, `cluster`, `node` and `launch`.

use super::args::{GraphFlag, Training, open_data, open_topology};
use super::study::{self, Trainer};
use super::terminal::{self, Terminal};
use crate::base::error::{At, Result, ensure};
use crate::base::files;
use crate::net::{Ended, Launch, remove_scratch_of};
use crate::{Cluster, Data, JobFile, Key, Measuring, Node, NodeOptions, Run, Simulation, Topology, Watch};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// Where a command that must keep its work puts it when no folder is given.
pub(super) const DEFAULT_OUT: &str = "peeropt-out";

/// What is read and checked before any training, so that no run is wasted on a typo.
struct Start {
    job: JobFile,
    /// None if the data is to say which nodes there are.
    topology: Option<Topology>,
    test: Option<Data>,
    out: Option<PathBuf>,
    time: Instant,
}

impl Start {
    fn new(training: Training) -> Result<Self> {
        let time = Instant::now();
        let job = training.job.merged_with_entries()?;
        ensure!(
            !job.is_study() || training.test.is_none(),
            "--test scores one model; for an entry of a study, use `peeropt predict --model OUT/NAME`"
        );
        let topology = job.topology.as_ref().map(|_| open_topology(&job)).transpose()?;
        let test = training.test.map(|path| Data::open(path, &job.dialect)).transpose()?;
        training.out.as_deref().map_or(Ok(()), files::prepare_folder)?;
        Ok(Self { job, topology, test, out: training.out, time })
    }

    fn topology_for(&mut self, data: &Data) -> Result<Topology> {
        self.topology.take().map_or_else(|| data.topology(&self.job.settings), Ok)
    }

    /// A test file that turns out not to fit is reported only once the model is safe.
    fn finish(self, terminal: &Terminal, mut run: Run) -> Result<()> {
        let tested = self.test.map_or(Ok(()), |test| run.test(test));
        run.summary.count_the_rest_as_setup(self.time.elapsed().as_secs_f64());
        self.out.as_ref().map_or(Ok(()), |out| run.save(out))?;
        let place = self.out.map_or("no model was written; pass --out DIR to keep it".into(), |out| {
            format!(
                "{} (with coefficients.csv, summary.json, trace.csv, job.toml and report.html)",
                out.join("model.json").display()
            )
        });
        let table = run.table().map(|table| format!("\n{table}")).unwrap_or_default();
        terminal.show(&run.summary, format_args!("{}{:<10} {place}\n{table}", run.summary, "model"))?;
        tested
    }
}

pub(super) fn simulate(terminal: &Terminal, training: Training, measuring: Measuring) -> Result<()> {
    let mut start = Start::new(training)?;
    if start.job.is_study() {
        measuring.check()?;
        return study::rehearse(terminal, &start.job, start.out.as_deref(), &Trainer::Simulation(measuring));
    }
    let data = open_data(&start.job)?;
    let topology = start.topology_for(&data)?;
    let mut simulation = Simulation::new(&topology, &start.job.settings).measuring(measuring);
    if let Some(test) = start.test.take() {
        simulation = simulation.test(test);
    }
    let run = terminal.watching("rounds", |watch| simulation.watch(watch).train_unlisted(data))?;
    start.finish(terminal, run)
}

pub(super) fn cluster(terminal: &Terminal, training: Training, executable: Option<PathBuf>) -> Result<()> {
    let mut start = Start::new(training)?;
    let command = executable.map_or_else(std::env::current_exe, Ok).at("cannot find this executable")?;
    if start.job.is_study() {
        terminal.stop_on_hangup()?;
        return study::rehearse(terminal, &start.job, start.out.as_deref(), &Trainer::Cluster(command));
    }
    let data = open_data(&start.job)?;
    let topology = start.topology_for(&data)?;
    terminal.stop_on_hangup()?;
    let run = terminal.watching("rounds", |watch| {
        Cluster::new(command, &topology, &start.job.settings).watch(watch).train_unlisted(data)
    })?;
    start.finish(terminal, run)
}

pub(super) fn node(
    terminal: &Terminal,
    name: &str,
    key: &Path,
    supervised: bool,
    training: Training,
    options: NodeOptions,
) -> Result<()> {
    let file_stem = training.job.job.as_deref().and_then(Path::file_stem).unwrap_or_default().display().to_string();
    let mut start = Start::new(training)?;
    if start.job.is_study() {
        let out = |node: &str| start.out.unwrap_or_else(|| Path::new(DEFAULT_OUT).join(format!("{node}-{file_stem}")));
        return study::node(terminal, &start.job, name, &Key::open(key)?, &options, out);
    }
    let topology = start.topology.take().map_or_else(|| open_topology(&start.job), Ok)?;
    let node = Node::new(&topology, name, Key::open(key)?, &start.job.settings)
        .options(options)
        .dialect(start.job.dialect.clone());
    let node = match &start.out {
        Some(out) => node.checkpoints(out),
        None => node.checkpoints_under(DEFAULT_OUT.as_ref()),
    };
    let job = start.job.clone();
    let open = start.job.data.is_some().then_some(move || open_data(&job));
    let Ended { run, folder } = terminal.watching("rounds", |watch| {
        if let Some(out) = start.out.clone().filter(|_| supervised) {
            answer_to_parent(watch, out);
        }
        node.watch(watch).run_on(open)
    })?;
    start.out = folder;
    match &start.out {
        Some(out) if supervised => run.hand_over(out),
        _ => start.finish(terminal, run),
    }
}

pub(super) fn launch(terminal: &Terminal, graph: &GraphFlag, restarts: u32, command: &[OsString]) -> Result<()> {
    let topology = graph.options.open(&graph.topology)?;
    terminal.stop_on_hangup()?;
    Launch { topology: &topology, command, restarts, watch: terminal.stoppable() }.run()
}

fn answer_to_parent(watch: &Watch, out: PathBuf) {
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
        remove_scratch_of(&out);
        std::process::exit(130);
    });
    let watch = watch.clone();
    std::thread::spawn(move || {
        while terminal::print(format_args!("{} {}\n", watch.done(), watch.total())).is_ok() {
            std::thread::sleep(Duration::from_millis(250));
        }
    });
}
