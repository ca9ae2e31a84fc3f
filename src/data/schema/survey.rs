//! The first things that sites tell each other: the form of their rows, and their columns' names.

use super::agreed::Input;
use super::layout::{ColumnOptions, Layout, names_row_numbers};
use crate::base::error::{Result, bail, ensure};
use crate::base::text::{listed, quoted};
use crate::data::cell::folded;
use crate::data::content::Content;
use crate::data::raw::RawRows;
use crate::data::table::{ColumnKind, withhold};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashSet};

/// The form of one or more sites' rows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Survey {
    /// The first node that holds rows, for messages.
    site: Option<String>,
    /// Its number.
    node: usize,
    /// Its columns, if it holds a table; and then those that only other sites have.
    header: Option<Vec<String>>,
    /// What any site's file says of a column, by its folded name.
    kinds: BTreeMap<String, ColumnKind>,
    pub(crate) index_range: Option<[u32; 2]>,
    /// The rows are a matrix that came with weights.
    pub(crate) is_weighted: bool,
}

impl Survey {
    pub(crate) fn of(raw: Option<&RawRows>, node: usize, name: &str) -> Result<Self> {
        let Some(raw) = raw else { return Ok(Self::default()) };
        raw.check_has_rows()?;
        let site = Some(format!("node {name}"));
        Ok(match &raw.content {
            Content::Table(table) => {
                let kinds = kinds_by_name(&table.names, &table.kinds);
                Self { site, node, header: Some(table.names.clone()), kinds, ..Self::default() }
            }
            Content::Indexed(indexed) => Self {
                site,
                node,
                index_range: indexed.index_range(),
                is_weighted: !indexed.weights.is_empty(),
                ..Self::default()
            },
        })
    }

    /// Leaves only what may go unmasked under `--secure`: no index, and with `--columns` no name that the job does not use.
    pub(crate) fn conceal(&mut self, options: &ColumnOptions) -> Result<()> {
        self.index_range = None;
        if !options.names_its_columns() || self.header.is_none() {
            return Ok(());
        }
        let used: HashSet<usize> = self.layout(options, &mut Vec::new())?.iter().flat_map(Layout::read).collect();
        let kinds = self.kinds_in_order();
        if let Some(header) = &mut self.header {
            let kinds = withhold(header, &kinds, |column| used.contains(&column));
            self.kinds = kinds_by_name(header, &kinds);
        }
        Ok(())
    }

    /// The names that it holds.
    pub(crate) fn names(&self) -> Vec<String> {
        let named = self.header.iter().flatten().zip(self.kinds_in_order());
        named.filter(|(_, kind)| *kind != ColumnKind::Withheld).map(|(name, _)| name.clone()).collect()
    }

    fn kinds_in_order(&self) -> Vec<ColumnKind> {
        let kind = |name: &String| self.kinds.get(&folded(name)).copied().unwrap_or(ColumnKind::Plain);
        self.header.iter().flatten().map(kind).collect()
    }

    pub(crate) fn merge(&mut self, mut other: Self, options: &ColumnOptions) -> Result<()> {
        // The first node's order of columns counts, wherever the tree has its root.
        if other.node < self.node {
            std::mem::swap(self, &mut other);
        }
        let Some(their_site) = &other.site else { return Ok(()) };
        let Some(own_site) = &self.site else {
            *self = other;
            return Ok(());
        };
        for (name, &kind) in &other.kinds {
            self.kinds.entry(name.clone()).or_insert(kind);
        }
        match (&mut self.header, &other.header) {
            // Each site looks for the chosen columns itself.
            (Some(_), Some(_)) if options.names_its_columns() => {}
            (Some(own), Some(theirs)) => {
                compare_columns([own, theirs], [own_site, their_site], &self.kinds, options)?;
                compare_columns([theirs, own], [their_site, own_site], &self.kinds, options)?;
                let known: HashSet<String> = own.iter().map(|name| folded(name)).collect();
                own.extend(
                    theirs.iter().filter(|name| !known.contains(&folded(name)) && !names_row_numbers(name)).cloned(),
                );
            }
            (None, None) => {}
            _ => bail!("of {own_site} and {their_site}, one holds a table and one a LIBSVM file"),
        }
        self.is_weighted |= other.is_weighted;
        let ranges = self.index_range.into_iter().chain(other.index_range);
        self.index_range = ranges.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        Ok(())
    }

