//! Finds a model's columns in a table that it was not trained on.

use super::column::Column;
use crate::base::error::{Result, ensure};
use crate::base::text::{listed, quoted};
use crate::data::cell::folded;
use crate::data::table::{Table, unnamed};
use std::collections::HashMap;

/// Makes a row of a first line that was taken as a header only for want of numbers, if it names no column of `header`.
pub(super) fn reconsider_header(table: &mut Table, header: &[String]) -> Option<String> {
    let own = table.places();
    let record = table.ambiguities.header.filter(|_| header.iter().all(|name| !own.contains_key(&folded(name))))?;
    table.names = (0..table.names.len()).map(unnamed).collect();
    table.rows.insert(0, record);
    Some(format!("line {} names none of the model's columns, so it is a row after all", table.line(record)))
}

/// Where the training columns are in `table`: by name if it has them all, or by position if one side has no names.
pub(super) fn places<'a>(
    table: &Table,
    header: &'a [String],
    label: &str,
    columns: &[Column],
) -> Result<HashMap<&'a str, usize>> {
    let own = table.places();
    let by_name: HashMap<&str, usize> =
        header.iter().filter_map(|name| Some((name.as_str(), *own.get(&folded(name))?))).collect();
    let missing: Vec<String> =
        columns.iter().map(Column::name).filter(|name| !by_name.contains_key(name)).map(quoted).collect();
    let trained_with_names = header.iter().enumerate().any(|(column, name)| *name != unnamed(column));
    if table.has_names() && trained_with_names {
        ensure!(missing.is_empty(), "it lacks the column {}, which the model needs", listed(&missing, 5));
        return Ok(by_name);
    }
    let filled = table.names.len();
    let trained = header.len();
    let found = if (filled..=filled + table.ambiguities.empty_columns).contains(&trained) { trained } else { filled };
    ensure!(
        found == trained || found + 1 == trained,
        "it has {found} columns, and the training file had {trained} with the label"
    );
    Ok(header.iter().map(String::as_str).filter(|name| found == trained || *name != label).zip(0..).collect())
}
