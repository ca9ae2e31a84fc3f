//! Applies a schema to rows, for training and for prediction alike.

use super::{Input, Schema};
use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::text::{listed, quoted};
use crate::data::indexed::Indexed;
use crate::data::matrix::{Matrix, Shard, Sparse};
use crate::data::raw::{Content, RawRows};
use crate::data::table::{Cell, Table, folded, unnamed};
use crate::data::{Column, Target};
use std::collections::{BTreeMap, HashMap};

/// Rows as numbers, not yet scaled. A row whose label is missing has the target NaN.
pub(crate) struct Encoded {
    pub(crate) shard: Shard,
    /// Cells that were missing and were filled in.
    pub(crate) imputed: u64,
    pub(crate) notes: Vec<String>,
}

/// Whether the rows' labels are read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Labels {
    Read,
    Skip,
}

impl Schema {
    pub(crate) fn encode(&self, raw: RawRows, labels: Labels) -> Result<Encoded> {
        let mut encoder = Encoder {
            labels,
            target: &self.target,
            known: HashMap::new(),
            unknown_labels: BTreeMap::new(),
            imputed: 0,
            notes: Vec::new(),
        };
        let encoded = match (&self.input, raw.content) {
            (&Input::Libsvm { index_base, features }, Content::Indexed(rows)) => {
                encoder.indexed(rows, index_base, features)
            }
            (Input::Table { .. }, Content::Table(table)) => encoder.table(table, &self.input),
            (Input::Table { .. }, _) => Err(input!("this is a LIBSVM file, and the model was trained on a table")),
            _ => Err(input!("this is a table, and the model was trained on a LIBSVM file")),
        };
        let (rows, targets) = encoded.at(&raw.origin)?;
        encoder.check_unknown_labels(targets.len()).at(&raw.origin)?;
        let notes =
            raw.notes.into_iter().chain(encoder.notes.iter().map(|note| format!("{}: {note}", raw.origin))).collect();
        let shard = Shard { matrix: Matrix::Sparse(rows), width: self.input.features(), targets };
        Ok(Encoded { shard, imputed: encoder.imputed, notes })
    }
}

struct Encoder<'a> {
    labels: Labels,
    target: &'a Target,
    known: HashMap<String, f64>,
    /// Labels that the model has no class for, with their counts.
    unknown_labels: BTreeMap<String, usize>,
    imputed: u64,
    notes: Vec<String>,
}

