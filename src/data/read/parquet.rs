//! Parquet files, whose columns come with their types and their nulls.

use crate::base::error::{At, Result, ensure, input};
use crate::base::limits;
use crate::base::text::quoted;
use crate::data::table::{Table, Values};
use bytes::Bytes;
use chrono::DateTime;
use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::column::reader::get_typed_column_reader;
use parquet::data_type::{
    BoolType, ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type, Int64Type,
    Int96Type,
};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{ColumnDescriptor, Type};
use std::io::{self, Write};
use std::sync::Arc;

const UNREADABLE: &str = "this Parquet file cannot be read";

pub(super) fn read(bytes: Vec<u8>, notes: &mut Vec<String>) -> Result<Table> {
    // The crate's decoders panic on some damaged pages.
    let decode = std::panic::AssertUnwindSafe(|| Decoder::new(bytes)?.table(notes));
    std::panic::catch_unwind(decode).unwrap_or_else(|_| Err(input!("{UNREADABLE}: it is damaged")))
}

struct Decoder {
    file: SerializedFileReader<Bytes>,
    /// Of the values so far. A few bytes of a file can stand for any number of them.
    unpacked_bytes: u64,
}

/// What a column's integers or bytes stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    /// With this many digits after the point.
    Decimal(i32),
    Days,
    Instant {
        ticks_a_second: i64,
    },
    HalfFloat,
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(stamp)), _) if stamp.unit == TimeUnit::NANOS => {
                Self::Instant { ticks_a_second: 1_000_000_000 }
            }
            (Some(LogicalType::Timestamp(stamp)), _) if stamp.unit == TimeUnit::MICROS => {
                Self::Instant { ticks_a_second: 1_000_000 }
            }
            (Some(LogicalType::Timestamp(_)), _) | (_, ConvertedType::TIMESTAMP_MILLIS) => {
                Self::Instant { ticks_a_second: 1_000 }
            }
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Instant { ticks_a_second: 1_000_000 },
            (Some(LogicalType::Float16), _) => Self::HalfFloat,
            (_, ConvertedType::DATE) => Self::Days,
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }
}

impl Decoder {
    fn new(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self { file: SerializedFileReader::new(Bytes::from(bytes)).at(UNREADABLE)?, unpacked_bytes: 0 })
    }

    fn table(mut self, notes: &mut Vec<String>) -> Result<Table> {
        let schema = self.file.metadata().file_metadata().schema_descr_ptr();
        let rows = self.file.metadata().row_groups().iter().map(|group| group.num_rows().max(0) as f64).sum::<f64>();
        self.count_bytes((8.0 * rows * schema.num_columns() as f64) as u64)?;
        let mut names = Vec::new();
        let mut columns = Vec::new();
        for (place, column) in schema.columns().iter().enumerate() {
            let name = column.path().string();
            if column.max_rep_level() > 0 {
                notes.push(format!("column {} holds lists, and is left out", quoted(&name)));
                continue;
            }
            columns.push(self.column(place, column)?);
            names.push(name);
        }
        Table::typed(names, columns)
    }

    fn count_bytes(&mut self, more: u64) -> Result<()> {
        self.unpacked_bytes = self.unpacked_bytes.saturating_add(more);
        limits::check_table_size(self.unpacked_bytes)
    }

    fn column(&mut self, place: usize, column: &ColumnDescriptor) -> Result<Values> {
        use Meaning::{Days, Decimal, HalfFloat, Instant, Unsigned};
        match (column.physical_type(), Meaning::of(column)) {
            (Physical::BOOLEAN, _) => self.text::<BoolType>(place, bool::to_string),
            (Physical::FLOAT, _) => self.numbers::<FloatType>(place, |&number| number.into()),
            (Physical::DOUBLE, _) => self.numbers::<DoubleType>(place, |&number| number),
            (Physical::INT32, Days) => self.text::<Int32Type>(place, |&days| instant(i64::from(days) * 86_400)),
            (Physical::INT32, Decimal(scale)) => {
                self.numbers::<Int32Type>(place, |&digits| decimal(digits.into(), scale))
            }
            (Physical::INT32, Unsigned) => self.numbers::<Int32Type>(place, |&number| number.cast_unsigned().into()),
            (Physical::INT32, _) => self.numbers::<Int32Type>(place, |&number| number.into()),
            (Physical::INT64, Instant { ticks_a_second }) => {
                self.text::<Int64Type>(place, |ticks| instant(ticks.div_euclid(ticks_a_second)))
            }
            (Physical::INT64, Decimal(scale)) => {
                self.numbers::<Int64Type>(place, |&digits| decimal(digits.into(), scale))
            }
            (Physical::INT64, Unsigned) => self.numbers::<Int64Type>(place, |&number| number.cast_unsigned() as f64),
            (Physical::INT64, _) => self.numbers::<Int64Type>(place, |&number| number as f64),
            (Physical::INT96, _) => self.text::<Int96Type>(place, |stamp| instant(stamp.to_seconds())),
            (Physical::BYTE_ARRAY, Decimal(scale)) => {
                self.numbers::<ByteArrayType>(place, |bytes| long_decimal(bytes.data(), scale))
            }
            (Physical::BYTE_ARRAY, _) => self.text::<ByteArrayType>(place, |bytes| text_of(bytes.data())),
            (Physical::FIXED_LEN_BYTE_ARRAY, Decimal(scale)) => {
                self.numbers::<FixedLenByteArrayType>(place, |bytes| long_decimal(bytes.data(), scale))
            }
            (Physical::FIXED_LEN_BYTE_ARRAY, HalfFloat) => self.numbers::<FixedLenByteArrayType>(place, |bytes| {
                bytes.data().try_into().map_or(f64::NAN, |two| half::f16::from_le_bytes(two).into())
            }),
            (Physical::FIXED_LEN_BYTE_ARRAY, _) => {
                self.text::<FixedLenByteArrayType>(place, |bytes| hex::encode(bytes.data()))
            }
        }
    }

    fn numbers<T: DataType>(&mut self, place: usize, number: impl Fn(&T::T) -> f64) -> Result<Values> {
        let mut numbers = Vec::new();
        self.each::<T>(place, |value| {
            numbers.push(value.map_or(f64::NAN, &number));
            0
        })?;
        Ok(Values::Numbers(numbers))
    }

    fn text<T: DataType>(&mut self, place: usize, text: impl Fn(&T::T) -> String) -> Result<Values> {
        let mut words = Vec::new();
        self.each::<T>(place, |value| {
            let word = value.map(&text).filter(|word| !word.is_empty());
            let bytes = word.as_ref().map_or(0, String::len);
            words.push(word);
            bytes
        })?;
        Ok(Values::Text(words))
    }

    /// Hands `keep` each row's value, or None for a null. It answers with the bytes of text that it kept.
    fn each<T: DataType>(&mut self, place: usize, mut keep: impl FnMut(Option<&T::T>) -> usize) -> Result<()> {
        for group in 0..self.file.num_row_groups() {
            let (mut reader, rows, present) = {
                let group = self.file.get_row_group(group).at(UNREADABLE)?;
                let chunk = group.metadata().column(place);
                limits::check_table_size(chunk.uncompressed_size() as u64)?;
                let reader = get_typed_column_reader::<T>(group.get_column_reader(place).at(UNREADABLE)?);
                (reader, group.metadata().num_rows().max(0) as usize, chunk.column_descr().max_def_level())
            };
            let mut levels = Vec::new();
            let mut values = Vec::new();
            let (read, ..) = reader.read_records(rows, Some(&mut levels), None, &mut values).at(UNREADABLE)?;
            ensure!(read == rows, "{UNREADABLE}: a column is shorter than its table");
            let mut values = values.iter();
            for row in 0..rows {
                let is_null = levels.get(row).is_some_and(|&level| level < present);
                self.count_bytes(keep(if is_null { None } else { values.next() }) as u64)?;
            }
        }
        Ok(())
    }
}

