//! Parquet files, whose columns come with their types and their nulls.

mod column;
mod hints;
mod write;

pub(crate) use write::write;

use crate::base::error::{At, Result, input};
use crate::base::limits;
use crate::base::text::quoted;
use crate::data::guesses::Guesses;
use crate::data::table::{ColumnKind, Fault, Table, Values};
use bytes::Bytes;
use column::{Column, Meaning, UNREADABLE};
use hints::Hints;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::SchemaDescriptor;

pub(super) fn read(bytes: Vec<u8>, guesses: &mut Guesses) -> Result<Table> {
    // The crate's decoders panic on some damaged pages.
    let decode = std::panic::AssertUnwindSafe(|| decode(bytes, &mut guesses.notes));
    std::panic::catch_unwind(decode).unwrap_or_else(|_| Err(input!("{UNREADABLE}: it is damaged")))
}

/// One of the table's columns. A list of records is one, though the file stores each of their fields apart.
struct Field {
    name: String,
    kind: ColumnKind,
    /// Among the file's stored columns.
    leaf: usize,
    column: Column,
}

fn decode(bytes: Vec<u8>, notes: &mut Vec<String>) -> Result<Table> {
    let file = SerializedFileReader::new(Bytes::from(bytes)).at(UNREADABLE)?;
    let metadata = file.metadata();
    let mut fields = fields(metadata.file_metadata().schema_descr(), &Hints::of(metadata.file_metadata()), notes);
    let rows = metadata.row_groups().iter().map(|group| group.num_rows().max(0) as f64).sum::<f64>();
    // A few bytes of a file can stand for any number of values.
    let cell_bytes = |field: &Field| {
        if matches!(field.column.values, Values::Text(_)) { size_of::<String>() } else { size_of::<f64>() }
    };
    let mut unpacked_bytes = (rows * fields.iter().map(cell_bytes).sum::<usize>() as f64) as u64;
    limits::check_table_size(unpacked_bytes)?;
    for group in 0..file.num_row_groups() {
        let group = file.get_row_group(group).at(UNREADABLE)?;
        let rows = group.metadata().num_rows().max(0) as usize;
        for field in fields.iter_mut().filter(|field| field.kind != ColumnKind::Lists) {
            limits::check_table_size(group.metadata().column(field.leaf).uncompressed_size() as u64)?;
            field.column.append(group.get_column_reader(field.leaf).at(UNREADABLE)?, rows, &mut unpacked_bytes)?;
        }
    }

    let mut faults = Vec::new();
    for (column, field) in fields.iter_mut().enumerate().filter(|(_, field)| field.kind == ColumnKind::Lists) {
        field.column.values = Values::Numbers(vec![f64::NAN; rows as usize]);
        faults
            .push(Fault { column, reason: format!("column {} holds lists, and cannot be used", quoted(&field.name)) });
    }
    let kinds = fields.iter().map(|field| field.kind).collect();
    let (names, columns) = fields.into_iter().map(|field| (field.name, field.column.values)).unzip();
    Ok(Table { kinds, faults: faults.into(), ..Table::typed(names, columns)? })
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
