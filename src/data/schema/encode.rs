//! Applies a schema to rows, for training and for prediction alike.

use super::agreed::{Column, Input, Schema};
use super::extras::ExtraKind;
use super::labels::{Target, find_equal_truth};
use super::matching::{places, reconsider_header};
use super::site::SiteRows;
use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::text::{listed, quoted};
use crate::data::cell::{key, number, truth};
use crate::data::content::Content;
use crate::data::indexed::Indexed;
use crate::data::matrix::{Matrix, Shard, Sparse};
use crate::data::parsed::{AsNumber, Entry, ParsedColumn, ParsedTable};
use crate::data::raw::RawRows;
use crate::data::table::Table;
use foldhash::HashMap;
use std::collections::BTreeMap;

/// Rows as numbers, not yet scaled. A row whose label is missing has the target NaN.
pub(crate) struct Encoded {
    pub(crate) shard: Shard,
    /// Cells that were missing and were filled in.
    pub(crate) imputed: u64,
    pub(crate) notes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Training {
        drop_incomplete: bool,
    },
    /// Every row counts, also one of empty cells.
    Prediction {
        read_labels: bool,
    },
}

/// The note that counts each column's `missing` cells, if there are any.
pub(crate) fn filled_note(columns: &[Column], missing: &[f64]) -> Option<String> {
    let filled = || columns.iter().zip(missing).filter(|(_, missing)| **missing > 0.0);
    filled().next()?;
    let counts = listed(filled().map(|(column, missing)| format!("{missing} in {}", quoted(column.name()))), 20);
    let in_text = filled().any(|(column, _)| matches!(column, Column::Category { .. }));
    let hint = if in_text { "; in training, --not-missing NA keeps a mark such as NA as a word" } else { "" };
    Some(format!("missing cells were filled in with the mean or the commonest category: {counts}{hint}"))
}

impl Schema {
    pub(crate) fn encode(&self, raw: RawRows, purpose: Purpose) -> Result<Encoded> {
        let mut site = SiteRows { origin: raw.origin, notes: raw.notes, ..SiteRows::default() };
        match (&self.input, raw.content) {
            (Input::Libsvm { .. }, Content::Indexed(indexed)) => {
                site.table.columns.push(ParsedColumn::of_labels(&indexed.labels));
                site.indexed = Some(indexed);
                Ok(())
            }
            (Input::Table { .. }, Content::Table(table)) => self.parse(table, purpose, &mut site),
            (Input::Table { .. }, _) => {
                Err(input!("these rows have no column names, and the model was trained on a table"))
            }
            _ => Err(input!("this is a table, and the model was trained on a LIBSVM file or a matrix")),
        }
        .at(&site.origin)?;
        self.encode_site(site, purpose)
    }

    /// Reads the model's columns and the label into `site`.
    fn parse(&self, mut table: Table, purpose: Purpose, site: &mut SiteRows) -> Result<()> {
        let Input::Table { header, label, columns, extras, missing } = &self.input else { return Ok(()) };
        site.notes.extend(reconsider_header(&mut table, header).map(|note| format!("{}: {note}", site.origin)));
        let found = places(&table, header, label, columns)?;
        let mut used: Vec<usize> = columns.iter().filter_map(|column| found.get(column.name()).copied()).collect();
        let mut absent = Vec::new();
        for (place, extra) in (columns.len()..).zip(extras) {
            match found.get(extra.name.as_str()) {
                Some(&column) => used.push(column),
                None if extra.kind == ExtraKind::Weight => absent.push(place),
                None => bail!(
                    "it lacks the column {}, which the model needs for {}",
                    quoted(&extra.name),
                    extra.kind.flag()
                ),
            }
        }
        used.extend(found.get(label.as_str()).filter(|_| purpose != Purpose::Prediction { read_labels: false }));
        table.settle(&used)?;
        site.table = ParsedTable::new(&table, &used, missing);
        let all = |entry| ParsedColumn { entries: vec![entry; table.rows.len()], ..ParsedColumn::default() };
        absent.into_iter().for_each(|place| site.table.columns.insert(place, all(Entry::Number(1.0))));
        site.table.columns.resize(columns.len() + extras.len() + 1, all(Entry::Missing));
        if matches!(purpose, Purpose::Prediction { .. }) && !table.empty_rows.is_empty() {
            site.table.insert_empty_rows(&table.empty_rows);
        }
        ensure!(!site.table.lines.is_empty(), "it has only a header, and no rows");
        Ok(())
    }

