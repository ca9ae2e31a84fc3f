//! A study's models side by side.

use super::results::{ModelTable, NamedResult, Outcome};
use crate::base::error::Error;
use crate::model::{Coefficient, INTERCEPT};
use crate::objective::Loss;
use crate::report::coefficients::{label, shown};

/// More would not fit on a sheet of paper.
const MOST_ABREAST: usize = 4;
const MOST_TERMS: usize = 60;

/// The header, and a row for each model.
pub(super) fn fits(entries: &[NamedResult]) -> Vec<Vec<String>> {
    let header = ["model", "outcome", "loss", "rows", "parameters", "deviance", "AIC"].map(String::from).to_vec();
    let row = |entry: &NamedResult| {
        let mut cells = vec![entry.name.clone()];
        match (entry.model(), &entry.outcome) {
            (Some(model), _) => {
                let fit = model.summary.fit.as_ref();
                let rounded = |figure: Option<f64>| figure.map(|figure| format!("{figure:.2}")).unwrap_or_default();
                cells.extend([
                    model.response(),
                    model.loss().map(|loss| loss.to_string()).unwrap_or_default(),
                    model.summary.rows.to_string(),
                    fit.map(|fit| fit.parameters.to_string()).unwrap_or_default(),
                    rounded(fit.map(|fit| fit.deviance)),
                    rounded(fit.and_then(|fit| fit.aic)),
                ]);
            }
            (None, Outcome::Failed { told: Error::Diverged(_), .. }) => cells.push("no fit".into()),
            (None, Outcome::Failed { .. }) => cells.push("refused".into()),
            (None, _) => cells.push("not run yet".into()),
        }
        cells.resize(header.len(), String::new());
        cells
    };
    [header.clone()].into_iter().chain(entries.iter().filter(|entry| !entry.is_description).map(row)).collect()
}

impl ModelTable {
    fn loss(&self) -> Option<Loss> {
        self.summary.settings.loss
    }

    /// As the job names it.
    fn response(&self) -> String {
        let settings = &self.summary.settings;
        let left_side = settings
            .formula
            .as_ref()
            .and_then(|formula| formula.split_once('~'))
            .map(|(left, _)| left.trim().to_owned());
        left_side.or_else(|| settings.label.as_ref().map(ToString::to_string)).unwrap_or_default()
    }

    fn ratio_name(&self) -> Option<&'static str> {
        self.loss()?.description().ratio_name
    }

    fn estimates(&self) -> impl Iterator<Item = &Coefficient> {
        self.coefficients
            .rows
            .iter()
            .filter(|row| row.estimate.is_some() && (row.term != INTERCEPT || self.ratio_name().is_none()))
    }

    fn cell(&self, term: &str) -> String {
        let on_scale =
            |value: Option<f64>| shown(if self.ratio_name().is_some() { value.map(f64::exp) } else { value });
        let text = |row: &Coefficient| {
            format!("{} ({} to {})", on_scale(row.estimate), on_scale(row.conf_low), on_scale(row.conf_high))
        };
        self.estimates().find(|row| label(row) == term).map(text).unwrap_or_default()
    }
}

/// The estimates of a few models of one outcome.
pub(super) struct Abreast {
    pub(super) caption: String,
    pub(super) rows: Vec<Vec<String>>,
}

/// For each outcome that several models with standard errors share.
pub(super) fn estimates(entries: &[NamedResult]) -> Vec<Abreast> {
    let mut families: Vec<Vec<(&str, &ModelTable)>> = Vec::new();
    let outcome = |model: &ModelTable| {
        (model.response().replace(' ', "").to_lowercase(), model.ratio_name(), model.summary.positive_class.clone())
    };
    for (name, model) in entries.iter().filter_map(|entry| Some((entry.name.as_str(), entry.model()?))) {
        if model.summary.fit.is_none() || model.estimates().count() > MOST_TERMS {
            continue;
        }
        match families.iter_mut().find(|family| outcome(family[0].1) == outcome(model)) {
            Some(family) => family.push((name, model)),
            None => families.push(vec![(name, model)]),
        }
    }
    let shared = families.iter().filter(|family| family.len() > 1);
    let evenly = |models: usize| models.div_ceil(models.div_ceil(MOST_ABREAST));
    shared.flat_map(|family| family.chunks(evenly(family.len()))).map(abreast).collect()
}

fn abreast(models: &[(&str, &ModelTable)]) -> Abreast {
    let first = models[0].1;
    let mut terms = Vec::new();
    for term in models.iter().flat_map(|(_, model)| model.estimates().map(label)) {
        terms.extend((!terms.contains(&term)).then_some(term));
    }
    let row = |title: &str, cell: &dyn Fn(&(&str, &ModelTable)) -> String| {
        [title.to_owned()].into_iter().chain(models.iter().map(cell)).collect()
    };
    let mut rows: Vec<Vec<String>> = vec![row(&first.response(), &|(name, _)| (*name).to_owned())];
    rows.extend(terms.iter().map(|term| row(term, &|(_, model)| model.cell(term))));
    rows.push(row("rows", &|(_, model)| model.summary.rows.to_string()));
    Abreast {
        caption: format!(
            "Each cell is the {} with its 95% confidence interval.",
            first.ratio_name().unwrap_or("estimate")
        ),
        rows,
    }
}
