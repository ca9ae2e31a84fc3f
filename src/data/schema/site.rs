//! One site's rows while the sites agree on how to read them.

use super::distinct::Sketch;
use super::extras::Extra;
use super::layout::Layout;
use super::level_index::LevelIndex;
use super::levels::{own_levels, spellings};
use super::reading::{Part, Reading, Role};
use super::tally::{Habits, Kinds, Moments, Variety};
use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::limits;
use crate::base::text::quoted;
use crate::data::cell::{folded, key};
use crate::data::content::Content;
use crate::data::guesses::Guesses;
use crate::data::indexed::Indexed;
use crate::data::missing::Mark;
use crate::data::parsed::{AsNumber, Entry, ParsedColumn, ParsedTable};
use crate::data::parser::{self, Wanted};
use crate::data::raw::RawRows;
use std::fmt::Display;

/// A column is named by its place in `roles`. A node with no data has the same columns, and no rows.
#[derive(Default)]
pub(crate) struct SiteRows {
    /// The features, the extras, and last the label.
    pub(crate) roles: Vec<Role>,
    pub(super) table: ParsedTable,
    /// The features of LIBSVM rows, whose table is their labels alone.
    pub(super) indexed: Option<Indexed>,
    pub(super) origin: String,
    pub(super) guesses: Guesses,
    pub(crate) dealt: bool,
}

impl SiteRows {
    /// With no `layout`, the rows are LIBSVM's.
    pub(crate) fn new(raw: Option<RawRows>, layout: Option<&Layout>, marks: &[Mark]) -> Result<Self> {
        let roles: Vec<Role> = match layout {
            Some(layout) => {
                let features = layout.features.iter().map(|_| Part::Feature);
                let parts =
                    features.chain(layout.extras.iter().map(|extra| Part::Extra(extra.kind))).chain([Part::Label]);
                layout
                    .used()
                    .zip(parts)
                    .map(|(column, part)| Role {
                        name: layout.names[column].clone(),
                        declared: layout.categorical.contains(&column),
                        verbatim: layout.verbatim.contains(&column),
                        levels: layout.levels.get(&column).cloned(),
                        part,
                    })
                    .collect()
            }
            None => {
                vec![Role { name: "label".into(), declared: false, verbatim: false, levels: None, part: Part::Label }]
            }
        };
        let Some(RawRows { content, origin, guesses, dealt }) = raw else {
            let table = ParsedTable { columns: vec![ParsedColumn::default(); roles.len()], ..ParsedTable::default() };
            return Ok(Self { roles, table, ..Self::default() });
        };
        let mut site = Self { roles, origin, guesses, dealt, ..Self::default() };
        match content {
            Content::Indexed(indexed) => {
                if let Some(line) = indexed.unlabelled {
                    bail!("{}: line {line}: the row has no label", site.origin);
                }
                site.table.columns.push(ParsedColumn::of_labels(&indexed.labels));
                site.indexed = Some(indexed);
            }
            Content::Table(mut table) => {
                let own = table.places();
                let place = |role: &Role| {
                    own.get(&folded(&role.name))
                        .copied()
                        .ok_or_else(|| input!("it lacks the column {}", quoted(&role.name)))
                };
                let places: Vec<usize> = site.roles.iter().map(place).collect::<Result<_>>().at(&site.origin)?;
                table.settle(&places).at(&site.origin)?;
                let wanted: Vec<Wanted> = site
                    .roles
                    .iter()
                    .zip(places)
                    .map(|(role, place)| Wanted { place, name: &role.name, keeps_spelling: role.keeps_spelling() })
                    .collect();
                site.table = parser::parse(&table, &wanted, marks);
                // Numbers among mostly words are codes, whose spellings count.
                for (column, wanted) in
                    site.table.columns.iter_mut().zip(wanted).filter(|(column, _)| column.mixes_numbers_and_words())
                {
                    let Kinds { numbers, words, .. } = Kinds::of(column);
                    if !wanted.keeps_spelling && words > numbers {
                        *column = parser::parse(&table, &[Wanted { keeps_spelling: true, ..wanted }], marks)
                            .columns
                            .remove(0);
                    }
                }
            }
        }
        Ok(site)
    }

    pub(crate) fn label(&self) -> usize {
        self.roles.len() - 1
    }

    pub(crate) fn rows(&self) -> usize {
        self.table.columns[self.label()].entries.len()
    }

    pub(crate) fn kinds(&self) -> Vec<Kinds> {
        self.table.columns.iter().map(Kinds::of).collect()
    }

    /// Reads true, false and the marks of missing numbers as the `totals` of all sites say.
    pub(crate) fn reconcile(&mut self, totals: &[Kinds]) {
        for ((column, role), totals) in self.table.columns.iter_mut().zip(&self.roles).zip(totals) {
            if totals.is_numeric() {
                column.read_words_as_numbers(role.keeps_spelling());
            } else if totals.has_gaps() {
                column.read_as_missing(|word| word.as_number == AsNumber::Missing);
            }
        }
    }

    pub(crate) fn variety(&self, column: usize, most_classes: usize) -> Variety {
        Variety::of(&self.table.columns[column], limits::CATEGORIES, most_classes)
    }

