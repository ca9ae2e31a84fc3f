//! A column of labels as the numbers that a loss takes.

use super::labels::Target;
use super::level_index::LevelIndex;
use crate::base::error::{Result, ensure};
use crate::base::text::{listed, quoted};
use crate::data::parsed::{Entry, ParsedColumn};
use foldhash::HashMap;
use std::collections::BTreeMap;

/// The target of a label that the model has never seen: no prediction matches it.
const UNKNOWN_LABEL: f64 = f64::INFINITY;

/// A missing label becomes NaN.
pub(super) fn encode(target: &Target, labels: &ParsedColumn, notes: &mut Vec<String>) -> Result<Vec<f64>> {
    let mut encoder = LabelEncoder { target, index: LevelIndex::new(target.named()), unknown: BTreeMap::new(), notes };
    // Each spelling that names a class is looked up once.
    let mut of_word: Vec<Option<f64>> = vec![None; labels.words.len()];
    let mut of_number = HashMap::<u64, Option<f64>>::default();
    let mut targets = Vec::with_capacity(labels.entries.len());
    for &entry in &labels.entries {
        let found = match entry {
            Entry::Missing => Some(f64::NAN),
            Entry::Number(number) if *target == Target::Number => Some(number),
            Entry::Number(number) => {
                let known = of_number.entry(number.to_bits()).or_default();
                *known = known.or_else(|| encoder.look_up(&number.to_string()));
                *known
            }
            Entry::Word(word) => {
                let known = &mut of_word[word as usize];
                *known = known.or_else(|| encoder.look_up(&labels.words[word as usize].text));
                *known
            }
        };
        targets.push(found.unwrap_or(UNKNOWN_LABEL));
    }
    encoder.check_unknown_labels(targets.len())?;
    Ok(targets)
}

struct LabelEncoder<'a> {
    target: &'a Target,
    index: LevelIndex<'a>,
    /// Labels that the model has no class for, with their rows.
    unknown: BTreeMap<String, usize>,
    notes: &'a mut Vec<String>,
}

impl LabelEncoder<'_> {
    /// None for a label that the model has no class for.
    fn look_up(&mut self, word: &str) -> Option<f64> {
        let exact = self.target.encode(&self.index, word);
        // Some published test files end their labels with a full stop.
        if let Some(bare) = word.strip_suffix('.')
            && let Some(target) = self.target.encode(&self.index, bare)
        {
            // Against one positive class every word has a target, and only the positive one is news.
            let becomes_positive =
                matches!(self.target, Target::Positive(_) | Target::Event(_)) && exact < Some(target);
            if exact.is_none() || becomes_positive {
                self.notes.push(format!(
                    "the label {} is taken as {}, without its full stop",
                    quoted(word),
                    quoted(bare)
                ));
                return Some(target);
            }
        }
        if exact.is_none() {
            *self.unknown.entry(word.to_owned()).or_default() += 1;
        }
        exact
    }

    fn check_unknown_labels(&mut self, rows: usize) -> Result<()> {
        let count = self.unknown.values().sum::<usize>();
        let shown = listed(self.unknown.keys().map(|word| quoted(word)), 5);
        if count > 0 {
            ensure!(*self.target != Target::Number, "the label {shown} is not a number");
            ensure!(
                self.target.outputs() > 1 && 2 * count < rows,
                "{count} rows have the label {shown}, and the model's classes are {}. Rename the labels, or pass \
                 --no-labels to `predict` to leave them out",
                listed(self.target.classes().iter().map(|class| quoted(class)), 8)
            );
            self.notes.push(format!(
                "{count} rows have a label that the model has no class for ({shown}); they count as wrong"
            ));
        }
        Ok(())
    }
}
