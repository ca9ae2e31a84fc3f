//! A description as CSV, and for people.

use super::coefficients::{aligned, shown};
use super::page::Page;
use crate::base::error::Result;
use crate::base::files::{self, FileKind};
use crate::base::text::listed;
use crate::model::{ColumnFigures, DescribedColumn, Description};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::Path;

const KIND: FileKind = FileKind { name: "description", version: 1 };
const JSON: &str = "description.json";
const HEADER: [&str; 9] = ["column", "level", "group", "rows", "missing", "mean", "std_deviation", "count", "share"];
/// People are shown no more of a column.
const MOST_LEVELS: usize = 40;
const LEGEND: &str =
    "Numbers are the mean (standard deviation), and categories the rows (share of those with a value).";

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    #[serde(flatten)]
    description: Description,
}

impl Description {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        KIND.read_json(&folder.join(JSON)).map(|stored: Stored| stored.description)
    }

    pub(crate) fn save(&self, folder: &Path) -> Result<()> {
        let header = HEADER.map(String::from).to_vec();
        files::write_csv(
            &folder.join("description.csv"),
            [header].into_iter().chain(self.columns.iter().flat_map(|column| self.tidy(column))),
        )?;
        files::write_json(&folder.join(JSON), &Stored { format: KIND.version, description: self.clone() })
    }

    /// A row for each group and level.
    fn tidy(&self, column: &DescribedColumn) -> Vec<Vec<String>> {
        let exact = |figure: Option<f64>| figure.map(|figure| format!("{figure:?}")).unwrap_or_default();
        let mut rows = Vec::new();
        for (group, figures) in self.groups.iter().zip(&column.by_group) {
            for level in (0..column.levels.len().max(1)).map(|level| (level < column.levels.len()).then_some(level)) {
                rows.push(vec![
                    column.name.clone(),
                    level.map(|level| column.levels[level].clone()).unwrap_or_default(),
                    group.name.clone().unwrap_or_default(),
                    group.rows.to_string(),
                    figures.missing.to_string(),
                    exact(figures.mean),
                    exact(figures.std_deviation),
                    level.map(|level| figures.counts[level].to_string()).unwrap_or_default(),
                    exact(level.and_then(|level| figures.share(level))),
                ]);
            }
        }
        rows
    }

    /// The header and the rows, with a column for each group.
    fn for_people(&self) -> Vec<Vec<String>> {
        let by = self.by.as_deref().unwrap_or_default();
        let titles =
            self.groups.iter().map(|group| group.name.as_ref().map_or("all".into(), |name| format!("{by} = {name}")));
        let sizes = self.groups.iter().map(|group| group.rows.to_string());
        let mut rows = vec![
            [String::new()].into_iter().chain(titles).collect(),
            ["rows".to_owned()].into_iter().chain(sizes).collect(),
        ];
        for column in &self.columns {
            let mut add = |title: String, cell: &dyn Fn(&ColumnFigures) -> String| {
                rows.push([title].into_iter().chain(column.by_group.iter().map(cell)).collect());
            };
            add(column.name.clone(), &mean_and_deviation);
            for (level, name) in column.levels.iter().enumerate().take(MOST_LEVELS) {
                add(format!("{INDENT}{name}"), &|figures| count_and_share(figures, level));
            }
            if column.levels.len() > MOST_LEVELS {
                add(format!("{INDENT}{} more levels", column.levels.len() - MOST_LEVELS), &|figures| {
                    figures.counts[MOST_LEVELS..].iter().sum::<u64>().to_string()
                });
            }
            if column.by_group[0].missing > 0 {
                add(format!("{INDENT}(missing)"), &|figures| figures.missing.to_string());
            }
        }
        rows
    }

    pub(super) fn add_to(&self, page: &mut Page) {
        page.figures(&self.for_people());
        page.remark(LEGEND);
        self.notes.iter().for_each(|note| page.remark(&format!("Note: {note}.")));
        self.warnings.iter().for_each(|warning| page.remark(&format!("Warning: {warning}.")));
    }

    /// A line for each note and warning.
    pub(crate) fn remarks(&self) -> String {
        let notes = self.notes.iter().map(|note| format!("note       {note}\n"));
        notes.chain(self.warnings.iter().map(|warning| format!("warning    {warning}\n"))).collect()
    }

    /// A line for each column, which says how it was read.
    pub(crate) fn readings(&self) -> String {
        let line = |column: &DescribedColumn| {
            let figures = &column.by_group[0];
            let level = |(level, name): (usize, &String)| format!("{name} {}", count_and_share(figures, level));
            let (reading, holds) = match column.levels.len() {
                0 if figures.mean.is_none() => ("empty".into(), String::new()),
                0 => (
                    "numbers".into(),
                    format!("mean {}, deviation {}", shown(figures.mean), shown(figures.std_deviation)),
                ),
                1 => ("1 category".into(), level((0, &column.levels[0]))),
                levels => (format!("{levels} categories"), listed(column.levels.iter().enumerate().map(level), 8)),
            };
            (vec![column.name.clone(), reading, figures.missing.to_string()], holds.replace(char::is_control, " "))
        };
        let header =
            (["column", "read as", "missing"].map(String::from).to_vec(), format!("in {} rows", self.groups[0].rows));
        let (cells, holds): (Vec<Vec<String>>, Vec<String>) =
            [header].into_iter().chain(self.columns.iter().map(line)).unzip();
        aligned(&cells).lines().zip(holds).map(|(cells, holds)| format!("{cells}  {holds}\n")).collect()
    }
}

/// Spaces that neither a browser nor a word processor drops.
const INDENT: &str = "\u{a0}\u{a0}\u{a0}";

fn mean_and_deviation(figures: &ColumnFigures) -> String {
    shown(figures.mean)
        + &figures.std_deviation.map(|deviation| format!(" ({})", shown(Some(deviation)))).unwrap_or_default()
}

fn count_and_share(figures: &ColumnFigures, level: usize) -> String {
    let share = figures.share(level).map(|share| format!(" ({:.1}%)", 100.0 * share));
    format!("{}{}", figures.counts[level], share.unwrap_or_default())
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{LEGEND}\n{}", aligned(&self.for_people()).replace('\u{a0}', " "), self.remarks())
    }
}
