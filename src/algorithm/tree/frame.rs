//! The rounds of a method over the tree. Every node evaluates its rows at one point; the root's [`Solver`] picks the next.

use crate::algorithm::machine::Progress;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Fit, Inbox, Machine, Next, Plan, Request, Summing, Traffic, Verdict};
use crate::base::binary::Digest;
use crate::base::error::Result;
use crate::base::record::{Recorded, recorded};
use crate::codec::{Format, Message};
use crate::kernel::{Symmetric, is_finite};
use crate::objective::{Axis, Expansion, SecondOrder, ThetaRequest, ThetaSums};
use crate::settings::Step;

/// The root's side of a method.
pub(super) trait Solver: Recorded + Send + Sync + 'static {
    /// Whether the nodes sum a matrix besides the value and the gradient.
    const SECOND_ORDER: bool;

    fn decide(&mut self, plan: &Plan, answer: Answer) -> Result<Verdict>;
    /// The best point so far; empty before the first round.
    fn estimate(&self) -> &[f64];

    /// Only a solver for the negative binomial has one.
    fn first_theta(&self) -> Option<ThetaRequest> {
        None
    }
}

/// The sum over all nodes that a solver asked for. It lacks the penalty.
pub(super) struct Answer {
    pub(super) weights: Vec<f64>,
    /// Its value is infinite if anything in it overflowed, as it may after too long a step.
    pub(super) losses: Expansion,
    /// Under the negative binomial, and otherwise zeros.
    pub(super) theta_sums: ThetaSums,
    /// No round may follow.
    pub(super) is_last: bool,
}

struct Rounds<S> {
    cx: Context,
    /// It acts on the root alone.
    solver: S,
    request: Request,
    axes: Vec<Axis>,
    theta: Option<ThetaRequest>,
    /// The solver has ended the rounds, and whether it did so short of the optimum.
    converged: bool,
    stalled: bool,
    fit: Option<Fit>,
    progress: Progress,
}

recorded!(Rounds<S> {
    "method": solver, "request": request, "converged": converged, "fit": fit, "progress": progress,
    "axes": axes, "stalled": stalled, "theta": theta,
} skip { cx });

pub(super) fn configured<S: Solver>(
    last_round: u64,
    new: impl Fn(&Context) -> S + Send + Sync + 'static,
) -> Configured {
    let start = move |cx: Context| -> Box<dyn Machine> {
        let dimension = cx.plan.stats.dimension;
        let matrix = if S::SECOND_ORDER { Symmetric::entries_for(dimension) } else { 0 };
        let solver = new(&cx);
        Box::new(Rounds {
            theta: solver.first_theta(),
            solver,
            request: Request { weights: cx.start(), spread: false },
            axes: Vec::new(),
            stalled: false,
            converged: false,
            fit: None,
            progress: Progress { message_length: matrix + dimension + 1, ..Progress::default() },
            cx,
        })
    };
    // Every search starts with the whole step.
    Configured { last_round: Some(last_round), ..Configured::new(Step::Constant(1.0), Box::new(start)) }
}

impl<S: Solver> Summing for Rounds<S> {
    fn term(&self) -> Vec<f64> {
        let Request { weights, spread } = &self.request;
        let matrix = if *spread { SecondOrder::GradientSpread } else { SecondOrder::Hessian };
        if let Some(theta) = self.theta {
            let (expansion, sums) = self.cx.objective.expand_with_theta(weights, matrix, theta, &self.axes);
            return [expansion.into_numbers(), sums.into_numbers().to_vec()].concat();
        }
        self.cx.objective.expand(weights, S::SECOND_ORDER.then_some(matrix), &self.axes).into_numbers()
    }

    fn question(&self) -> Digest {
        Digest::of(&(&self.request, &self.axes, S::SECOND_ORDER, self.theta))
    }