    /// Encodes rows whose columns are this schema's, then its extras, and last the label.
    pub(crate) fn encode_site(&self, site: SiteRows, purpose: Purpose) -> Result<Encoded> {
        let SiteRows { mut table, indexed, origin, mut notes, .. } = site;
        let mut encoder =
            Encoder { target: &self.target, unknown_labels: BTreeMap::new(), imputed: 0, notes: Vec::new() };
        let columns = self.input.columns();
        self.mark_missing(&mut table, columns);
        if purpose == (Purpose::Training { drop_incomplete: true }) {
            table.drop_incomplete();
        }
        let weights_column = self
            .input
            .extras()
            .iter()
            .position(|extra| extra.kind == ExtraKind::Weight)
            .map(|place| columns.len() + place);
        if let (Some(column), Purpose::Training { .. }) = (weights_column, purpose) {
            table.drop_weightless(column);
        }
        let rows = match (&self.input, indexed) {
            (&Input::Libsvm { features, .. }, Some(Indexed { lent: Some(lent), .. })) => lent.copy(features),
            (&Input::Libsvm { index_base, features }, Some(indexed)) => {
                encoder.indexed(indexed, index_base, features).map(Matrix::Sparse)
            }
            _ => encoder.table(&table, columns, purpose).map(Matrix::Sparse),
        };
        let rows = rows.at(&origin)?;
        let targets = match purpose {
            Purpose::Prediction { read_labels: false } => {
                vec![f64::NAN; table.columns[table.columns.len() - 1].entries.len()]
            }
            _ => encoder.targets(&table.columns[table.columns.len() - 1]).at(&origin)?,
        };
        notes.extend(encoder.notes.iter().map(|note| format!("{origin}: {note}")));
        let mut shard = Shard::new(rows, self.input.features(), targets);
        self.read_extras(&mut table, purpose, &mut shard).at(&origin)?;
        Ok(Encoded { shard, imputed: encoder.imputed, notes })
    }

    fn read_extras(&self, table: &mut ParsedTable, purpose: Purpose, shard: &mut Shard) -> Result<()> {
        for (extra, column) in self.input.extras().iter().zip(&mut table.columns[self.input.columns().len()..]) {
            if matches!(purpose, Purpose::Prediction { .. }) {
                // A row with no label needs no weight, and one of empty cells gets the rate for an exposure of 1.
                let neutral = Entry::Number(if extra.kind == ExtraKind::Offset { 0.0 } else { 1.0 });
                for (row, entry) in column.entries.iter_mut().enumerate().filter(|(_, entry)| **entry == Entry::Missing)
                {
                    if shard.targets[row].is_nan() && extra.kind == ExtraKind::Weight
                        || table.empty_lines.binary_search(&table.lines[row]).is_ok()
                    {
                        *entry = neutral;
                    }
                }
            }
            let values = extra.values(column, &table.lines)?;
            match extra.kind {
                ExtraKind::Weight => shard.weights = values,
                _ if shard.offsets.is_empty() => shard.offsets = values,
                _ => shard.offsets.iter_mut().zip(values).for_each(|(offset, value)| *offset += value),
            }
        }
        Ok(())
    }

    /// Words such as `None` are missing values among numbers, and among categories that are numbers or true and false.
    fn mark_missing(&self, table: &mut ParsedTable, columns: &[Column]) {
        let classes = match &self.target {
            Target::Number => &[][..],
            Target::Classes(classes) => classes,
            Target::Positive(class) => std::slice::from_ref(class),
        };
        let levels =
            columns.iter().map(|column| if let Column::Category { levels, .. } = column { &levels[..] } else { &[] });
        for (parsed, levels) in
            table.columns.iter_mut().zip(levels.chain(self.input.extras().iter().map(|_| &[][..])).chain([classes]))
        {
            if levels.iter().all(|level| number(level).or_else(|| truth(level)).is_some()) {
                parsed.read_as_missing(|word| word.as_number == AsNumber::Missing);
            }
        }
    }
}

