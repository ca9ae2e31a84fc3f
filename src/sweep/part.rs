//! A share of a sweep, for one of several machines.

use crate::base::error::{Error, Result, ensure, input};
use std::fmt;
use std::str::FromStr;

/// The `number`-th of so many shares of a sweep's runs, counted from 1 and written `2/8`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SweepPart {
    number: usize,
    parts: usize,
}

impl SweepPart {
    pub(super) const WHOLE: Self = Self { number: 1, parts: 1 };

    /// `number` is from 1 to `parts`.
    pub fn new(number: usize, parts: usize) -> Result<Self> {
        ensure!((1..=parts).contains(&number), "there is no part {number} of {parts}; they are counted from 1");
        Ok(Self { number, parts })
    }

    /// Runs are dealt in turn, since neighbours in the grid take about as long.
    pub(super) fn has(self, run: usize) -> bool {
        run % self.parts == self.number - 1
    }
}

impl FromStr for SweepPart {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers = text.split_once('/').and_then(|(number, parts)| number.parse().ok().zip(parts.parse().ok()));
        let (number, parts) = numbers.ok_or_else(|| input!("write it as I/N, such as 2/8"))?;
        Self::new(number, parts)
    }
}

/// What [`Sweep::run_part`](crate::Sweep::run_part) did.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct PartSummary {
    /// The part's simulations.
    pub runs: usize,
    /// Those that an earlier call had finished.
    pub resumed: usize,
}

impl fmt::Display for PartSummary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{} runs ({} resumed); the same command without --part gathers the parts", self.runs, self.resumed)
    }
}
