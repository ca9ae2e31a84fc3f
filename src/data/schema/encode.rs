//! Applies a schema to rows, for training and for prediction alike.

use super::agreed::{Input, Schema};
use super::column::Column;
use super::condition::Selection;
use super::extras::ExtraKind;
use super::features::{self, Storage, TableFeatures, filled_note, other_units};
use super::framing::{Framing, RowsFor, Scope, SiteFrom};
use super::layout::{ColumnOptions, find_column};
use super::matching::{places, reconsider_header};
use super::oddities::error_warning;
use super::recipe::{Recipe, Site};
use super::site::SiteRows;
use super::targets;
use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::text::{listed, quoted};
use crate::data::cell::{folded, is_among, number, truth};
use crate::data::content::Content;
use crate::data::formula::{Probing, Response, SITE};
use crate::data::indexed::Indexed;
use crate::data::matrix::{Matrix, Shard};
use crate::data::parsed::{AsNumber, Entry, ParsedColumn, ParsedTable};
use crate::data::parser::{self, Wanted};
use crate::data::raw::RawRows;
use crate::data::table::{ColumnKind, Table};

/// Rows as numbers, not yet scaled. A row whose label is missing has the target NaN.
pub(crate) struct Encoded {
    pub(crate) shard: Shard,
    /// Cells that were missing and were filled in.
    pub(crate) imputed: u64,
    /// Cells that releases up to 0.2 read otherwise.
    pub(crate) reread: u64,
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

impl Purpose {
    fn is_prediction(self) -> bool {
        matches!(self, Self::Prediction { .. })
    }

    fn reads_labels(self) -> bool {
        self != Self::Prediction { read_labels: false }
    }
}

/// The job and the node whose own rows are read.
#[derive(Clone, Copy)]
struct Trainer<'a> {
    options: &'a ColumnOptions,
    node: &'a str,
}

/// New rows say their site by a column of that name, by the one that training was dealt by, or by their file's name.
fn site_in_prediction<'a>(recipe: &'a Recipe, table: &Table, stem: &'a str) -> Result<SiteFrom<'a>> {
    let Site::Node { dealt_by } = &recipe.site else { return Ok(SiteFrom::Column) };
    if is_among(SITE, &table.names) || !is_among(SITE, &recipe.frame.predictor_columns()) {
        return Ok(SiteFrom::Column);
    }
    if let Some(column) = dealt_by.as_ref().filter(|column| is_among(column, &table.names)) {
        return Ok(SiteFrom::OtherColumn(column));
    }
    let of_site = recipe
        .frame
        .variables
        .iter()
        .zip(&recipe.variables)
        .find(|(variable, _)| variable.column().is_some_and(|name| folded(name) == SITE));
    let sites = of_site.map_or(&[][..], |(_, agreed)| agreed.column.levels());
    ensure!(
        is_among(stem, sites),
        "the model has a term for the site; add a column `{SITE}` with the node's name ({}), or name the file for it",
        listed(sites, 8)
    );
    Ok(SiteFrom::Node(stem))
}

impl Schema {
    pub(crate) fn encode(&self, raw: RawRows, purpose: Purpose) -> Result<Encoded> {
        self.encode_as(raw, purpose, None)
    }

    /// The rows that set-up made of this `node`'s.
    pub(crate) fn encode_again(&self, raw: RawRows, options: &ColumnOptions, node: &str) -> Result<Encoded> {
        self.encode_as(
            raw,
            Purpose::Training { drop_incomplete: options.drop_incomplete },
            Some(Trainer { options, node }),
        )
    }