    /// Of a feature's words, or of all the label's values.
    pub(crate) fn sketch(&self, column: usize) -> Sketch {
        let parsed = &self.table.columns[column];
        match self.roles[column].is_label() {
            true => Sketch::of(own_levels(parsed, limits::CLASSES).into_keys()),
            false => Sketch::of(parsed.words.iter().map(|word| key(&word.text))),
        }
    }

    /// Refuses this site's first word in a column of numbers, if it has one. `numbers_at` is a node with no word there.
    pub(crate) fn refuse_words(&self, column: usize, node: &str, numbers_at: Option<&str>) -> Result<()> {
        let parsed = &self.table.columns[column];
        let word_in = |row: usize| {
            if let Entry::Word(word) = parsed.entries[row] { Some((row, &parsed.words[word as usize])) } else { None }
        };
        let words = || (0..parsed.entries.len()).filter_map(word_in);
        let stray = words().find(|(_, word)| word.as_number == AsNumber::Stray);
        let Some((row, word)) =
            stray.or_else(|| words().find(|(_, word)| matches!(word.as_number, AsNumber::Truth(_))))
        else {
            return Ok(());
        };
        let name = &self.roles[column].name;
        let sites = match numbers_at.filter(|_| !self.dealt && Kinds::of(parsed).numbers == 0.0) {
            Some(other) => format!(" at node {other} but words at node {node}. Spell them alike"),
            None => ". Mend the cell".to_owned(),
        };
        bail!(
            "{}: line {}: {} is not a plain number, and column {} holds numbers{sites}, or pass --missing WORD if it marks a \
             missing value, or --categorical {name} if the column holds categories",
            self.origin,
            self.table.lines[row],
            quoted(&word.text),
            quoted(name)
        )
    }

    /// Forgets the columns that are left out.
    pub(crate) fn keep(&mut self, readings: &[Reading]) {
        for column in (0..readings.len()).rev().filter(|&column| readings[column] == Reading::LeftOut) {
            self.roles.remove(column);
            self.table.columns.remove(column);
        }
    }

    pub(crate) fn drop_incomplete(&mut self) -> usize {
        self.table.drop_incomplete()
    }

    pub(crate) fn features(&self) -> usize {
        self.roles.iter().filter(|role| role.part == Part::Feature).count()
    }

    pub(crate) fn extras(&self) -> Vec<Extra> {
        let extra = |role: &Role| {
            if let Part::Extra(kind) = role.part { Some(Extra { kind, name: role.name.clone() }) } else { None }
        };
        self.roles.iter().filter_map(extra).collect()
    }

    /// Leaves out the rows of weight 0, and returns the others' weights. None if the job has no weights.
    pub(crate) fn weigh(&mut self) -> Result<Option<Vec<f64>>> {
        let Some((place, extra)) = self.extras().into_iter().enumerate().find(|(_, extra)| extra.kind.is_weight())
        else {
            return Ok(None);
        };
        let column = self.features() + place;
        self.table.drop_weightless(column);
        extra.values(&self.table.columns[column], &self.table.lines).at(&self.origin).map(Some)
    }

    /// Refuses a label below 0, for a loss over counts.
    pub(crate) fn check_counts(&self, loss: impl Display) -> Result<()> {
        let labels = &self.table.columns[self.label()];
        for (row, &entry) in labels.entries.iter().enumerate() {
            let place = || self.table.lines.get(row).map_or(format!("row {}", row + 1), |line| format!("line {line}"));
            ensure!(
                !matches!(labels.number(entry), Ok(Some(..0.0))),
                "{}: {}: the label is below 0, and {loss} is for counts",
                self.origin,
                place()
            );
        }
        Ok(())
    }

    pub(crate) fn check_labelled(&self) -> Result<()> {
        match self.table.columns[self.label()].entries.iter().position(|&entry| entry == Entry::Missing) {
            Some(row) => bail!(
                "{}: line {}: the label ({}) is missing; label the row, or leave out such rows with --drop-incomplete",
                self.origin,
                self.table.lines[row],
                quoted(&self.roles[self.label()].name)
            ),
            None => Ok(()),
        }
    }

    pub(crate) fn moments(&self) -> Vec<Moments> {
        self.table.columns.iter().map(Moments::of).collect()
    }

    pub(crate) fn habits(&self) -> Vec<Habits> {
        self.table
            .columns
            .iter()
            .zip(&self.roles)
            .map(|(column, role)| Habits::of(column, role.is_named_as_id()))
            .collect()
    }

    /// Σ (x − mean)² over a column's numbers.
    pub(crate) fn squared_deviations(&self, column: usize, mean: f64) -> f64 {
        self.table.columns[column].numbers().map(|number| (number - mean) * (number - mean)).sum()
    }

    /// This site's rows of each of `levels`.
    pub(crate) fn level_counts(&self, column: usize, levels: &[String]) -> Vec<f64> {
        let index = LevelIndex::new(levels);
        let mut rows = vec![0.0; levels.len()];
        for count in spellings(&self.table.columns[column], limits::CATEGORIES) {
            if let Some(level) = index.find(&count.class) {
                rows[level] += count.rows as f64;
            }
        }
        rows
    }
}
