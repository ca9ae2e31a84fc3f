//! `auto`: Newton's method where its Hessian is cheap or its standard errors are wanted, and otherwise L-BFGS.

use super::{lbfgs, newton};
use crate::algorithm::Method;
use crate::base::limits;
use crate::objective::Loss;
use crate::settings::Algorithm;

/// Up to here a Hessian has 1 MB, and its few rounds cost less than the hundreds that L-BFGS may take.
const CHEAP_PARAMETERS: usize = 500;

pub(in crate::algorithm) const METHOD: Method = Method {
    prepare: |settings| newton::prepare(settings).map(|_| lbfgs::NEEDS),
    configure: |settings, problem| {
        let most = if problem.penalty.is_zero() { limits::NEWTON_PARAMETERS } else { CHEAP_PARAMETERS };
        let only_newton = settings.robust.is_some() || settings.reference.is_some();
        if only_newton || problem.loss.is_some_and(Loss::is_convex) && problem.stats.dimension <= most {
            settings.algorithm = Some(Algorithm::Newton);
            newton::configure(settings, problem)
        } else {
            settings.algorithm = Some(Algorithm::Lbfgs);
            lbfgs::configure(settings, problem)
        }
    },
    ..newton::METHOD
};