    fn encode_as(&self, raw: RawRows, purpose: Purpose, trainer: Option<Trainer>) -> Result<Encoded> {
        let mut site = SiteRows { origin: raw.origin, guesses: raw.guesses, ..SiteRows::default() };
        let mut imputed = 0;
        match (&self.input, raw.content) {
            (Input::Libsvm { .. }, Content::Indexed(indexed)) => {
                site.table.columns.push(ParsedColumn::of_labels(&indexed.labels));
                site.indexed = Some(indexed);
                Ok(())
            }
            (Input::Table { .. }, Content::Table(table)) => {
                self.read_table(table, purpose, trainer, &mut site).map(|filled| imputed = filled)
            }
            (Input::Table { .. }, _) => {
                Err(input!("these rows have no column names, and the model was trained on a table"))
            }
            _ => Err(input!("this is a table, and the model was trained on a LIBSVM file or a matrix")),
        }
        .at(&site.origin)?;
        self.encode_site(site, purpose, Storage::Sparse)
            .map(|encoded| Encoded { imputed: encoded.imputed + imputed, ..encoded })
    }

    /// Returns how many cells of a formula's variables were filled in.
    fn read_table(
        &self,
        mut table: Table,
        purpose: Purpose,
        trainer: Option<Trainer>,
        site: &mut SiteRows,
    ) -> Result<u64> {
        let Input::Table { header, missing, recipe, .. } = &self.input else { return Ok(0) };
        let marks = missing.marks(header);
        let stem = std::path::Path::new(&site.origin).file_prefix().unwrap_or_default().to_string_lossy().into_owned();
        let from = match (trainer, recipe) {
            (Some(Trainer { node, .. }), _) if !is_among(SITE, header) => SiteFrom::Node(node),
            (None, Some(recipe)) => site_in_prediction(recipe, &table, &stem)?,
            _ => SiteFrom::Column,
        };
        let framing = Framing { marks: &marks, site: from, probing: Probing::Dropped };
        if let Some(condition) = trainer.and_then(|trainer| trainer.options.condition.as_ref()) {
            Selection::new(framing, &mut table, condition)?;
        }
        let cluster = trainer.and_then(|trainer| trainer.options.cluster.as_ref());
        let cluster = cluster.map(|name| find_column(header, &name.whole(), "--cluster")).transpose()?;
        let cluster = cluster.map(|column| header[column].as_str());
        let Some(recipe) = recipe else {
            let clusters = cluster.map_or(Ok(Vec::new()), |name| framing.clusters(&mut table.clone(), name))?;
            self.parse(table, purpose, site)?;
            site.table.unshared.clusters = clusters;
            return Ok(0);
        };
        let rows = match purpose {
            Purpose::Training { .. } => RowsFor::Training { cluster },
            Purpose::Prediction { read_labels: true } if !recipe.frame.response.is_survival() => RowsFor::Scoring,
            Purpose::Prediction { .. } => RowsFor::Prediction,
        };
        ensure!(!table.rows.is_empty() || trainer.is_some(), "it has only a header, and no rows");
        self.follow(recipe, framing, table, rows, site)?;
        let variables: Vec<Column> = recipe.variables.iter().map(|variable| variable.column.clone()).collect();
        self.mark_missing(&mut site.table, &variables);
        if purpose == (Purpose::Training { drop_incomplete: true }) {
            site.table.drop_incomplete();
        }
        let mut remarks = Vec::new();
        let filled = features::fill_variables(&mut site.table, &variables, &mut remarks);
        site.guesses.notes.extend(remarks.iter().map(|note| format!("{}: {note}", site.origin)));
        recipe.expand(&mut site.table).map(|()| filled)
    }

    /// Reads a formula's variables, extras and label into `site`.
    fn follow(
        &self,
        recipe: &Recipe,
        framing: Framing,
        mut table: Table,
        rows: RowsFor,
        site: &mut SiteRows,
    ) -> Result<()> {
        let has_levels = recipe
            .frame
            .variables
            .iter()
            .zip(&recipe.variables)
            .filter(|(_, agreed)| !agreed.column.levels().is_empty());
        let mut spelled: Vec<&str> = has_levels.filter_map(|(variable, _)| variable.column()).collect();
        if let Response::Plain(label) | Response::Survival { event: label, .. } = &recipe.frame.response {
            spelled.extend(label.column().filter(|_| !self.target.named().is_empty()));
        }
        let weight = self.input.extras().iter().find(|extra| extra.kind.is_weight() && extra.kind != ExtraKind::Trials);
        let framed = framing.frame(&mut table, &recipe.frame, Scope { spelled: &spelled, weight, rows })?;
        site.table = framed.table;
        site.guesses.warnings.extend(framed.warnings.iter().map(|warning| format!("{}: {warning}", site.origin)));
        if !matches!(rows, RowsFor::Training { .. }) && !table.empty_rows.is_empty() {
            site.table.insert_empty_rows(&table.empty_rows);
        }
        Ok(())
    }

