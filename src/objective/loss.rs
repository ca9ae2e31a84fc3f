//! Every loss: its name, and below it its one [`Definition`].

use super::description::{Definition, Description, LabelSums, Labels, Likelihood, Link, Scored, Shape};
use crate::base::spelling::named;
use crate::kernel::exp;

named! {
    /// The loss of one row, with z = w·x and, for two classes, y = ±1.
    Loss {
        /// max(0, 1 − yz): a support vector machine.
        Hinge = "hinge",
        /// max(0, 1 − yz)².
        SquaredHinge = "squared-hinge",
        /// ln(1 + exp(−yz)).
        Logistic = "logistic",
        /// ½(z − y)², for a quantity.
        Squared = "squared" | "gaussian",
        /// ½(σ(z) − y)² with y = 0 or 1; not convex.
        SigmoidSquared = "sigmoid-squared",
        /// Cross-entropy over three or more classes.
        Softmax = "softmax",
        /// exp(z) − yz, less its least value, for a count y.
        Poisson = "poisson",
        /// Poisson's estimates, with errors that allow for any multiple of its variance.
        QuasiPoisson = "quasi-poisson" | "quasipoisson",
        /// For counts with the variance μ + μ²/θ, where θ is estimated.
        NegativeBinomial = "negative-binomial",
        /// The logistic loss, also for a formula's cbind(successes, failures).
        Binomial = "binomial",
        /// Cox's partial likelihood, for a formula's Surv().
        Cox = "cox",
    }
}

/// Evaluates `$work` with `$chosen` as the loss's definition.
///
/// Three losses start from Poisson's, row by row. Two of them are no such sum in the end, and have files of their own.
macro_rules! with_definition {
    ($loss:expr, $chosen:ident => $work:expr) => {
        with_definition!($loss, $chosen => $work; Hinge, SquaredHinge, Logistic, Squared, SigmoidSquared, Softmax, Binomial)
    };
    ($loss:expr, $chosen:ident => $work:expr; $($name:ident),*) => {
        match $loss {
            $(Loss::$name => {
                type $chosen = $crate::objective::loss::$name;
                $work
            })*
            Loss::Poisson | Loss::QuasiPoisson | Loss::NegativeBinomial | Loss::Cox => {
                type $chosen = $crate::objective::loss::Poisson;
                $work
            }
        }
    };
}
pub(super) use with_definition;

impl Loss {
    #[inline(always)]
    pub(crate) fn description(self) -> &'static Description {
        match self {
            Self::QuasiPoisson => &QUASI_POISSON,
            Self::NegativeBinomial => &NEGATIVE_BINOMIAL,
            Self::Cox => &COX,
            _ => with_definition!(self, Chosen => &Chosen::DESCRIPTION),
        }
    }

    /// Whether only `newton` fits it.
    pub(crate) fn is_for_newton_alone(self) -> bool {
        matches!(
            self.description().likelihood,
            Some(Likelihood::QuasiPoisson | Likelihood::NegativeBinomial | Likelihood::Partial)
        )
    }

    /// Whether its value is the sum of its [`Definition`] over the rows, which the reference solver relies on.
    pub(crate) fn is_sum_over_rows(self) -> bool {
        !matches!(self.description().likelihood, Some(Likelihood::NegativeBinomial | Likelihood::Partial))
    }

    /// Whether the errors rest on an estimated dispersion, which makes the tests Student's.
    pub(crate) fn estimates_dispersion(self) -> bool {
        self.has_dispersion() || self.description().likelihood == Some(Likelihood::QuasiPoisson)
    }

    /// Whether its slope is continuous, so that the gradient falls to 0 at the optimum.
    pub(crate) fn is_smooth(self) -> bool {
        self.description().shape != Shape::Cornered
    }

    pub(crate) fn is_convex(self) -> bool {
        self.description().shape != Shape::NotConvex
    }

    /// See [`Likelihood::has_dispersion`].
    pub(crate) fn has_dispersion(self) -> bool {
        self.description().likelihood.is_some_and(Likelihood::has_dispersion)
    }
}

#[inline(always)]
pub(super) fn sigmoid(z: f64) -> f64 {
    // Below e⁻⁶⁰⁰ the product with a step and a row would be subnormal, which is very slow.
    1.0 / (1.0 + exp((-z).clamp(-600.0, 600.0)))
}

#[inline(always)]
pub(super) fn softplus(z: f64) -> f64 {
    z.max(0.0) + libm::log1p(exp(-z.abs()))
}

/// How far the margin yz falls short of 1.
#[inline(always)]
fn shortfall(row: Scored) -> f64 {
    (1.0 - row.y * row.z).max(0.0)
}

/// It has no curvature, but a step of 1/‖x‖² moves a margin by its whole width.
pub(super) struct Hinge;

