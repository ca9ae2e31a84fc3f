//! What a run leaves behind: its summary, its trace, its files and its page of plots.

mod chart;
mod drawing;
mod folder;
mod page;
mod run;
mod run_page;
mod summary;
mod text;
mod theory;
mod trace;

pub(crate) use chart::{Axis, Chart, Series};
pub(crate) use drawing::{entries_by_coordinate, upload_events};
pub(crate) use page::Page;
pub use run::Run;
pub(crate) use run::Sources;
pub(crate) use run_page::write as write_run_page;
pub use summary::{HubSummary, LagSummary, Summary, WorkerSummary};
pub(crate) use text::{bytes, figure};
pub use theory::{Regime, Theory};
pub(crate) use trace::Measure;
pub use trace::TracePoint;
