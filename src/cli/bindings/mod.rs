//! What the Python package needs beyond the library's interface. It is no part of that interface, and may change.
//!
//! Keywords are parsed as the command's flags, so the two cannot drift.

pub mod peers;
pub mod sweeps;

use super::args::{JobFlags, open_topology};
use crate::base::error::{Error, Result};
use crate::base::mention::{Piece, pieces};
use crate::{
    Coefficient, Data, Dialect, JobFile, Measuring, Model, NodeOptions, PredictOptions, Run, Simulation, Topology,
};
use clap::error::ContextKind;
use clap::{Args, CommandFactory, Parser};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use tracing_subscriber::{
    filter::{Targets, dynamic_filter_fn},
    prelude::*,
};

pub use super::run_as;
pub use crate::algorithm::CHEAP_PARAMETERS;
pub use crate::data::RowSource;

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Flags {
    #[command(flatten)]
    job: JobFlags,
    #[command(flatten)]
    measuring: Measuring,
    #[command(flatten)]
    options: NodeOptions,
}

/// One flag.
#[derive(serde::Serialize)]
pub struct Keyword {
    flag: String,
    help: String,
    takes_value: bool,
    scope: Scope,
}

#[derive(Clone, Copy, serde::Serialize)]
#[serde(rename_all = "lowercase")]
enum Scope {
    Job,
    Simulate,
    Node,
}

pub fn keywords() -> Vec<Keyword> {
    let scopes = [
        (Scope::Simulate, Measuring::augment_args(clap::Command::new(""))),
        (Scope::Node, NodeOptions::augment_args(clap::Command::new(""))),
    ];
    let keyword = |flag: &clap::Arg| Keyword {
        flag: flag.get_long().unwrap_or_default().to_owned(),
        help: flag.get_help().map(ToString::to_string).unwrap_or_default(),
        takes_value: flag.get_action().takes_values(),
        scope: scopes
            .iter()
            .find(|(_, group)| group.get_arguments().any(|own| own.get_id() == flag.get_id()))
            .map_or(Scope::Job, |found| found.0),
    };
    Flags::command().get_arguments().map(keyword).collect()
}

/// The keyword for a setting, unless only the command has it.
pub fn keyword_for(setting: &str) -> Option<String> {
    const ARGUMENTS: [&str; 4] = ["out", "key", "name", "test"];
    static KEYWORDS: LazyLock<Vec<Keyword>> = LazyLock::new(keywords);
    let is_known = ARGUMENTS.contains(&setting)
        || peers::SETTINGS.contains(&setting)
        || KEYWORDS.iter().any(|keyword| keyword.flag == setting);
    is_known.then(|| setting.replace('-', "_"))
}

/// A message with its settings as keywords.
pub fn with_keywords(message: &str) -> String {
    let spell = |piece| match piece {
        Piece::Text(text) => text.to_owned(),
        Piece::Setting(name) => keyword_for(name).unwrap_or_else(|| format!("--{name}")),
    };
    pieces(message).into_iter().map(spell).collect()
}

/// What flags say, over any job file.
pub struct Call {
    pub job: JobFile,
    pub measuring: Measuring,
    pub options: NodeOptions,
}

impl Call {
    pub fn parse(flags: &[String]) -> Result<Self> {
        let Flags { job, measuring, options } = Flags::try_parse_from(flags).map_err(|error| {
            let mut text = error.render().to_string();
            // A keyword has no placeholder for its value.
            if let Some(usage) = error.get(ContextKind::InvalidArg).map(ToString::to_string) {
                text = text.replace(&usage, usage.split([' ', '[']).next().unwrap_or_default());
            }
            let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            Error::Input(cause.split_whitespace().collect::<Vec<_>>().join(" "))
        })?;
        Ok(Self { job: job.merged()?, measuring, options })
    }

    pub fn topology(&self) -> Result<Topology> {
        open_topology(&self.job)
    }
}

/// Only for a simulation without `secure`.
pub fn lend(source: Arc<dyn RowSource>, features: usize, labels: &[f64]) -> Result<Data> {
    Data::from_lent(source, features, labels)
}

/// Only for a simulation.
pub fn weighted(matrix: Data, weights: &[f64]) -> Result<Data> {
    matrix.weighted(weights)
}

pub fn with_decimal(table: Data, dialect: &Dialect) -> Data {
    table.with_decimal(dialect)
}

pub fn parse_model(json: &str) -> Result<Model> {
    Model::parse(json)
}

/// Its `coefficients` may be empty, and [`coefficients`] lists them.
pub fn train(simulation: Simulation, data: Data) -> Result<Run> {
    simulation.train_unlisted(data)
}

pub fn coefficients(run: &Run) -> Vec<Coefficient> {
    run.clone().listed().coefficients
}

pub fn pickle(run: &Run) -> Result<String> {
    run.to_parcel()
}

pub fn unpickle(text: &str) -> Result<Run> {
    Run::from_parcel(text)
}

pub fn without_labels() -> PredictOptions {
    PredictOptions { no_labels: true, ..PredictOptions::default() }
}

/// Sends warnings to standard error from now on, and with `progress` the rest of a node's log too.
pub fn log_to_standard_error(progress: bool) {
    static SHOWS_PROGRESS: AtomicBool = AtomicBool::new(false);
    SHOWS_PROGRESS.store(progress, Relaxed);
    let ours = Targets::new().with_target("peeropt", tracing::Level::INFO);
    let wanted = dynamic_filter_fn(|event, _| *event.level() <= tracing::Level::WARN || SHOWS_PROGRESS.load(Relaxed));
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_ansi(false).with_writer(std::io::stderr);
    // It fails only if this was done before.
    let _ = tracing_subscriber::registry().with(lines.with_filter(wanted)).with(ours).try_init();
}