/// Finds the level of each entry of a column of categories.
struct LevelFinder<'a> {
    levels: &'a [String],
    by_key: HashMap<String, usize>,
    of_word: Vec<Option<usize>>,
    of_number: HashMap<u64, Option<usize>>,
    unseen: usize,
}

impl<'a> LevelFinder<'a> {
    fn new(column: &'a Column, parsed: &ParsedColumn) -> Self {
        let levels = if let Column::Category { levels, .. } = column { &levels[..] } else { &[] };
        let by_key = levels.iter().map(|level| key(level)).zip(0..).collect();
        let mut finder = Self { levels, by_key, of_word: Vec::new(), of_number: HashMap::default(), unseen: 0 };
        finder.of_word = parsed.words.iter().map(|word| finder.of_spelling(&word.text)).collect();
        finder
    }

    fn of_spelling(&self, word: &str) -> Option<usize> {
        self.by_key.get(&key(word)).copied().or_else(|| find_equal_truth(self.levels, word))
    }

    fn level(&mut self, entry: Entry, fill: usize) -> Option<usize> {
        let level = match entry {
            Entry::Missing => Some(fill),
            Entry::Word(word) => self.of_word[word as usize],
            Entry::Number(number) => self.of_number.get(&number.to_bits()).copied().unwrap_or_else(|| {
                let level = self.of_spelling(&number.to_string());
                *self.of_number.entry(number.to_bits()).or_insert(level)
            }),
        };
        self.unseen += usize::from(level.is_none());
        level
    }
}

struct Encoder<'a> {
    target: &'a Target,
    /// Labels that the model has no class for, with their counts.
    unknown_labels: BTreeMap<String, usize>,
    imputed: u64,
    notes: Vec<String>,
}

