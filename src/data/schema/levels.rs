//! The distinct values of a column that holds categories or classes. Only these ever leave a site.

use crate::base::text::{natural_order, quoted};
use crate::data::cell::{folded, key, number};
use crate::data::parsed::{Entry, ParsedColumn};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default)]
pub(crate) struct ClassCount {
    pub(crate) class: String,
    pub(crate) rows: u64,
}

/// Each spelling in a column with its rows, stopping just past `most` numbers.
fn spellings(column: &ParsedColumn, most: usize) -> Vec<ClassCount> {
    let mut numbers = HashMap::<u64, u64>::default();
    for entry in &column.entries {
        if let Entry::Number(number) = entry {
            *numbers.entry(number.to_bits()).or_default() += 1;
            if numbers.len() > most {
                break;
            }
        }
    }
    let numbers = numbers.into_iter().map(|(bits, rows)| ClassCount { class: f64::from_bits(bits).to_string(), rows });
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

/// Distinct values, each in the first of its spellings in byte order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Spellings {
    by_key: BTreeMap<String, String>,
    /// Two spellings that were taken as one.
    respelled: Option<[String; 2]>,
}

impl Spellings {
    pub(super) fn of(column: &ParsedColumn, most: usize) -> Self {
        let mut found = Self::default();
        spellings(column, most).into_iter().for_each(|count| found.add(count.class, most));
        found
    }

    /// Past `most` + 1 distinct values, new ones are not kept.
    fn add(&mut self, word: String, most: usize) {
        let has_room = self.by_key.len() <= most;
        match self.by_key.get_mut(&key(&word)) {
            Some(known) if *known != word => {
                self.respelled.get_or_insert_with(|| [known.clone(), word.clone()]);
                *known = word.min(known.clone());
            }
            None if has_room => _ = self.by_key.insert(key(&word), word),
            _ => {}
        }
    }

    pub(crate) fn merge(&mut self, other: Self, most: usize) {
        self.respelled = self.respelled.take().or(other.respelled);
        other.by_key.into_values().for_each(|word| self.add(word, most));
    }

    /// By value if all are numbers, and otherwise in natural order.
    pub(crate) fn sorted(&self) -> Vec<String> {
        let mut words: Vec<String> = self.by_key.values().cloned().collect();
        match words.iter().all(|word| number(word).is_some()) {
            true => words.sort_by(|a, b| number(a).partial_cmp(&number(b)).unwrap_or(std::cmp::Ordering::Equal)),
            false => words.sort_by_cached_key(|word| Natural(folded(word))),
        }
        words
    }

    pub(crate) fn note(&self, place: &str) -> Option<String> {
        self.respelled
            .as_ref()
            .map(|[a, b]| format!("{place}: spellings such as {} and {} are taken as one", quoted(a), quoted(b)))
    }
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
