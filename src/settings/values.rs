//! The values that settings take.

use crate::base::error::{Error, Result, bail};
use crate::base::limits;
use crate::base::random::{Purpose, Streams};
use crate::base::spelling::{count, kind_and_arguments, named, number, positive, probability, spelled};
use crate::base::text::{quoted, suggest};
use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

named! {
    /// The method of training. `docs/algorithms.md` gives each one's update and source.
    Algorithm {
        /// Graph: local stochastic steps and averaging with neighbours.
        Consensus = "consensus",
        /// Graph: reaches the exact optimum on unlike shards.
        ExactDiffusion = "exact-diffusion",
        /// Graph: gradient tracking; exact, also with mini-batches.
        Tracking = "tracking",
        /// Graph: exact, in the fewest rounds.
        Accelerated = "accelerated",
        /// Hub: gradient descent.
        Gd = "gd",
        /// Hub: stochastic gradient descent.
        Sgd = "sgd",
        /// Hub: a worker uploads only when its gradient has changed enough.
        LagWk = "lag-wk",
        /// Hub: the hub asks only the workers whose gradient may have changed enough.
        LagPs = "lag-ps",
        /// Hub: one worker a round, in turn.
        CyclicIag = "cyclic-iag",
        /// Hub: one worker a round, drawn by smoothness.
        SampledIag = "sampled-iag",
        /// Hub: whole gradients, withheld while they change little.
        CensoredGd = "censored-gd",
        /// Hub: only the entries that matter, with error correction.
        GdSec = "gd-sec",
        /// Hub: gd-sec with stochastic gradients.
        SgdSec = "sgd-sec",
        /// Hub: updates made of a few constant pieces.
        Cer = "cer",
        /// Tree: Newton's method; the pooled answer in about ten exchanges, and standard errors under --l2 0.
        Newton = "newton",
        /// Tree: limited-memory BFGS, for many features.
        Lbfgs = "lbfgs",
        /// newton or lbfgs, whichever fits the size; consensus for the hinge.
        Auto = "auto",
/// Graph: stochastic steps on a directed graph.
PushSum = "push-sum",
    }
}

named! {
    /// Which mean of a node's iterates is its result.
    Average {
        /// Round t has weight t.
        Weighted = "weighted",
        /// All rounds alike.
        Uniform = "uniform",
        /// No mean: the last iterate.
        Last = "last",
    }
}

impl Average {
    #[inline]
    pub(crate) fn weight(self, round: u64) -> f64 {
        match self {
            Self::Weighted => round as f64,
            Self::Uniform => 1.0,
            Self::Last => 0.0,
        }
    }
}

named! {
    /// What a hub sends its workers. The iterates are the same.
    Downlink {
        /// The sum of the last uploads, from which each worker repeats the hub's step.
        Sparse = "sparse",
        /// The whole model.
        Dense = "dense",
    }
}

named! {
    /// Which form of `cer` runs.
    CerForm {
        /// With error feedback.
        Feedback = "feedback",
        /// The paper's Algorithm 1, which barely learns.
        Paper = "paper",
    }
}

/// Which rounds communicate.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Schedule {
    /// `always`
    Always,
    /// `every:N`: the rounds that N divides.
    Every(u64),
    /// `random:P`: each round with probability P.
    Random(f64),
    /// `diminishing:C,P`: round t with probability C·t^(−P).
    Diminishing(f64, f64),
}

named! {
    /// How the simulator runs plain consensus.
    Engine {
        /// As real nodes do, to the bit.
        Default = "default",
        /// In the eigenbasis of the mixing matrix: the same to rounding, and a round's cost does not depend on the features.
        Spectral = "spectral",
    }
}

impl Schedule {
    /// The first of `rounds` that communicates. All nodes toss the same coins.
    #[inline(always)]
    pub(crate) fn first_exchange(self, seed: u64, mut rounds: RangeInclusive<u64>) -> Option<u64> {
        let coin = |round| Streams::new(seed, Purpose::Schedule, 0).at(round).unit();
        match self {
            Self::Always => Some(*rounds.start()),
            Self::Every(period) => Some(rounds.start().next_multiple_of(period)).filter(|round| rounds.contains(round)),
            Self::Random(chance) => rounds.find(|&round| coin(round) < chance),
            Self::Diminishing(factor, power) => {
                let chance = |round: u64| factor * libm::pow(round as f64, -power);
                // The chance only falls, so most coins are decided without the power.
                let at_most = 2.0 * chance(*rounds.start());
                rounds.find(|&round| coin(round) < at_most && coin(round) < chance(round))
            }
        }
    }
}