impl Encoder<'_> {
    /// The target of a label that the model has never seen: no prediction matches it.
    const UNKNOWN_LABEL: f64 = f64::INFINITY;

    fn targets(&mut self, labels: &ParsedColumn) -> Result<Vec<f64>> {
        let mut of_word = vec![None; labels.words.len()];
        let mut of_number = HashMap::<u64, Option<f64>>::default();
        let mut targets = Vec::with_capacity(labels.entries.len());
        for &entry in &labels.entries {
            let (known, spell): (_, &dyn Fn() -> String) = match entry {
                Entry::Number(number) if *self.target == Target::Number => (&mut Some(number), &String::new),
                Entry::Missing => (&mut Some(f64::NAN), &String::new),
                Entry::Number(number) => (of_number.entry(number.to_bits()).or_default(), &move || number.to_string()),
                Entry::Word(word) => (&mut of_word[word as usize], &move || labels.words[word as usize].text.clone()),
            };
            *known = known.or_else(|| self.label(spell()));
            targets.push(known.unwrap_or(Self::UNKNOWN_LABEL));
        }
        self.check_unknown_labels(targets.len())?;
        Ok(targets)
    }

    /// None for a label that the model has no class for.
    fn label(&mut self, word: String) -> Option<f64> {
        let exact = self.target.encode(&word);
        // Some published test files end their labels with a full stop.
        if let Some(bare) = word.strip_suffix('.')
            && let Some(target) = self.target.encode(bare).filter(|&target| Some(target) != exact)
            && (exact.is_none() || target > 0.0 && matches!(self.target, Target::Positive(_)))
        {
            self.notes.push(format!("the label {} is taken as {}, without its full stop", quoted(&word), quoted(bare)));
            return Some(target);
        }
        if exact.is_none() {
            *self.unknown_labels.entry(word).or_default() += 1;
        }
        exact
    }

    fn check_unknown_labels(&mut self, rows: usize) -> Result<()> {
        let count = self.unknown_labels.values().sum::<usize>();
        let shown = listed(self.unknown_labels.keys().map(|word| quoted(word)), 5);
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

    fn indexed(&mut self, Indexed { mut rows, width, .. }: Indexed, base: u32, features: usize) -> Result<Sparse> {
        if let Some(width) = width {
            ensure!(width == features, "its rows have {width} features, and the model has {features}");
        }
        let base = if width.is_some() { 1 } else { base };
        let mut greatest = 0;
        for index in &mut rows.indices {
            *index = index.wrapping_sub(base);
            greatest = greatest.max(*index);
        }
        ensure!(greatest != u32::MAX, "it has the index 0, and the model's indices count from 1; pass --index-base 0");
        if greatest as usize >= features {
            let mut kept = Sparse::default();
            for row in 0..rows.len() {
                rows.row(row)
                    .entries()
                    .filter(|entry| entry.0 < features)
                    .for_each(|(index, value)| kept.push(index, value));
                kept.end_row();
            }
            let dropped = rows.values.len() - kept.values.len();
            self.notes.push(format!("{dropped} entries lie beyond the model's {features} features and are not used"));
            rows = kept;
        }
        Ok(rows)
    }

    fn table(&mut self, table: &ParsedTable, columns: &[Column], purpose: Purpose) -> Result<Sparse> {
        let mut finders: Vec<LevelFinder> =
            columns.iter().zip(&table.columns).map(|(column, parsed)| LevelFinder::new(column, parsed)).collect();
        let mut missing = vec![0.0; columns.len()];
        let mut rows = Sparse::with_capacity(table.lines.len(), table.lines.len() * columns.len());
        for (row, line) in table.lines.iter().enumerate() {
            let mut feature = 0;
            for (place, (column, parsed)) in columns.iter().zip(&table.columns).enumerate() {
                let entry = parsed.entries[row];
                missing[place] += f64::from(entry == Entry::Missing);
                match column {
                    Column::Number { name, fill } => match parsed.number(entry) {
                        Ok(Some(0.0)) => {}
                        Ok(number) => rows.push(feature, number.unwrap_or(*fill)),
                        Err(word) => bail!(
                            "line {line}: {} is not a number, and column {} holds numbers",
                            quoted(word),
                            quoted(name)
                        ),
                    },
                    Column::Category { fill, .. } => {
                        finders[place].level(entry, *fill).into_iter().for_each(|level| rows.push(feature + level, 1.0))
                    }
                }
                feature += column.width();
            }
            rows.end_row();
        }
        self.imputed = missing.iter().sum::<f64>() as u64;
        if matches!(purpose, Purpose::Prediction { .. }) {
            self.notes.extend(filled_note(columns, &missing));
            self.notes
                .extend(columns.iter().zip(&table.columns).filter_map(|(column, parsed)| other_units(column, parsed)));
        }
        for (column, finder) in columns.iter().zip(finders).filter(|(_, finder)| finder.unseen > 0) {
            self.notes.push(format!(
                "{} rows have a category in column {} that training never saw; it counts for nothing",
                finder.unseen,
                quoted(column.name())
            ));
        }
        Ok(rows)
    }
}

/// A note if a column's numbers are all far larger, or all far smaller, than their mean in training.
fn other_units(column: &Column, parsed: &ParsedColumn) -> Option<String> {
    let Column::Number { name, fill: mean } = column else { return None };
    let ratios = parsed.numbers().map(|number| number / mean);
    let least = ratios.clone().fold(f64::INFINITY, f64::min);
    let greatest = ratios.clone().fold(0.0, f64::max);
    let is_off = least > 0.0 && least < greatest && greatest.is_finite() && (least > 5.0 || greatest < 0.2);
    (is_off && ratios.count() >= 5).then(|| {
        format!(
            "column {} runs from {:.4} to {:.4}, and its mean in training was {mean:.4}; check its units",
            quoted(name),
            least * mean,
            greatest * mean
        )
    })
}
