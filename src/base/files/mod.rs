//! Files: reading them, writing them, and their versions.

mod csv;
mod kind;
mod read;
mod write;

pub(crate) use self::csv::{active, cause_of, csv_into, inert, write_csv};
pub(crate) use kind::FileKind;
pub(crate) use read::{Reader, Text, as_text, extension, open, peek, read_text, read_within, uncompressed};
pub(crate) use write::{Access, PARTIAL, new_earlier_folder, prepare_folder, write, write_json, write_with};
