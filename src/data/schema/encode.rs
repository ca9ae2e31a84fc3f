//! Applies a schema to rows, for training and for prediction alike.

use super::agreed::{Column, Input, Schema};
use super::extras::ExtraKind;
use super::features::{self, TableFeatures, filled_note, other_units};
use super::matching::{places, reconsider_header};
use super::oddities::error_warning;
use super::site::SiteRows;
use super::targets;
use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::text::quoted;
use crate::data::cell::{number, truth};
use crate::data::content::Content;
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

impl Schema {
    pub(crate) fn encode(&self, raw: RawRows, purpose: Purpose) -> Result<Encoded> {
        let mut site = SiteRows { origin: raw.origin, guesses: raw.guesses, ..SiteRows::default() };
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
    fn parse<'a>(&'a self, mut table: Table, purpose: Purpose, site: &mut SiteRows) -> Result<()> {
        let Input::Table { header, label, columns, extras, missing } = &self.input else { return Ok(()) };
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
        ensure!(!site.table.lines.is_empty(), "it has only a header, and no rows");
        Ok(())
    }

    /// Encodes rows whose columns are this schema's, then its extras, and last the label.
    pub(crate) fn encode_site(&self, site: SiteRows, purpose: Purpose) -> Result<Encoded> {
        let SiteRows { table, indexed, origin, guesses, .. } = site;
        let encoded = self.encode_rows(table, indexed, purpose).at(&origin)?;
        let own_notes = encoded.notes.iter().map(|note| format!("{origin}: {note}"));
        Ok(Encoded { notes: guesses.notes.into_iter().chain(guesses.warnings).chain(own_notes).collect(), ..encoded })
    }

    fn encode_rows(&self, mut table: ParsedTable, mut indexed: Option<Indexed>, purpose: Purpose) -> Result<Encoded> {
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
                let TableFeatures { rows, missing, notes: on_unseen } = features::of_table(&table, columns)?;
                imputed = missing.iter().sum::<f64>() as u64;
                if purpose.is_prediction() {
                    notes.extend(filled_note(columns, &missing));
                    notes.extend(
                        columns.iter().zip(&table.columns).filter_map(|(column, parsed)| other_units(column, parsed)),
                    );
                }
                notes.extend(on_unseen);
                Matrix::Sparse(rows)
            }
        };
        let labels = &table.columns[table.columns.len() - 1];
        let targets = match purpose.reads_labels() {
            true => targets::encode(&self.target, labels, &mut notes)?,
            false => vec![f64::NAN; labels.entries.len()],
        };
        let mut shard = Shard { weights, ..Shard::new(matrix, self.input.features(), targets) };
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
