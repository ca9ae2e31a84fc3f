//! A job that describes columns and fits nothing.

use super::Job;
use super::choices::Describing;
use super::keys::DESCRIPTION_KEYS;
use crate::base::error::{Result, ensure};
use crate::base::text::quoted;
use crate::data::formula::{Formula, SITE};
use crate::data::is_among;
use crate::data::schema::Role;
use crate::objective::Loss;
use crate::settings::{Algorithm, Describe, Settings};
use crate::topology::Topology;

fn is_term(item: &str) -> bool {
    item.split_once('(').is_some_and(|(function, _)| ["factor", "cut", "I", "log", "sqrt", "exp"].contains(&function))
}

fn term(item: &str) -> String {
    if is_term(item) || item.starts_with('`') { item.to_owned() } else { format!("`{item}`") }
}

fn grouping_term(item: &str) -> String {
    if is_term(item) || is_among(item, &[SITE.to_owned()]) { term(item) } else { format!("factor({})", term(item)) }
}

/// The name that a formula gives to a term's variable.
fn variable_name(term: &str) -> Result<String> {
    let mut variables = Formula::of_variables(term)?.frame(&[])?.variables;
    ensure!(variables.len() == 1, "describe: {} is not one column or term", quoted(term));
    Ok(variables.remove(0).name)
}

impl Describing {
    pub(crate) fn place_of_by(&self, roles: &[Role]) -> Option<usize> {
        let by = self.by.as_ref()?.to_lowercase();
        roles.iter().position(|role| role.name.to_lowercase() == by)
    }
}

impl Describe {
    pub(crate) fn formula(&self) -> Result<Formula> {
        let every = self.columns.is_empty().then(|| ".".to_owned());
        let terms =
            self.columns.iter().map(|item| term(item)).chain(every).chain(self.by.as_deref().map(grouping_term));
        Formula::of_variables(&terms.collect::<Vec<_>>().join(" + "))
    }
}

impl Job {
    /// All that the job says, by key.
    pub(crate) fn table(&self) -> Result<toml::Table> {
        let Some(Describing { asked, .. }) = &self.describing else { return self.choices.settings().table() };
        let mut table = toml::Table::from_iter([("describe".to_owned(), asked.columns.clone().into())]);
        table.extend(asked.by.clone().map(|by| ("by".to_owned(), by.into())));
        table.extend(self.choices.settings().only(&DESCRIPTION_KEYS).table()?);
        Ok(table)
    }

    /// Of `given`, it takes what says how rows are read and guarded.
    pub(crate) fn describing(topology: &Topology, given: &Settings, asked: &Describe) -> Result<Self> {
        // These choose the spanning tree, and leave the constant that stands for a label as a number.
        let settings =
            Settings { algorithm: Some(Algorithm::Lbfgs), loss: Some(Loss::Squared), ..given.only(&DESCRIPTION_KEYS) };
        let mut job = Self::new(topology, &settings)?;
        let names: Vec<String> = asked.columns.iter().map(|item| variable_name(&term(item))).collect::<Result<_>>()?;
        let by = asked.by.as_deref().map(|item| variable_name(&grouping_term(item))).transpose()?;
        job.column_options.formula = Some(asked.formula()?);
        job.describing = Some(Describing {
            asked: asked.clone(),
            describes_by: by.as_ref().is_some_and(|by| is_among(by, &names)),
            by,
            passes_over_weights: given.row_weights.is_some() || given.probability_weights.is_some(),
        });
        Ok(job)
    }
}
