//! The commands that do not train.

use super::args::{GraphFlag, JobFlags, SweepFlags, TopologyCommand, open_data, open_topology};
use super::terminal::{self, Terminal};
use super::training::DEFAULT_OUT;
use crate::advise::Question;
use crate::base::error::{Error, Result, ensure, input};
use crate::base::files;
use crate::model::Description;
use crate::review::{AuditReview, JobReview};
use crate::secure::Policy;
use crate::sim::describe_table;
use crate::{
    Address, Data, Dialect, Experiment, Inspection, Key, Model, PredictOptions, Relay, Sweep, Topology, TopologyOptions,
};
use serde_json::json;
use std::path::{Path, PathBuf};

pub(super) fn init(
    terminal: &Terminal,
    graph: &GraphFlag,
    out: &Path,
    base_port: u16,
    relay: Option<Address>,
) -> Result<()> {
    let topology = graph.options.open(&graph.topology)?;
    let topology = match relay {
        Some(relay) => crate::net::init_with_relay(&topology, relay, base_port, out)?,
        None => crate::init(&topology, base_port, out)?,
    };
    terminal::notes(topology.notes());
    terminal.wrote(&[out.join("topology.toml"), out.join("keys")])
}

pub(super) fn relay(topology: &str, key: &Path, listen: Option<Address>) -> Result<()> {
    let topology = Topology::open(topology, &TopologyOptions { undirected: true, ..TopologyOptions::default() })?;
    listen.into_iter().fold(Relay::new(&topology, Key::open(key)?), Relay::listen).run()
}

pub(super) fn keygen(terminal: &Terminal, out: &Path) -> Result<()> {
    ensure!(!out.exists(), "{} exists already, and a key is never overwritten", out.display());
    let key = Key::generate();
    key.save(out)?;
    terminal.show(&json!({ "peer_id": key.peer_id() }), key.peer_id() + "\n")
}

pub(super) fn split(terminal: &Terminal, job: JobFlags, out: &Path) -> Result<()> {
    let mut job = job.merged_with_entries()?;
    if let Some(model) = job.entries.iter().find(|entry| entry.describe.is_none()) {
        job.settings = model.settings.or(&job.settings)?;
    }
    let data = open_data(&job)?;
    let topology = if job.topology.is_some() { open_topology(&job) } else { data.topology(&job.settings) }?;
    terminal.wrote(&crate::write_shards(&topology, data, &job.settings, out)?)
}

pub(super) fn topology(terminal: &Terminal, command: TopologyCommand) -> Result<()> {
    match command {
        TopologyCommand::Generate { source, out, options } => {
            let topology = options.open(&source)?;
            topology.save(&out)?;
            terminal::notes(topology.notes());
            terminal.wrote(&[out])
        }
        TopologyCommand::Inspect { source, weights, options } => {
            let facts = options.open(&source)?.inspect(weights)?;
            terminal.show(&facts, &facts)
        }
    }
}

pub(super) fn inspect(terminal: &Terminal, job: JobFlags) -> Result<()> {
    let job = job.merged_with_entries()?;
    let topology = job.topology.as_ref().map(|_| open_topology(&job)).transpose()?;
    let data = open_data(&job)?;
    let show = |description: &Description| {
        terminal.show(&json!({ "description": description }), description.readings() + &description.remarks())
    };
    let described = describe_table(&data, &job.settings);
    if job.is_study() {
        return show(
            &described?.ok_or_else(|| input!("{} is no table; inspect it without the study's file", data.source))?,
        );
    }
    // A column that cannot be described is refused below, if the job uses it.
    let description = described.ok().flatten();
    match Inspection::with(description.clone(), data, topology.as_ref(), &job.settings) {
        Ok(inspection) => terminal.show(&inspection, &inspection),
        Err(error) => description.iter().filter(|_| !terminal.json).try_for_each(show).and(Err(error)),
    }
}

pub(super) fn advise(terminal: &Terminal, question: Question, flags: JobFlags, out: Option<PathBuf>) -> Result<()> {
    let out = match out {
        Some(folder) if folder.is_dir() || folder.extension().is_none() => folder.join("job.toml"),
        out => out.unwrap_or_else(|| Path::new(DEFAULT_OUT).join("advised.toml")),
    };
    let given = flags.job.clone();
    let job = flags.merged()?;
    let inputs: Vec<&Path> = job.data.iter().chain(&job.topology).map(Path::new).chain(given.as_deref()).collect();
    keep_inputs(&out, &inputs)?;
    let topology = open_topology(&job)?;
    let data = open_data(&job)?;
    let mut advice = terminal.watching("trials", |watch| question.ask(&topology, &data, &job.settings, watch))?;
    if let Some(best) = advice.best() {
        files::write(&out, &best.job_file(out.parent().unwrap_or(&out)).to_toml()?)?;
        advice.job = Some(out);
    }
    terminal.show(&advice, &advice)
}

