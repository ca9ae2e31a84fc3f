//! What one cell's spelling says.

use unicode_normalization::UnicodeNormalization;

/// Without what no reader sees: inner spacing, Unicode form and single quotes.
pub(super) fn tidied(text: &str) -> String {
    let text = unquoted(text);
    let composed: Option<String> = (!text.is_ascii()).then(|| text.nfkc().collect());
    let text = composed.as_deref().unwrap_or(text);
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Names, and by default labels and categories, are matched [`tidied`] and whatever their letter case.
pub(super) fn folded(text: &str) -> String {
    tidied(text).to_lowercase()
}

/// Whether a column's name is one of `names`, as people would match them.
pub(crate) fn is_among(name: &str, names: &[String]) -> bool {
    names.iter().any(|known| folded(known) == folded(name))
}

/// What a label or a category is known by: its [`folded`] spelling, and for a number its value.
pub(super) fn key(word: &str) -> String {
    number(unquoted(word)).map_or_else(|| folded(word), |number| as_typed(number).to_string())
}

/// The number that was typed, where this one is its 32-bit float widened, as 0.10000000149011612 is of 0.1.
pub(super) fn as_typed(number: f64) -> f64 {
    /// A spreadsheet keeps 15 or 16 digits of the widened float.
    const KEPT_DIGITS: f64 = 1e-14;
    /// Nobody types more characters than this.
    const LONGEST_TYPED: usize = 13;
    let single = number as f32;
    let is_widened = number.fract() != 0.0 && (f64::from(single) - number).abs() <= KEPT_DIGITS * number.abs();
    if is_widened && number.to_string().len() > LONGEST_TYPED {
        single.to_string().parse().unwrap_or(number)
    } else {
        number
    }
}

/// Without the `.0` that programs put after a whole number in a column of floats.
pub(super) fn without_point_zero(spelling: &str) -> &str {
    spelling.strip_suffix(".0").filter(|whole| number(whole).is_some()).unwrap_or(spelling)
}

/// The days of a duration as pandas spells it: `3 days 04:30:00`. Without its time, it may be a category's name.
pub(super) fn days(text: &str) -> Option<f64> {
    let (days, time) = text.split_once(" days")?;
    let days = days.parse::<i64>().ok()? as f64;
    match time.trim_start_matches([' ', '+']).split(':').map(number).collect::<Vec<_>>()[..] {
        [Some(hours), Some(minutes), Some(seconds)] => {
            Some((((days * 24.0 + hours) * 60.0 + minutes) * 60.0 + seconds) / 86_400.0)
        }
        _ => None,
    }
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
        let text = unquoted(text);
        match number(text) {
            Some(number) => Self::Number(number),
            None if MISSING.iter().any(|mark| mark.eq_ignore_ascii_case(text)) => Self::Missing,
            None => Self::Text(text),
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
