use crate::base::error::{Result, ensure};

/// What only a simulator can do. None of it changes the rounds, though a target ends them.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, serde::Serialize)]
#[non_exhaustive]
#[command(next_help_heading = "Measuring")]
pub struct Measuring {
    /// Measure every N rounds; 0 for no trace and no reference optimum [default: spaced to cost little]
    #[arg(long, value_name = "N")]
    pub eval_every: Option<u64>,
    /// Stop at the first measured round with objective − optimum below this
    #[arg(long, value_name = "EPS", allow_negative_numbers = true)]
    pub target_gap: Option<f64>,
    /// Estimate a deployment's wall time, with this one-way delay on each link
    #[arg(long, value_name = "MS", allow_negative_numbers = true)]
    pub latency: Option<f64>,
    /// Estimate a deployment's wall time, with this rate out of each node
    #[arg(long, value_name = "MBIT/S", allow_negative_numbers = true)]
    pub bandwidth: Option<f64>,
}

impl Measuring {
    pub(crate) fn check(&self) -> Result<()> {
        for (flag, value) in [("target-gap", self.target_gap), ("bandwidth", self.bandwidth)] {
            ensure!(value.is_none_or(|value| value.is_finite() && value > 0.0), "--{flag} must be a number above 0");
        }
        ensure!(
            self.latency.is_none_or(|value| value.is_finite() && value >= 0.0),
            "--latency must be a number of at least 0"
        );
        ensure!(
            self.target_gap.is_none() || self.eval_every != Some(0),
            "--target-gap needs the measurements that --eval-every 0 turns off"
        );
        Ok(())
    }
}
