//! What the job says of each column that the sites agree on: the file's own, or a formula's variables.

use super::extras::Extra;
use super::framing::extras_of;
use super::layout::{BoundFormula, Layout};
use super::reading::{Part, Role};
use crate::data::formula::{Form, Response, Variable};

/// The features, the extras, and last the label. `sites` are the nodes' names.
pub(super) fn of(layout: Option<&Layout>, sites: &[String]) -> Vec<Role> {
    let Some(layout) = layout else { return vec![Role::plain("label".into(), Part::Label)] };
    let Some(BoundFormula { frame, .. }) = &layout.formula else {
        let features = layout.features.iter().map(|_| Part::Feature);
        let parts = features.chain(layout.extras.iter().map(|extra| Part::Extra(extra.kind))).chain([Part::Label]);
        return layout.used().zip(parts).map(|(column, part)| of_column(layout, column, part)).collect();
    };
    let features = frame.variables.iter().map(|variable| of_variable(layout, variable, sites, Part::Feature));
    let extras =
        extras_of(frame, weight_of(layout)).into_iter().map(|extra| Role::plain(extra.name, Part::Extra(extra.kind)));
    let label = match &frame.response {
        Response::Plain(label) | Response::Survival { event: label, .. } => {
            of_variable(layout, label, sites, Part::Label)
        }
        Response::Counts { name, .. } => Role::plain(name.clone(), Part::Label),
    };
    features.chain(extras).chain([label]).collect()
}

pub(super) fn weight_of(layout: &Layout) -> Option<Extra> {
    let weight = layout.extras.iter().find(|extra| extra.kind.is_weight())?;
    Some(Extra { kind: weight.kind, name: layout.names[weight.column].clone() })
}

fn of_column(layout: &Layout, column: usize, part: Part) -> Role {
    Role {
        name: layout.names[column].clone(),
        declared: layout.categorical.contains(&column),
        verbatim: layout.verbatim.contains(&column),
        levels: layout.levels.get(&column).cloned(),
        part,
    }
}

fn of_variable(layout: &Layout, variable: &Variable, sites: &[String], part: Part) -> Role {
    let computed =
        |levels: Option<Vec<String>>| Role { declared: levels.is_some(), levels, ..Role::plain(String::new(), part) };
    let role = match variable.column().map(|name| layout.place_of(name)) {
        Some(Some(column)) => of_column(layout, column, part),
        // The one name that needs no column is `site`.
        Some(None) => computed(Some(sites.to_vec())),
        None => computed(variable.levels()),
    };
    Role { name: variable.name.clone(), declared: role.declared || variable.form == Form::Factor, ..role }
}
