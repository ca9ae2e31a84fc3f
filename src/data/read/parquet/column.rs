//! One column's values, from Parquet's types to numbers or text.

use crate::base::error::{At, Result, ensure};
use crate::base::limits;
use crate::data::typed::Values;
use chrono::DateTime;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::schema::types::ColumnDescriptor;

pub(super) const UNREADABLE: &str = "this Parquet file cannot be read";
/// Rows that are decoded at once, so that a limit is met before the memory is.
const BATCH: usize = 256;

/// What a column's integers or bytes stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Meaning {
    Plain,
    Unsigned,
    /// With this many digits after the point.
    Decimal(i32),
    Days,
    Instant {
        ticks_a_second: i64,
    },
    TimeOfDay {
        ticks_a_second: i64,
    },
    Duration {
        ticks_a_second: f64,
    },
    HalfFloat,
}

impl Meaning {
    pub(super) fn of(column: &ColumnDescriptor) -> Self {
        let ticks = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000,
            TimeUnit::MICROS => 1_000_000,
            TimeUnit::NANOS => 1_000_000_000,
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(stamp)), _) => Self::Instant { ticks_a_second: ticks(&stamp.unit) },
            (Some(LogicalType::Time(time)), _) => Self::TimeOfDay { ticks_a_second: ticks(&time.unit) },
            (Some(LogicalType::Float16), _) => Self::HalfFloat,
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Instant { ticks_a_second: 1_000 },
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Instant { ticks_a_second: 1_000_000 },
            (_, ConvertedType::DATE) => Self::Days,
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }
}

enum Value {
    Number(f64),
    Text(String),
}

/// A column that is being read, one row group after another.
#[derive(Clone, Debug)]
pub(super) struct Column {
    meaning: Meaning,
    /// The definition level of a value that is not null.
    present: i16,
    pub(super) values: Values,
}

impl Column {
    pub(super) fn new(column: &ColumnDescriptor, meaning: Meaning) -> Self {
        let is_text = match (column.physical_type(), meaning) {
            (Physical::BOOLEAN | Physical::INT96, _) => true,
            (Physical::FLOAT | Physical::DOUBLE, _) | (_, Meaning::Decimal(_)) => false,
            (Physical::FIXED_LEN_BYTE_ARRAY, Meaning::HalfFloat) => false,
            (Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY, _) => true,
            (_, meaning) => matches!(meaning, Meaning::Days | Meaning::Instant { .. } | Meaning::TimeOfDay { .. }),
        };
        let values = if is_text { Values::Text(Vec::new()) } else { Values::Numbers(Vec::new()) };
        Self { meaning, present: column.max_def_level(), values }
    }

    /// Adds the `rows` of one group, and their text to the table's `unpacked_bytes`.
    pub(super) fn append(&mut self, reader: ColumnReader, rows: usize, unpacked_bytes: &mut u64) -> Result<()> {
        let meaning = self.meaning;
        let chunk = Chunk { column: self, rows, unpacked_bytes };
        match reader {
            ColumnReader::BoolColumnReader(reader) => chunk.read(reader, |truth| Value::Text(truth.to_string())),
            ColumnReader::FloatColumnReader(reader) => chunk.read(reader, |&number| Value::Number(number.into())),
            ColumnReader::DoubleColumnReader(reader) => chunk.read(reader, |&number| Value::Number(number)),
            ColumnReader::Int32ColumnReader(reader) => chunk.read(reader, |&number| match meaning {
                Meaning::Unsigned => Value::Number(number.cast_unsigned().into()),
                _ => of_integer(number.into(), meaning),
            }),
            ColumnReader::Int64ColumnReader(reader) => chunk.read(reader, |&number| of_integer(number, meaning)),
            ColumnReader::Int96ColumnReader(reader) => {
                chunk.read(reader, |stamp| Value::Text(instant(stamp.to_seconds())))
            }
            ColumnReader::ByteArrayColumnReader(reader) => chunk.read(reader, |bytes| match meaning {
                Meaning::Decimal(scale) => Value::Number(long_decimal(bytes.data(), scale)),
                _ => Value::Text(text_of(bytes.data())),
            }),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => chunk.read(reader, |bytes| match meaning {
                Meaning::Decimal(scale) => Value::Number(long_decimal(bytes.data(), scale)),
                Meaning::HalfFloat => {
                    Value::Number(bytes.data().try_into().map_or(f64::NAN, |two| half::f16::from_le_bytes(two).into()))
                }
                _ => Value::Text(hex::encode(bytes.data())),
            }),
        }
    }

    /// None is a null.
    fn push(&mut self, value: Option<Value>, unpacked_bytes: &mut u64) -> Result<()> {
        match (&mut self.values, value) {
            (Values::Text(words), Some(Value::Text(word))) if !word.is_empty() => {
                *unpacked_bytes += word.len() as u64;
                limits::check_table_size(*unpacked_bytes)?;
                words.push(Some(word));
            }
            (Values::Text(words), _) => words.push(None),
            (Values::Numbers(numbers) | Values::Codes(numbers), Some(Value::Number(number))) => numbers.push(number),
            (Values::Numbers(numbers) | Values::Codes(numbers), _) => numbers.push(f64::NAN),
        }
        Ok(())
    }
}

/// A column's part of one row group.
struct Chunk<'a> {
    column: &'a mut Column,
    rows: usize,
    unpacked_bytes: &'a mut u64,
}

impl Chunk<'_> {
    fn read<T: DataType>(self, mut reader: ColumnReaderImpl<T>, value: impl Fn(&T::T) -> Value) -> Result<()> {
        let mut levels = Vec::new();
        let mut values = Vec::new();
        for first in (0..self.rows).step_by(BATCH) {
            levels.clear();
            values.clear();
            let wanted = BATCH.min(self.rows - first);
            let (read, ..) = reader.read_records(wanted, Some(&mut levels), None, &mut values).at(UNREADABLE)?;
            ensure!(read == wanted, "{UNREADABLE}: a column is shorter than its table");
            let mut values = values.iter();
            for row in 0..read {
                let is_null = levels.get(row).is_some_and(|&level| level < self.column.present);
                self.column.push(if is_null { None } else { values.next().map(&value) }, self.unpacked_bytes)?;
            }
        }
        Ok(())
    }
}

fn of_integer(number: i64, meaning: Meaning) -> Value {
    match meaning {
        Meaning::Days => Value::Text(instant(number.saturating_mul(86_400))),
        Meaning::Instant { ticks_a_second } => Value::Text(instant(number.div_euclid(ticks_a_second))),
        Meaning::TimeOfDay { ticks_a_second } => {
            let seconds = number / ticks_a_second;
            Value::Text(format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60))
        }
        Meaning::Duration { ticks_a_second } => Value::Number(number as f64 / ticks_a_second / 86_400.0),
        Meaning::Decimal(scale) => Value::Number(decimal(number.into(), scale)),
        Meaning::Unsigned => Value::Number(number.cast_unsigned() as f64),
        Meaning::Plain | Meaning::HalfFloat => Value::Number(number as f64),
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
