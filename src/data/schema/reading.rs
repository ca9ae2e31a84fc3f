//! How a column is read, from the totals of all sites' counts.

use super::extras::ExtraKind;
use super::tally::{Kinds, Variety};
use crate::data::cell::{folded, number};

/// What the job says of a column.
#[derive(Clone, Debug)]
pub(crate) struct Role {
    pub(crate) name: String,
    /// It is in `--categorical`.
    pub(crate) declared: bool,
    /// It is in `--verbatim`.
    pub(crate) verbatim: bool,
    /// From `--levels`.
    pub(crate) levels: Option<Vec<String>>,
    pub(crate) part: Part,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Part {
    Feature,
    Extra(ExtraKind),
    Label,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reading {
    Numbers,
    Categories,
    /// Numbers with a word among them, which is a fault.
    Mixed,
    /// Ids, names or times.
    LeftOut,
}

/// Up to this many values are categories, unless there are hardly more rows.
const FEW: f64 = 20.0;

impl Kinds {
    /// Whether every filled cell can be read as a number or as a missing one, and some cell is meant as a number.
    pub(crate) fn is_numeric(&self) -> bool {
        let truths_fit = self.truths == 0.0 || self.not_binary == 0.0;
        self.words == 0.0 && truths_fit && (self.numbers > 0.0 || self.fractions > 0.0)
    }

    /// Whether words such as `None` mark missing values.
    pub(super) fn has_gaps(&self) -> bool {
        self.words == 0.0 && self.gaps < self.filled()
    }

    /// Whether the distinct values must be counted before the column can be judged.
    pub(crate) fn holds_text(&self) -> bool {
        self.filled() > 0.0 && !self.is_numeric()
    }

    /// Whether the cells are all plain numbers or all plain words, so that each site alone reads them as all do together.
    pub(crate) fn are_alike_at_all_sites(&self) -> bool {
        self.numbers == self.filled() || self.words == self.filled()
    }

    /// Some sites have only numbers and the others only words, and they have too many rows for that to be chance.
    fn sites_disagree(&self) -> bool {
        let sites = self.number_sites + self.word_sites;
        self.number_sites > 0.0 && self.word_sites > 0.0 && self.mixed_sites == 0.0 && self.filled() >= 3.0 * sites
    }
}

impl Role {
    /// One that is read as its cells are.
    pub(crate) fn plain(name: String, part: Part) -> Self {
        Self { name, declared: false, verbatim: false, levels: None, part }
    }

    /// Whether its numbers are read with their spelling.
    pub(super) fn keeps_spelling(&self) -> bool {
        self.declared || self.verbatim
    }

    pub(crate) fn is_label(&self) -> bool {
        self.part == Part::Label
    }

    pub(crate) fn remedy_for_rare_names(&self) -> String {
        let otherwise = if self.is_label() { "for a quantity pass --loss squared" } else { "leave the column out" };
        format!("Declare the names with --levels {}=A,B,C, merge the rare ones, or {otherwise}", self.name)
    }

    /// Whether the name has a word such as `id` in it.
    pub(crate) fn is_named_as_id(&self) -> bool {
        let camel = self.name.ends_with("Id") || self.name.ends_with("ID") && self.name.contains(char::is_lowercase);
        let name = folded(&self.name);
        let mut words = name.split(|c: char| !c.is_alphanumeric());
        camel || words.any(|word| ["id", "uuid", "mrn", "index", "key", "nr", "no", "row", "rownames"].contains(&word))
    }

    /// Whether text with so many `distinct` words tells rows apart rather than groups of them. More words never undo it.
    pub(crate) fn identifies_rows(&self, kinds: &Kinds, distinct: f64) -> bool {
        let cells = kinds.words + kinds.numerals;
        // A few words among numbers, or numbers with their unit, are faults to be mended.
        if 10.0 * cells < kinds.numbers || 2.0 * kinds.dressed > cells {
            return false;
        }
        let nearly_one_a_row = distinct > FEW && 2.0 * distinct > cells || cells >= 8.0 && distinct >= 0.8 * cells;
        let times = distinct > FEW && 2.0 * kinds.dates > cells;
        let repeated_ids = distinct > FEW && 10.0 * distinct > cells && self.is_named_as_id();
        nearly_one_a_row || times || repeated_ids
    }

    /// Whether a feature's distinct values, once they are known, show it to be numbers with a word among them.
    pub(crate) fn are_mostly_numbers(&self, kinds: &Kinds, levels: &[String]) -> bool {
        let numbers = levels.iter().filter(|level| number(level).is_some()).count();
        !self.declared
            && self.part == Part::Feature
            && kinds.numbers > 0.0
            && kinds.words > 0.0
            && 2 * numbers > levels.len()
    }

    /// The reading of a column that does not identify rows.
    pub(crate) fn reading(&self, kinds: &Kinds, variety: &Variety) -> Reading {
        let mostly_numbers = 2.0 * (kinds.numbers + kinds.dressed) >= kinds.filled() || variety.numbers > variety.words;
        match (kinds.holds_text(), self.declared) {
            // A word there is refused with its line, when the values are read.
            _ if matches!(self.part, Part::Extra(_)) => Reading::Numbers,
            (_, true) if kinds.filled() > 0.0 => Reading::Categories,
            (true, _) if mostly_numbers || kinds.sites_disagree() || kinds.words == 0.0 && kinds.numbers > 0.0 => {
                Reading::Mixed
            }
            (true, _) => Reading::Categories,
            (false, _) => Reading::Numbers,
        }
    }
}