impl Encoder<'_> {
    /// The target of a label that the model has never seen: no prediction matches it.
    const UNKNOWN_LABEL: f64 = f64::INFINITY;

    fn label(&mut self, word: String) -> f64 {
        if let Some(&target) = self.known.get(&word) {
            return target;
        }
        // Some published test files end their labels with a full stop.
        let exact = self.target.encode(&word);
        let undotted = word.strip_suffix('.').and_then(|bare| Some((bare, self.target.encode(bare)?)));
        let target = match (exact, undotted) {
            (_, Some((bare, target)))
                if exact != Some(target)
                    && (exact.is_none() || target > 0.0 && matches!(self.target, Target::Positive(_))) =>
            {
                self.notes.push(format!(
                    "the label {} is taken as {}, without its full stop",
                    quoted(&word),
                    quoted(bare)
                ));
                target
            }
            (Some(target), _) => target,
            _ => {
                *self.unknown_labels.entry(word).or_default() += 1;
                return Self::UNKNOWN_LABEL;
            }
        };
        self.known.insert(word, target);
        target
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

    fn indexed(
        &mut self,
        Indexed { mut labels, mut rows, width, .. }: Indexed,
        base: u32,
        features: usize,
    ) -> Result<(Sparse, Vec<f64>)> {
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
        if self.labels == Labels::Skip {
            labels.fill(f64::NAN);
        } else if *self.target != Target::Number {
            let mut seen = BTreeMap::new();
            for label in labels.iter_mut().filter(|label| !label.is_nan()) {
                let target = seen.get(&label.to_bits()).copied().filter(|&target| target != Self::UNKNOWN_LABEL);
                let target = target.unwrap_or_else(|| self.label(label.to_string()));
                seen.insert(label.to_bits(), target);
                *label = target;
            }
        }
        Ok((rows, labels))
    }

    fn table(&mut self, mut table: Table, input: &Input) -> Result<(Sparse, Vec<f64>)> {
        let Input::Table { header, label, columns, missing } = input else {
            unreachable!("the caller matched a table")
        };
        if let Some(record) =
            table.ambiguities.header.filter(|_| header.iter().all(|name| table.position(name).is_none()))
        {
            self.notes.push(format!(
                "line {} names none of the model's columns, so it is a row after all",
                table.line(record)
            ));
            table.names = (0..table.names.len()).map(unnamed).collect();
            table.rows.insert(0, record);
        }
        let places = places(&table, header, label, columns)?;
        let levels: Vec<HashMap<String, usize>> = (columns.iter())
            .map(|column| match column {
                Column::Category { levels, .. } => levels.iter().map(|level| folded(level)).zip(0..).collect(),
                Column::Number { .. } => HashMap::new(),
            })
            .collect();
        let (mut rows, mut targets, mut unseen) = (Sparse::default(), Vec::new(), BTreeMap::<&str, usize>::new());
        for &record in &table.rows {
            let cell = |name: &str| places.get(name).map(|&place| table.cell(record, place, missing.as_ref()));
            let mut feature = 0;
            for (column, levels) in columns.iter().zip(&levels) {
                let cell = cell(column.name()).unwrap_or(Cell::Missing);
                self.imputed += u64::from(cell == Cell::Missing);
                match (column, cell) {
                    (Column::Number { .. }, Cell::Number(0.0)) => {}
                    (Column::Number { .. }, Cell::Number(value))
                    | (&Column::Number { fill: value, .. }, Cell::Missing) => rows.push(feature, value),
                    (Column::Number { name, .. }, Cell::Text(word)) => {
                        bail!(
                            "line {}: {} is not a number, and column {} holds numbers",
                            table.line(record),
                            quoted(word),
                            quoted(name)
                        )
                    }
                    (Column::Category { name, fill, .. }, _) => {
                        match cell.word().map_or(Some(fill), |word| levels.get(&folded(&word))) {
                            Some(level) => rows.push(feature + level, 1.0),
                            None => *unseen.entry(name).or_default() += 1,
                        }
                    }
                }
                feature += column.width();
            }
            rows.end_row();
            targets.push(match cell(label).filter(|_| self.labels == Labels::Read) {
                Some(Cell::Number(value)) if *self.target == Target::Number => value,
                cell => cell.and_then(Cell::word).map_or(f64::NAN, |word| self.label(word)),
            });
        }
        for (name, count) in unseen {
            self.notes.push(format!(
                "{count} rows have a category in column {} that training never saw; it counts for nothing",
                quoted(name)
            ));
        }
        Ok((rows, targets))
    }
}

/// Where the training columns are in `table`: by name if it has them all, or by position if one side has no names.
fn places<'a>(table: &Table, header: &'a [String], label: &str, columns: &[Column]) -> Result<HashMap<&'a str, usize>> {
    let own: HashMap<String, usize> = table.names.iter().map(|name| folded(name)).zip(0..).collect();
    let by_name: HashMap<&str, usize> =
        header.iter().filter_map(|name| Some((name.as_str(), *own.get(&folded(name))?))).collect();
    let missing: Vec<String> =
        columns.iter().map(Column::name).filter(|name| !by_name.contains_key(name)).map(quoted).collect();
    let trained_with_names = header.iter().enumerate().any(|(column, name)| *name != unnamed(column));
    if table.has_names() && trained_with_names {
        ensure!(missing.is_empty(), "it lacks the column {}, which the model needs", listed(&missing, 5));
        return Ok(by_name);
    }
    let filled = table.names.len();
    let trained = header.len();
    let found = if (filled..=filled + table.ambiguities.empty_columns).contains(&trained) { trained } else { filled };
    ensure!(
        found == trained || found + 1 == trained,
        "it has {found} columns, and the training file had {trained} with the label"
    );
    Ok(header.iter().map(String::as_str).filter(|name| found == trained || *name != label).zip(0..).collect())
}
