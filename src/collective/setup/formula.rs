//! From a formula's variables, once the sites have agreed on them, to the model's own columns.

use super::columns::ReadColumn;
use super::totals::{self, ColumnTotals};
use super::{expressions, guards, survey};
use crate::base::error::{Result, ensure};
use crate::base::text::quoted;
use crate::collective::{Group, Subject};
use crate::data::formula::Form;
use crate::data::schema::{AgreedVariable, Kinds, Layout, Part, Reading, Recipe, Role, Site, SiteRows};
use crate::data::{Column, Schema};
use crate::job::Job;

/// A spline's boundary knots.
pub(super) struct Boundary {
    variable: String,
    knots: [f64; 2],
}

/// As in R, they are the range of all rows, complete or not.
pub(super) async fn boundaries(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    form: &survey::Form,
) -> Result<Vec<Boundary>> {
    let mut found = Vec::new();
    let Some(bound) = form.layout().and_then(|layout| layout.formula.as_ref()) else { return Ok(found) };
    for (column, variable) in bound.frame.variables.iter().enumerate() {
        let Form::Spline(spline) = &variable.form else { continue };
        let boundary = match spline.boundary {
            Some(stated) => stated,
            None => {
                ensure!(
                    group.job.secure().is_none(),
                    "--formula: under --secure, {} needs its Boundary.knots stated, since the least and greatest values are single rows'",
                    quoted(&variable.name)
                );
                let extent =
                    group.about(Subject::ColumnSums).greatest(&|place| sites[place].extent(column).to_vec()).await?;
                [-extent[0], extent[1]]
            }
        };
        found.push(Boundary { variable: variable.name.clone(), knots: boundary });
    }
    Ok(found)
}

/// `variables` lack the columns that `.` brought in and that turned out to be ids.
pub(super) fn recipe(job: &Job, layout: &Layout, variables: &Schema, boundaries: &[Boundary]) -> Result<Recipe> {
    let bound = layout.formula.as_ref().expect("a recipe is a formula's");
    let variables = variables.input.columns();
    let was_left_out = |name: &String| {
        bound.frame.variables.iter().any(|variable| variable.name == *name)
            && variables.iter().all(|column| column.name() != name)
    };
    let dot: Vec<String> = bound.dot.iter().filter(|name| !was_left_out(name)).cloned().collect();
    let frame = bound.formula.frame(&dot)?;
    let agreed = |column: Column| AgreedVariable {
        boundary: boundaries.iter().find(|found| found.variable == column.name()).map(|found| found.knots),
        reference: 0,
        column,
    };
    let mut variables: Vec<AgreedVariable> = variables.iter().cloned().map(agreed).collect();
    AgreedVariable::choose_references(&mut variables, &frame, &job.references())?;
    ensure!(!variables.is_empty() || bound.formula.has_intercept, "--formula leaves nothing to estimate");
    let site = if layout.has_site_column() {
        Site::Column
    } else {
        Site::Node { dealt_by: job.dealt_by().map(str::to_owned) }
    };
    Recipe { formula: bound.formula.clone(), dot, frame, variables, site }.checked()
}

/// Gives the sites the model's columns, and returns their totals. Products pass the guards that any column does.
pub(super) async fn expand(
    group: &mut Group<'_>,
    sites: &mut [SiteRows],
    recipe: &Recipe,
    variables: &Schema,
    read: &[ReadColumn],
    of_variables: Vec<ColumnTotals>,
) -> Result<Vec<ColumnTotals>> {
    expressions::check_products(group, sites, recipe, variables, &of_variables).await?;
    let terms = recipe.terms();
    let count = recipe.variables.len();
    if terms.iter().map(|term| term.plain).eq((0..count).map(Some)) {
        return Ok(of_variables);
    }
    let old_roles = sites[0].roles.clone();
    let mut roles = Vec::new();
    let mut readings = Vec::new();
    for term in terms {
        roles.extend(term.plain.map(|variable| old_roles[variable].clone()));
        readings.extend(term.plain.map(|variable| read[variable]));
        readings
            .extend(term.products.iter().map(|_| ReadColumn { reading: Reading::Numbers, kinds: Kinds::default() }));
        roles.extend(term.products.into_iter().map(|name| Role::plain(name, Part::Feature)));
    }
    roles.extend_from_slice(&old_roles[count..]);
    readings.extend_from_slice(&read[count..]);
    group
        .discreetly("a product that overflows or does not fit in memory", &mut *sites, |_, site| {
            site.expand(recipe, roles.clone())
        })
        .await?;
    guards::check_cells(group, sites).await?;
    totals::agree(group, sites, &readings, &mut Vec::new()).await
}