pub(super) fn generate(terminal: &Terminal, data: &str, out: &Path) -> Result<()> {
    ensure!(
        Data::is_synthetic(data),
        "--data must describe a synthetic set, such as synthetic:rows=1000,features=50,rho2=0.1"
    );
    Data::open(data, &Dialect::default())?.save(out)?;
    terminal.wrote(&[out.to_owned()])
}

fn open_model(path: &Path) -> Result<Model> {
    Model::open(if path.is_dir() { path.join("model.json") } else { path.to_owned() })
}

fn keep_inputs(out: &Path, inputs: &[&Path]) -> Result<()> {
    let same = |input: &&Path| out.is_file() && input.canonicalize().ok() == out.canonicalize().ok();
    ensure!(!inputs.iter().any(same), "--out {} would overwrite an input", out.display());
    Ok(())
}

pub(super) fn predict(
    terminal: &Terminal,
    model: &Path,
    data: &Path,
    out: Option<PathBuf>,
    options: &PredictOptions,
    dialect: &Dialect,
) -> Result<()> {
    out.as_ref().map_or(Ok(()), |out| keep_inputs(out, &[model, data]))?;
    let predictions = open_model(model)?.predict(Data::open(data, dialect)?, options)?;
    terminal::notes(&predictions.metrics.notes);
    match out {
        None if !terminal.json => {
            terminal::printed(predictions.write_csv(std::io::stdout().lock()))?;
            terminal::remark(&predictions.metrics);
            Ok(())
        }
        _ => {
            out.map_or(Ok(()), |out| predictions.save(out))?;
            terminal.show(&predictions.metrics, format_args!("{}\n", predictions.metrics))
        }
    }
}

pub(super) fn export(terminal: &Terminal, model: &Path, out: &Path) -> Result<()> {
    keep_inputs(out, &[model])?;
    terminal::notes(&open_model(model)?.export_liblinear(out)?);
    terminal.wrote(&[out.to_owned()])
}

pub(super) fn sweep(terminal: &Terminal, sweep: Sweep, name: &Path, flags: SweepFlags) -> Result<()> {
    let out = flags.out.unwrap_or_else(|| Path::new(DEFAULT_OUT).join(name.file_stem().unwrap_or_default()));
    let sweep = flags.seeds.into_iter().fold(sweep, Sweep::seeds);
    let sweep = flags.engine.into_iter().fold(sweep, Sweep::engine);
    let sweep = sweep.data(flags.data);
    let ended = match flags.part {
        Some(part) => terminal
            .watching("runs", |watch| sweep.run_part(part, out, watch))
            .and_then(|summary| terminal.show(&summary, &summary)),
        None => terminal
            .watching("runs", |watch| sweep.run(out, watch))
            .and_then(|summary| terminal.show(&summary, &summary)),
    };
    if ended == Err(Error::Interrupted) {
        terminal::remark("the finished runs are kept; the same command resumes");
    }
    ended
}

pub(super) fn reproduce(terminal: &Terminal, name: Option<String>, print: bool, flags: SweepFlags) -> Result<()> {
    match name.as_deref().map(Experiment::find).transpose()? {
        Some(experiment) if print => terminal::print(experiment.text),
        Some(experiment) => sweep(terminal, experiment.sweep(), experiment.name.as_ref(), flags),
        None => {
            let titles: serde_json::Map<_, _> =
                Experiment::ALL.iter().map(|one| (one.name.to_owned(), one.title().into())).collect();
            terminal.show(
                &titles,
                Experiment::ALL.iter().map(|one| format!("{:<20}{}\n", one.name, one.title())).collect::<String>(),
            )
        }
    }
}

pub(super) fn review(terminal: &Terminal, job: JobFlags, name: Option<&str>, policy: Option<&Path>) -> Result<()> {
    let job = job.merged_with_entries()?;
    let policy = policy.map(Policy::open).transpose()?;
    let review = JobReview::new(&open_topology(&job)?, &job, open_data(&job)?, name, policy.as_ref())?;
    terminal.show(&review, &review)?;
    review.verdict()
}

pub(super) fn review_audit(terminal: &Terminal, audit: &Path) -> Result<()> {
    let review = AuditReview::open(audit)?;
    terminal.show(&review, &review)
}