fn text_of(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| hex::encode(bytes), |text| text.trim().to_owned())
}

/// As a text file would spell it.
fn instant(seconds: i64) -> String {
    match DateTime::from_timestamp(seconds, 0) {
        Some(time) if seconds % 86_400 == 0 => time.date_naive().to_string(),
        Some(time) => time.naive_utc().to_string(),
        None => format!("{seconds} s"),
    }
}

/// Through its spelling, which rounds once.
fn decimal(digits: i128, scale: i32) -> f64 {
    format!("{digits}e{}", -i64::from(scale)).parse().unwrap_or(f64::NAN)
}

/// From big-endian two's complement. More digits than 128 bits hold count as infinite, and are refused.
fn long_decimal(bytes: &[u8], scale: i32) -> f64 {
    let sign = -i128::from(bytes.first().is_some_and(|&first| first >= 0x80));
    let digits = bytes.iter().try_fold(sign, |digits, &byte| digits.checked_mul(256)?.checked_add(byte.into()));
    digits.map_or(f64::INFINITY, |digits| decimal(digits, scale))
}

/// Writes the `rows` of typed columns, so that they read back with their types.
pub(crate) fn write(names: &[String], columns: &[Values], rows: &[usize], out: &mut dyn Write) -> io::Result<()> {
    let field = |(name, values): (&String, &Values)| {
        let builder = match values {
            Values::Numbers(_) => Type::primitive_type_builder(name, Physical::DOUBLE),
            Values::Text(_) => {
                Type::primitive_type_builder(name, Physical::BYTE_ARRAY).with_logical_type(Some(LogicalType::String))
            }
        };
        builder.with_repetition(Repetition::OPTIONAL).build().map(Arc::new)
    };
    let fields = names.iter().zip(columns).map(field).collect::<Result<_, _>>()?;
    let schema = Arc::new(Type::group_type_builder("table").with_fields(fields).build()?);
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Arc::default())?;
    let mut group = file.next_row_group()?;
    for values in columns {
        let Some(mut column) = group.next_column()? else { break };
        match values {
            Values::Numbers(numbers) => {
                let cells = rows.iter().map(|&row| Some(numbers[row]).filter(|number| !number.is_nan()));
                let levels: Vec<i16> = cells.clone().map(|cell| cell.is_some().into()).collect();
                column.typed::<DoubleType>().write_batch(&cells.flatten().collect::<Vec<_>>(), Some(&levels), None)?
            }
            Values::Text(words) => {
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
    out.write_all(&file.into_inner()?)
}
