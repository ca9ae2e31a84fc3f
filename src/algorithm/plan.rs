//! A job once set-up has resolved every default.

use crate::kernel::Extremes;
use crate::objective::{Loss, Penalty};
use crate::settings::{Average, Batch, Schedule, Settings, Step};
use serde::{Deserialize, Serialize};

/// What the nodes learn together in set-up. A smoothness that the method does not use is 0 or empty.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Facts {
    pub(crate) nodes: usize,
    /// Nodes that hold data.
    pub(crate) holders: usize,
    pub(crate) rows: u64,
    /// The features and the intercept.
    pub(crate) width: usize,
    /// The length of w: `width` for each output.
    pub(crate) dimension: usize,
    /// The largest shard against an even share of the rows.
    pub(crate) load: f64,
    /// Stored entries a row.
    pub(crate) row_entries: f64,
    /// The mean and the greatest ‖x‖².
    pub(crate) mean_energy: f64,
    pub(crate) max_energy: f64,
    /// The smoothness of the shares' sum, and the greatest of one share. Neither includes the penalty.
    pub(crate) smoothness: f64,
    pub(crate) share_smoothness: f64,
    /// Each share's smoothness in node order, known to the hub alone.
    pub(crate) worker_smoothness: Vec<f64>,
    /// The smoothness of the shares' sum along each coordinate.
    pub(crate) coordinate_smoothness: Vec<f64>,
    /// J and its gradient's norm at w = 0.
    pub(crate) start_objective: f64,
    pub(crate) start_gradient: f64,
    /// Whether the shards' gradients differ by far more than a random split would make them.
    pub(crate) unlike_shards: bool,
    /// The mixing matrix's, without the eigenvalue 1.
    pub(crate) spectrum: Extremes,
}

impl Facts {
    /// L: the smoothness of J.
    pub(super) fn pooled(&self, settings: &Settings) -> f64 {
        self.smoothness + settings.l2.unwrap_or(0.0)
    }

    /// The greatest smoothness of a local objective on a graph.
    pub(super) fn local(&self, settings: &Settings) -> f64 {
        self.nodes as f64 * self.share_smoothness + settings.l2.unwrap_or(0.0)
    }

    /// The smoothness that a step on `rows` drawn rows meets, with `load` times a fair share of the objective.
    pub(super) fn drawn(&self, settings: &Settings, rows: f64, load: f64) -> f64 {
        let curvature = settings.loss.map_or(1.0, Loss::step_curvature);
        // Under a steep loss no single row may be allowed to overshoot.
        let steep = settings.loss.is_some_and(Loss::is_steep);
        let one_row =
            curvature * if steep { f64::max(2.0 * self.mean_energy, 0.5 * self.max_energy) } else { self.mean_energy };
        load * (one_row / rows + (1.0 - 1.0 / rows) * self.smoothness) + settings.l2.unwrap_or(0.0)
    }
}

/// Sets the step unless the user did.
pub(super) fn default_step(settings: &mut Settings, step: Step) {
    if matches!(settings.step, None | Some(Step::Auto)) {
        settings.step = Some(step);
    }
}

/// A step that starts at `first` and dies down as fast as the penalty allows.
pub(super) fn falling_step(settings: &Settings, first: f64) -> Step {
    if settings.l2 > Some(0.0) { Step::Decay(first) } else { Step::Sqrt(first) }
}

/// The step of round 1, once it is set.
pub(super) fn first_step(settings: &Settings) -> f64 {
    settings.step.map_or(1.0, |step| step.at(1, settings.l2.unwrap_or(0.0)))
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    /// With every default that the method uses filled in. The fields below repeat those that all methods read.
    pub(crate) settings: Settings,
    pub(crate) facts: Facts,
    pub(crate) penalty: Penalty,
    pub(crate) batch: Batch,
    pub(crate) average: Average,
    pub(crate) schedule: Schedule,
    pub(crate) rounds: u64,
    pub(crate) seed: u64,
    step: Step,
}

impl Plan {
    pub(crate) fn new(settings: Settings, facts: Facts) -> Self {
        Self {
            penalty: Penalty { l2: settings.l2.unwrap_or(0.0), l1: settings.l1.unwrap_or(0.0) },
            batch: settings.batch.unwrap_or(Batch::Full),
            average: settings.average.unwrap_or(Average::Last),
            schedule: settings.schedule.unwrap_or(Schedule::Always),
            rounds: resolved(settings.rounds),
            seed: resolved(settings.seed),
            step: resolved(settings.step),
            settings,
            facts,
        }
    }

    #[inline]
    pub(crate) fn step(&self, round: u64) -> f64 {
        self.step.at(round, self.penalty.l2)
    }

    /// The smoothness Lₘ of each worker's part of J, on the hub.
    pub(crate) fn worker_smoothness(&self) -> impl Iterator<Item = f64> + '_ {
        self.facts.worker_smoothness.iter().map(|share| share + self.penalty.l2 / self.facts.holders as f64)
    }
}

/// A setting that the method's `prepare` or `tune` has filled.
#[inline]
pub(super) fn resolved<T>(setting: Option<T>) -> T {
    setting.expect("defaults are filled before the rounds")
}
