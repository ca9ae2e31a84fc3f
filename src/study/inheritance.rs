//! What an entry takes from the top of its file.
//!
//! A list such as `levels` speaks there of the whole study's columns, and would be refused by an entry that lacks one of
//! them. So an entry leaves out the items for columns that only other entries use. One that no entry uses is a mistake,
//! and is left in to be reported. An entry's own items are added to these.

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

/// What is `shared`, less its way of naming the model's columns if the entry has the other way.
fn shared_with(entry: &Settings, shared: &Settings) -> Settings {
    let mut shared = shared.clone();
    if entry.formula.is_some() {
        (shared.label, shared.columns) = (None, None);
    } else if entry.label.is_some() || entry.columns.is_some() {
        shared.formula = None;
    }
    shared
}

fn column_of(item: &str) -> &str {
    item.split('=').next().unwrap_or_default().trim().trim_matches('"')
}

/// The `shared` items that are kept, and the entry's `own`.
fn joined(own: &Option<Words>, shared: &Option<Words>, is_kept: impl Fn(&str) -> bool) -> Option<Words> {
    let [own_items, all] = [own, shared].map(|words| words.iter().flat_map(Words::each).collect::<Vec<_>>());
    let kept: Vec<&String> = all.iter().filter(|item| is_kept(item) && !own_items.contains(item)).collect();
    match kept.len() {
        0 => own.clone(),
        all_kept if all_kept == all.len() && own.is_none() => shared.clone(),
        _ => Some(kept.into_iter().chain(&own_items).collect()),
    }
}

/// The same for items such as `COLUMN=VALUE`, of which a column has one: the entry's own, if it has any.
fn by_column(own: Vec<String>, shared: Vec<String>, is_kept: impl Fn(&str) -> bool) -> Option<Vec<Words>> {
    let taken: Vec<String> = own.iter().map(|item| column_of(item).to_owned()).collect();
    let kept = shared.iter().filter(|item| is_kept(item) && !is_among(column_of(item), &taken));
    let items: Vec<Words> = kept.chain(&own).map(|item| item.as_str().into()).collect();
    (!items.is_empty()).then_some(items)
}

/// Each entry's settings, over those that are `shared`.
pub(super) fn settings(entries: &[EntryFile], shared: &Settings) -> Result<Vec<Settings>> {
    let over_shared = |entry: &EntryFile| entry.settings.or(&shared_with(&entry.settings, shared));
    let of_entry =
        |entry: &EntryFile| named(entry, &over_shared(entry)?).map_err(|error| entry.explain(error).at(entry.place()));
    let named: Vec<Option<Named>> = entries.iter().map(of_entry).collect::<Result<_>>()?;
    let anywhere: Vec<String> = named.iter().flatten().flat_map(|named| named.all.clone()).collect();
    let may_be_used = |column: &str| named.iter().any(Option::is_none) || is_among(column, &anywhere);
    let inherit = |(entry, named): (&EntryFile, &Option<Named>)| {
        let is_for = |item: &str, columns: fn(&Named) -> &[String]| {
            named
                .as_ref()
                .is_none_or(|named| is_among(column_of(item), columns(named)) || !may_be_used(column_of(item)))
        };
        let is_for_variable = |item: &str| is_for(item, |named| &named.variables);
        let is_own_code = |item: &str| !item.contains('=') || is_for(item, |named| &named.all);
        let levels = |settings: &Settings| settings.levels.iter().flatten().map(Words::to_string).collect();
        let references =
            |settings: &Settings| settings.reference.iter().flatten().flat_map(Words::assignments).collect();
        let own = &entry.settings;
        Settings {
            levels: by_column(levels(own), levels(shared), is_for_variable),
            reference: by_column(references(own), references(shared), is_for_variable),
            categorical: joined(&own.categorical, &shared.categorical, is_for_variable),
            verbatim: joined(&own.verbatim, &shared.verbatim, is_for_variable),
            missing: joined(&own.missing, &shared.missing, is_own_code),
            not_missing: joined(&own.not_missing, &shared.not_missing, is_own_code),
            ..over_shared(entry)?
        }
        .or(&Settings::default())
    };
    entries.iter().zip(&named).map(inherit).collect()
}
