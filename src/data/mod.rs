//! From files to rows of numbers: reading, splitting, and what sites must agree on to encode them alike.

mod indexed;
mod matrix;
mod memory;
mod raw;
mod read;
mod schema;
mod source;
mod split;
mod synthetic;
mod table;

pub(crate) use matrix::{Shard, rho_squared};
pub(crate) use raw::{Content, RawRows};
pub use schema::Scale;
pub(crate) use schema::{
    ClassCount, Column, ColumnSurvey, Input, LabelSurvey, Labels, Layout, LevelSurvey, Scaling, Schema, Survey, Target,
    Task,
};
pub use source::Data;
pub use split::Split;
pub(crate) use table::Cells;
pub use table::Values;

use crate::base::error::{Error, Result};
use crate::base::spelling::{named, spelled};

named! {
    /// Whether a table's first row names its columns.
    Header {
        /// It does.
        Yes = "yes",
        /// It is data.
        No = "no",
    }
}

named! {
    /// What separates a table's cells.
    Delimiter {
        /// A tab.
        Tab = "tab",
        /// `;`
        Semicolon = "semicolon",
        /// `|`
        Pipe = "pipe",
        /// `,`
        Comma = "comma",
        /// Any run of spaces.
        Space = "space",
    }
}

named! {
    /// How a table writes one and a half.
    Decimal {
        /// 1.5
        Point = "point",
        /// 1,5
        Comma = "comma",
    }
}

/// A label, a column's name or position, or several of them separated by commas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Words(String);

impl Words {
    fn each(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.split(',').map(str::trim).filter(|word| !word.is_empty())
    }
}

impl From<&str> for Words {
    fn from(text: &str) -> Self {
        Self(text.trim().to_owned())
    }
}

impl std::str::FromStr for Words {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        Ok(text.into())
    }
}

impl std::fmt::Display for Words {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

spelled!(Words);

/// How one file was saved. Each is detected when it is not given, and sites may differ.
#[derive(Clone, Debug, Default, clap::Args, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
#[command(next_help_heading = "How a table was saved (detected by default)")]
pub struct Dialect {
    /// Whether the first row names the columns
    #[arg(long, ignore_case = true, hide_possible_values = true, value_name = "yes|no")]
    pub header: Option<Header>,
    /// What separates the cells: comma, semicolon, tab, pipe or space
    #[arg(long, ignore_case = true, hide_possible_values = true, value_name = "NAME")]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark
    #[arg(long, ignore_case = true, hide_possible_values = true, value_name = "point|comma")]
    pub decimal: Option<Decimal>,
    /// The code page of a file that is neither UTF-8 nor UTF-16 [default: windows-1252]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
}

/// The settings that say what the cells mean. All sites share them.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColumnOptions {
    pub(crate) features: Option<usize>,
    pub(crate) index_base: Option<u32>,
    pub(crate) label: Option<Words>,
    pub(crate) positive: Option<Words>,
    pub(crate) ignore: Option<Words>,
    pub(crate) categorical: Option<Words>,
    pub(crate) missing: Option<Words>,
}

#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(bytes: &[u8]) {
    for name in ["fuzz.svm", "fuzz.csv"] {
        let reader = Box::new(std::io::Cursor::new(bytes.to_vec()));
        if let Ok(raw) = RawRows::read(reader, std::path::Path::new(name), &Dialect::default()) {
            raw.write(&mut Vec::new(), &Dialect::default()).unwrap();
        }
    }
}
