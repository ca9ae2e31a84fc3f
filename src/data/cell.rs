//! What one cell's spelling says.

use super::words::Words;
use unicode_normalization::UnicodeNormalization;

/// Names, labels and categories are matched whatever their letter case, inner spacing, Unicode form and single quotes.
pub(super) fn folded(text: &str) -> String {
    let text = unquoted(text);
    let composed: Option<String> = (!text.is_ascii()).then(|| text.nfkc().collect());
    let text = composed.as_deref().unwrap_or(text);
    text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// What a label or a category is known by: its [`folded`] spelling, and for a number its value.
pub(super) fn key(word: &str) -> String {
    number(unquoted(word)).map_or_else(|| folded(word), |number| number.to_string())
}

/// Without the single quotes that some programs put around a cell.
pub(super) fn unquoted(text: &str) -> &str {
    text.strip_prefix('\'').and_then(|inner| inner.strip_suffix('\'')).map_or(text, str::trim)
}

/// The finite number that the whole text spells.
#[inline]
pub(super) fn number(text: &str) -> Option<f64> {
    // Adding 0 makes −0 the same as 0.
    fast_float2::parse::<f64, _>(text).ok().filter(|number| number.is_finite()).map(|number| number + 0.0)
}

/// 1 for true and 0 for false, as R, pandas and spreadsheets spell them.
pub(super) fn truth(word: &str) -> Option<f64> {
    ["false", "true"].iter().position(|truth| truth.eq_ignore_ascii_case(word)).map(|value| value as f64)
}

/// The user's changes to the words that mark a missing value.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MissingWords {
    pub(crate) also: Option<Words>,
    /// Usual marks that are words in a column of text.
    pub(crate) except: Option<Words>,
}

const MISSING: [&str; 7] = ["", "?", "NA", "N/A", "#N/A", "NaN", "null"];
/// As SAS, Stata, SQL, Python and others write a missing number. Among words they are words.
const MISSING_NUMBERS: [&str; 10] = [".", "\\N", "<NA>", "None", "#NULL!", "<null>", "(null)", "n.a.", "-nan", "nil"];

/// Whether a word stands for a missing value in a column of numbers.
pub(super) fn marks_missing_number(word: &str) -> bool {
    MISSING_NUMBERS.iter().chain(&MISSING).any(|mark| mark.eq_ignore_ascii_case(word))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell<'a> {
    Missing,
    Number(f64),
    Text(&'a str),
}

impl<'a> Cell<'a> {
    /// Under the usual marks of a missing value.
    pub(super) fn of(text: &'a str) -> Self {
        Self::read(text, &MissingWords::default())
    }

    pub(super) fn read(text: &'a str, missing: &MissingWords) -> Self {
        let text = unquoted(text);
        let is_in = |words: &Option<Words>| words.as_ref().is_some_and(|words| words.contains(text));
        if is_in(&missing.also) {
            Self::Missing
        } else if let Some(number) = number(text) {
            Self::Number(number)
        } else if MISSING.iter().any(|mark| mark.eq_ignore_ascii_case(text)) && !is_in(&missing.except) {
            Self::Missing
        } else {
            Self::Text(text)
        }
    }

    /// As a label or a category, in which `1` and `1.0` are the same.
    pub(super) fn word(self) -> Option<String> {
        match self {
            Self::Missing => None,
            Self::Number(number) => Some(number.to_string()),
            Self::Text(text) => Some(text.to_owned()),
        }
    }
}