    fn sizes(&self) -> Vec<f64> {
        let stats = &self.cx.plan.stats;
        let value = if stats.start_objective.is_normal() { stats.start_objective.abs() } else { 1.0 };
        let mut columns: Vec<f64> = stats.coordinate_smoothness.iter().map(|smoothness| smoothness.sqrt()).collect();
        for axis in &self.axes {
            columns[axis.coordinate] = axis.curvature.sqrt();
        }
        let factor = if self.request.spread { value } else { 1.0 };
        let matrix_rows = if S::SECOND_ORDER { columns.len() } else { 0 };
        let sizes = Expansion {
            value,
            gradient: columns.iter().map(|column| column * value.sqrt()).collect(),
            matrix: Symmetric::from_fn(matrix_rows, |i, j| factor * columns[i] * columns[j]),
        };
        let of_theta = self.theta.iter().flat_map(|_| [value.max(1.0); ThetaSums::NUMBERS]);
        sizes.into_numbers().into_iter().chain(of_theta).collect()
    }

    fn decide(&mut self, mut sum: Vec<f64>) -> Result<Verdict> {
        let plan = &self.cx.plan;
        let overflows = !is_finite(&sum);
        let theta_sums = self.theta.map(|_| ThetaSums::split_from(&mut sum)).unwrap_or_default();
        let mut losses = Expansion::from_numbers(sum, plan.stats.dimension);
        if overflows {
            losses.value = f64::INFINITY;
        }
        let is_last = self.progress.round + 1 >= plan.rounds;
        self.solver.decide(plan, Answer { weights: self.request.weights.clone(), losses, theta_sums, is_last })
    }

    fn follow(&mut self, verdict: Verdict) -> bool {
        let dimension = self.cx.plan.stats.dimension;
        let fits = |vector: &[f64]| vector.len() == dimension && is_finite(vector);
        let axis_fits = |axis: &Axis| axis.coordinate < dimension && fits(&axis.direction);
        let is_stalled = matches!(verdict, Verdict::Stalled(_));
        match verdict {
            Verdict::Next(request) if fits(&request.weights) => {
                self.request = request;
                self.axes.clear();
            }
            Verdict::NextAlong(request, axes) if fits(&request.weights) && axes.iter().all(axis_fits) => {
                self.request = request;
                self.axes = axes;
            }
            Verdict::Converged(fit) | Verdict::Stalled(fit) if fit.as_ref().is_none_or(|fit| fits(&fit.variances)) => {
                self.converged = true;
                self.stalled = is_stalled;
                self.fit = fit;
            }
            Verdict::NextWithTheta(request, axes, theta)
                if fits(&request.weights) && axes.iter().all(axis_fits) && theta.theta > 0.0 =>
            {
                self.request = request;
                self.axes = axes;
                self.theta = Some(theta);
            }
            Verdict::Concluded { fit, details, is_confirmed }
                if fits(&fit.variances) && details.covariance.len() == Symmetric::entries_for(dimension) =>
            {
                self.converged = true;
                self.stalled = !is_confirmed;
                self.fit = Some(Fit { details, ..fit });
            }
            _ => return false,
        }
        self.progress.round += 1;
        true
    }
}

impl<S: Solver> Machine for Rounds<S> {
    fn advance(&mut self, _: Inbox, _: &mut Message, until: u64) -> Next {
        match self.progress.round {
            _ if self.stalled => Next::Stalled,
            _ if self.converged => Next::Converged,
            round if round >= self.cx.plan.rounds => Next::Finished,
            round if round >= until => Next::Pause,
            _ => Next::Sum,
        }
    }

    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn accepts(&self, _: Format) -> bool {
        false
    }

    fn estimate(&self) -> Option<Vec<f64>> {
        let best = self.solver.estimate();
        self.cx.is_root.then(|| if best.is_empty() { self.cx.start() } else { best.to_vec() })
    }

    fn checked(&mut self, cost: Traffic) {
        self.progress.traffic.add(cost, 1);
    }

    fn summing(&mut self) -> Option<&mut dyn Summing> {
        Some(self)
    }

    fn fit(&self) -> Option<&Fit> {
        self.fit.as_ref()
    }
}
