//! How one file was saved.

use super::words::Words;
use crate::base::spelling::named;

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
    /// The sheet of an xlsx workbook, by name or position from 1 [default: the first]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<Words>,
    /// The cells of a sheet that hold the table [default: those of its Excel table, or all]
    #[arg(long, value_name = "A1:E91")]
    pub range: Option<String>,
    /// Keep the rows that look like a total, a comment or a footnote
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub keep_all_rows: Option<bool>,
}

impl Delimiter {
    pub(crate) fn byte(self) -> u8 {
        match self {
            Self::Tab => b'\t',
            Self::Semicolon => b';',
            Self::Pipe => b'|',
            Self::Comma => b',',
            Self::Space => b' ',
        }
    }
}
