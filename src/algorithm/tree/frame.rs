//! The rounds of a method over the tree. Every node evaluates its rows at one point; the root's [`Solver`] picks the next.

use crate::algorithm::machine::Progress;
use crate::algorithm::method::Configured;
use crate::algorithm::{Context, Fit, Inbox, Machine, Next, Plan, Request, Summing, Traffic, Verdict};
use crate::base::error::Result;
use crate::base::record::{Recorded, recorded};
use crate::codec::{Format, Message};
use crate::kernel::{Symmetric, is_finite};
use crate::objective::{Point, SecondOrder};
use crate::settings::Step;

/// The root's side of a method.
pub(super) trait Solver: Recorded + Send + Sync + 'static {
    /// Whether the nodes sum a matrix besides the value and the gradient.
    const SECOND_ORDER: bool;

    /// Takes J at the point that it asked for, and the matrix of the losses there if it is of the second order.
    fn decide(&mut self, plan: &Plan, point: Point, matrix: Symmetric) -> Result<Verdict>;
    /// The best point so far; empty before the first round.
    fn estimate(&self) -> &[f64];
}

struct Rounds<S> {
    cx: Context,
    /// It acts on the root alone.
    solver: S,
    request: Request,
    converged: bool,
    fit: Option<Fit>,
    progress: Progress,
}

recorded!(Rounds<S> {
    "method": solver, "request": request, "converged": converged, "fit": fit, "progress": progress,
} skip { cx });

pub(super) fn configured<S: Solver>(new: impl Fn(&Context) -> S + Send + Sync + 'static) -> Configured {
    let start = move |cx: Context| -> Box<dyn Machine> {
        let dimension = cx.plan.stats.dimension;
        let matrix = if S::SECOND_ORDER { Symmetric::entries_for(dimension) } else { 0 };
        Box::new(Rounds {
            solver: new(&cx),
            request: Request { weights: cx.zeros(), spread: false },
            converged: false,
            fit: None,
            progress: Progress { message_length: matrix + dimension + 1, ..Progress::default() },
            cx,
        })
    };
    // Every search starts with the whole step.
    Configured { step: Step::Constant(1.0), lag_test: None, start: Box::new(start) }
}

impl<S: Solver> Summing for Rounds<S> {
    /// The matrix, the gradient and the value, one after another.
    fn term(&self) -> Vec<f64> {
        let Request { weights, spread } = &self.request;
        let mut matrix = Symmetric::zeros(if S::SECOND_ORDER { weights.len() } else { 0 });
        if let Some(rows) = self.cx.objective.rows().filter(|_| S::SECOND_ORDER) {
            rows.add_second_order(
                if *spread { SecondOrder::GradientSpread } else { SecondOrder::Hessian },
                weights,
                &mut matrix,
            );
        }
        let mut gradient = self.cx.zeros();
        let value = self.cx.objective.evaluate(weights, 0.0, Some(&mut gradient));
        let mut term = matrix.entries;
        term.extend(gradient.into_iter().chain([value]));
        term
    }

    fn sizes(&self) -> Vec<f64> {
        let stats = &self.cx.plan.stats;
        let value = Some(stats.start_objective.abs()).filter(|value| value.is_normal()).unwrap_or(1.0);
        let columns: Vec<f64> = stats.coordinate_smoothness.iter().map(|smoothness| smoothness.sqrt()).collect();
        let factor = if self.request.spread { value } else { 1.0 };
        let mut sizes = Symmetric::from_fn(if S::SECOND_ORDER { columns.len() } else { 0 }, |i, j| {
            factor * columns[i] * columns[j]
        })
        .entries;
        sizes.extend(columns.iter().map(|column| column * value.sqrt()).chain([value]));
        sizes
    }

    fn decide(&mut self, mut sum: Vec<f64>) -> Result<Verdict> {
        let plan = &self.cx.plan;
        // A step so long that anything overflows is one that fails its test.
        let value = if is_finite(&sum) { sum[sum.len() - 1] } else { f64::INFINITY };
        sum.pop();
        let gradient = sum.split_off(sum.len() - plan.stats.dimension);
        let point = Point::new(self.request.weights.clone(), value, gradient, plan.penalty);
        self.solver.decide(plan, point, Symmetric { entries: sum })
    }

    fn follow(&mut self, verdict: Verdict) -> bool {
        let fits = |vector: &[f64]| vector.len() == self.cx.plan.stats.dimension && is_finite(vector);
        match verdict {
            Verdict::Next(request) if fits(&request.weights) => self.request = request,
            Verdict::Converged(fit) if fit.as_ref().is_none_or(|fit| fits(&fit.variances)) => {
                self.converged = true;
                self.fit = fit;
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
        self.cx.is_root.then(|| if best.is_empty() { self.cx.zeros() } else { best.to_vec() })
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
