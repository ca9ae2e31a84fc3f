//! Finding the category or class that a cell names.

use super::levels::code;
use crate::data::cell::{key, number, truth};
use crate::data::parsed::{Entry, ParsedColumn};
use foldhash::HashMap;

/// Levels are matched by their [`key`]. Those that share one were kept apart on purpose, and are matched by spelling.
pub(crate) struct LevelIndex<'a> {
    levels: &'a [String],
    by_key: HashMap<String, Vec<usize>>,
}

impl<'a> LevelIndex<'a> {
    pub(crate) fn new(levels: &'a [String]) -> Self {
        let mut by_key = HashMap::<String, Vec<usize>>::default();
        levels.iter().enumerate().for_each(|(place, level)| by_key.entry(key(level)).or_default().push(place));
        Self { levels, by_key }
    }

    /// Whether some levels differ only in their spelling.
    pub(crate) fn tells_spellings_apart(&self) -> bool {
        self.by_key.len() < self.levels.len()
    }

    /// True and false stand for 1 and 0, and the other way round.
    pub(crate) fn find(&self, word: &str) -> Option<usize> {
        match self.by_key.get(&key(word)).map(Vec::as_slice) {
            Some(&[only]) => Some(only),
            Some(alike) => {
                let spelled = |spelling: &str| alike.iter().copied().find(|&place| self.levels[place] == spelling);
                spelled(word).or_else(|| spelled(&code(word)))
            }
            None => {
                let value = |word: &str| truth(word).or_else(|| number(word));
                let wanted = value(word).filter(|&value| value == 0.0 || value == 1.0)?;
                self.levels.iter().position(|level| value(level) == Some(wanted))
            }
        }
    }
}

/// The place of the level that a word names.
pub(crate) fn find_level(levels: &[String], word: &str) -> Option<usize> {
    LevelIndex::new(levels).find(word)
}

/// The level of each entry of one column. Each spelling is looked up once.
pub(super) struct LevelFinder<'a> {
    index: LevelIndex<'a>,
    of_word: Vec<Option<usize>>,
    of_number: HashMap<u64, Option<usize>>,
}

impl<'a> LevelFinder<'a> {
    pub(super) fn new(levels: &'a [String], column: &ParsedColumn) -> Self {
        let index = LevelIndex::new(levels);
        let of_word = column.words.iter().map(|word| index.find(&word.text)).collect();
        Self { index, of_word, of_number: HashMap::default() }
    }

    /// None for a missing cell too.
    #[inline]
    pub(super) fn level(&mut self, entry: Entry) -> Option<usize> {
        match entry {
            Entry::Missing => None,
            Entry::Word(word) => self.of_word[word as usize],
            Entry::Number(number) => {
                *self.of_number.entry(number.to_bits()).or_insert_with(|| self.index.find(&number.to_string()))
            }
        }
    }
}
