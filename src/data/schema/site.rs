//! One site's rows while the sites agree on how to read them.

use super::codes::parse_with_codes;
use super::condition::Selection;
use super::distinct::Sketch;
use super::extras::Extra;
use super::framing::{Framing, RowsFor, Scope, SiteFrom};
use super::layout::{BoundFormula, Layout};
use super::level_index::LevelIndex;
use super::levels::{own_levels, spellings};
use super::reading::{Part, Reading, Role};
use super::recipe::Recipe;
use super::roles;
use super::tally::{Habits, Kinds, Moments, Variety};
use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::limits;
use crate::base::text::quoted;
use crate::data::cell::{folded, key};
use crate::data::content::Content;
use crate::data::formula::{Probing, Response};
use crate::data::guesses::Guesses;
use crate::data::indexed::Indexed;
use crate::data::missing::Mark;
use crate::data::numerals::comma_hint;
use crate::data::parsed::{AsNumber, Entry, ParsedColumn, ParsedTable};
use crate::data::parser::Wanted;
use crate::data::probes::Probes;
use crate::data::raw::RawRows;
use crate::data::table::Table;
use crate::data::typed::Values;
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
    /// The rows that `--where` left out.
    pub(crate) unselected_rows: usize,
    /// Under the guards: how many rows each part of `--where` marks.
    pub(crate) condition_probes: Vec<f64>,
}

/// Which node's rows these are.
#[derive(Clone, Copy)]
pub(crate) struct Siting<'a> {
    pub(crate) own: &'a str,
    /// All nodes' names, which are the categories of `site`.
    pub(crate) all: &'a [String],
    /// The guards of `--secure` will ask about the parts of expressions.
    pub(crate) is_guarded: bool,
}

impl SiteRows {
    /// With no `layout`, the rows are LIBSVM's.
    pub(crate) fn new(raw: Option<RawRows>, layout: Option<&Layout>, marks: &[Mark], siting: Siting) -> Result<Self> {
        let mut site = Self { roles: roles::of(layout, siting.all), ..Self::default() };
        let content = raw.map(|RawRows { content, origin, guesses, dealt }| {
            (site.origin, site.guesses, site.dealt) = (origin, guesses, dealt);
            content
        });
        match (content, layout) {
            (Some(Content::Indexed(indexed)), _) => {
                if let Some(line) = indexed.unlabelled {
                    bail!("{}: line {line}: the row has no label", site.origin);
                }
                site.table.columns.push(ParsedColumn::of_labels(&indexed.labels));
                site.indexed = Some(indexed);
            }
            (Some(Content::Table(table)), Some(layout)) => site.read(table, layout, marks, siting).at(&site.origin)?,
            (None, Some(layout)) => {
                let empty = Table::typed(layout.names.clone(), vec![Values::Numbers(Vec::new()); layout.names.len()])?;
                site.read(empty, layout, marks, siting)?;
            }
            (_, None) => site.table.columns.push(ParsedColumn::default()),
        }
        Ok(site)
    }

    fn read(&mut self, mut table: Table, layout: &Layout, marks: &[Mark], siting: Siting) -> Result<()> {
        let framing = Framing {
            marks,
            site: if layout.has_site_column() { SiteFrom::Column } else { SiteFrom::Node(siting.own) },
            probing: if siting.is_guarded { Probing::Kept } else { Probing::Dropped },
        };
        let select = |condition| Selection::new(framing, &mut table, condition);
        let mut selection = layout.condition.as_ref().map(select).transpose()?;
        let mut warnings =
            selection.as_mut().map(|selection| std::mem::take(&mut selection.warnings)).unwrap_or_default();
        let cluster = layout.cluster.map(|column| layout.names[column].as_str());
        if let Some(BoundFormula { frame, .. }) = &layout.formula {
            let label = if let Response::Plain(label) | Response::Survival { event: label, .. } = &frame.response {
                Some(label)
            } else {
                None
            };
            let variables = frame.variables.iter().zip(&self.roles).chain(label.zip(self.roles.last()));
            let spelled: Vec<&str> = variables
                .filter(|(_, role)| role.keeps_spelling())
                .filter_map(|(variable, _)| variable.column())
                .collect();
            let weight = roles::weight_of(layout);
            let scope = Scope { spelled: &spelled, weight: weight.as_ref(), rows: RowsFor::Training { cluster } };
            let framed = framing.frame(&mut table, frame, scope)?;
            self.table = framed.table;
            warnings.extend(framed.warnings);
        } else {
            let own = table.places();
            let mut wanted = Vec::new();
            for role @ Role { name, .. } in &self.roles {
                let place = *own.get(&folded(name)).ok_or_else(|| input!("it lacks the column {}", quoted(name)))?;
                wanted.push(Wanted { place, name, keeps_spelling: role.keeps_spelling() });
            }
            table.settle(&wanted.iter().map(|column| column.place).collect::<Vec<_>>())?;
            self.table = parse_with_codes(&table, &wanted, marks);
            self.table.unshared.clusters = cluster.map_or(Ok(Vec::new()), |name| framing.clusters(&mut table, name))?;
        }
        self.unselected_rows = selection.as_ref().map_or(0, |selection| selection.left_out.rows.len());
        if let Some(selection) = selection.filter(|_| siting.is_guarded) {
            let used = match &layout.formula {
                Some(bound) => bound.frame.columns(),
                None => self.roles.iter().map(|role| role.name.clone()).collect(),
            };
            self.condition_probes = selection.probes(framing, &used, &self.table)?;
        }
        self.guesses.warnings.extend(warnings.iter().map(|warning| format!("{}: {warning}", self.origin)));
        Ok(())
    }

    /// The parts of the formula's expressions, in the rows that are left.
    pub(crate) fn formula_probes(&self) -> &Probes {
        &self.table.unshared.probes
    }

    pub(crate) fn clusters(&self) -> usize {
        self.table.unshared.rows_by_cluster().len()
    }

    /// The negative of a column's least number, and its greatest.
    pub(crate) fn extent(&self, column: usize) -> [f64; 2] {
        self.table.columns[column]
            .numbers()
            .fold([f64::MIN; 2], |[below, above], number| [below.max(-number), above.max(number)])
    }

    /// Replaces the variables by the model's columns, which have these `roles`.
    pub(crate) fn expand(&mut self, recipe: &Recipe, roles: Vec<Role>) -> Result<()> {
        self.roles = roles;
        recipe.expand(&mut self.table).at(&self.origin)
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
             missing value, or --categorical {name} if the column holds categories{}",
            self.origin,
            self.table.lines[row],
            quoted(&word.text),
            quoted(name),
            comma_hint(&word.text)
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
        if let Some(row) = (0..self.table.lines.len()).find(|&row| !self.table.unshared.is_complete(row)) {
            bail!(
                "{}: line {}: its time, stratum or cluster is missing; fill it in, or leave out such rows with --drop-incomplete",
                self.origin,
                self.table.lines[row]
            );
        }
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

    /// Σ (x − mean)² over a column's numbers. The zeros come first, so that it has the bits of a shard's own sum.
    pub(crate) fn squared_deviations(&self, column: usize, mean: f64) -> f64 {
        let numbers = self.table.columns[column].numbers();
        let zeros = numbers.clone().filter(|&number| number == 0.0).count() as f64;
        numbers
            .filter(|&number| number != 0.0)
            .fold(zeros * mean * mean, |sum, number| sum + (number - mean) * (number - mean))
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
