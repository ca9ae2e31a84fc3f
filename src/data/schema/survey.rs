//! The first things that sites tell each other about their rows.

use super::Input;
use crate::base::error::{Result, bail, ensure};
use crate::base::limits;
use crate::base::text::{listed, quoted};
use crate::data::raw::{Content, RawRows};
use crate::data::table::{Table, folded};
use crate::data::{Column, ColumnOptions, ColumnSurvey, LabelSurvey, Layout, LevelSurvey};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashSet};

/// The size and the form of one or more sites' rows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Survey {
    pub(crate) rows: u64,
    pub(crate) data_nodes: usize,
    pub(crate) largest_shard: u64,
    /// A site that holds data, for messages.
    site: String,
    /// That site's columns, if it holds a table.
    header: Option<Vec<String>>,
    index_range: Option<[u32; 2]>,
}

fn table_of(raw: Option<&RawRows>) -> Option<(&Table, &str)> {
    raw.and_then(|raw| if let Content::Table(table) = &raw.content { Some((table, &*raw.origin)) } else { None })
}

impl Survey {
    pub(crate) fn of(raw: Option<&RawRows>, site: &str) -> Result<Self> {
        let Some(raw) = raw else { return Ok(Self::default()) };
        let (header, index_range) = match &raw.content {
            Content::Table(table) => (Some(table.names.clone()), None),
            Content::Indexed(indexed) => match indexed.unlabelled {
                Some(line) => bail!("{}: line {line}: the row has no label", raw.origin),
                None => (None, indexed.index_range()),
            },
        };
        let rows = raw.len() as u64;
        Ok(Self {
            rows,
            data_nodes: 1,
            largest_shard: rows,
            site: format!("node {site} ({})", raw.origin),
            header,
            index_range,
        })
    }

    pub(crate) fn merge(&mut self, other: Self, column_options: &ColumnOptions) -> Result<()> {
        if self.data_nodes == 0 {
            *self = other;
            return Ok(());
        }
        match (&self.header.clone(), &other.header) {
            (Some(mine), Some(theirs)) => {
                let ignored = column_options.ignore.iter().flat_map(|words| words.each());
                for (has, has_site, lacks, lacks_site) in
                    [(mine, &self.site, theirs, &other.site), (theirs, &other.site, mine, &self.site)]
                {
                    let known: HashSet<String> =
                        lacks.iter().map(String::as_str).chain(ignored.clone()).map(folded).collect();
                    let extra: Vec<String> =
                        has.iter().filter(|name| !known.contains(&folded(name))).map(|name| quoted(name)).collect();
                    ensure!(
                        extra.is_empty(),
                        "{has_site} has the column {}, and {lacks_site} does not; give the sites the same columns, or pass --ignore",
                        listed(&extra, 5)
                    );
                }
                let own: HashSet<String> = mine.iter().map(|name| folded(name)).collect();
                let only_theirs: Vec<String> =
                    theirs.iter().filter(|name| !own.contains(&folded(name))).cloned().collect();
                self.header = Some([mine.clone(), only_theirs].concat());
            }
            (None, None) => {}
            _ => ensure!(
                other.data_nodes == 0,
                "of {} and {}, one holds a table and one a LIBSVM file",
                self.site,
                other.site
            ),
        }
        self.rows += other.rows;
        self.data_nodes += other.data_nodes;
        self.largest_shard = self.largest_shard.max(other.largest_shard);
        let ranges = self.index_range.into_iter().chain(other.index_range);
        self.index_range = ranges.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        Ok(())
    }

    /// The columns' parts, if the sites hold tables.
    pub(crate) fn layout(&self, column_options: &ColumnOptions, notes: &mut Vec<String>) -> Result<Option<Layout>> {
        ensure!(self.data_nodes > 0, "no node holds data");
        let for_tables = [
            ("label", &column_options.label),
            ("ignore", &column_options.ignore),
            ("categorical", &column_options.categorical),
            ("missing", &column_options.missing),
        ];
        let Some(header) = &self.header else {
            for (flag, value) in for_tables {
                ensure!(value.is_none(), "--{flag} is for tables, and {} holds a LIBSVM file", self.site);
            }
            return Ok(None);
        };
        ensure!(
            column_options.features.is_none() && column_options.index_base.is_none(),
            "--features and --index-base are for LIBSVM files, and {} holds a table",
            self.site
        );
        Layout::decide(header, column_options, notes).map(Some)
    }

    pub(crate) fn libsvm_input(&self, column_options: &ColumnOptions, notes: &mut Vec<String>) -> Result<Input> {
        let Some([least, greatest]) = self.index_range else { bail!("no row has any feature") };
        let index_base = column_options.index_base.unwrap_or(least.min(1));
        ensure!(least >= index_base, "the data has the index 0, and --index-base is 1");
        if index_base == 0 && column_options.index_base.is_none() {
            notes.push("the index 0 occurs, so every site's indices count from 0".into());
        }
        let seen = (greatest - index_base) as usize + 1;
        let features = column_options.features.unwrap_or(seen);
        ensure!(features >= seen, "the data has the index {greatest}, which is beyond --features {features}");
        Ok(Input::Libsvm { index_base, features })
    }
}

impl Layout {
    pub(crate) fn survey_columns(&self, raw: Option<&RawRows>, column_options: &ColumnOptions) -> ColumnSurvey {
        ColumnSurvey::of(table_of(raw), self, column_options)
    }

    pub(crate) fn survey_levels(
        &self,
        raw: Option<&RawRows>,
        all: &ColumnSurvey,
        column_options: &ColumnOptions,
    ) -> Result<LevelSurvey> {
        all.levels(table_of(raw).map(|(table, _)| table), self, column_options)
    }

    pub(crate) fn input(&self, columns: Vec<Column>, column_options: &ColumnOptions) -> Input {
        Input::Table {
            header: self.names.clone(),
            label: self.names[self.label].clone(),
            columns,
            missing: column_options.missing.clone(),
        }
    }
}

impl LabelSurvey {
    pub(crate) fn of(raw: Option<&RawRows>, layout: Option<&Layout>, column_options: &ColumnOptions) -> Result<Self> {
        let mut survey = Self::default();
        match (raw.map(|raw| (&raw.content, &raw.origin)), layout) {
            (Some((Content::Indexed(indexed), _)), _) => {
                let mut counts = BTreeMap::<u64, u64>::new();
                for label in &indexed.labels {
                    *counts.entry(label.to_bits()).or_default() += 1;
                    if counts.len() > limits::CLASSES {
                        break;
                    }
                }
                counts
                    .into_iter()
                    .for_each(|(bits, count)| survey.add(f64::from_bits(bits).to_string(), count, limits::CLASSES));
            }
            (Some((Content::Table(table), origin)), Some(layout)) => {
                for (line, cell) in layout.cells(table, layout.label, column_options) {
                    let Some(word) = cell.word() else {
                        bail!(
                            "{origin}: line {line}: the label ({}) is missing; remove the row or label it",
                            quoted(&layout.names[layout.label])
                        );
                    };
                    survey.add(word, 1, limits::CLASSES);
                }
            }
            _ => {}
        }
        Ok(survey)
    }
}
