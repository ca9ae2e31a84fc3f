//! Newton's method: a descent to the optimum, after which with no penalty the Hessian gives standard errors.

use super::descent::{Descent, Outcome};
use super::design::Design;
use super::frame::{self, Answer, Solver};
use super::negative_binomial;
use super::separation::Inquiry;
use super::variances;
use crate::algorithm::method::Configured;
use crate::algorithm::{Family, Method, Needs, Options, Plan, Problem, Verdict};
use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use crate::base::record::{Recorded, Value};
use crate::data::Words;
use crate::kernel::Symmetric;
use crate::objective::{Likelihood, Link, Loss};
use crate::settings::{Batch, Key, Settings};
use std::sync::Arc;

pub(in crate::algorithm) const METHOD: Method = Method {
    family: Family::Tree,
    batch: Batch::Full,
    takes: &[&[Key::L1, Key::Robust, Key::Cluster, Key::Reference]],
    read: |settings| Ok(Box::new(NewtonOptions::read(settings)?)),
};

pub(super) struct NewtonOptions {
    robust: bool,
    cluster: Option<Words>,
    references: Option<Vec<Words>>,
    has_own_loss: bool,
}

impl NewtonOptions {
    pub(super) fn read(settings: &Settings) -> Result<Self> {
        let options = Self {
            robust: settings.robust == Some(true),
            cluster: settings.cluster.clone(),
            references: settings.reference.clone(),
            has_own_loss: settings.loss.is_some_and(Loss::is_for_newton_alone),
        };
        let is_unpenalized = settings.l2 == Some(0.0) && settings.l1.is_none_or(|l1| l1 == 0.0);
        ensure!(
            is_unpenalized || !options.is_robust() && options.references.is_none(),
            "--robust, --cluster and --reference are for a fit with no penalty; add --l2 0"
        );
        Ok(options)
    }

    /// Whether it asks for something that no other method gives.
    pub(super) fn needs_newton(&self) -> bool {
        self.is_robust() || self.references.is_some() || self.has_own_loss
    }

    fn is_robust(&self) -> bool {
        self.robust || self.cluster.is_some()
    }
}

impl Options for NewtonOptions {
    fn settings(&self) -> Settings {
        Settings {
            robust: self.robust.then_some(true),
            cluster: self.cluster.clone(),
            reference: self.references.clone(),
            ..Settings::default()
        }
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let (Some(loss), Some(features)) = (problem.loss, problem.features) else {
            bail!("newton needs a Hessian, which an objective of your own does not give; use lbfgs");
        };
        ensure!(loss.is_convex(), "newton needs a convex loss, and {loss} is not; use --algorithm lbfgs");
        let dimension = problem.stats.dimension;
        ensure!(
            dimension <= limits::NEWTON_PARAMETERS,
            "{dimension} parameters are above newton's limit of {}; use --algorithm lbfgs",
            limits::NEWTON_PARAMETERS
        );
        let is_softmax = loss.description().link == Link::Softmax;
        let is_unpenalized = problem.penalty.is_zero();
        let design = match is_unpenalized {
            true => Some(Arc::new(Design::new(features, is_softmax, self.references.as_deref().unwrap_or_default())?)),
            false => None,
        };
        let is_one_model = is_softmax || dimension == problem.stats.width;
        let has_errors = is_unpenalized && loss.description().likelihood.is_some() && is_one_model;
        let errors = match (has_errors, self.is_robust()) {
            (true, true) => Errors::Robust,
            (true, false) if features.schema.input.is_sample() => Errors::Robust,
            (true, false) => Errors::Classical,
            (false, true) => {
                bail!(
                    "--robust and --cluster are for losses with a likelihood, such as squared, logistic, poisson and softmax, without --one-vs-rest"
                )
            }
            (false, false) => Errors::None,
        };
        if let (Some(Likelihood::NegativeBinomial), Some(design)) = (loss.description().likelihood, &design) {
            return Ok(negative_binomial::configured(design.clone(), errors == Errors::Robust));
        }
        Ok(frame::configured(100, move |_| Newton {
            phase: Phase::Descent,
            descent: Descent::default(),
            design: design.clone(),
            errors,
        }))
    }

