use crate::base::error::Result;
use crate::link::{OnFailure, Timeouts};
use crate::node::CheckpointInterval;
use crate::secure::Policy;
use crate::topology::Address;
use std::path::PathBuf;

/// How one real node runs. None of it changes the model of a run in which no node is given up.
#[derive(Clone, Debug, Default, clap::Args)]
#[non_exhaustive]
#[command(next_help_heading = "Network")]
pub struct NodeOptions {
    /// Listen here, not at the node's address in the topology file
    #[arg(long, value_name = "HOST:PORT")]
    pub listen: Option<Address>,
    /// When a neighbour stays silent: wait (then checkpoint and exit 3) or continue without it [default: wait]
    #[arg(long, ignore_case = true, hide_possible_values = true, value_name = "wait|continue")]
    pub on_failure: Option<OnFailure>,
    /// How long a neighbour may be silent; one that is slow but alive is not [default: 120]
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    pub peer_timeout: Option<f64>,
    /// How long to wait for a neighbour to start [default: --peer-timeout if that is given, else 3600]
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    pub start_timeout: Option<f64>,
    /// Set the folder's checkpoints and results aside, into earlier-N/, and start anew; give it to every node, once
    #[arg(long)]
    pub fresh: bool,
    /// Rounds between checkpoints; 0 for none [default: 1000, or 10 seconds, as far as they cost little]
    #[arg(long, value_name = "ROUNDS")]
    pub checkpoint_every: Option<u64>,
    /// Refuse any job without --secure, before anything about the rows is sent
    #[arg(long)]
    pub require_secure: bool,
    /// This site's own rules, in TOML; a job that breaks them is refused before anything about the rows is sent
    #[arg(long, value_name = "FILE")]
    pub policy: Option<PathBuf>,
    /// Add a JSON line to this file for each message sent, with all of it that is not masked
    #[arg(long, value_name = "FILE")]
    pub audit: Option<PathBuf>,
    /// Serve Prometheus metrics here
    #[arg(long, value_name = "HOST:PORT")]
    pub metrics: Option<Address>,
}

impl NodeOptions {
    pub(super) fn policy(&self) -> Result<Policy> {
        let policy = self.policy.as_deref().map(Policy::open).transpose()?.unwrap_or_default();
        Ok(Policy { require_secure: policy.require_secure || self.require_secure, ..policy })
    }

    pub(super) fn on_failure(&self) -> OnFailure {
        self.on_failure.unwrap_or(OnFailure::Wait)
    }

    pub(super) fn timeouts(&self) -> Result<Timeouts> {
        Timeouts::given(self.peer_timeout, self.start_timeout)
    }

    /// None for no checkpoints.
    pub(super) fn checkpoint_interval(&self) -> Option<CheckpointInterval> {
        match self.checkpoint_every {
            Some(0) => None,
            Some(rounds) => Some(CheckpointInterval { rounds, is_given: true, bytes: 32 << 20 }),
            None => Some(CheckpointInterval { rounds: 1000, is_given: false, bytes: 8 << 20 }),
        }
    }
}
