//! The terms in which a loss describes itself. Code that treats losses differently asks these, and never names a loss.

/// Nothing here has a default, so a new loss does not compile until it has answered every question.
pub(crate) struct Description {
    pub(crate) labels: Labels,
    pub(crate) link: Link,
    pub(crate) shape: Shape,
    /// The bound on the second derivative in z, which default steps come from, for a row whose stiffness is 1.
    pub(crate) curvature: f64,
    /// Whether the slope grows with z, so that too long a step makes the iterates explode.
    pub(crate) is_steep: bool,
    /// Whether it only nears its least value as z grows, so that with no penalty there may be no optimum.
    pub(crate) can_separate: bool,
    /// The distribution whose negative log-likelihood it is. With one, its Hessian gives standard errors.
    pub(crate) likelihood: Option<Likelihood>,
    /// What exp(weight) is called, if it means anything.
    pub(crate) ratio_name: Option<&'static str>,
    /// Whether, with offsets, the best constant model has no closed form and is found by Newton steps.
    pub(crate) refines_constant: bool,
    /// The solver that a classifier is exported to LIBLINEAR as, if its format can say this loss.
    pub(crate) liblinear_solver: Option<&'static str>,
    /// The first format of `model.json` that knew it.
    pub(crate) model_format: u32,
}

/// What a loss can fit.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Labels {
    /// Or more, each against the rest.
    TwoClasses,
    /// Three or more, in one model.
    ManyClasses,
    /// Any number, or two classes as ±1.
    Quantity,
    /// Numbers of at least 0.
    Counts,
    /// The share of successes in a row's trials.
    Shares,
    /// Whether a row's time at risk ends in an event.
    Events,
}

impl Labels {
    pub(crate) fn are_classes(self) -> bool {
        match self {
            Self::TwoClasses | Self::ManyClasses => true,
            Self::Quantity | Self::Counts | Self::Shares | Self::Events => false,
        }
    }
}

/// What a row's score z stands for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Link {
    /// Only its sign means anything.
    Margin,
    /// The log-odds of the positive class.
    Logit,
    /// The logarithm of its class's probability, up to a constant that all classes share.
    Softmax,
    /// The expected label.
    Identity,
    /// The logarithm of the expected label.
    Log,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    /// Convex, with a slope that jumps.
    Cornered,
    /// Convex and smooth, but flat for some scores, so that rows enter and leave the Hessian.
    PartlyFlat,
    StrictlyConvex,
    NotConvex,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Likelihood {
    Normal,
    Categorical,
    Poisson,
    QuasiPoisson,
    NegativeBinomial,
    Binomial,
    /// Cox's.
    Partial,
}

impl Likelihood {
    /// Whether the loss is in the labels' own units, and gives their variance.
    pub(crate) fn has_dispersion(self) -> bool {
        self == Self::Normal
    }

    /// A row's log-likelihood under a model that fits it exactly, where that does not depend on a dispersion.
    pub(crate) fn saturated(self, label: f64, weight: f64) -> f64 {
        let times_log = |factor: f64, x: f64| if factor > 0.0 { factor * libm::log(x) } else { 0.0 };
        match self {
            Self::Poisson if label > 0.0 => weight * (label * libm::log(label) - label - libm::lgamma(label + 1.0)),
            Self::Binomial => {
                let successes = (weight * label).round();
                let failures = weight - successes;
                let ways = libm::lgamma(weight + 1.0) - libm::lgamma(successes + 1.0) - libm::lgamma(failures + 1.0);
                ways + times_log(successes, label) + times_log(failures, 1.0 - label)
            }
            _ => 0.0,
        }
    }

    /// −2 times the log-likelihood of a fit to so many `rows`, given the sum of their [`Self::saturated`]. A
    /// quasi-likelihood has none.
    pub(crate) fn misfit(self, deviance: f64, saturated: f64, rows: f64) -> Option<f64> {
        match self {
            Self::Normal => Some(rows * (libm::log(std::f64::consts::TAU * deviance / rows) + 1.0)),
            Self::QuasiPoisson => None,
            Self::Categorical | Self::Poisson | Self::NegativeBinomial | Self::Binomial | Self::Partial => {
                Some(deviance - 2.0 * saturated)
            }
        }
    }
}

/// One row as a loss sees it.
#[derive(Clone, Copy)]
pub(super) struct Scored {
    /// w·x, with the offset.
    pub(super) z: f64,
    /// The label; ±1 for two classes.
    pub(super) y: f64,
    /// The width over which a corner is rounded; 0 except in the reference solver.
    pub(super) rounding: f64,
}

/// Weighted sums over all rows.
#[derive(Clone, Copy)]
pub(super) struct LabelSums {
    pub(super) rows: f64,
    /// For a class, each label is 1 in it and −1 outside.
    pub(super) labels: f64,
    /// Under a log link, of the offsets' exponentials.
    pub(super) offsets: f64,
}

/// All that there is to say about one loss.
pub(super) trait Definition {
    const DESCRIPTION: Description;

    fn value(row: Scored) -> f64;
    /// The derivative in z.
    fn slope(row: Scored) -> f64;
    /// The second derivative in z, given the first. It is asked only of convex losses.
    fn second_derivative(z: f64, slope: f64) -> f64;
    /// By how much a row's second derivative may exceed the curvature, given its label and its score at w = 0.
    fn stiffness(row: Scored) -> f64;
    /// The score of the best model that ignores the features.
    fn best_constant(sums: LabelSums) -> f64;
}
