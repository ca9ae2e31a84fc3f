//! What the labels of all sites together say the task is.

use super::level_index::{LevelIndex, find_level};
use super::tally::Kinds;
use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use crate::base::text::{listed, quoted, suggest};
use crate::data::cell::{key, number, truth};
use crate::data::words::Words;

/// Whole-number labels with more distinct values than this are a quantity, unless the loss says otherwise.
const MOST_INFERRED_CLASSES: usize = 20;

/// What the job's loss asks of the labels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Task {
    Either,
    /// As `Either`, but numbers are classes only if there are two.
    TwoClassesOrQuantity,
    /// Whether each row ends in an event.
    Events,
    Regression,
    /// A quantity, unless `--positive` says which label is one event.
    Counts,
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
    /// A count: 1 for this label, and 0 for all others.
    Event(String),
}

/// Decides whether the labels are classes before any of them is sent, so that a quantity's never are.
pub(crate) struct LabelRule<'a> {
    pub(crate) task: Task,
    pub(crate) positive: Option<&'a Words>,
    pub(crate) kinds: Kinds,
    /// A loss for numbers then takes two classes as 0 and 1, as R does, and not as −1 and 1.
    pub(crate) has_formula: bool,
}

impl LabelRule<'_> {
    fn are_numbers(&self) -> bool {
        self.kinds.is_numeric() || self.kinds.words + self.kinds.truths == 0.0 && self.kinds.numerals > 0.0
    }

    pub(crate) fn may_be_quantity(&self) -> bool {
        self.are_numbers() && self.positive.is_none() && !matches!(self.task, Task::Classification | Task::Events)
    }

    pub(crate) fn must_be_quantity(&self) -> bool {
        self.may_be_quantity() && matches!(self.task, Task::Regression | Task::Counts)
    }

    /// The most values that can be classes.
    pub(crate) fn most_classes(&self) -> usize {
        match (self.are_numbers() && self.positive.is_none(), self.kinds.fractions > 0.0) {
            (true, true) => 2,
            (true, false) if self.task == Task::TwoClassesOrQuantity => 2,
            (true, false) if self.may_be_quantity() => MOST_INFERRED_CLASSES,
            _ => limits::CLASSES,
        }
    }

    /// Whether so many `distinct` values cannot be classes. More never undo it.
    pub(crate) fn are_too_many(&self, distinct: f64) -> bool {
        let few = if self.may_be_quantity() { 3.0 } else { MOST_INFERRED_CLASSES as f64 };
        distinct > self.most_classes() as f64 || distinct > few && 2.0 * distinct > self.kinds.filled()
    }

    /// The target of labels that are too many to be classes.
    pub(crate) fn without_classes(&self) -> Result<Target> {
        if self.may_be_quantity() {
            return Ok(Target::Number);
        }
        ensure!(
            self.kinds.fractions == 0.0 || !self.are_numbers() || self.positive.is_some(),
            "the labels have fractions, and are not classes; use --loss squared"
        );
        bail!(
            "the labels take nearly one value a row, or more than {} values, the limit for classes. For a quantity use --loss squared; \
             for another column, --label",
            limits::CLASSES
        )
    }

    /// The target, given the labels' distinct values in order.
    pub(crate) fn decide(&self, mut classes: Vec<String>, notes: &mut Vec<String>) -> Result<Target> {
        let count = classes.len();
        let shown = listed(&classes, 8);
        if self.task == Task::Events && self.positive.is_none() {
            return event_of(classes, notes);
        } else if self.are_too_many(count as f64) {
            return self.without_classes();
        } else if self.task == Task::Inspection && count == 1 {
            return Ok(Target::Positive(classes.remove(0)));
        }
        ensure!(
            count > 1,
            "every row has the label {shown}; a classifier needs two classes (for a quantity, use --loss squared)"
        );
        if let Some(dotted) = classes.iter().find(|class| {
            class.strip_suffix('.').is_some_and(|bare| classes.iter().any(|other| key(other) == key(bare)))
        }) {
            bail!("the label {} also occurs without its full stop; spell it one way", quoted(dotted));
        }
        let wants_numbers = self.has_formula && matches!(self.task, Task::Regression | Task::Counts);
        if wants_numbers && self.positive.is_none() {
            ensure!(count == 2, "the response holds the classes {shown}, and this --loss is for numbers");
            notes.push(format!("the response {} counts as 1, and {} as 0", quoted(&classes[1]), quoted(&classes[0])));
            return Ok(Target::Event(classes.remove(1)));
        }
        if let Some(positive) = self.positive.map(Words::whole) {
            let Some(place) = find_level(&classes, &positive) else {
                bail!(
                    "--positive: no row has the label {}; {}",
                    quoted(&positive),
                    suggest(&positive, classes.iter().map(String::as_str))
                );
            };
            let positive = classes.remove(place);
            let has_twin = count > 2 && classes.iter().any(|other| key(other) == key(&positive));
            ensure!(
                !has_twin,
                "--positive: {} differs from another label only in its spelling, so it cannot stand against the rest; rename one",
                quoted(&positive)
            );
            if wants_numbers || matches!(self.task, Task::Counts | Task::Events) {
                return Ok(Target::Event(positive));
            }
            classes.push(positive.clone());
            return Ok(if count == 2 { Target::Classes(classes) } else { Target::Positive(positive) });
        }
        if count > 2 && !self.are_numbers() {
            notes.push(format!("the labels have {count} classes: {shown}"));
        } else if count > 2 && self.task == Task::Either {
            notes.push(format!(
                "the labels ({shown}) are taken as {count} classes; --loss squared takes them as a quantity, \
                 and --positive sets one against the rest"
            ));
        }
        Ok(Target::Classes(classes))
    }
}

