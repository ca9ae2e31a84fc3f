//! One site's table as a formula and `--where` make it: a column for each variable, in the rows that are kept.

use super::codes::parse_with_codes;
use super::extras::{Extra, ExtraKind};
use crate::base::error::{Result, bail, ensure, input};
use crate::base::text::quoted;
use crate::data::cell::folded;
use crate::data::formula::{Expression, Frame, Inputs, Probing, Response, SITE};
use crate::data::missing::Mark;
use crate::data::parsed::{Entry, ParsedColumn, ParsedTable, Word};
use crate::data::parser::Wanted;
use crate::data::table::Table;
use crate::data::unshared::Unshared;
use std::collections::HashMap;

/// Where `site` comes from.
#[derive(Clone, Copy)]
pub(super) enum SiteFrom<'a> {
    /// The table's own column of that name.
    Column,
    /// Another of its columns.
    OtherColumn(&'a str),
    Node(&'a str),
}

/// How a table's columns are read for expressions.
#[derive(Clone, Copy)]
pub(super) struct Framing<'a> {
    pub(super) marks: &'a [Mark],
    pub(super) site: SiteFrom<'a>,
    pub(super) probing: Probing,
}

/// The parts of a frame that are read, besides its variables and offsets.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    /// The columns that hold categories, in which `250.10` need not be `250.1`.
    pub(super) spelled: &'a [&'a str],
    pub(super) weight: Option<&'a Extra>,
    pub(super) rows: RowsFor<'a>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum RowsFor<'a> {
    Training {
        cluster: Option<&'a str>,
    },
    /// The label and the weights are read if they are there.
    Scoring,
    Prediction,
}

pub(super) struct Framed {
    /// The variables, then the frame's extras, and last the label.
    pub(super) table: ParsedTable,
    pub(super) warnings: Vec<String>,
}

/// A formula's own extras, with the job's `weight` if it has one.
pub(crate) fn extras_of(frame: &Frame, weight: Option<Extra>) -> Vec<Extra> {
    let names: Vec<&str> = frame.offsets.iter().map(|offset| offset.name.as_str()).collect();
    let offset = (!names.is_empty()).then(|| Extra { kind: ExtraKind::Offset, name: names.join(" + ") });
    let trials = matches!(frame.response, Response::Counts { .. })
        .then(|| Extra { kind: ExtraKind::Trials, name: format!("the sum of {}", frame.response.name()) });
    offset.into_iter().chain(weight).chain(trials).collect()
}

