//! Output, logs, progress and signals.

use super::args::{Cli, LogFormat};
use crate::base::error::{At, Result};
use crate::base::watch::Watch;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use serde::Serialize;
use signal_hook::consts::{SIGINT, SIGTERM};
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use tracing_subscriber::{filter::Targets, prelude::*};

pub(super) struct Terminal {
    pub(super) json: bool,
    bar: ProgressBar,
    /// Whether a signal ends the process on the spot: always, but for the first during [`Terminal::watching`].
    abrupt: Arc<AtomicBool>,
    watch: Watch,
}

/// Standard error, with the bar kept below the lines.
struct AboveBar(ProgressBar);

impl Write for AboveBar {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.suspend(|| io::stderr().write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A reader that has gone, as `head` does, is no error.
pub(super) fn printed(result: io::Result<()>) -> Result<()> {
    result
        .or_else(|cause| if cause.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(cause) })
        .at("standard output")
}

pub(super) fn print(text: impl Display) -> Result<()> {
    printed(write!(io::stdout(), "{text}"))
}

/// A line on standard error.
pub(super) fn remark(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

impl Terminal {
    pub(super) fn new(cli: &Cli) -> Result<Self> {
        let this =
            Self { json: cli.json, bar: ProgressBar::hidden(), abrupt: Arc::new(true.into()), watch: Watch::default() };
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_shutdown(signal, 130, this.abrupt.clone()).at("signals")?;
            signal_hook::flag::register(signal, this.abrupt.clone()).at("signals")?;
            signal_hook::flag::register(signal, this.watch.stop_flag()).at("signals")?;
        }
        let bar = this.bar.clone();
        let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(move || AboveBar(bar.clone()));
        let lines = match cli.log_format {
            LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(Targets::new().with_target("peeropt", cli.log_level)).init();
        Ok(this)
    }

    /// Lets SIGHUP ask the work to stop, unless `nohup` has set it to be ignored.
    pub(super) fn stop_on_hangup(&self) -> Result<()> {
        #[cfg(unix)]
        {
            let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
            let ignored =
                status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
            if ignored.is_none_or(|signals| signals & 1 == 0) {
                signal_hook::flag::register(signal_hook::consts::SIGHUP, self.watch.stop_flag()).at("signals")?;
            }
        }
        Ok(())
    }

    /// From now on the first signal stops this watch, and a second ends the process.
    pub(super) fn stoppable(&self) -> &Watch {
        self.abrupt.store(false, Relaxed);
        &self.watch
    }

    /// Runs `work` with a bar that counts its `unit`s. The first signal asks it to stop, and a second ends the process.
    pub(super) fn watching<T>(&self, unit: &str, work: impl FnOnce(&Watch) -> Result<T>) -> Result<T> {
        let style = format!("{{spinner}} {{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{elapsed}}");
        self.bar.set_style(ProgressStyle::with_template(&style).at("progress bar")?);
        self.bar.set_draw_target(ProgressDrawTarget::stderr());
        let watch = self.stoppable();
        let (running, ended) = mpsc::channel::<()>();
        let result = std::thread::scope(|scope| {
            scope.spawn(move || {
                while ended.recv_timeout(Duration::from_millis(150)) == Err(mpsc::RecvTimeoutError::Timeout) {
                    self.bar.set_length(self.watch.total());
                    self.bar.set_position(self.watch.done());
                    self.bar.tick();
                }
            });
            let _running = running;
            work(watch)
        });
        self.bar.finish_and_clear();
        result
    }

    /// Prints `value` as JSON, or `text`.
    pub(super) fn show(&self, value: &impl Serialize, text: impl Display) -> Result<()> {
        if self.json { print(serde_json::to_string(value).at("JSON")? + "\n") } else { print(text) }
    }

    pub(super) fn wrote(&self, paths: &[PathBuf]) -> Result<()> {
        let names: Vec<String> = paths.iter().map(|path| path.display().to_string()).collect();
        self.show(
            &serde_json::json!({ "files": names }),
            format_args!("wrote {}\n", crate::base::text::listed(&names, 4)),
        )
    }
}

pub(super) fn notes(notes: &[String]) {
    notes.iter().for_each(|note| remark(format_args!("note: {note}")));
}
