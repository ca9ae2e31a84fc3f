//! `auto`: Newton's method where its Hessian is cheap or its standard errors are wanted, and otherwise L-BFGS.

use super::lbfgs;
use super::newton::{self, NewtonOptions};
use crate::algorithm::method::Configured;
use crate::algorithm::{Method, Needs, Options, Problem};
use crate::base::error::Result;
use crate::base::limits;
use crate::objective::Loss;
use crate::settings::{Algorithm, Settings};

/// Up to here a Hessian has 1 MB, and its few rounds cost less than the hundreds that L-BFGS may take.
pub const CHEAP_PARAMETERS: usize = 500;

pub(in crate::algorithm) const METHOD: Method =
    Method { read: |settings| Ok(Box::new(AutoOptions(NewtonOptions::read(settings)?))), ..newton::METHOD };

struct AutoOptions(NewtonOptions);

impl Options for AutoOptions {
    fn settings(&self) -> Settings {
        self.0.settings()
    }

    fn configure(&self, problem: &Problem) -> Result<Configured> {
        let most = if problem.penalty.is_zero() { limits::NEWTON_PARAMETERS } else { CHEAP_PARAMETERS };
        let suits_newton = problem.loss.is_some_and(Loss::is_convex) && problem.stats.dimension <= most;
        Ok(match suits_newton || self.0.needs_newton() {
            true => Configured { chosen: Some(Algorithm::Newton), ..self.0.configure(problem)? },
            false => Configured { chosen: Some(Algorithm::Lbfgs), ..lbfgs::configure(problem)? },
        })
    }

    fn needs(&self) -> Needs {
        lbfgs::NEEDS
    }
}