    /// The columns' parts, if the sites hold tables.
    pub(crate) fn layout(&self, options: &ColumnOptions, notes: &mut Vec<String>) -> Result<Option<Layout>> {
        let Some(site) = &self.site else { bail!("no node holds data") };
        let Some(header) = &self.header else {
            for (flag, value) in [
                ("--label", &options.label),
                ("--columns", &options.columns),
                ("--offset", &options.offset),
                ("--exposure", &options.exposure),
                ("--row-weights", &options.row_weights),
                ("--probability-weights", &options.probability_weights),
                ("--cluster", &options.cluster),
                ("--verbatim", &options.verbatim),
                ("--ignore", &options.ignore),
                ("--categorical", &options.categorical),
                ("--missing", &options.missing.also),
                ("--not-missing", &options.missing.except),
            ] {
                ensure!(value.is_none(), "{flag} is for tables, and {site} holds a LIBSVM file");
            }
            ensure!(options.formula.is_none(), "--formula is for tables, and {site} holds a LIBSVM file or a matrix");
            ensure!(options.condition.is_none(), "--where is for tables, and {site} holds a LIBSVM file or a matrix");
            ensure!(options.levels.is_empty(), "--levels is for tables, and {site} holds a LIBSVM file");
            ensure!(!options.drop_incomplete, "--drop-incomplete is for tables, and {site} holds a LIBSVM file");
            return Ok(None);
        };
        ensure!(
            options.features.is_none() && options.index_base.is_none(),
            "--features and --index-base are for LIBSVM files, and {site} holds a table"
        );
        Layout::decide(header, &self.kinds_in_order(), options, notes).map(Some)
    }

    pub(crate) fn libsvm_input(&self, options: &ColumnOptions, notes: &mut Vec<String>) -> Result<Input> {
        let Some([least, greatest]) = self.index_range else { bail!("no row has any feature") };
        let index_base = options.index_base.unwrap_or(least.min(1));
        ensure!(least >= index_base, "the data has the index 0, and --index-base is 1");
        if index_base == 0 && options.index_base.is_none() {
            notes.push("the index 0 occurs, so every site's indices count from 0".into());
        }
        let seen = (greatest - index_base) as usize + 1;
        let features = options.features.unwrap_or(seen);
        ensure!(features >= seen, "the data has the index {greatest}, which is beyond --features {features}");
        Ok(Input::Libsvm { index_base, features })
    }
}

fn kinds_by_name(names: &[String], kinds: &[ColumnKind]) -> BTreeMap<String, ColumnKind> {
    let said = names.iter().zip(kinds).filter(|(_, kind)| **kind != ColumnKind::Plain);
    said.map(|(name, &kind)| (folded(name), kind)).collect()
}

/// Refuses the columns that the first site has and the second lacks.
fn compare_columns(
    [has, lacks]: [&[String]; 2],
    [has_site, lacks_site]: [&str; 2],
    kinds: &BTreeMap<String, ColumnKind>,
    options: &ColumnOptions,
) -> Result<()> {
    let ignored = options.ignore.as_ref().map(|words| words.among(has)).unwrap_or_default();
    let unused = kinds
        .iter()
        .filter(|(_, kind)| matches!(kind, ColumnKind::Index | ColumnKind::Lists | ColumnKind::Withheld))
        .map(|(name, _)| name);
    let known: HashSet<String> = lacks.iter().chain(&ignored).chain(unused).map(|name| folded(name)).collect();
    let extra: Vec<String> = has
        .iter()
        .filter(|name| !known.contains(&folded(name)) && !names_row_numbers(name))
        .map(|name| quoted(name))
        .collect();
    ensure!(
        extra.is_empty(),
        "{has_site} has the column {}, and {lacks_site} does not; give the sites the same columns, or pass --ignore or --columns",
        listed(&extra, 5)
    );
    Ok(())
}