    /// Reads the model's columns and the label into `site`.
    fn parse<'a>(&'a self, mut table: Table, purpose: Purpose, site: &mut SiteRows) -> Result<()> {
        let Input::Table { header, label, columns, extras, missing, .. } = &self.input else { return Ok(()) };
        site.guesses.notes.extend(reconsider_header(&mut table, header).map(|note| format!("{}: {note}", site.origin)));
        let found = places(&table, header, label, columns)?;
        let wanted = |name: &'a str, levels: &[String]| {
            Some(Wanted { place: *found.get(name)?, name, keeps_spelling: !levels.is_empty() })
        };
        let mut used: Vec<Wanted> =
            columns.iter().filter_map(|column| wanted(column.name(), column.levels())).collect();
        let mut absent = Vec::new();
        for (place, extra) in (columns.len()..).zip(extras) {
            match wanted(&extra.name, &[]) {
                Some(column) => used.push(column),
                None if extra.kind.is_weight() => absent.push(place),
                None => bail!(
                    "it lacks the column {}, which the model needs for {}",
                    quoted(&extra.name),
                    extra.kind.flag()
                ),
            }
        }
        if purpose.reads_labels() {
            used.extend(wanted(label, self.target.named()));
        }
        if let Some(withheld) = used.iter().find(|column| table.kinds.get(column.place) == Some(&ColumnKind::Withheld))
        {
            bail!("the model needs the column {}, which this site's policy does not list", quoted(withheld.name));
        }
        table.settle(&used.iter().map(|column| column.place).collect::<Vec<_>>())?;
        site.table = parser::parse(&table, &used, &missing.marks(header));
        for (column, parsed) in used.iter().zip(&site.table.columns) {
            site.guesses.warnings.extend(error_warning(&site.origin, column.name, parsed.seen.spreadsheet_errors));
        }
        let all = |entry| ParsedColumn { entries: vec![entry; table.rows.len()], ..ParsedColumn::default() };
        absent.into_iter().for_each(|place| site.table.columns.insert(place, all(Entry::Number(1.0))));
        site.table.columns.resize(columns.len() + extras.len() + 1, all(Entry::Missing));
        if purpose.is_prediction() && !table.empty_rows.is_empty() {
            site.table.insert_empty_rows(&table.empty_rows);
        }
        ensure!(!site.table.lines.is_empty() || !purpose.is_prediction(), "it has only a header, and no rows");
        Ok(())
    }

    /// Encodes rows whose columns are this schema's, then its extras, and last the label.
    pub(crate) fn encode_site(&self, site: SiteRows, purpose: Purpose, storage: Storage) -> Result<Encoded> {
        let SiteRows { table, indexed, origin, guesses, .. } = site;
        let encoded = self.encode_rows(table, indexed, purpose, storage).at(&origin)?;
        let own_notes = encoded.notes.iter().map(|note| format!("{origin}: {note}"));
        Ok(Encoded { notes: guesses.notes.into_iter().chain(guesses.warnings).chain(own_notes).collect(), ..encoded })
    }

    fn encode_rows(
        &self,
        mut table: ParsedTable,
        mut indexed: Option<Indexed>,
        purpose: Purpose,
        storage: Storage,
    ) -> Result<Encoded> {
        let weights = indexed.as_mut().map(|indexed| std::mem::take(&mut indexed.weights)).unwrap_or_default();
        let columns = self.input.columns();
        self.mark_missing(&mut table, columns);
        if let Purpose::Training { drop_incomplete } = purpose {
            self.drop_unused_rows(&mut table, drop_incomplete);
        }
        let mut notes = Vec::new();
        let mut imputed = 0;
        let matrix = match (&self.input, indexed) {
            (&Input::Libsvm { features, .. }, Some(Indexed { lent: Some(lent), .. })) => lent.copy(features)?,
            (&Input::Libsvm { index_base, features }, Some(indexed)) => {
                Matrix::Sparse(features::of_indexed(indexed, index_base, features, &mut notes)?)
            }
            _ => {
                let TableFeatures { rows, missing, notes: on_unseen } = features::of_table(&table, columns, storage)?;
                imputed = missing.iter().sum::<f64>() as u64;
                if purpose.is_prediction() {
                    notes.extend(filled_note(columns, &missing));
                    notes.extend(
                        columns.iter().zip(&table.columns).filter_map(|(column, parsed)| other_units(column, parsed)),
                    );
                }
                // A formula's variables have had theirs.
                notes.extend(on_unseen.into_iter().filter(|_| self.input.recipe().is_none()));
                rows
            }
        };
        let labels = &table.columns[table.columns.len() - 1];
        let targets = match purpose.reads_labels() {
            true => targets::encode(&self.target, labels, &mut notes)?,
            false => vec![f64::NAN; labels.entries.len()],
        };
        let mut shard = Shard {
            weights,
            unshared: std::mem::take(&mut table.unshared),
            ..Shard::new(matrix, self.input.features(), targets)
        };
        self.read_extras(&mut table, purpose, &mut shard)?;
        Ok(Encoded { shard, imputed, reread: table.columns.iter().map(|column| column.seen.reread).sum(), notes })
    }

    fn drop_unused_rows(&self, table: &mut ParsedTable, drop_incomplete: bool) {
        if drop_incomplete {
            table.drop_incomplete();
        }
        if let Some(place) = self.input.extras().iter().position(|extra| extra.kind.is_weight()) {
            table.drop_weightless(self.input.columns().len() + place);
        }
    }

    fn read_extras(&self, table: &mut ParsedTable, purpose: Purpose, shard: &mut Shard) -> Result<()> {
        for (extra, column) in self.input.extras().iter().zip(&mut table.columns[self.input.columns().len()..]) {
            if purpose.is_prediction() {
                // A row with no label needs no weight, and one of empty cells gets the rate for an exposure of 1.
                let neutral = Entry::Number(if extra.kind == ExtraKind::Offset { 0.0 } else { 1.0 });
                for (row, entry) in column.entries.iter_mut().enumerate().filter(|(_, entry)| **entry == Entry::Missing)
                {
                    let needs_no_weight = extra.kind.is_weight() && shard.targets[row].is_nan();
                    let is_empty_row = table.empty_lines.binary_search(&table.lines[row]).is_ok();
                    if needs_no_weight || is_empty_row {
                        *entry = neutral;
                    }
                }
            }
            let values = extra.values(column, &table.lines)?;
            match extra.kind {
                kind if kind.is_weight() => shard.weights = values,
                _ if shard.offsets.is_empty() => shard.offsets = values,
                _ => shard.offsets.iter_mut().zip(values).for_each(|(offset, value)| *offset += value),
            }
        }
        Ok(())
    }

    /// Words such as `None` are missing values among numbers, and among categories that are numbers or true and false.
    fn mark_missing(&self, table: &mut ParsedTable, columns: &[Column]) {
        let classes = self.target.named();
        let levels = columns.iter().map(Column::levels);
        let of_extras = self.input.extras().iter().map(|_| &[][..]);
        for (parsed, levels) in table.columns.iter_mut().zip(levels.chain(of_extras).chain([classes])) {
            let has_no_words = levels.iter().all(|level| number(level).or_else(|| truth(level)).is_some());
            if has_no_words {
                parsed.read_as_missing(|word| word.as_number == AsNumber::Missing);
            }
        }
    }
}
