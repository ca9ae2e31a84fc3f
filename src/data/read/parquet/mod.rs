//! Parquet files, whose columns come with their types and their nulls.

mod column;
mod hints;
mod storage;
mod write;

pub(super) use storage::Storage;
pub(crate) use write::write;

use crate::base::binary::Digest;
use crate::base::error::{At, Result, input};
use crate::base::limits;
use crate::base::text::quoted;
use crate::data::guesses::Guesses;
use crate::data::table::{ColumnKind, Fault, Table};
use crate::data::typed::{ColumnFile, TypedColumns, Values};
use column::{Column, Meaning, UNREADABLE};
use hints::Hints;
use parquet::file::reader::FileReader;
use parquet::schema::types::SchemaDescriptor;
use std::sync::{Arc, OnceLock};

/// A file whose footer has been read.
#[derive(Debug)]
struct ParquetFile {
    storage: Storage,
    fields: Vec<Field>,
    rows: usize,
    digest: OnceLock<Result<Digest>>,
}

/// One of the table's columns. A list of records is one, though the file stores each of their fields apart.
#[derive(Debug)]
struct Field {
    name: String,
    kind: ColumnKind,
    /// Among the file's stored columns.
    leaf: usize,
    /// With no values yet.
    column: Column,
}

/// The crate's decoders panic on some damaged pages.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(input!("{UNREADABLE}: it is damaged")))
}

pub(super) fn read(storage: Storage, guesses: &mut Guesses) -> Result<Table> {
    let footer = |file: &dyn FileReader| {
        let metadata = file.metadata();
        let rows = metadata.row_groups().iter().map(|group| group.num_rows().max(0) as f64).sum::<f64>();
        // A few bytes of a file can stand for any number of values.
        limits::check_table_size((rows * size_of::<f64>() as f64) as u64)?;
        let hints = Hints::of(metadata.file_metadata());
        Ok((fields(metadata.file_metadata().schema_descr(), &hints, &mut guesses.notes), rows as usize))
    };
    let (fields, rows) = guarded(|| storage.read(footer))?;
    let lists = fields.iter().enumerate().filter(|(_, field)| field.kind == ColumnKind::Lists);
    let fault = |(column, field): (usize, &Field)| Fault {
        column,
        reason: format!("column {} holds lists, and cannot be used", quoted(&field.name)),
    };
    let faults = lists.map(fault).collect();
    let (names, kinds): (_, Vec<_>) = fields.iter().map(|field| (field.name.clone(), field.kind)).unzip();
    let rows = if fields.is_empty() { 0 } else { rows };
    let columns = TypedColumns::in_file(Arc::new(ParquetFile { storage, fields, rows, digest: OnceLock::new() }));
    Ok(Table { faults, ..Table::of_columns(names, kinds.into(), columns, rows)? })
}

impl ColumnFile for ParquetFile {
    fn columns(&self) -> usize {
        self.fields.len()
    }

    fn digest(&self) -> Result<Digest> {
        self.digest.get_or_init(|| self.storage.digest()).clone()
    }

    fn decode(&self, wanted: &[usize], mut unpacked_bytes: u64) -> Result<(Vec<Values>, u64)> {
        let fields = Vec::from_iter(wanted.iter().map(|&column| &self.fields[column]));
        let cell_bytes = |field: &&Field| {
            if matches!(field.column.values, Values::Text(_)) { size_of::<String>() } else { size_of::<f64>() }
        };
        unpacked_bytes += self.rows as u64 * fields.iter().map(cell_bytes).sum::<usize>() as u64;
        limits::check_table_size(unpacked_bytes)?;
        let mut decode = |file: &dyn FileReader, field: &Field| {
            if field.kind == ColumnKind::Lists {
                return Ok(Values::Numbers(vec![f64::NAN; self.rows]));
            }
            let mut column = field.column.clone();
            for group in 0..file.num_row_groups() {
                let group = file.get_row_group(group).at(UNREADABLE)?;
                let rows = group.metadata().num_rows().max(0) as usize;
                limits::check_table_size(group.metadata().column(field.leaf).uncompressed_size() as u64)?;
                column.append(group.get_column_reader(field.leaf).at(UNREADABLE)?, rows, &mut unpacked_bytes)?;
            }
            Ok(column.values)
        };
        let decoded = guarded(|| self.storage.read(|file| fields.iter().map(|field| decode(file, field)).collect()))?;
        Ok((decoded, unpacked_bytes))
    }
}

fn fields(schema: &SchemaDescriptor, hints: &Hints, notes: &mut Vec<String>) -> Vec<Field> {
    let mut fields: Vec<Field> = Vec::new();
    for (leaf, stored) in schema.columns().iter().enumerate() {
        let is_list = stored.max_rep_level() > 0;
        let name = if is_list { schema.get_column_root(leaf).name().to_owned() } else { stored.path().string() };
        if is_list && fields.last().is_some_and(|last| last.name == name) {
            continue;
        }
        let mut meaning = Meaning::of(stored);
        if let (Meaning::Plain, Some(&ticks_a_second)) = (meaning, hints.durations.get(&name)) {
            notes.push(format!("column {} holds durations, which are read in days", quoted(&name)));
            meaning = Meaning::Duration { ticks_a_second };
        }
        let column = Column::new(stored, meaning);
        let kind = match hints.kinds.as_ref().and_then(|kinds| kinds.get(leaf)) {
            _ if is_list => ColumnKind::Lists,
            Some(&kind) => kind,
            None if hints.index.contains(&name) => ColumnKind::Index,
            None if hints.categorical.contains(&name) && matches!(column.values, Values::Numbers(_)) => {
                ColumnKind::Codes
            }
            None => ColumnKind::Plain,
        };
        fields.push(Field { name, kind, leaf, column });
    }
    fields
}
