//! What a run leaves behind: its summary, its trace, its files and its page of plots.

mod attendance;
mod chart;
mod coefficients;
mod deviations;
mod drawing;
mod ending;
mod fit;
mod folder;
mod hub;
mod model_section;
mod page;
mod peers;
mod remarks;
mod run;
mod run_page;
mod summary;
mod text;
mod theory;
mod trace;

pub(crate) use chart::{Axis, Chart, Series};
pub(crate) use coefficients::aligned;
pub(crate) use drawing::{entries_by_coordinate, upload_events};
pub(crate) use ending::Ending;
pub use fit::FitSummary;
pub(crate) use folder::{COEFFICIENTS, MODEL, RESULTS};
pub use hub::{HubSummary, LagSummary, WorkerSummary};
pub(crate) use page::Page;
pub(crate) use peers::{PeerFolder, Recording, is_of_peers, rewrite_peers_page};
pub use run::Run;
pub(crate) use run::Sources;
pub(crate) use run_page::write as write_run_page;
pub use summary::{LinkOutage, Summary};
pub(crate) use text::{bytes, figure};
pub use theory::{Regime, Theory};
pub(crate) use trace::Measure;
pub use trace::TracePoint;
