//! The negative binomial's fit: Newton's descent in the weights and a Newton step in ln θ take turns.
//!
//! The two are nearly orthogonal, so few turns are needed. As in Venables and Ripley, "Modern Applied Statistics with S",
//! the errors and the null deviance take θ as known.

use super::descent::{Descent, Outcome};
use super::design::Design;
use super::frame::{self, Answer, Solver};
use super::separation::Inquiry;
use super::variances;
use crate::algorithm::method::Configured;
use crate::algorithm::{AtTheta, Fit, Plan, Verdict};
use crate::base::error::{Error, Result};
use crate::base::record::{Recorded, Value, recorded};
use crate::kernel::Symmetric;
use crate::objective::{ThetaRequest, ThetaSums};
use std::sync::Arc;

const MOST_ROUNDS: u64 = 400;
const FIRST_THETA: f64 = 1.0;
/// In ln θ.
const LONGEST_STEP: f64 = 2.0;
const PRECISION: f64 = 1e-10;
/// A step below this that is no shorter than the last is rounding.
const ROUNDING: f64 = 1e-6;
/// Beyond this, the counts cannot be told from Poisson's.
const GREATEST_THETA: f64 = 1e8;

/// Which sums the round under way is for.
#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Descent,
    Information,
    Spread,
    /// A descent over the intercept alone.
    Null,
}

impl Phase {
    const NAMES: [(Self, &str); 4] = [
        (Self::Descent, "descent"),
        (Self::Information, "information"),
        (Self::Spread, "spread"),
        (Self::Null, "null"),
    ];
}

impl Recorded for Phase {
    fn to_value(&self) -> Value {
        Self::NAMES
            .iter()
            .find(|(phase, _)| phase == self)
            .map_or(Value::Nothing, |(_, name)| Value::Text((*name).into()))
    }

    fn load(&mut self, value: Value) -> Option<()> {
        let wanted = String::from_value(value)?;
        Self::NAMES.iter().find(|(_, name)| *name == wanted).map(|&(phase, _)| *self = phase)
    }
}

struct NegativeBinomial {
    design: Arc<Design>,
    is_robust: bool,
    phase: Phase,
    descent: Descent,
    at_theta: AtTheta,
    last_step: f64,
    /// Where the last descent ended.
    weights: Vec<f64>,
    is_confirmed: bool,
    information: Symmetric,
    fit: Fit,
}

recorded!(NegativeBinomial {
    "phase": phase, "descent": descent, "at_theta": at_theta, "last_step": last_step, "weights": weights,
    "is_confirmed": is_confirmed, "information": information, "fit": fit,
} skip { design, is_robust });

pub(super) fn configured(design: Arc<Design>, is_robust: bool) -> Configured {
    frame::configured(MOST_ROUNDS, move |_| NegativeBinomial {
        design: design.clone(),
        is_robust,
        phase: Phase::Descent,
        descent: Descent::default(),
        at_theta: AtTheta { theta: FIRST_THETA, ..AtTheta::default() },
        last_step: 0.0,
        weights: Vec::new(),
        is_confirmed: false,
        information: Symmetric::default(),
        fit: Fit::default(),
    })
}

impl Solver for NegativeBinomial {
    const SECOND_ORDER: bool = true;

    fn decide(&mut self, plan: &Plan, answer: Answer) -> Result<Verdict> {
        let is_last = answer.is_last;
        let verdict = match self.phase {
            Phase::Descent => self.descend(plan, answer)?,
            Phase::Information if self.is_robust => {
                self.information = answer.losses.matrix;
                self.phase = Phase::Spread;
                self.descent.basis.request(self.weights.clone(), true)
            }
            Phase::Information => self.begin_null_model(plan, &answer.losses.matrix, None)?,
            Phase::Spread => self.begin_null_model(plan, &self.information.clone(), Some(&answer.losses.matrix))?,
            Phase::Null => self.descend_to_null_model(plan, answer)?,
        };
        let theta = ThetaRequest { theta: self.at_theta.theta, is_expected: self.phase == Phase::Information };
        match verdict {
            Verdict::Concluded { .. } => Ok(verdict),
            _ if is_last => Err(Error::Diverged(
                "the rounds ran out before θ was found; raise --rounds, or use --loss quasi-poisson".into(),
            )),
            Verdict::Next(request) => Ok(Verdict::NextWithTheta(request, Vec::new(), theta)),
            Verdict::NextAlong(request, axes) => Ok(Verdict::NextWithTheta(request, axes, theta)),
            _ => Ok(verdict),
        }
    }

    fn estimate(&self) -> &[f64] {
        &self.weights
    }

    fn first_theta(&self) -> Option<ThetaRequest> {
        Some(ThetaRequest { theta: FIRST_THETA, is_expected: false })
    }
}

impl NegativeBinomial {
    fn descend(&mut self, plan: &Plan, answer: Answer) -> Result<Verdict> {
        let sums = answer.theta_sums;
        self.is_confirmed = match self.descent.advance(plan, Some(&self.design), answer)? {
            Outcome::Next(verdict) => return Ok(verdict),
            Outcome::Separation => return Err(Inquiry::new(plan, &self.design, &self.descent).by_drift()),
            Outcome::End { is_confirmed, .. } => is_confirmed,
        };
        self.weights.clone_from(&self.descent.search.from.weights);
        let step = self.step_in_log_theta(sums);
        let is_rounding = step.abs() < ROUNDING && step.abs() >= self.last_step.abs();
        self.last_step = step;
        if step.abs() < PRECISION || is_rounding {
            self.at_theta =
                AtTheta { objective: self.descent.search.from.value, saturated: sums.saturated, ..self.at_theta };
            self.phase = Phase::Information;
        } else {
            self.at_theta.theta *= libm::exp(step);
            self.descent.restart();
        }
        if self.at_theta.theta > GREATEST_THETA {
            return Err(Error::Diverged(
                "θ grows without bound: the counts vary no more than Poisson's. Use --loss poisson".into(),
            ));
        }
        Ok(self.descent.basis.request(self.weights.clone(), false))
    }

    /// Newton's step where the likelihood is concave, and otherwise a long one uphill. One that turns back goes less far.
    fn step_in_log_theta(&self, ThetaSums { slope, curvature, .. }: ThetaSums) -> f64 {
        let longest = if slope * self.last_step < 0.0 { 0.7 * self.last_step.abs() } else { LONGEST_STEP };
        if curvature < 0.0 { (-slope / curvature).clamp(-longest, longest) } else { longest.copysign(slope) }
    }

    fn begin_null_model(
        &mut self,
        plan: &Plan,
        information: &Symmetric,
        spread: Option<&Symmetric>,
    ) -> Result<Verdict> {
        self.fit = variances::fit(plan, &self.design, &self.descent, information, spread)?;
        self.descent = Descent::without((0..self.design.terms.len()).collect());
        self.phase = Phase::Null;
        Ok(self.descent.basis.request(plan.stats.starting_weights(), false))
    }

    fn descend_to_null_model(&mut self, plan: &Plan, answer: Answer) -> Result<Verdict> {
        if let Outcome::Next(verdict) = self.descent.advance(plan, Some(&self.design), answer)? {
            return Ok(verdict);
        }
        let mut fit = std::mem::take(&mut self.fit);
        fit.details.at_theta = Some(AtTheta { null_objective: self.descent.search.from.value, ..self.at_theta });
        Ok(Verdict::concluded(fit, self.is_confirmed))
    }
}
