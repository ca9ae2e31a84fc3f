//! The distinct values of a column that holds categories or classes. Only these ever leave a site.

use crate::base::limits;
use crate::base::text::{natural_order, quoted};
use crate::data::cell::{as_typed, folded, key, number, tidied, without_point_zero};
use crate::data::parsed::{Entry, ParsedColumn};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// One class of the labels.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClassCount {
    /// As the rows spell it.
    pub class: String,
    /// Its rows at all sites.
    pub rows: u64,
}

/// Each spelling in a column with its rows, stopping just past `most` numbers.
pub(super) fn spellings(column: &ParsedColumn, most: usize) -> Vec<ClassCount> {
    let mut numbers = HashMap::<u64, u64>::default();
    for entry in &column.entries {
        if let Entry::Number(number) = entry {
            *numbers.entry(number.to_bits()).or_default() += 1;
            if numbers.len() > most {
                break;
            }
        }
    }
    let numbers =
        numbers.into_iter().map(|(bits, rows)| ClassCount { class: as_typed(f64::from_bits(bits)).to_string(), rows });
    let words =
        column.words.iter().zip(column.word_counts()).map(|(word, rows)| ClassCount { class: word.text.clone(), rows });
    let mut all: Vec<ClassCount> = numbers.chain(words).filter(|count| count.rows > 0).collect();
    all.sort_by(|a, b| a.class.cmp(&b.class));
    all
}

/// The rows of each value in a column, by its key.
pub(super) fn own_levels(column: &ParsedColumn, most: usize) -> BTreeMap<String, u64> {
    let mut levels = BTreeMap::new();
    spellings(column, most).into_iter().for_each(|count| *levels.entry(key(&count.class)).or_default() += count.rows);
    levels
}

/// A column's spellings at one site or several.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Spellings {
    by_key: BTreeMap<String, BTreeSet<String>>,
    /// One site spells one number in two ways, as `250.1` and `250.10`. No program does, so they are codes.
    has_codes: bool,
}

/// The levels that spellings make.
#[derive(Default)]
pub(crate) struct Levels {
    /// By value if all are numbers, and otherwise in natural order.
    pub(crate) names: Vec<String>,
    /// Those that stand for several spellings.
    pub(crate) merged: BTreeSet<String>,
    pub(crate) note: Option<String>,
}

impl Spellings {
    /// Of one site.
    pub(crate) fn of(names: impl IntoIterator<Item = String>) -> Self {
        let mut found = Self::default();
        names.into_iter().for_each(|name| found.add(name));
        found.has_codes =
            found.by_key.iter().any(|(key, spellings)| number(key).is_some() && codes(spellings).len() > 1);
        found
    }

    /// Once past the limit, new values are not kept.
    fn add(&mut self, word: String) {
        let key = key(&word);
        if self.by_key.len() <= limits::CATEGORIES || self.by_key.contains_key(&key) {
            self.by_key.entry(key).or_default().insert(word);
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.has_codes |= other.has_codes;
        other.by_key.into_values().flatten().for_each(|word| self.add(word));
    }

    /// Whether letter case tells values apart: in genotypes such as `AA` and `Aa`, or where a letter or two is all there is.
    fn case_matters(&self) -> bool {
        let is_genotype = |key: &str| {
            let letters: Vec<char> = key.chars().filter(|c| !"/| ".contains(*c)).collect();
            letters.chunks(2).all(|pair| matches!(pair, [a, b] if a == b && a.is_alphabetic()))
        };
        let is_all_there_is = |key: &str| self.by_key.len() == 1 && key.chars().count() <= 2;
        let is_heterozygous =
            |spelling: &String| spelling.contains(char::is_uppercase) && spelling.contains(char::is_lowercase);
        // `II` and `ii` among Roman numerals are one stage.
        let all_are_genotypes = self.by_key.keys().all(|key| is_genotype(key));
        let mut in_several_cases =
            self.by_key.iter().filter(|(key, spellings)| number(key).is_none() && codes(spellings).len() > 1);
        in_several_cases.any(|(key, spellings)| {
            is_genotype(key) && (all_are_genotypes || spellings.iter().any(is_heterozygous)) || is_all_there_is(key)
        })
    }

    /// `place` names the column in the note.
    pub(crate) fn levels(&self, is_verbatim: bool, place: &str) -> Levels {
        let case_matters = self.case_matters();
        let mut levels = Levels { names: Vec::new(), merged: BTreeSet::new(), note: None };
        for (key, spellings) in &self.by_key {
            let is_number = number(key).is_some();
            let distinct = if is_number { codes(spellings) } else { spellings.clone() };
            let names = match (is_verbatim, is_number) {
                (true, _) => spellings.clone(),
                (_, true) if self.has_codes => codes(spellings),
                (_, false) if case_matters => codes(spellings),
                (_, true) => BTreeSet::from([name_of_number(key, spellings)]),
                (_, false) => spellings.iter().take(1).cloned().collect(),
            };
            if let [a, b, ..] = &distinct.iter().map(|spelling| quoted(spelling)).collect::<Vec<_>>()[..]
                && !is_verbatim
            {
                let fate = if names.len() == 1 { "taken as one" } else { "kept apart" };
                levels.note.get_or_insert(format!("{place}: spellings such as {a} and {b} are {fate}"));
                levels.merged.extend(names.iter().filter(|_| names.len() == 1).cloned());
            }
            levels.names.extend(names);
        }
        match levels.names.iter().all(|word| number(word).is_some()) {
            true => levels.names.sort_by(|a, b| number(a).partial_cmp(&number(b)).unwrap_or(std::cmp::Ordering::Equal)),
            false => levels.names.sort_by_cached_key(|word| Natural(folded(word))),
        }
        levels
    }
}

/// A spelling without what only tells of the program that wrote it.
pub(super) fn code(spelling: &str) -> String {
    let tidy = tidied(spelling);
    match number(&tidy) {
        Some(number) if as_typed(number) != number => as_typed(number).to_string(),
        _ => without_point_zero(&tidy).to_owned(),
    }
}

fn codes(spellings: &BTreeSet<String>) -> BTreeSet<String> {
    spellings.iter().map(|spelling| code(spelling)).collect()
}

/// Its plain spelling, unless it has leading zeros as a postcode may.
fn name_of_number(key: &str, spellings: &BTreeSet<String>) -> String {
    let has_leading_zero = |spelling: &&String| matches!(spelling.as_bytes(), [b'0', b'0'..=b'9', ..]);
    spellings.iter().find(has_leading_zero).map_or_else(|| key.to_owned(), |spelling| code(spelling))
}

#[derive(PartialEq, Eq)]
struct Natural(String);

impl Ord for Natural {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        natural_order(&self.0, &other.0)
    }
}

impl PartialOrd for Natural {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}