impl Framing<'_> {
    /// Each of `names`, which it must have.
    pub(super) fn parse(self, table: &mut Table, names: &[String], spelled: &[&str]) -> Result<ParsedTable> {
        let places = table.places();
        let mut wanted = Vec::new();
        let mut own_name = None;
        for (order, name) in names.iter().enumerate() {
            let column = match self.site {
                SiteFrom::Node(node) if folded(name) == SITE => {
                    ensure!(
                        !places.contains_key(SITE),
                        "it has a column `{SITE}`, and the first node's table has none; rename it"
                    );
                    own_name = Some((order, node));
                    continue;
                }
                SiteFrom::OtherColumn(other) if folded(name) == SITE => other,
                _ => name,
            };
            let place = *places.get(&folded(column)).ok_or_else(|| input!("it lacks the column {}", quoted(column)))?;
            ensure!(
                !matches!(column, "T" | "F") || table.names[place] == column,
                "`{column}` could be a truth or the column {}; write TRUE or FALSE, or spell the column as the file does",
                quoted(&table.names[place])
            );
            wanted.push(Wanted {
                place,
                name: column,
                keeps_spelling: spelled.iter().any(|one| folded(one) == folded(name)),
            });
        }
        table.settle(&wanted.iter().map(|column| column.place).collect::<Vec<_>>())?;
        let mut parsed = parse_with_codes(table, &wanted, self.marks);
        if let Some((order, node)) = own_name {
            let column = ParsedColumn {
                entries: vec![Entry::Word(0); parsed.lines.len()],
                words: vec![Word::new(node)],
                ..ParsedColumn::default()
            };
            parsed.columns.insert(order, column);
        }
        Ok(parsed)
    }

    /// Each row's cluster, for a job with no formula.
    pub(super) fn clusters(self, table: &mut Table, name: &str) -> Result<Vec<f64>> {
        Ok(self.parse(table, &[name.to_owned()], &[name])?.columns[0].groups())
    }

    pub(super) fn frame(self, table: &mut Table, frame: &Frame, scope: Scope) -> Result<Framed> {
        let places = table.places();
        let has = |name: &String| places.contains_key(&folded(name));
        let is_training = matches!(scope.rows, RowsFor::Training { .. });
        let has_label = is_training || scope.rows == RowsFor::Scoring && frame.response.columns().iter().all(has);
        let weight = scope.weight.filter(|weight| is_training || has(&weight.name));
        let cluster = if let RowsFor::Training { cluster } = scope.rows { cluster } else { None };

        let mut names = if is_training { frame.columns() } else { frame.predictor_columns() };
        let others = has_label.then(|| frame.response.columns()).into_iter().flatten();
        for name in others.chain(weight.map(|weight| weight.name.clone())).chain(cluster.map(str::to_owned)) {
            names.extend(names.iter().all(|known| folded(known) != folded(&name)).then_some(name));
        }
        let spelled: Vec<&str> = scope.spelled.iter().copied().chain(cluster).collect();
        let ParsedTable { columns: sources, lines, .. } = self.parse(table, &names, &spelled)?;
        let mut inputs = Inputs::new(names.into_iter().zip(sources), &lines, self.probing);

        let mut columns: Vec<ParsedColumn> =
            frame.variables.iter().map(|variable| inputs.variable(variable)).collect::<Result<_>>()?;
        columns.extend(offsets(frame, &mut inputs, lines.len())?);
        let all = |entry| ParsedColumn { entries: vec![entry; lines.len()], ..ParsedColumn::default() };
        if let Some(Extra { name, .. }) = scope.weight {
            columns.push(if weight.is_some() { inputs.column(name)? } else { all(Entry::Number(1.0)) });
        }
        let mut unshared = Unshared::default();
        match &frame.response {
            Response::Counts { .. } if !has_label => columns.extend([all(Entry::Number(1.0)), all(Entry::Missing)]),
            _ if !has_label => columns.push(all(Entry::Missing)),
            Response::Plain(label) | Response::Survival { event: label, .. } => columns.push(inputs.variable(label)?),
            Response::Counts { successes, failures, .. } => {
                columns.extend(trials_and_shares(&mut inputs, [successes, failures], &lines)?)
            }
        }
        if is_training {
            unshared = times_and_strata(frame, &mut inputs, &lines)?;
            unshared.clusters =
                cluster.map(|name| inputs.column(name)).transpose()?.map_or(Vec::new(), |column| column.groups());
            let label = columns.len() - 1;
            for removed in &frame.removed {
                let entries = inputs.variable(removed)?.entries;
                let gaps = columns[label].entries.iter_mut().zip(entries).filter(|(_, entry)| *entry == Entry::Missing);
                gaps.for_each(|(label, _)| *label = Entry::Missing);
            }
        }
        unshared.probes = inputs.findings.probes;
        let warnings = inputs.findings.warnings;
        let table = ParsedTable { columns, lines, unshared, ..ParsedTable::default() };
        check_finite(&table, frame, is_training)?;
        Ok(Framed { table, warnings })
    }
}

fn offsets(frame: &Frame, inputs: &mut Inputs, rows: usize) -> Result<Option<ParsedColumn>> {
    let mut sums = vec![0.0; rows];
    for offset in &frame.offsets {
        sums.iter_mut().zip(inputs.numbers(&offset.value)?).for_each(|(sum, value)| *sum += value);
    }
    let mut column = ParsedColumn::of_labels(&sums);
    frame.offsets.iter().for_each(|offset| inputs.count_marks(&offset.value, &mut column));
    Ok((!frame.offsets.is_empty()).then_some(column))
}

