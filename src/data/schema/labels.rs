//! What the labels of all sites together say the task is.

use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use crate::base::text::{listed, natural_order, quoted, suggest};
use crate::data::Words;
use crate::data::table::{Cell, folded};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Whole-number labels with more distinct values than this are a quantity, unless the loss says otherwise.
const MOST_INFERRED_CLASSES: usize = 20;

/// What the job's loss asks of the labels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Task {
    Either,
    Regression,
    Classification,
    /// Only a description is wanted, so one class is enough.
    Inspection,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Target {
    Number,
    /// In order; of two, the second is positive.
    Classes(Vec<String>),
    /// One class against all others.
    Positive(String),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ClassCount {
    pub(crate) class: String,
    pub(crate) rows: u64,
}

/// Distinct words, each with its count and the first of its spellings in byte order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct LabelSurvey {
    words: BTreeMap<String, (String, u64)>,
    /// Two spellings that were taken as one.
    respelled: Option<[String; 2]>,
}

impl LabelSurvey {
    /// Counts a word. Past `most` + 1 distinct words, new ones are not kept.
    pub(super) fn add(&mut self, word: String, count: u64, most: usize) {
        let room = self.words.len() <= most;
        match self.words.entry(folded(&word)) {
            std::collections::btree_map::Entry::Occupied(known) => {
                let (spelling, total) = known.into_mut();
                *total += count;
                if word != *spelling {
                    self.respelled.get_or_insert_with(|| [spelling.clone(), word.clone()]);
                    *spelling = word.min(spelling.clone());
                }
            }
            std::collections::btree_map::Entry::Vacant(new) if room => drop(new.insert((word, count))),
            std::collections::btree_map::Entry::Vacant(_) => {}
        }
    }

    pub(super) fn merge_within(&mut self, other: Self, most: usize) {
        self.respelled = self.respelled.take().or(other.respelled);
        other.words.into_values().for_each(|(word, count)| self.add(word, count, most));
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.merge_within(other, limits::CLASSES);
    }

    /// The words with their counts: by value if all are numbers, and otherwise in natural order.
    pub(crate) fn sorted(&self) -> Vec<(String, u64)> {
        let mut words: Vec<(String, u64)> = self.words.values().cloned().collect();
        let value = |word: &str| word.parse::<f64>().unwrap_or(f64::NAN);
        match words.iter().all(|(word, _)| value(word).is_finite()) {
            true => words.sort_by(|a, b| value(&a.0).total_cmp(&value(&b.0))),
            false => words.sort_by(|a, b| natural_order(&folded(&a.0), &folded(&b.0))),
        }
        words
    }

    pub(super) fn note_respelling(&self, place: &str, notes: &mut Vec<String>) {
        if let Some([a, b]) = &self.respelled {
            notes.push(format!("{place}: spellings such as {} and {} are taken as one", quoted(a), quoted(b)));
        }
    }

    pub(crate) fn decide(&self, task: Task, positive: Option<&Words>, notes: &mut Vec<String>) -> Result<Target> {
        self.note_respelling("the labels", notes);
        let mut classes: Vec<String> = self.sorted().into_iter().map(|(word, _)| word).collect();
        let numbers: Option<Vec<f64>> =
            classes.iter().map(|word| word.parse().ok().filter(|n: &f64| n.is_finite())).collect();
        let whole = numbers.iter().flatten().all(|number| number.fract() == 0.0);
        let count = classes.len();
        let shown = listed(&classes, 8);
        let is_quantity = match task {
            Task::Either | Task::Inspection => count > MOST_INFERRED_CLASSES || count > 2 && !whole,
            _ => task == Task::Regression,
        };
        if positive.is_none() && numbers.is_some() && is_quantity {
            return Ok(Target::Number);
        }
        if task == Task::Inspection && count == 1 {
            return Ok(Target::Positive(classes.remove(0)));
        }
        ensure!(
            count > 1,
            "every row has the label {shown}; a classifier needs two classes (for a quantity, use --loss squared)"
        );
        ensure!(
            count <= limits::CLASSES,
            "the labels take more than {} values ({shown}), the limit for classes. For a quantity use --loss squared; \
             for another column, --label",
            limits::CLASSES
        );
        if let Some((_, (dotted, _))) =
            self.words.iter().find(|(key, _)| key.strip_suffix('.').is_some_and(|bare| self.words.contains_key(bare)))
        {
            bail!("the label {} also occurs without its full stop; spell it one way", quoted(dotted));
        }
        if let Some(positive) = positive {
            let wanted = Cell::of(&positive.0, None).word().map(|word| folded(&word));
            let Some(place) = classes.iter().position(|class| Some(folded(class)) == wanted) else {
                bail!(
                    "--positive: no row has the label {}; {}",
                    quoted(&positive.0),
                    suggest(&positive.0, classes.iter().map(String::as_str))
                );
            };
            let positive = classes.remove(place);
            classes.push(positive.clone());
            return Ok(if count == 2 { Target::Classes(classes) } else { Target::Positive(positive) });
        }
        ensure!(count == 2 || whole, "the labels ({shown}) are not classes; use --loss squared");
        if task == Task::Either && count > 2 && numbers.is_some() {
            notes.push(format!(
                "the labels ({shown}) are taken as {count} classes; --loss squared takes them as a quantity, \
                 and --positive sets one against the rest"
            ));
        }
        if count > 2 && numbers.is_none() {
            notes.push(format!("the labels have {count} classes: {shown}"));
        }
        Ok(Target::Classes(classes))
    }
}

impl Target {
    /// The classes' names in the order of their numbers; none for a quantity.
    pub(crate) fn classes(&self) -> Vec<String> {
        match self {
            Self::Number => Vec::new(),
            Self::Classes(classes) => classes.clone(),
            Self::Positive(class) => vec![format!("not {class}"), class.clone()],
        }
    }

    /// How many weight vectors a model has.
    pub(crate) fn outputs(&self) -> usize {
        match self {
            Self::Classes(classes) if classes.len() > 2 => classes.len(),
            _ => 1,
        }
    }

    /// The number that a loss takes for this label, if the label is a known one.
    pub(super) fn encode(&self, word: &str) -> Option<f64> {
        let is = |class: &String| folded(class) == folded(word);
        match self {
            Self::Number => word.parse().ok().filter(|number: &f64| number.is_finite()),
            Self::Positive(class) => Some(if is(class) { 1.0 } else { -1.0 }),
            Self::Classes(classes) => {
                let place = classes.iter().position(is)? as f64;
                Some(if classes.len() == 2 { 2.0 * place - 1.0 } else { place })
            }
        }
    }
}