impl Schedule {
    /// The rounds from one exchange to the next if that is fixed, and otherwise 1.
    pub(crate) fn period(self) -> u64 {
        if let Self::Every(period) = self { period } else { 1 }
    }

    /// About how many of the first `rounds` communicate.
    pub(crate) fn exchanges(self, rounds: u64) -> f64 {
        let rounds = rounds as f64;
        match self {
            Self::Always => rounds,
            Self::Every(period) => rounds / period as f64,
            Self::Random(chance) => rounds * chance,
            Self::Diminishing(factor, power) => rounds * (factor * libm::pow(rounds / 2.0, -power)).min(1.0),
        }
    }
}

impl FromStr for Schedule {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let (kind, arguments) = kind_and_arguments(text);
        Ok(match (kind.as_str(), arguments.split_once(',')) {
            ("always", _) if arguments.is_empty() => Self::Always,
            ("every", None) => Self::Every(count(arguments, limits::ROUNDS as usize)? as u64),
            ("random", None) => Self::Random(probability(arguments)?),
            ("diminishing", Some((factor, power))) => {
                Self::Diminishing(positive(factor)?, number(power, "a power of at least 0", |p| p >= 0.0)?)
            }
            _ => bail!(
                "unknown schedule {}; {}",
                quoted(text),
                suggest(text, ["always", "every:N", "random:P", "diminishing:C,P"])
            ),
        })
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Always => f.write_str("always"),
            Self::Every(period) => write!(f, "every:{period}"),
            Self::Random(chance) => write!(f, "random:{chance}"),
            Self::Diminishing(factor, power) => write!(f, "diminishing:{factor},{power}"),
        }
    }
}

spelled!(Schedule);

/// The rows behind one gradient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Batch {
    /// This many, drawn with replacement.
    Rows(usize),
    /// `full`: all of the node's.
    Full,
}

impl FromStr for Batch {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        if text.trim().eq_ignore_ascii_case("full") {
            Ok(Self::Full)
        } else {
            count(text, limits::BATCH).map(Self::Rows)
        }
    }
}

impl fmt::Display for Batch {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Rows(rows) => write!(f, "{rows}"),
            Self::Full => f.write_str("full"),
        }
    }
}

spelled!(Batch);

/// The step length in round t, with μ the l2 weight.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Step {
    /// `auto`: one of the others, derived in set-up.
    Auto,
    /// The same in every round.
    Constant(f64),
    /// `inverse`: 1/(μt).
    Inverse,
    /// `sqrt:A`: A/√t.
    Sqrt(f64),
    /// `decay:G`: G/(1 + Gμt).
    Decay(f64),
}

impl Step {
    #[inline]
    pub(crate) fn at(self, round: u64, l2: f64) -> f64 {
        let t = round as f64;
        match self {
            Self::Auto => unreachable!("set-up resolves the step"),
            Self::Constant(step) => step,
            Self::Inverse => 1.0 / (l2 * t),
            Self::Sqrt(first) => first / t.sqrt(),
            Self::Decay(first) => first / (1.0 + first * l2 * t),
        }
    }
}

impl FromStr for Step {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let (kind, argument) = kind_and_arguments(text);
        Ok(match (kind.as_str(), argument) {
            ("auto", "") => Self::Auto,
            ("inverse", "") => Self::Inverse,
            ("sqrt", _) => Self::Sqrt(positive(argument)?),
            ("decay", _) => Self::Decay(positive(argument)?),
            (_, "") if text.trim().parse::<f64>().is_ok() => Self::Constant(positive(text)?),
            _ => bail!(
                "unknown step {}; {}",
                quoted(text),
                suggest(text, ["auto", "a number", "inverse", "sqrt:A", "decay:G"])
            ),
        })
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Constant(step) => write!(f, "{step:?}"),
            Self::Inverse => f.write_str("inverse"),
            Self::Sqrt(first) => write!(f, "sqrt:{first:?}"),
            Self::Decay(first) => write!(f, "decay:{first:?}"),
        }
    }
}

spelled!(Step);
