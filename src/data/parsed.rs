//! A table's used columns, read once into numbers and distinct words.

use super::cell::{key, marks_missing_number, number, truth};
use super::unshared::Unshared;
use foldhash::HashMap;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Entry {
    Missing,
    Number(f64),
    /// By its place in [`ParsedColumn::words`].
    Word(u32),
}

/// What a word is in a column that turns out to hold numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum AsNumber {
    /// A fault.
    Stray,
    Missing,
    /// True or false.
    Truth(f64),
    /// A number that its source typed as text, or whose spelling may tell one code from another.
    Numeral(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Word {
    pub(super) text: String,
    pub(super) as_number: AsNumber,
}

impl Word {
    pub(super) fn new(text: &str) -> Self {
        let as_number = (truth(text).map(AsNumber::Truth).or_else(|| number(text).map(AsNumber::Numeral)))
            .unwrap_or(if marks_missing_number(text) { AsNumber::Missing } else { AsNumber::Stray });
        Self { text: text.to_owned(), as_number }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct ParsedColumn {
    pub(super) entries: Vec<Entry>,
    pub(super) words: Vec<Word>,
    pub(super) seen: Seen,
}

/// How many of a column's cells were read in each way that someone should hear of.
#[derive(Clone, Debug, Default)]
pub(super) struct Seen {
    /// Whole numbers that were written with a leading zero, as codes are.
    pub(super) leading_zeros: u64,
    /// By the place of the user's mark that they matched; empty if none did.
    pub(super) marked: Vec<u64>,
    pub(super) empty: u64,
    /// Missing by a usual mark such as `NA`.
    pub(super) usual_marks: u64,
    pub(super) spreadsheet_errors: u64,
    pub(super) durations: u64,
    /// Those that releases up to 0.2 read otherwise.
    pub(super) reread: u64,
}

impl ParsedColumn {
    pub(super) fn of_labels(labels: &[f64]) -> Self {
        let entry = |&label: &f64| if label.is_nan() { Entry::Missing } else { Entry::Number(label) };
        Self { entries: labels.iter().map(entry).collect(), ..Self::default() }
    }

    /// An entry of a column of numbers: None if it is missing, and the word if it is stray.
    #[inline]
    pub(super) fn number(&self, entry: Entry) -> Result<Option<f64>, &str> {
        match entry {
            Entry::Missing => Ok(None),
            Entry::Number(number) => Ok(Some(number)),
            Entry::Word(word) => match self.words[word as usize].as_number {
                AsNumber::Stray => Err(&self.words[word as usize].text),
                AsNumber::Missing => Ok(None),
                AsNumber::Truth(number) | AsNumber::Numeral(number) => Ok(Some(number)),
            },
        }
    }

    pub(super) fn mixes_numbers_and_words(&self) -> bool {
        !self.words.is_empty() && self.entries.iter().any(|entry| matches!(entry, Entry::Number(_)))
    }

    /// All that can be read as numbers, in order.
    pub(super) fn numbers(&self) -> impl Iterator<Item = f64> + Clone + '_ {
        self.entries.iter().filter_map(|&entry| self.number(entry).ok()?)
    }

    /// Replaces the words by what they are among numbers. Stray ones stay, and so do numerals if it `keeps_spelling`.
    pub(super) fn read_words_as_numbers(&mut self, keeps_spelling: bool) {
        for row in (0..self.entries.len()).take_while(|_| !self.words.is_empty()) {
            let is_numeral = matches!(self.entries[row], Entry::Word(word) if matches!(self.words[word as usize].as_number, AsNumber::Numeral(_)));
            if let Ok(number) = self.number(self.entries[row])
                && !(is_numeral && keeps_spelling)
            {
                self.entries[row] = number.map_or(Entry::Missing, Entry::Number);
            }
        }
    }

    pub(super) fn read_as_missing(&mut self, is_missing: impl Fn(&Word) -> bool) {
        let missing: Vec<bool> = self.words.iter().map(is_missing).collect();
        for entry in self.entries.iter_mut().take_while(|_| !missing.is_empty()) {
            if matches!(*entry, Entry::Word(word) if missing[word as usize]) {
                *entry = Entry::Missing;
            }
        }
    }

    /// As far as this table tells. `None` marks a gap among numbers, but with no number beside it, it is a category.
    pub(super) fn holds_text(&self) -> bool {
        self.words.iter().any(|word| word.as_number == AsNumber::Stray)
            || self.words.iter().any(|word| key(&word.text) == key("None")) && self.numbers().next().is_none()
    }

    /// For each entry, a number that it shares with those of the same category; NaN if it is missing.
    ///
    /// Long numerals that are kept as words stay apart, though as floats they may be equal.
    pub(super) fn groups(&self) -> Vec<f64> {
        let has_text = self.holds_text();
        let mut by_word = HashMap::<String, f64>::default();
        let mut by_number = HashMap::<u64, f64>::default();
        let mut of_word = |word: &Word| {
            let next = -1.0 - by_word.len() as f64;
            let name = match word.as_number {
                AsNumber::Missing if !has_text => return f64::NAN,
                AsNumber::Numeral(_) => word.text.clone(),
                _ => key(&word.text),
            };
            *by_word.entry(name).or_insert(next)
        };
        let of_words: Vec<f64> = self.words.iter().map(&mut of_word).collect();
        let group = |&entry: &Entry| match entry {
            Entry::Missing => f64::NAN,
            Entry::Word(word) => of_words[word as usize],
            Entry::Number(number) => {
                let next = by_number.len() as f64;
                *by_number.entry(number.to_bits()).or_insert(next)
            }
        };
        self.entries.iter().map(group).collect()
    }

    /// How many entries each word has.
    pub(super) fn word_counts(&self) -> Vec<u64> {
        let mut counts = vec![0; self.words.len()];
        for entry in self.entries.iter().take_while(|_| !self.words.is_empty()) {
            if let Entry::Word(word) = entry {
                counts[*word as usize] += 1;
            }
        }
        counts
    }
}

/// Columns of equal length, with the line of each row.
#[derive(Default)]
pub(super) struct ParsedTable {
    pub(super) columns: Vec<ParsedColumn>,
    pub(super) lines: Vec<usize>,
    /// Those of the rows whose cells were all empty.
    pub(super) empty_lines: Vec<usize>,
    pub(super) unshared: Unshared,
}

impl ParsedTable {
    /// Adds a row of missing values for each of these lines, in its place.
    pub(super) fn insert_empty_rows(&mut self, lines: &[usize]) {
        let mut rows: Vec<(usize, Option<usize>)> = self.lines.iter().copied().zip((0..).map(Some)).collect();
        rows.extend(lines.iter().map(|&line| (line, None)));
        rows.sort_unstable();
        self.empty_lines = lines.to_vec();
        self.lines = rows.iter().map(|&(line, _)| line).collect();
        for column in &mut self.columns {
            column.entries =
                rows.iter().map(|(_, row)| row.map_or(Entry::Missing, |row| column.entries[row])).collect();
        }
    }

    /// Leaves out the rows that lack a value in any column, and says how many they were.
    pub(super) fn drop_incomplete(&mut self) -> usize {
        let kept: Vec<usize> = (0..self.lines.len()).filter(|&row| self.is_complete(row)).collect();
        let dropped = self.lines.len() - kept.len();
        self.keep_rows(&kept);
        dropped
    }

    pub(super) fn is_complete(&self, row: usize) -> bool {
        self.columns.iter().all(|column| column.entries[row] != Entry::Missing) && self.unshared.is_complete(row)
    }

    pub(super) fn keep_rows(&mut self, kept: &[usize]) {
        self.unshared.keep_rows(kept);
        self.lines = kept.iter().map(|&row| self.lines[row]).collect();
        for column in &mut self.columns {
            column.entries = kept.iter().map(|&row| column.entries[row]).collect();
        }
    }
}
