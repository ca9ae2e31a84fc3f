//! What a site counts in each of its columns. The figures of all sites are added up, and hold no cell.

use super::levels::own_levels;
use crate::base::figures::figures;
use crate::data::cell::key;
use crate::data::numerals::is_dressed_number;
use crate::data::parsed::{AsNumber, Entry, ParsedColumn};
use foldhash::HashSet;

figures! {
    /// How many of a column's cells are of each kind.
    #[derive(Clone, Copy, Debug, Default)]
    pub(crate) struct Kinds {
        numbers: f64,
        /// Numbers that their source typed as text.
        numerals: f64,
        /// Of those two kinds, the ones that are not whole, and the ones that are neither 0 nor 1.
        fractions: f64,
        not_binary: f64,
        /// True and false.
        truths: f64,
        /// Words that mark a missing value among numbers.
        gaps: f64,
        /// All other words.
        words: f64,
        /// Of those, the numbers with a unit or a sign around them, and the dates and times.
        dressed: f64,
        dates: f64,
        /// Sites that have numbers and no word, words and no number, and both.
        number_sites: f64,
        word_sites: f64,
        mixed_sites: f64,
    }
}

figures! {
    /// Each site's number of distinct values. The sum is an upper bound on that of all sites together.
    #[derive(Clone, Copy, Debug, Default)]
    pub(crate) struct Variety {
        words: f64,
        numbers: f64,
        /// Sites that alone have more values than the labels may have classes.
        crowded_sites: f64,
    }
}

figures! {
    /// Of the rows that are trained on.
    #[derive(Clone, Copy, Debug, Default)]
    pub(crate) struct Moments {
        rows: f64,
        missing: f64,
        /// Of the numbers.
        sum: f64,
    }
}

figures! {
    /// What tells a column of ids, times or codes from a quantity. It only feeds a warning.
    #[derive(Clone, Copy, Debug, Default)]
    pub(crate) struct Habits {
        numbers: f64,
        leading_zeros: f64,
        /// Rows that follow another at their site, and those of them whose number is the greater.
        successors: f64,
        rises: f64,
        /// Numbers that could be seconds or milliseconds since 1970, from 2001 to 2033.
        instants: f64,
        /// Numbers that their site has had before.
        repeats: f64,
    }
}

impl Kinds {
    pub(super) fn of(column: &ParsedColumn) -> Self {
        let mut kinds = Self::default();
        for entry in &column.entries {
            if let Entry::Number(number) = *entry {
                kinds.numbers += 1.0;
                kinds.describe(number, 1.0);
            }
        }
        for (word, count) in column.words.iter().zip(column.word_counts()) {
            let count = count as f64;
            match word.as_number {
                AsNumber::Missing => kinds.gaps += count,
                AsNumber::Truth(_) => kinds.truths += count,
                AsNumber::Numeral(number) => {
                    kinds.numerals += count;
                    kinds.describe(number, count);
                }
                AsNumber::Stray => {
                    kinds.words += count;
                    if is_date(&word.text) {
                        kinds.dates += count;
                    } else if word.text.contains(|c: char| c.is_ascii_digit()) && is_dressed_number(&word.text) {
                        kinds.dressed += count;
                    }
                }
            }
        }
        let has_numbers = kinds.numbers > 0.0;
        let has_words = kinds.words > 0.0;
        kinds.number_sites = f64::from(has_numbers && !has_words);
        kinds.word_sites = f64::from(has_words && !has_numbers);
        kinds.mixed_sites = f64::from(has_numbers && has_words);
        kinds
    }

    fn describe(&mut self, number: f64, count: f64) {
        self.fractions += count * f64::from(number != number as i64 as f64 && number.abs() < 1e18);
        self.not_binary += count * f64::from(number != 0.0 && number != 1.0);
    }

    /// The cells that are not missing.
    pub(crate) fn filled(&self) -> f64 {
        self.numbers + self.numerals + self.truths + self.gaps + self.words
    }
}

/// Such as `2024-12-16`, `16.12.24`, `12/16/2024 08:30`, `16-Dec-2024` or `08:30:15`.
fn is_date(text: &str) -> bool {
    let is_part = |part: &str| (1..=4).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit());
    let is_month = |part: &str| part.len() == 3 && part.bytes().all(|byte| byte.is_ascii_alphabetic());
    let front = text.split([' ', 'T']).next().unwrap_or_default();
    ['-', '/', '.', ':'].into_iter().any(|mark| match front.split(mark).collect::<Vec<_>>()[..] {
        [first, middle, last] => {
            is_part(first) && (is_part(middle) && middle.len() <= 2 || is_month(middle)) && is_part(last)
        }
        _ => false,
    })
}

impl Variety {
    /// Distinct numbers are counted only to just past `most`.
    pub(super) fn of(column: &ParsedColumn, most: usize, most_classes: usize) -> Self {
        let words = column.words.iter().map(|word| key(&word.text)).collect::<HashSet<_>>().len();
        let mut numbers = HashSet::default();
        for entry in &column.entries {
            if let Entry::Number(number) = entry
                && numbers.insert(number.to_bits())
                && numbers.len() > most
            {
                break;
            }
        }
        let crowded = words + numbers.len() > most_classes && own_levels(column, most_classes).len() > most_classes;
        Self { words: words as f64, numbers: numbers.len() as f64, crowded_sites: f64::from(crowded) }
    }
}

impl Habits {
    /// Repeats are counted only if `may_be_id`.
    pub(super) fn of(column: &ParsedColumn, may_be_id: bool) -> Self {
        let mut habits = Self { leading_zeros: column.seen.leading_zeros as f64, ..Self::default() };
        let mut previous = None;
        let mut seen = HashSet::default();
        for &entry in &column.entries {
            let Entry::Number(number) = entry else { continue };
            habits.numbers += 1.0;
            if let Some(previous) = previous.replace(number) {
                habits.successors += 1.0;
                habits.rises += f64::from(number > previous);
            }
            habits.instants += f64::from((1e9..2e9).contains(&number) || (1e12..2e12).contains(&number));
            habits.repeats += f64::from(may_be_id && !seen.insert(number.to_bits()));
        }
        habits
    }
}

impl Moments {
    pub(super) fn of(column: &ParsedColumn) -> Self {
        let mut moments = Self { rows: column.entries.len() as f64, ..Self::default() };
        for &entry in &column.entries {
            match entry {
                Entry::Missing => moments.missing += 1.0,
                Entry::Word(_) => {}
                Entry::Number(number) => moments.sum += number,
            }
        }
        moments
    }

    pub(crate) fn present(&self) -> f64 {
        self.rows - self.missing
    }

    /// 0 for a column with no number.
    pub(crate) fn mean(&self) -> f64 {
        if self.present() > 0.0 { self.sum / self.present() } else { 0.0 }
    }
}
