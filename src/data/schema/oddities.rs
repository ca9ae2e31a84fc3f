//! What is odd in one file's cells by themselves. Only its own site hears of it.

use super::level_index::LevelIndex;
use super::levels::{Levels, code, spellings};
use super::site::SiteRows;
use crate::base::limits;
use crate::base::text::{listed, quoted};
use crate::data::guesses::Guesses;
use crate::data::parsed::{ParsedColumn, Seen};

/// Fewer other numbers than this say nothing of a column's range.
const LEAST_NUMBERS: usize = 10;
/// A code lies at least this far from the other numbers.
const LEAST_GAP: f64 = 5.0;

pub(super) fn error_warning(origin: &str, column: &str, cells: u64) -> Option<String> {
    (cells > 0).then(|| {
        format!(
            "{origin}: column {}: {cells} cell(s) hold a spreadsheet's error such as #REF! and count as missing; mend them, or name it in --not-missing to keep it as a word",
            quoted(column)
        )
    })
}

/// Whether it is one that surveys use for an answer that is lacking: −1, or nines, eights or sevens such as 99, 998 or −999.9.
fn is_usual_code(number: f64) -> bool {
    let digits = number.abs().to_string().replace('.', "");
    let is_run = |digit: char, text: &str| !text.is_empty() && text.chars().all(|c| c == digit);
    let nines = digits.strip_suffix(['8', '7']).unwrap_or(&digits);
    number == -1.0
        || number.abs() >= 9.0
            && (is_run('9', nines) || digits.len() > 1 && (is_run('8', &digits) || is_run('7', &digits)))
}

/// The rows of one file, which may have been dealt to several nodes.
pub(crate) struct File<'a>(pub(crate) &'a [SiteRows]);

impl File<'_> {
    fn parts(&self, column: usize) -> impl Iterator<Item = &ParsedColumn> {
        self.0.iter().map(move |site| &site.table.columns[column])
    }

    fn count(&self, column: usize, of: fn(&Seen) -> u64) -> u64 {
        self.parts(column).map(|part| of(&part.seen)).sum()
    }

    /// `levels` has no names for a column of numbers.
    pub(crate) fn examine(&self, column: usize, levels: &Levels, guesses: &mut Guesses) {
        let origin = &self.0[0].origin;
        let name = &self.0[0].roles[column].name;
        let place = format!("{origin}: column {}", quoted(name));
        guesses.warnings.extend(error_warning(origin, name, self.count(column, |seen| seen.spreadsheet_errors)));
        if self.count(column, |seen| seen.durations) > 0 {
            guesses.notes.push(format!("{place} holds durations, which are read in days"));
        }
        let warnings = match levels.names.is_empty() {
            true => [self.undeclared_codes(column, name), None],
            false => [self.respelled(column, name, levels), self.marks_beside_blanks(column, levels)],
        };
        guesses.warnings.extend(warnings.into_iter().flatten().map(|text| format!("{place}: {text}")));
    }

    /// Numbers such as −99 that lie far outside all others.
    fn undeclared_codes(&self, column: usize, name: &str) -> Option<String> {
        let numbers = || self.parts(column).flat_map(ParsedColumn::numbers);
        let mut least = f64::INFINITY;
        let mut greatest = f64::NEG_INFINITY;
        let mut codes = Vec::new();
        for number in numbers() {
            if (least..=greatest).contains(&number) || codes.contains(&number) {
                continue;
            } else if is_usual_code(number) {
                codes.push(number);
            } else {
                least = least.min(number);
                greatest = greatest.max(number);
            }
        }
        let range = greatest - least;
        let is_far = |&code: &f64| {
            let gap = (least - code).max(code - greatest);
            // A sign that no other number has tells as much as distance does.
            let is_alone_below_0 = code < 0.0 && least >= 0.0;
            gap >= LEAST_GAP && (gap > range || is_alone_below_0)
        };
        codes.retain(is_far);
        let first = *codes.first()?;
        let cells = numbers().filter(|number| codes.contains(number)).count();
        (range > 0.0 && numbers().count() >= cells + LEAST_NUMBERS).then(|| {
            format!(
                "{cells} cell(s) hold {}, and the others run from {least} to {greatest}; if that marks a missing value, pass --missing {name}={first}",
                listed(&codes, 4)
            )
        })
    }

    /// The cells whose level has another spelling than theirs.
    fn respelled(&self, column: usize, name: &str, levels: &Levels) -> Option<String> {
        levels.merged.first()?;
        let index = LevelIndex::new(&levels.names);
        let mut cells = 0;
        let mut example = None;
        for count in self.parts(column).flat_map(|part| spellings(part, limits::CATEGORIES)) {
            let Some(level) = index.find(&count.class).map(|place| &levels.names[place]) else { continue };
            if levels.merged.contains(level) && code(&count.class) != code(level) {
                cells += count.rows;
                example.get_or_insert(format!("{} as {}", quoted(&count.class), quoted(level)));
            }
        }
        Some(format!(
            "{cells} cell(s) are taken as another spelling, such as {}; --verbatim {name} keeps them apart",
            example?
        ))
    }

    /// A file has one way to write a missing value, so beside empty cells a mark such as `NA` may be a word.
    fn marks_beside_blanks(&self, column: usize, levels: &Levels) -> Option<String> {
        let marks = self.count(column, |seen| seen.usual_marks);
        let has_words = levels.names.iter().any(|level| level.contains(char::is_alphabetic));
        (has_words && marks > 0 && self.count(column, |seen| seen.empty) > 0).then(|| {
            format!("{marks} cell(s) with a mark such as NA count as missing, like the empty ones; --not-missing NA keeps it as a word")
        })
    }
}

impl SiteRows {
    /// Whether the two were dealt from one file.
    pub(crate) fn shares_file(&self, other: &Self) -> bool {
        self.dealt && other.dealt && self.origin == other.origin
    }

    pub(crate) fn origin(&self) -> &str {
        &self.origin
    }

    pub(crate) fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.guesses.notes)
    }

    pub(crate) fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.guesses.warnings)
    }

    /// How many of a column's cells one of the user's marks matched.
    pub(crate) fn marked_in(&self, column: usize, mark: usize) -> f64 {
        self.table.columns[column].seen.marked.get(mark).map_or(0.0, |&cells| cells as f64)
    }

    /// How many cells of the used columns each of the user's `marks` matched.
    pub(crate) fn marked_cells(&self, marks: usize) -> Vec<f64> {
        let cells = |mark: usize| (0..self.roles.len()).map(|column| self.marked_in(column, mark)).sum();
        (0..marks).map(cells).collect()
    }
}
