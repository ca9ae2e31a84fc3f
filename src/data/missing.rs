//! What the user says marks a missing value. A code is matched by its value, so it means the same in every format.

use super::cell::{as_typed, folded, number};
use super::words::Words;

/// The user's changes to the words that mark a missing value.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MissingWords {
    pub(crate) also: Option<Words>,
    /// Usual marks that are words in a column of text.
    pub(crate) except: Option<Words>,
}

/// One entry of `--missing` or `--not-missing`.
#[derive(Clone, Debug)]
pub(crate) struct Mark {
    pub(crate) given: String,
    pub(crate) is_missing: bool,
    /// The folded name of the one column that it is for.
    column: Option<String>,
    word: String,
    value: Option<f64>,
}

impl MissingWords {
    /// `NAME=CODE` is for one column if the `header` has that name, and otherwise a word like any other.
    pub(crate) fn marks(&self, header: &[String]) -> Vec<Mark> {
        let is_column = |name: &str| header.iter().any(|known| folded(known) == folded(name));
        let mark = |given: String, is_missing: bool| {
            let parts = given.match_indices('=').map(|(place, _)| (&given[..place], given[place + 1..].trim()));
            let (column, word) = match parts.into_iter().find(|(name, _)| is_column(name)) {
                Some((name, word)) => (Some(folded(name)), word),
                None => (None, given.as_str()),
            };
            Mark { is_missing, column, word: folded(word), value: number(word).map(as_typed), given }
        };
        let each = |words: &Option<Words>| words.as_ref().map(Words::each).unwrap_or_default().into_iter();
        each(&self.also)
            .map(|given| mark(given, true))
            .chain(each(&self.except).map(|given| mark(given, false)))
            .collect()
    }
}

impl Mark {
    pub(crate) fn is_for_one_column(&self) -> bool {
        self.column.is_some()
    }

    pub(super) fn is_for(&self, column: &str) -> bool {
        self.column.as_ref().is_none_or(|own| *own == folded(column))
    }

    pub(super) fn matches_number(&self, number: f64) -> bool {
        // Only a number that is near can be the code's 32-bit float.
        self.value.is_some_and(|value| {
            value == number || (value - number).abs() < 1e-6 * value.abs() && value == as_typed(number)
        })
    }

    pub(super) fn matches_word(&self, text: &str) -> bool {
        self.word == folded(text) || number(text).is_some_and(|number| self.matches_number(number))
    }
}

/// Whether a cell holds a spreadsheet's error in place of a value.
pub(super) fn is_spreadsheet_error(text: &str) -> bool {
    ["#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"].contains(&text)
}
