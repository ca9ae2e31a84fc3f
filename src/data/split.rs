//! Which node gets which row.

use super::cell::{Cell, folded, unquoted, without_point_zero};
use super::content::Content;
use super::parser::{self, Wanted};
use super::raw::RawRows;
use super::schema::{ColumnOptions, Layout, cluster_column, find_column};
use crate::base::error::{At, Error, Result, bail, ensure};
use crate::base::random::{Purpose, Random};
use crate::base::spelling::{kind_and_arguments, positive, spelled};
use crate::base::text::{natural_order, quoted, suggest};
use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::{Mutex, PoisonError};

/// How one file's rows are dealt to the nodes. No row is dropped, and every node gets one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Split {
    /// Equal shares, at random.
    Random,
    /// Equal shares, in the file's order.
    Contiguous,
    /// Equal shares of the rows sorted by label: the most unlike shards.
    ByLabel,
    /// Each class is dealt in proportions drawn from a Dirichlet distribution; a small parameter gives unlike shards.
    Dirichlet(f64),
    /// `by:COLUMN`: a node for each of this column's values, named for it.
    By(&'static str),
}

/// A name that lives as long as the process, so that a [`Split`] can stay `Copy`. Each is stored once.
fn lasting(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
    let known = names.get(name).copied().unwrap_or_else(|| String::leak(name.to_owned()));
    names.insert(known);
    known
}

impl std::str::FromStr for Split {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let (kind, arguments) = kind_and_arguments(text);
        Ok(match (kind.as_str(), arguments) {
            ("random", "") => Self::Random,
            ("contiguous", "") => Self::Contiguous,
            ("by-label", "") => Self::ByLabel,
            ("by", column) if !column.is_empty() => Self::By(lasting(column)),
            ("dirichlet", concentration) => Self::Dirichlet(positive(concentration)?),
            _ => bail!(
                "unknown split {}; {}",
                quoted(text),
                suggest(text, ["random", "contiguous", "by-label", "dirichlet:A", "by:COLUMN"])
            ),
        })
    }
}

impl fmt::Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Random => f.write_str("random"),
            Self::Contiguous => f.write_str("contiguous"),
            Self::ByLabel => f.write_str("by-label"),
            Self::By(column) => write!(f, "by:{column}"),
            Self::Dirichlet(concentration) => write!(f, "dirichlet:{concentration}"),
        }
    }
}

spelled!(Split);

impl Split {
    pub(super) fn apply(
        self,
        mut raw: RawRows,
        parts: usize,
        seed: u64,
        column_options: &ColumnOptions,
    ) -> Result<Vec<RawRows>> {
        settle(&mut raw, column_options)?;
        let rows = raw.len();
        ensure!(
            parts <= rows,
            "there are more nodes ({parts}) than rows ({rows}) in {}; use a smaller topology",
            raw.origin
        );
        let mut owners = self.owners(rows, parts, seed, || label_ranks(&raw, column_options))?;
        if let Some(cluster) = column_options.cluster.as_ref().filter(|_| raw.is_table()) {
            // A cluster's rows go where its first does.
            let mut of_cluster = HashMap::new();
            let (_, clusters) = groups(&raw, &cluster.whole(), "--cluster", column_options)?;
            for (owner, cluster) in owners.iter_mut().zip(clusters).filter(|(_, cluster)| !cluster.is_nan()) {
                *owner = *of_cluster.entry(cluster.to_bits()).or_insert(*owner);
            }
            let served = owners.iter().collect::<BTreeSet<_>>().len();
            ensure!(
                served == parts,
                "--cluster keeps a cluster's rows on one node, which leaves a node with none; use a smaller topology"
            );
        }
        Ok(raw.deal(&owners, parts))
    }

