//! The command line: flags in, library calls, text out.

mod args;
#[allow(missing_docs)]
pub mod bindings;
mod study;
mod terminal;
mod tools;
mod training;

use crate::base::error::{At, Result};
use crate::kernel::Kernel;
use args::{Cli, Command, LogFormat};
use clap::Parser;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

/// The whole of the `peeropt` executable. Not part of the library's interface.
#[doc(hidden)]
pub fn run_command() -> ExitCode {
    run_as(None, std::env::args_os().collect()).into()
}

/// Returns the exit code. `cluster` starts its nodes with `executable`, or else with this process's own.
pub fn run_as(executable: Option<PathBuf>, arguments: Vec<OsString>) -> u8 {
    let cli = Cli::parse_from(arguments);
    let log_format = cli.log_format;
    match run(cli, executable) {
        Ok(()) => 0,
        Err(error) => {
            match log_format {
                LogFormat::Json if tracing::dispatcher::has_been_set() => {
                    tracing::error!(exit_code = error.exit_code(), "{error}")
                }
                _ => terminal::remark(format_args!("error: {error}")),
            }
            error.exit_code()
        }
    }
}

fn run(cli: Cli, executable: Option<PathBuf>) -> Result<()> {
    cli.kernel.unwrap_or(Kernel::Simd).select();
    rayon::ThreadPoolBuilder::new().num_threads(cli.threads.map_or(0, usize::from)).build_global().at("--threads")?;
    let terminal = terminal::Terminal::new(&cli)?;
    match cli.command {
        Command::Simulate { training, measuring } => training::simulate(&terminal, training, measuring),
        Command::Cluster { training, unmeasured } => {
            unmeasured.say_so();
            training::cluster(&terminal, training, executable)
        }
        Command::Node { name, key, supervised, training, options, unmeasured } => {
            unmeasured.say_so();
            training::node(&terminal, &name, &key, supervised, training, options)
        }
        Command::Launch { graph, restarts, command } => training::launch(&terminal, &graph, restarts, &command),
        Command::Review { audit: Some(audit), .. } => tools::review_audit(&terminal, &audit),
        Command::Review { policy, name, job, .. } => tools::review(&terminal, job, name.as_deref(), policy.as_deref()),
        Command::Relay { topology, key, listen } => tools::relay(&topology, &key, listen),
        Command::Init { graph, out, base_port, relay } => tools::init(&terminal, &graph, &out, base_port, relay),
        Command::Keygen { out } => tools::keygen(&terminal, &out),
        Command::Split { out, job } => tools::split(&terminal, job, &out),
        Command::Topology(command) => tools::topology(&terminal, command),
        Command::Inspect { job } => tools::inspect(&terminal, job),
        Command::Advise { question, out, job } => tools::advise(&terminal, question, job, out),
        Command::Generate { data, out } => tools::generate(&terminal, &data, &out),
        Command::Predict { model, data, out, options, dialect } => {
            tools::predict(&terminal, &model, &data, out, &options, &dialect)
        }
        Command::Export { model, out, format: args::ExportFormat::Liblinear } => tools::export(&terminal, &model, &out),
        Command::Sweep { file, options } => tools::sweep(&terminal, crate::Sweep::open(&file)?, &file, options),
        Command::Reproduce { name, print, options } => tools::reproduce(&terminal, name, print, options),
        Command::Report { folder } => terminal.wrote(&[crate::report(folder)?]),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut <Cli as clap::CommandFactory>::command(), "peeropt", &mut script);
            terminal::print(String::from_utf8_lossy(&script))
        }
    }
}
