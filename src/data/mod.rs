//! From files to rows of numbers: reading, splitting, and what sites must agree on to encode them alike.

mod cell;
mod content;
mod dialect;
mod fingerprint;
mod folder;
pub(crate) mod formula;
mod guesses;
mod indexed;
mod lent;
mod matrix;
mod memory;
mod missing;
mod numerals;
mod parsed;
mod parser;
mod probes;
mod raw;
mod read;
mod records;
pub(crate) mod schema;
mod source;
mod split;
mod synthetic;
mod table;
mod typed;
mod unshared;
mod words;

pub(crate) use cell::is_among;
pub(crate) use content::Content;
pub use dialect::{Decimal, Delimiter, Dialect, Header};
pub(crate) use matrix::{Matrix, Shard, rho_squared};
pub(crate) use missing::{Mark, MissingWords};
pub(crate) use probes::Probes;
pub(crate) use raw::RawRows;
pub use schema::ClassCount;
pub use schema::Scale;
pub(crate) use schema::{Column, ColumnOptions, Input, NUMBERED_TERM, Scaling, Schema, Target, Task};
pub use source::Data;
pub use split::Split;
pub(crate) use table::{Cells, ColumnKind};
pub use typed::Values;
pub use words::Words;

#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(bytes: &[u8]) {
    for name in ["fuzz.svm", "fuzz.csv"] {
        let reader = Box::new(std::io::Cursor::new(bytes.to_vec()));
        if let Ok(raw) = RawRows::read(reader, std::path::Path::new(name), &Dialect::default()) {
            let _ = raw.decode_all();
            raw.write(&mut Vec::new(), &Dialect::default()).unwrap();
        }
    }
}
pub use lent::RowSource;