impl Definition for Hinge {
    const DESCRIPTION: Description = Description {
        labels: Labels::TwoClasses,
        link: Link::Margin,
        shape: Shape::Cornered,
        curvature: 1.0,
        is_steep: false,
        can_separate: false,
        likelihood: None,
        ratio_name: None,
        refines_constant: false,
        liblinear_solver: Some("L2R_L1LOSS_SVC_DUAL"),
        model_format: 1,
    };

    #[inline(always)]
    fn value(row: Scored) -> f64 {
        let shortfall = shortfall(row);
        if shortfall < row.rounding {
            0.5 * shortfall * shortfall / row.rounding
        } else {
            shortfall - 0.5 * row.rounding
        }
    }

    #[inline(always)]
    fn slope(row: Scored) -> f64 {
        match shortfall(row) {
            0.0 => 0.0,
            shortfall if shortfall < row.rounding => -row.y * shortfall / row.rounding,
            _ => -row.y,
        }
    }

    fn second_derivative(_: f64, _: f64) -> f64 {
        0.0
    }

    fn stiffness(_: Scored) -> f64 {
        1.0
    }

    fn best_constant(sums: LabelSums) -> f64 {
        f64::from(sums.labels > 0.0) - f64::from(sums.labels < 0.0) - sums.offsets / sums.rows
    }
}

pub(super) struct SquaredHinge;

impl Definition for SquaredHinge {
    const DESCRIPTION: Description = Description {
        labels: Labels::TwoClasses,
        link: Link::Margin,
        shape: Shape::PartlyFlat,
        curvature: 2.0,
        is_steep: true,
        can_separate: false,
        likelihood: None,
        ratio_name: None,
        refines_constant: false,
        liblinear_solver: Some("L2R_L2LOSS_SVC"),
        model_format: 1,
    };

    #[inline(always)]
    fn value(row: Scored) -> f64 {
        shortfall(row) * shortfall(row)
    }

    #[inline(always)]
    fn slope(row: Scored) -> f64 {
        -2.0 * row.y * shortfall(row)
    }

    fn second_derivative(_: f64, slope: f64) -> f64 {
        2.0 * f64::from(slope != 0.0)
    }

    fn stiffness(_: Scored) -> f64 {
        1.0
    }

    fn best_constant(sums: LabelSums) -> f64 {
        Squared::best_constant(sums)
    }
}

pub(super) struct Logistic;

impl Definition for Logistic {
    const DESCRIPTION: Description = Description {
        labels: Labels::TwoClasses,
        link: Link::Logit,
        shape: Shape::StrictlyConvex,
        curvature: 0.25,
        is_steep: false,
        can_separate: true,
        likelihood: Some(Likelihood::Categorical),
        ratio_name: Some("odds ratio"),
        refines_constant: true,
        liblinear_solver: Some("L2R_LR"),
        model_format: 1,
    };

    #[inline(always)]
    fn value(Scored { z, y, .. }: Scored) -> f64 {
        softplus(-y * z)
    }

    #[inline(always)]
    fn slope(Scored { z, y, .. }: Scored) -> f64 {
        -y * sigmoid(-y * z)
    }

    fn second_derivative(_: f64, slope: f64) -> f64 {
        slope.abs() * (1.0 - slope.abs())
    }

    fn stiffness(_: Scored) -> f64 {
        1.0
    }

    fn best_constant(sums: LabelSums) -> f64 {
        libm::log((sums.rows + sums.labels) / (sums.rows - sums.labels)) - sums.offsets / sums.rows
    }
}

pub(super) struct Squared;

impl Definition for Squared {
    const DESCRIPTION: Description = Description {
        labels: Labels::Quantity,
        link: Link::Identity,
        shape: Shape::StrictlyConvex,
        curvature: 1.0,
        is_steep: true,
        can_separate: false,
        likelihood: Some(Likelihood::Normal),
        ratio_name: None,
        refines_constant: false,
        liblinear_solver: Some("L2R_L2LOSS_SVC"),
        model_format: 1,
    };

    #[inline(always)]
    fn value(Scored { z, y, .. }: Scored) -> f64 {
        0.5 * (z - y) * (z - y)
    }

    #[inline(always)]
    fn slope(Scored { z, y, .. }: Scored) -> f64 {
        z - y
    }

    fn second_derivative(_: f64, _: f64) -> f64 {
        1.0
    }

    fn stiffness(_: Scored) -> f64 {
        1.0
    }

    fn best_constant(sums: LabelSums) -> f64 {
        (sums.labels - sums.offsets) / sums.rows
    }
}

pub(super) struct SigmoidSquared;

impl Definition for SigmoidSquared {
    const DESCRIPTION: Description = Description {
        labels: Labels::TwoClasses,
        link: Link::Logit,
        shape: Shape::NotConvex,
        curvature: 0.0771,
        is_steep: false,
        can_separate: true,
        likelihood: None,
        ratio_name: None,
        refines_constant: false,
        liblinear_solver: Some("L2R_LR"),
        model_format: 1,
    };

