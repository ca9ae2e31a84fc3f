use super::hints::KINDS_KEY;
use crate::data::table::Table;
use crate::data::typed::{TypedColumns, Values};
use parquet::basic::{LogicalType, Repetition, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType};
use parquet::file::metadata::KeyValue;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use std::io::{self, Write};
use std::sync::Arc;

/// Writes the rows of a table with these typed `columns`, so that they read back with their types and kinds. A column
/// that has not been decoded is written as nulls.
pub(crate) fn write(table: &Table, columns: &TypedColumns, out: &mut dyn Write) -> io::Result<()> {
    let Table { names, rows, kinds, .. } = table;
    let field = |(name, values): (&String, Option<&Values>)| {
        let builder = match values {
            Some(Values::Numbers(_) | Values::Codes(_)) | None => Type::primitive_type_builder(name, Physical::DOUBLE),
            Some(Values::Text(_)) => {
                Type::primitive_type_builder(name, Physical::BYTE_ARRAY).with_logical_type(Some(LogicalType::String))
            }
        };
        builder.with_repetition(Repetition::OPTIONAL).build().map(Arc::new)
    };
    let fields = names.iter().zip(columns.all()).map(field).collect::<Result<_, _>>()?;
    let schema = Arc::new(Type::group_type_builder("table").with_fields(fields).build()?);
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Arc::default())?;
    let mut group = file.next_row_group()?;
    for values in columns.all() {
        let Some(mut column) = group.next_column()? else { break };
        match values {
            None => column.typed::<DoubleType>().write_batch(&[], Some(&vec![0; rows.len()]), None)?,
            Some(Values::Numbers(numbers) | Values::Codes(numbers)) => {
                let cells = rows.iter().map(|&row| Some(numbers[row]).filter(|number| !number.is_nan()));
                let levels: Vec<i16> = cells.clone().map(|cell| cell.is_some().into()).collect();
                column.typed::<DoubleType>().write_batch(&cells.flatten().collect::<Vec<_>>(), Some(&levels), None)?
            }
            Some(Values::Text(words)) => {
                let cells = rows.iter().map(|&row| words[row].as_deref().map(ByteArray::from));
                let levels: Vec<i16> = cells.clone().map(|cell| cell.is_some().into()).collect();
                column.typed::<ByteArrayType>().write_batch(
                    &cells.flatten().collect::<Vec<_>>(),
                    Some(&levels),
                    None,
                )?
            }
        };
        column.close()?;
    }
    group.close()?;
    file.append_key_value_metadata(KeyValue::new(KINDS_KEY.into(), serde_json::to_string(kinds)?));
    out.write_all(&file.into_inner()?)
}