/// As R takes them: 0 and 1, 1 and 2, or false and true, with the second as the event.
fn event_of(mut codes: Vec<String>, notes: &mut Vec<String>) -> Result<Target> {
    let values: Option<Vec<f64>> = codes.iter().map(|code| number(code).or_else(|| truth(code))).collect();
    match values.as_deref() {
        Some([0.0, 1.0] | [1.0, 2.0]) => {}
        Some([1.0] | [2.0]) => {
            notes.push(format!("every row has the code {}, which is taken as an event", quoted(&codes[0])))
        }
        Some([0.0]) => bail!("no row has an event"),
        _ => bail!(
            "the event of Surv() holds {}, and must be 0 and 1, 1 and 2, or true and false; say which is meant, as in Surv(time, status == 2)",
            listed(codes.iter().map(|code| quoted(code)), 8)
        ),
    }
    Ok(Target::Event(codes.remove(codes.len() - 1)))
}

impl Target {
    /// The classes' names in the order of their numbers; none for a quantity.
    pub(crate) fn classes(&self) -> Vec<String> {
        match self {
            Self::Number | Self::Event(_) => Vec::new(),
            Self::Classes(classes) => classes.clone(),
            Self::Positive(class) => vec![format!("not {class}"), class.clone()],
        }
    }

    /// The labels that it tells by name.
    pub(crate) fn named(&self) -> &[String] {
        match self {
            Self::Number => &[],
            Self::Classes(classes) => classes,
            Self::Positive(class) | Self::Event(class) => std::slice::from_ref(class),
        }
    }

    /// The second of two classes.
    pub(crate) fn positive(&self) -> Option<String> {
        self.classes().pop().filter(|_| self.outputs() == 1)
    }

    /// How many weight vectors a model has.
    pub(crate) fn outputs(&self) -> usize {
        match self {
            Self::Classes(classes) if classes.len() > 2 => classes.len(),
            _ => 1,
        }
    }

    /// The numbers that a loss takes for these labels, if all are known.
    pub(crate) fn of_classes<'a>(&self, labels: impl Iterator<Item = &'a str>) -> Option<Vec<f64>> {
        let index = LevelIndex::new(self.named());
        // The rows of a label that ends in a full stop may be matched without it.
        labels.map(|label| self.encode(&index, label).filter(|_| !label.ends_with('.'))).collect()
    }

    /// The number that a loss takes for this label, if the label is a known one. `index` is of [`Self::named`].
    pub(super) fn encode(&self, index: &LevelIndex, word: &str) -> Option<f64> {
        match self {
            Self::Number => number(word).or_else(|| truth(word)),
            Self::Positive(_) => Some(if index.find(word).is_some() { 1.0 } else { -1.0 }),
            Self::Event(_) => Some(f64::from(index.find(word).is_some())),
            Self::Classes(classes) => {
                let place = index.find(word)? as f64;
                Some(if classes.len() == 2 { 2.0 * place - 1.0 } else { place })
            }
        }
    }
}
