//! The columns that say something of a row without being features: its offset, its exposure and its weight.

use crate::base::error::{Result, bail};
use crate::base::text::quoted;
use crate::data::parsed::{ParsedColumn, ParsedTable};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ExtraKind {
    Offset,
    /// Its logarithm is an offset.
    Exposure,
    /// How many equal rows it stands for.
    Weight,
    /// The inverse of its chance of being in the sample.
    ProbabilityWeight,
    /// How many trials its label is the share of successes in.
    Trials,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Extra {
    pub(crate) kind: ExtraKind,
    pub(crate) name: String,
}

impl ExtraKind {
    pub(crate) fn flag(self) -> &'static str {
        match self {
            Self::Offset => "--offset",
            Self::Exposure => "--exposure",
            Self::Weight => "--row-weights",
            Self::ProbabilityWeight => "--probability-weights",
            Self::Trials => "--formula",
        }
    }

    pub(crate) fn is_weight(self) -> bool {
        matches!(self, Self::Weight | Self::ProbabilityWeight | Self::Trials)
    }
}

impl Extra {
    /// Each row's weight, or its part of the offset. None of these is ever filled in.
    pub(super) fn values(&self, column: &ParsedColumn, lines: &[usize]) -> Result<Vec<f64>> {
        let is_term =
            self.kind == ExtraKind::Trials || self.kind == ExtraKind::Offset && self.name.starts_with("offset(");
        let place = |line: &usize| match is_term {
            true => format!("line {line}: {} of --formula", quoted(&self.name)),
            false => format!("line {line}: column {} ({})", quoted(&self.name), self.kind.flag()),
        };
        let value = |(&entry, line)| match (column.number(entry), self.kind) {
            (Err(word), _) => bail!("{} holds {}, which is not a number", place(line), quoted(word)),
            (Ok(None), _) => bail!("{} is missing; fill it in or, in training, pass --drop-incomplete", place(line)),
            (Ok(Some(number)), ExtraKind::Exposure) if number <= 0.0 => {
                bail!("{} is {number}, and must be above 0", place(line))
            }
            (Ok(Some(number)), kind) if kind.is_weight() && number < 0.0 => {
                bail!("{} is {number}, and must be at least 0", place(line))
            }
            (Ok(Some(number)), ExtraKind::Exposure) => Ok(libm::log(number)),
            (Ok(Some(number)), _) => Ok(number),
        };
        column.entries.iter().zip(lines).map(value).collect()
    }
}

impl ParsedTable {
    /// Leaves out the rows whose weight, in `column`, is 0. Their categories and classes must not count.
    pub(super) fn drop_weightless(&mut self, column: usize) {
        let weights = &self.columns[column];
        let kept: Vec<usize> =
            (0..self.lines.len()).filter(|&row| weights.number(weights.entries[row]) != Ok(Some(0.0))).collect();
        self.keep_rows(&kept);
    }
}