    #[inline(always)]
    fn value(Scored { z, y, .. }: Scored) -> f64 {
        0.5 * sigmoid(-y * z) * sigmoid(-y * z)
    }

    #[inline(always)]
    fn slope(Scored { z, y, .. }: Scored) -> f64 {
        let miss = sigmoid(-y * z);
        -y * miss * miss * (1.0 - miss)
    }

    fn second_derivative(_: f64, _: f64) -> f64 {
        0.0
    }

    fn stiffness(_: Scored) -> f64 {
        1.0
    }

    fn best_constant(sums: LabelSums) -> f64 {
        Logistic::best_constant(sums)
    }
}

/// Its link joins a row's scores. Along any one of them, with the others held, it is the logistic loss.
pub(super) struct Softmax;

impl Definition for Softmax {
    const DESCRIPTION: Description = Description {
        labels: Labels::ManyClasses,
        link: Link::Softmax,
        shape: Shape::StrictlyConvex,
        curvature: 0.5,
        is_steep: false,
        can_separate: true,
        likelihood: Some(Likelihood::Categorical),
        ratio_name: Some("odds ratio"),
        refines_constant: false,
        liblinear_solver: Some("L2R_LR"),
        model_format: 1,
    };

    #[inline(always)]
    fn value(row: Scored) -> f64 {
        Logistic::value(row)
    }

    #[inline(always)]
    fn slope(row: Scored) -> f64 {
        Logistic::slope(row)
    }

    fn second_derivative(z: f64, slope: f64) -> f64 {
        Logistic::second_derivative(z, slope)
    }

    fn stiffness(_: Scored) -> f64 {
        1.0
    }

    fn best_constant(sums: LabelSums) -> f64 {
        libm::log((sums.rows + sums.labels) / (2.0 * sums.rows))
    }
}

pub(super) struct Poisson;

impl Definition for Poisson {
    const DESCRIPTION: Description = Description {
        labels: Labels::Counts,
        link: Link::Log,
        shape: Shape::StrictlyConvex,
        curvature: 1.0,
        is_steep: true,
        can_separate: true,
        likelihood: Some(Likelihood::Poisson),
        ratio_name: Some("rate ratio"),
        refines_constant: false,
        liblinear_solver: None,
        model_format: 2,
    };

    #[inline(always)]
    fn value(Scored { z, y, .. }: Scored) -> f64 {
        if y > 0.0 { (exp(z) - y) - y * (z - libm::log(y)) } else { exp(z) }
    }

    #[inline(always)]
    fn slope(Scored { z, y, .. }: Scored) -> f64 {
        exp(z) - y
    }

    fn second_derivative(z: f64, _: f64) -> f64 {
        exp(z)
    }

    fn stiffness(Scored { z, y, .. }: Scored) -> f64 {
        // About twice the mean that a fit gives the row.
        y + exp(z)
    }

    fn best_constant(sums: LabelSums) -> f64 {
        libm::log(sums.labels / sums.offsets)
    }
}

const QUASI_POISSON: Description =
    Description { likelihood: Some(Likelihood::QuasiPoisson), model_format: 3, ..Poisson::DESCRIPTION };

const NEGATIVE_BINOMIAL: Description =
    Description { likelihood: Some(Likelihood::NegativeBinomial), model_format: 3, ..Poisson::DESCRIPTION };

const COX: Description = Description {
    labels: Labels::Events,
    likelihood: Some(Likelihood::Partial),
    ratio_name: Some("hazard ratio"),
    model_format: 3,
    ..Poisson::DESCRIPTION
};

/// The logistic loss of a share y of successes, less its least value.
pub(super) struct Binomial;

impl Definition for Binomial {
    const DESCRIPTION: Description = Description {
        labels: Labels::Shares,
        likelihood: Some(Likelihood::Binomial),
        liblinear_solver: None,
        model_format: 3,
        ..Logistic::DESCRIPTION
    };

    #[inline(always)]
    fn value(Scored { z, y, .. }: Scored) -> f64 {
        let part = |share: f64, z: f64| if share > 0.0 { share * (softplus(z) + libm::log(share)) } else { 0.0 };
        part(y, -z) + part(1.0 - y, z)
    }

    #[inline(always)]
    fn slope(Scored { z, y, .. }: Scored) -> f64 {
        (1.0 - y) * sigmoid(z) - y * sigmoid(-z)
    }

    fn second_derivative(z: f64, _: f64) -> f64 {
        sigmoid(z) * sigmoid(-z)
    }

    fn stiffness(_: Scored) -> f64 {
        1.0
    }

    fn best_constant(sums: LabelSums) -> f64 {
        libm::log(sums.labels / (sums.rows - sums.labels)) - sums.offsets / sums.rows
    }
}
