//! What one job makes of this site's rows, and the names that it would send.

use super::wording::all_quoted;
use crate::base::text::quoted_whole;
use crate::data::is_among;
use crate::data::schema::{ExtraKind, Part, Reading};
use crate::secure::{ColumnPreview, Preview};
use serde::Serialize;
use std::fmt;

#[derive(Serialize)]
pub(super) struct SiteReview {
    rows: usize,
    /// Those that leave the site.
    column_names: Vec<String>,
    columns: Vec<ColumnReview>,
    /// Those that are read only for expressions, times, strata, clusters or `--where`.
    other_columns: Vec<String>,
}

#[derive(Serialize)]
struct ColumnReview {
    name: String,
    role: &'static str,
    holds: Holds,
    /// The categories or classes that leave the site, and how many do not.
    names: Vec<String>,
    names_kept_back: usize,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Holds {
    Numbers,
    Categories,
    DeclaredLevels,
    NumbersAndWords,
    Ids,
}

impl ColumnReview {
    fn new(ColumnPreview { role, reading, names, names_kept_back }: ColumnPreview) -> Self {
        let holds = match reading {
            Reading::Categories if role.levels.is_some() => Holds::DeclaredLevels,
            Reading::Categories => Holds::Categories,
            Reading::Numbers => Holds::Numbers,
            Reading::Mixed => Holds::NumbersAndWords,
            Reading::LeftOut => Holds::Ids,
        };
        let part = match role.part {
            Part::Feature => "feature",
            Part::Label => "label",
            Part::Extra(ExtraKind::Offset) => "offset",
            Part::Extra(ExtraKind::Exposure) => "exposure",
            Part::Extra(ExtraKind::Weight | ExtraKind::ProbabilityWeight | ExtraKind::Trials) => "weight",
        };
        Self { name: role.name, role: part, holds, names, names_kept_back }
    }
}

impl SiteReview {
    pub(super) fn new(Preview { header, mut columns, mut columns_read, rows }: Preview) -> Self {
        // A description has no label.
        columns.retain(|column| !column.role.name.is_empty());
        let shown: Vec<String> = columns.iter().map(|column| column.role.name.clone()).collect();
        columns_read.retain(|name| !is_among(name, &shown));
        Self {
            rows,
            column_names: header,
            columns: columns.into_iter().map(ColumnReview::new).collect(),
            other_columns: columns_read,
        }
    }

    /// Whether all of its rows share a category.
    pub(super) fn has_constant_category(&self) -> bool {
        self.columns
            .iter()
            .any(|column| column.holds == Holds::Categories && column.names.len() + column.names_kept_back == 1)
    }
}

impl fmt::Display for SiteReview {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "\nColumns used, in {} of this site's rows", self.rows)?;
        for column in &self.columns {
            let holds = match column.holds {
                Holds::Numbers => "numbers",
                Holds::Categories => "categories",
                Holds::DeclaredLevels => "the categories that the job declares",
                Holds::NumbersAndWords => {
                    "numbers and words, which the run will refuse unless the other sites have mostly words"
                }
                Holds::Ids => "ids, names or times, and is left out unless its values repeat at the other sites",
            };
            writeln!(f, "  - {}: the {} holds {holds}", quoted_whole(&column.name), column.role)?;
        }
        if !self.other_columns.is_empty() {
            writeln!(
                f,
                "  - {}: read for expressions, times, strata, clusters or --where",
                all_quoted(&self.other_columns)
            )?;
        }
        writeln!(f, "\nNames that would leave this site\n  - of columns: {}", all_quoted(&self.column_names))?;
        for column in self.columns.iter().filter(|column| column.names.len() + column.names_kept_back > 0) {
            let condition = if column.holds == Holds::Categories { "" } else { ", if it is taken as categories" };
            write!(f, "  - in {}{condition}: {}", quoted_whole(&column.name), all_quoted(&column.names))?;
            match column.names_kept_back {
                0 => writeln!(f)?,
                rare => writeln!(
                    f,
                    ". {rare} rarer name(s) stay here, and end the run unless another site sends them or --levels declares them"
                )?,
            }
        }
        writeln!(
            f,
            "  A column of numbers sends no values, unless the other sites have words in it that make it categories."
        )
    }
}
