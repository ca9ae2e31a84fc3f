//! The round of a method over the spanning tree: every node's term is summed to the root, whose verdict goes to all.

use crate::base::binary::Digest;
use crate::base::error::Result;
use crate::base::record::recorded;
use crate::objective::{Axis, ThetaRequest};
use serde::{Deserialize, Serialize};

pub(crate) trait Summing: Send + Sync {
    /// This node's part of the round's sum. It is a function of the verdicts so far.
    fn term(&self) -> Vec<f64>;
    /// Of what this round asks for. With the rows and set-up's results, it decides the term.
    fn question(&self) -> Digest;
    /// About how large each number of the sum is, from totals alone.
    fn sizes(&self) -> Vec<f64>;
    /// On the root: what follows from the sum.
    fn decide(&mut self, sum: Vec<f64>) -> Result<Verdict>;
    /// Ends the round. False if the verdict does not fit the job.
    #[must_use]
    fn follow(&mut self, verdict: Verdict) -> bool;
}

/// Checkpoints hold it in flight, so variants may only be added, at the end.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Verdict {
    Next(Request),
    Converged(Option<Fit>),
    /// With the derivatives taken along these axes.
    NextAlong(Request, Vec<Axis>),
    /// The method can go no further, and could not confirm that this is the optimum.
    Stalled(Option<Fit>),
    /// `NextAlong`, under the negative binomial.
    NextWithTheta(Request, Vec<Axis>, ThetaRequest),
    /// `Converged` or `Stalled`, with the fit's details.
    Concluded {
        fit: Fit,
        details: Details,
        is_confirmed: bool,
    },
}

impl Verdict {
    pub(crate) fn concluded(mut fit: Fit, is_confirmed: bool) -> Self {
        Self::Concluded { details: std::mem::take(&mut fit.details), fit, is_confirmed }
    }
}

/// What the nodes sum in a round.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Request {
    pub(crate) weights: Vec<f64>,
    /// The spread of the rows' gradients, in place of the method's derivatives.
    pub(crate) spread: bool,
}

recorded!(Request { "weights": weights, "spread": spread });

/// What an unpenalized fit says of its own precision.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Fit {
    /// Of each weight in the file's units, an output's intercept after its features.
    pub(crate) variances: Vec<f64>,
    /// The weights that are held at 0 as the reference of a category or of the classes.
    pub(crate) references: Vec<usize>,
    /// Those that are held at 0 since their columns depend on others.
    pub(crate) dependent: Vec<usize>,
    pub(crate) dispersion: f64,
    pub(crate) robust: bool,
    /// They travel beside it, since its own encoding must stay. A run that an earlier release ended has none.
    #[serde(skip)]
    pub(crate) details: Details,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Details {
    /// Of the weights, as `variances` has them: the entries of a [`Symmetric`](crate::kernel::Symmetric).
    pub(crate) covariance: Vec<f64>,
    pub(crate) at_theta: Option<AtTheta>,
}

recorded!(Details { "covariance": covariance, "at_theta": at_theta });

/// The negative binomial's θ, and the means over the rows that depend on it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct AtTheta {
    pub(crate) theta: f64,
    pub(crate) objective: f64,
    pub(crate) null_objective: f64,
    pub(crate) saturated: f64,
}

recorded!(AtTheta { "theta": theta, "objective": objective, "null_objective": null_objective, "saturated": saturated });

recorded!(Fit {
    "variances": variances, "references": references, "dependent": dependent, "dispersion": dispersion, "robust": robust,
    "details": details,
});

impl Fit {
    /// With classical errors for a variance of `dispersion` times the one that was assumed.
    pub(crate) fn dispersed(mut self, dispersion: f64) -> Self {
        if !self.robust {
            self.variances.iter_mut().chain(&mut self.details.covariance).for_each(|entry| *entry *= dispersion);
        }
        Self { dispersion, ..self }
    }

    /// Whether this weight has an estimate.
    pub(crate) fn is_estimated(&self, place: usize) -> bool {
        !self.references.contains(&place) && !self.dependent.contains(&place)
    }

    /// The weights that were estimated.
    pub(crate) fn parameters(&self) -> usize {
        self.variances.len().saturating_sub(self.references.len() + self.dependent.len())
    }
}
