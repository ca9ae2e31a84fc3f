//! What pandas and Arrow say of a file's columns that Parquet's own types cannot: the index, categories and durations.

use crate::data::table::ColumnKind;
use base64::Engine;
use parquet::file::metadata::FileMetaData;
use serde_json::Value;
use std::collections::{HashMap, HashSet};

/// In the shards that `split` writes: each column's kind.
pub(super) const KINDS_KEY: &str = "peeropt:kinds";

/// Columns are known by their names.
#[derive(Default)]
pub(super) struct Hints {
    pub(super) index: HashSet<String>,
    pub(super) categorical: HashSet<String>,
    /// With their ticks a second.
    pub(super) durations: HashMap<String, f64>,
    pub(super) kinds: Option<Vec<ColumnKind>>,
}

impl Hints {
    /// What cannot be understood is left out.
    pub(super) fn of(file: &FileMetaData) -> Self {
        let mut hints = Self::default();
        for entry in file.key_value_metadata().into_iter().flatten() {
            let text = entry.value.as_deref().unwrap_or_default();
            match entry.key.as_str() {
                "pandas" => _ = hints.read_pandas(text),
                "ARROW:schema" => _ = hints.read_arrow(text),
                KINDS_KEY => hints.kinds = serde_json::from_str(text).ok(),
                _ => {}
            }
        }
        hints
    }

    fn read_pandas(&mut self, text: &str) -> Option<()> {
        let pandas: Value = serde_json::from_str(text).ok()?;
        self.index.extend(pandas["index_columns"].as_array()?.iter().filter_map(Value::as_str).map(String::from));
        for column in pandas["columns"].as_array()?.iter().filter(|column| column["pandas_type"] == "categorical") {
            self.categorical.extend(column["field_name"].as_str().map(String::from));
        }
        Some(())
    }

    /// An Arrow IPC message in base 64. The numbers are those of the fields in Arrow's Message.fbs and Schema.fbs.
    fn read_arrow(&mut self, text: &str) -> Option<()> {
        const DURATION: u8 = 18;
        let bytes = base64::engine::general_purpose::STANDARD.decode(text).ok()?;
        // Its length comes first, and in newer files four bytes of ones before that.
        let buffer = bytes.get(if bytes.starts_with(&[0xff; 4]) { 8 } else { 4 }..)?;
        let schema = Flat { buffer, at: 0 }.follow()?.field(2)?.follow()?;
        let fields = schema.field(1)?.follow()?;
        for place in 0..u32::from_le_bytes(fields.read()?) as usize {
            let field = fields.ahead(4 + 4 * place).follow()?;
            let name = field.field(0)?.follow()?.text()?;
            if field.field(4).is_some() {
                self.categorical.insert(name);
            } else if field.field(2)?.read()? == [DURATION] {
                // Seconds, milliseconds (the default), microseconds or nanoseconds.
                let unit = field.field(3)?.follow()?.field(0).map_or(Some([1, 0]), Flat::read)?;
                self.durations.insert(name, *[1.0, 1e3, 1e6, 1e9].get(usize::from(u16::from_le_bytes(unit)))?);
            }
        }
        Some(())
    }
}

/// A place in a FlatBuffer. Arrow's own reader brings five more crates for these few fields.
#[derive(Clone, Copy)]
struct Flat<'a> {
    buffer: &'a [u8],
    at: usize,
}

impl Flat<'_> {
    fn read<const N: usize>(self) -> Option<[u8; N]> {
        self.buffer.get(self.at..)?.first_chunk().copied()
    }

    fn ahead(self, bytes: usize) -> Self {
        Self { at: self.at.saturating_add(bytes), ..self }
    }

    /// What the offset here points to.
    fn follow(self) -> Option<Self> {
        Some(self.ahead(u32::from_le_bytes(self.read()?) as usize))
    }

    /// A field of the table here, unless it has its default.
    fn field(self, number: usize) -> Option<Self> {
        let offsets = Self { at: self.at.checked_add_signed(-(i32::from_le_bytes(self.read()?) as isize))?, ..self };
        let entry = 4 + 2 * number;
        if entry >= usize::from(u16::from_le_bytes(offsets.read()?)) {
            return None;
        }
        let offset = usize::from(u16::from_le_bytes(offsets.ahead(entry).read()?));
        (offset > 0).then(|| self.ahead(offset))
    }

    fn text(self) -> Option<String> {
        let length = u32::from_le_bytes(self.read()?) as usize;
        String::from_utf8(self.buffer.get(self.at + 4..)?.get(..length)?.to_vec()).ok()
    }
}