fn trials_and_shares(inputs: &mut Inputs, counts: [&Expression; 2], lines: &[usize]) -> Result<[ParsedColumn; 2]> {
    let (successes, failures) = (inputs.counts(counts[0])?, inputs.counts(counts[1])?);
    let is_count = |count: f64| count.is_nan() || count >= 0.0 && count.fract() == 0.0;
    if let Some(row) = (0..lines.len()).find(|&row| !is_count(successes[row]) || !is_count(failures[row])) {
        bail!(
            "line {}: cbind() takes whole numbers of at least 0, not {} and {}",
            lines[row],
            successes[row],
            failures[row]
        );
    }
    let trials: Vec<f64> = successes.iter().zip(&failures).map(|(successes, failures)| successes + failures).collect();
    let shares: Vec<f64> =
        successes.iter().zip(&trials).map(|(successes, trials)| successes / trials.max(1.0)).collect();
    let mut columns = [&trials, &shares].map(|numbers| ParsedColumn::of_labels(numbers));
    counts.into_iter().for_each(|count| inputs.count_marks(count, &mut columns[1]));
    Ok(columns)
}

fn times_and_strata(frame: &Frame, inputs: &mut Inputs, lines: &[usize]) -> Result<Unshared> {
    let mut unshared = Unshared::default();
    let Response::Survival { start, stop, .. } = &frame.response else { return Ok(unshared) };
    unshared.stops = inputs.numbers(stop)?;
    unshared.starts = start.as_ref().map(|start| inputs.numbers(start)).transpose()?.unwrap_or_default();
    let first_infinite = |times: &[f64]| times.iter().position(|time| time.is_infinite());
    if let Some(row) = first_infinite(&unshared.stops).or_else(|| first_infinite(&unshared.starts)) {
        bail!("line {}: a time of Surv() is infinite", lines[row]);
    }
    let empty: Vec<usize> =
        (0..unshared.starts.len()).filter(|&row| unshared.starts[row] >= unshared.stops[row]).collect();
    if let Some(&first) = empty.first() {
        let warning = format!(
            "{} row(s) do not stop after they start, the first in line {}; they count as incomplete",
            empty.len(),
            lines[first]
        );
        inputs.findings.warnings.push(warning);
    }
    empty.into_iter().for_each(|row| unshared.starts[row] = f64::NAN);
    for stratum in &frame.strata {
        let groups = inputs.groups(stratum)?;
        let mut pairs = HashMap::new();
        let paired = |(row, group): (usize, f64)| {
            let earlier = unshared.strata.get(row).copied().unwrap_or(0.0);
            let next = pairs.len() as f64;
            if (earlier + group).is_nan() {
                f64::NAN
            } else {
                *pairs.entry([earlier, group].map(f64::to_bits)).or_insert(next)
            }
        };
        unshared.strata = groups.into_iter().enumerate().map(paired).collect();
    }
    Ok(unshared)
}

/// An infinity, as the logarithm of 0 is, in a row that would be used.
fn check_finite(table: &ParsedTable, frame: &Frame, is_training: bool) -> Result<()> {
    for (place, column) in table.columns.iter().enumerate() {
        let is_infinite = |row: &usize| matches!(column.entries[*row], Entry::Number(number) if number.is_infinite());
        if let Some(row) =
            (0..table.lines.len()).filter(is_infinite).find(|&row| !is_training || table.is_complete(row))
        {
            let name =
                match frame.variables.get(place).or(frame.offsets.first().filter(|_| place == frame.variables.len())) {
                    Some(variable) => &variable.name,
                    None => frame.response.name(),
                };
            bail!(
                "line {}: {} is infinite; change the term, or leave such rows out with --where",
                table.lines[row],
                quoted(name)
            );
        }
    }
    Ok(())
}