    fn owners(
        self,
        rows: usize,
        parts: usize,
        seed: u64,
        ranks: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Vec<u32>> {
        let mut random = Random::new(seed, Purpose::Split);
        let mut order: Vec<usize> = (0..rows).collect();
        if matches!(self, Self::Random | Self::Dirichlet(_)) {
            random.shuffle(&mut order);
        }
        let mut owners = vec![0; rows];
        let mut give = |rows: &[usize], part: usize| rows.iter().for_each(|&row| owners[row] = part as u32);
        let ranks = if matches!(self, Self::ByLabel | Self::Dirichlet(_)) { ranks()? } else { Vec::new() };
        if let Self::Dirichlet(concentration) = self {
            // One row each first, so that no node is left empty.
            let (reserved, rest) = order.split_at_mut(parts);
            reserved.chunks(1).enumerate().for_each(|(part, row)| give(row, part));
            rest.sort_by(|&a, &b| ranks[a].total_cmp(&ranks[b]));
            let mut classes: Vec<&[usize]> = rest.chunk_by(|&a, &b| ranks[a] == ranks[b]).collect();
            if classes.len() > 100 {
                // A continuous label: its deciles stand in for classes.
                classes = rest.chunks(rest.len().div_ceil(10)).collect();
            }
            for class in classes {
                let logs: Vec<f64> = (0..parts).map(|_| random.log_gamma(concentration.clamp(1e-12, 1e12))).collect();
                let top = logs.iter().copied().fold(f64::MIN, f64::max);
                let shares: Vec<f64> = logs.iter().map(|log| libm::exp(log - top)).collect();
                let total = shares.iter().sum::<f64>();
                let mut running = 0.0;
                let mut start = 0;
                for (part, share) in shares.iter().enumerate() {
                    running += share;
                    let end = (running / total * class.len() as f64).round() as usize;
                    give(&class[start..end], part);
                    start = end;
                }
            }
        } else {
            if self == Self::ByLabel {
                order.sort_by(|&a, &b| ranks[a].total_cmp(&ranks[b]));
            }
            (0..parts).for_each(|part| give(&order[equal_share(rows, parts, part)], part));
        }
        Ok(owners)
    }
}

/// Once for all parts. A column that dealing does not need and that is not there is for set-up to report.
fn settle(raw: &mut RawRows, column_options: &ColumnOptions) -> Result<()> {
    raw.check_has_rows()?;
    let Content::Table(table) = &mut raw.content else { return Ok(()) };
    column_options.cluster.iter().try_for_each(|name| cluster_column(&table.names, &name.whole()).map(drop))?;
    let used = Layout::decide(&table.names, &table.kinds, column_options, &mut Vec::new())
        .map(|layout| layout.read().collect::<Vec<_>>());
    table.settle(&used.unwrap_or_else(|_| (0..table.names.len()).collect())).at(&raw.origin)
}

/// A column's place, and for each row a number that it shares with those of the same value.
fn groups(raw: &RawRows, column: &str, flag: &str, column_options: &ColumnOptions) -> Result<(usize, Vec<f64>)> {
    let Content::Table(table) = &raw.content else { bail!("{flag} is for tables, and {} is none", raw.origin) };
    let place = find_column(&table.names, column, flag)?;
    table.decode([place]).at(&raw.origin)?;
    let wanted = Wanted { place, name: &table.names[place], keeps_spelling: true };
    Ok((place, parser::parse(table, &[wanted], &column_options.missing.marks(&table.names)).columns[0].groups()))
}

/// The rows of each of a column's values, in the natural order of those.
pub(super) fn deal_by(
    mut raw: RawRows,
    column: &str,
    column_options: &ColumnOptions,
) -> Result<Vec<(String, RawRows)>> {
    settle(&mut raw, column_options)?;
    let (place, groups) = groups(&raw, column, "--split by", column_options)?;
    let Content::Table(table) = &raw.content else { unreachable!("only a table has groups") };
    let mut names = Vec::new();
    let mut numbers = HashMap::new();
    let mut homeless = Vec::new();
    let mut owners = Vec::new();
    for (&record, group) in table.rows.iter().zip(groups) {
        if group.is_nan() {
            homeless.push(table.line(record));
            owners.push(None);
            continue;
        }
        let number = *numbers.entry(group.to_bits()).or_insert(names.len());
        if number == names.len() {
            names.push(without_point_zero(unquoted(&table.spelling(record, place))).to_owned());
        }
        owners.push(Some(number));
    }
    ensure!(!names.is_empty(), "--split by: column {} is empty", quoted(column));
    if let Some(line) = homeless.first() {
        let what = format!(
            "{}: {} row(s) have no {} to be dealt by, the first in line {line}",
            raw.origin,
            homeless.len(),
            quoted(column)
        );
        ensure!(column_options.drop_incomplete, "{what}; fill it in, or leave out such rows with --drop-incomplete");
        raw.guesses.warnings.push(format!("{what}; they are left out"));
    }
    if let Some(cluster) = &column_options.cluster {
        let (_, clusters) = self::groups(&raw, &cluster.whole(), "--cluster", column_options)?;
        let mut of_cluster = HashMap::new();
        let mut rows =
            clusters.into_iter().zip(&owners).filter(|(cluster, owner)| !cluster.is_nan() && owner.is_some());
        if rows.any(|(cluster, owner)| *of_cluster.entry(cluster.to_bits()).or_insert(owner) != owner) {
            raw.guesses.warnings.push(format!(
                "{}: some values of --cluster occur under several of {}, and count as a cluster in each. If they are one cluster, \
                 the standard errors are wrong; deal the file in another way",
                raw.origin,
                quoted(column)
            ));
        }
    }
    let owners: Vec<u32> = owners.into_iter().map(|owner| owner.unwrap_or(names.len()) as u32).collect();
    let parts = raw.deal(&owners, names.len() + 1);
    let mut named: Vec<(String, RawRows)> = names.into_iter().zip(parts).collect();
    named.sort_by(|a, b| natural_order(&a.0, &b.0));
    Ok(named)
}

/// One of `parts` runs of nearly equal length; the first ones take the rows left over.
pub(super) fn equal_share(rows: usize, parts: usize, part: usize) -> std::ops::Range<usize> {
    let start = |part: usize| part * (rows / parts) + part.min(rows % parts);
    start(part)..start(part + 1)
}

/// A number for each row that orders the rows as their labels are ordered.
fn label_ranks(raw: &RawRows, column_options: &ColumnOptions) -> Result<Vec<f64>> {
    let table = match &raw.content {
        Content::Indexed(indexed) => return Ok(indexed.labels.clone()),
        Content::Table(table) => table,
    };
    let column = Layout::decide(&table.names, &table.kinds, column_options, &mut Vec::new())?.label;
    let Some(column) = column else { return Ok(vec![0.0; table.rows.len()]) };
    let cells = || table.rows.iter().map(|&record| folded(&table.spelling(record, column)));
    let numbers = table
        .rows
        .iter()
        .map(|&record| if let Cell::Number(number) = table.cell(record, column) { Some(number) } else { None });
    Ok(numbers.collect::<Option<_>>().unwrap_or_else(|| {
        let mut words: Vec<String> = cells().collect();
        words.sort_unstable();
        cells().map(|word| words.partition_point(|other| *other < word) as f64).collect()
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn a_split_loses_no_row(parts in 1usize..20, spare in 0usize..300, classes in 1usize..200, seed: u64, a in 0.001f64..50.0) {
            let rows = parts + spare;
            let text: String = (0..rows).map(|row| format!("{} 1:{row}\n", row * 7 % classes)).collect();
            let raw = RawRows::read(Box::new(std::io::Cursor::new(text.clone())), "a.svm".as_ref(), &Default::default()).unwrap();
            for split in [Split::Random, Split::Contiguous, Split::ByLabel, Split::Dirichlet(a)] {
                let shards = split.apply(raw.clone(), parts, seed, &ColumnOptions::default()).unwrap();
                prop_assert_eq!(shards.len(), parts);
                let mut written = Vec::new();
                for shard in &shards {
                    prop_assert!(shard.len() > 0);
                    prop_assert!(split == Split::Dirichlet(a) || shard.len().abs_diff(rows / parts) <= 1);
                    shard.write(&mut written, &Default::default()).unwrap();
                }
                let sorted = |text: &str| { let mut lines: Vec<String> = text.lines().map(Into::into).collect(); lines.sort(); lines };
                prop_assert_eq!(sorted(std::str::from_utf8(&written).unwrap()), sorted(&text));
            }
        }
    }
}