    fn needs(&self) -> Needs {
        Needs { long_rounds: true, ..Needs::default() }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Errors {
    None,
    Classical,
    Robust,
}

enum Phase {
    Descent,
    /// The descent has ended with this Hessian, and one more round sums the spread of the rows' gradients.
    Sandwich {
        hessian: Symmetric,
        is_confirmed: bool,
    },
    /// There is no fit, and further descents find which columns are to blame.
    Inquiry(Inquiry),
}

struct Newton {
    phase: Phase,
    descent: Descent,
    /// None under a penalty.
    design: Option<Arc<Design>>,
    errors: Errors,
}

/// One record with the descent's fields, and those of the phase.
impl Recorded for Newton {
    fn to_value(&self) -> Value {
        let descent = self.descent.to_value();
        match &self.phase {
            Phase::Descent => descent,
            Phase::Sandwich { hessian, is_confirmed } => {
                descent.with("final_hessian", hessian.to_value()).with("is_doubtful", (!is_confirmed).to_value())
            }
            Phase::Inquiry(inquiry) => descent.with("inquiry", inquiry.to_value()),
        }
    }

    fn load(&mut self, mut value: Value) -> Option<()> {
        let hessian: Symmetric = value.take_or_default("final_hessian")?;
        let is_doubtful: bool = value.take_or_default("is_doubtful")?;
        self.phase = match value.take_or_default("inquiry")? {
            Some(inquiry) => Phase::Inquiry(inquiry),
            None if hessian.entries.is_empty() => Phase::Descent,
            None => Phase::Sandwich { hessian, is_confirmed: !is_doubtful },
        };
        self.descent.load(value)
    }
}

impl Solver for Newton {
    const SECOND_ORDER: bool = true;

    fn decide(&mut self, plan: &Plan, answer: Answer) -> Result<Verdict> {
        match std::mem::replace(&mut self.phase, Phase::Descent) {
            Phase::Descent => self.descend(plan, answer),
            Phase::Sandwich { hessian, is_confirmed } => {
                self.conclude(plan, &hessian, Some(&answer.losses.matrix), is_confirmed)
            }
            Phase::Inquiry(inquiry) => self.inquire(plan, inquiry, answer),
        }
    }

    fn estimate(&self) -> &[f64] {
        &self.descent.search.from.weights
    }
}

impl Newton {
    fn descend(&mut self, plan: &Plan, answer: Answer) -> Result<Verdict> {
        let is_last = answer.is_last;
        match self.descent.advance(plan, self.design.as_deref(), answer)? {
            Outcome::Next(verdict) => Ok(verdict),
            Outcome::End { hessian, is_confirmed } if self.errors == Errors::Robust => {
                self.phase = Phase::Sandwich { hessian, is_confirmed };
                Ok(self.descent.basis.request(self.estimate().to_vec(), true))
            }
            Outcome::End { hessian, is_confirmed } => self.conclude(plan, &hessian, None, is_confirmed),
            Outcome::Separation => {
                let inquiry = Inquiry::new(plan, self.unpenalized(), &self.descent);
                self.try_next_columns(plan, inquiry, is_last)
            }
        }
    }

    fn unpenalized(&self) -> &Design {
        self.design.as_deref().expect("only a fit with no penalty can separate")
    }

    fn inquire(&mut self, plan: &Plan, inquiry: Inquiry, answer: Answer) -> Result<Verdict> {
        let is_last = answer.is_last;
        let outcome = self.descent.advance(plan, self.design.as_deref(), answer);
        inquiry.check(plan, self.unpenalized(), &self.descent)?;
        match outcome {
            Ok(Outcome::Next(verdict)) if !is_last => {
                self.phase = Phase::Inquiry(inquiry);
                Ok(verdict)
            }
            _ => self.try_next_columns(plan, inquiry, is_last),
        }
    }

    fn try_next_columns(&mut self, plan: &Plan, mut inquiry: Inquiry, is_last: bool) -> Result<Verdict> {
        if is_last {
            return Err(inquiry.by_drift());
        }
        self.descent = inquiry.next_descent(plan, self.unpenalized())?;
        self.phase = Phase::Inquiry(inquiry);
        Ok(self.descent.basis.request(plan.stats.starting_weights(), false))
    }

    fn conclude(
        &self,
        plan: &Plan,
        hessian: &Symmetric,
        spread: Option<&Symmetric>,
        is_confirmed: bool,
    ) -> Result<Verdict> {
        let fit = match (&self.design, self.errors) {
            (Some(design), Errors::Classical | Errors::Robust) => {
                Some(variances::fit(plan, design, &self.descent, hessian, spread)?)
            }
            _ => None,
        };
        Ok(match fit {
            Some(fit) => Verdict::concluded(fit, is_confirmed),
            None if is_confirmed => Verdict::Converged(None),
            None => Verdict::Stalled(None),
        })
    }
}
