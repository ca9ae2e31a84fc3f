//! What an entry takes from the top of its file.
//!
//! A list such as `levels` speaks there of the whole study's columns, and would be refused by an entry that lacks one of
//! them. So an entry leaves out the items for columns that only other entries use. One that no entry uses is a mistake,
//! and is left in to be reported.

use crate::base::error::Result;
use crate::data::{Words, is_among};
use crate::settings::{EntryFile, Settings};

/// The columns of an entry that names all of its own.
struct Named {
    /// Those whose own cells are its variables.
    variables: Vec<String>,
    all: Vec<String>,
}

fn named(entry: &EntryFile, settings: &Settings) -> Result<Option<Named>> {
    let mut options = settings.column_options()?;
    if let Some(describe) = &entry.describe {
        options.formula = Some(describe.formula()?);
        options.columns = None;
    }
    if !options.names_its_columns() {
        return Ok(None);
    }
    let mut variables: Vec<String> = options.columns.iter().chain(&options.label).flat_map(Words::each).collect();
    if let Some(formula) = &options.formula {
        let frame = formula.frame(&[])?;
        variables = frame.variables.iter().filter_map(|variable| variable.column()).map(str::to_owned).collect();
        variables.extend(frame.response.columns().into_iter().take(1));
    }
    let others =
        [&options.offset, &options.exposure, &options.row_weights, &options.probability_weights, &options.cluster];
    let all =
        [variables.clone(), options.columns_in_expressions(), others.into_iter().flatten().map(Words::whole).collect()]
            .concat();
    Ok(Some(Named { variables, all }))
}

/// Each entry's settings, over those that are `shared`.
pub(super) fn settings(entries: &[EntryFile], shared: &Settings) -> Result<Vec<Settings>> {
    let of_entry = |entry: &EntryFile| {
        named(entry, &entry.settings.or(shared)?).map_err(|error| entry.explain(error).at(entry.place()))
    };
    let named: Vec<Option<Named>> = entries.iter().map(of_entry).collect::<Result<_>>()?;
    let anywhere: Vec<String> = named.iter().flatten().flat_map(|named| named.all.clone()).collect();
    let inherit = |(entry, own): (&EntryFile, &Option<Named>)| {
        let Some(own) = own else { return entry.settings.or(shared) };
        let is_kept = |item: &str, columns: &[String]| {
            let column = item.split('=').next().unwrap_or_default().trim().trim_matches('"');
            is_among(column, columns) || !is_among(column, &anywhere)
        };
        let list = |words: &Option<Words>, is_kept: &dyn Fn(&str) -> bool| {
            let items = words.as_ref()?.each();
            let kept: Vec<&String> = items.iter().filter(|item| is_kept(item)).collect();
            if kept.len() == items.len() {
                words.clone()
            } else {
                (!kept.is_empty()).then(|| kept.into_iter().collect())
            }
        };
        let by_column = |items: Vec<String>| {
            let kept: Vec<Words> =
                items.iter().filter(|item| is_kept(item, &own.variables)).map(|item| item.as_str().into()).collect();
            (!kept.is_empty()).then_some(kept)
        };
        let is_own_code = |item: &str| !item.contains('=') || is_kept(item, &own.all);
        entry.settings.or(&Settings {
            levels: by_column(shared.levels.iter().flatten().map(Words::to_string).collect()),
            reference: by_column(shared.reference.iter().flatten().flat_map(Words::assignments).collect()),
            categorical: list(&shared.categorical, &|item| is_kept(item, &own.variables)),
            verbatim: list(&shared.verbatim, &|item| is_kept(item, &own.variables)),
            missing: list(&shared.missing, &is_own_code),
            not_missing: list(&shared.not_missing, &is_own_code),
            ..shared.clone()
        })
    };
    entries.iter().zip(&named).map(inherit).collect()
}
