//! A study for people: on a page, and in the terminal.

use super::comparison;
use super::results::{EntryResult, ModelTable, NamedResult, Outcome, StudyResults};
use crate::base::error::Result;
use crate::base::text::listed;
use crate::report::{Page, aligned, coefficients, model_section};
use std::fmt;
use std::path::{Path, PathBuf};

impl ModelTable {
    /// What says which model it is, and whether it can be trusted.
    fn facts(&self) -> Vec<(&'static str, String)> {
        let settings = &self.summary.settings;
        let mut facts = Vec::from_iter(settings.formula.clone().map(|formula| ("formula", formula)));
        facts.extend(settings.condition.clone().map(|condition| ("where", condition)));
        facts.push(("rows", self.summary.rows.to_string()));
        let is_shown =
            |heading: &str| ["positive", "fit", "reference", "missing", "note", "warning"].contains(&heading);
        facts.extend(self.summary.lines().into_iter().filter(|(heading, _)| is_shown(heading)));
        facts
    }
}

/// Writes `study.json` and `report.html`, and returns the page's path.
pub(crate) fn write(results: &StudyResults, out: &Path) -> Result<PathBuf> {
    results.save(out)?;
    let mut page = Page::new("Study report");
    let masked = if results.secure { " The job has `--secure`." } else { "" };
    page.paragraph(&format!("Sites: {}.{masked}", listed(&results.nodes, 30)));
    page.remark(&format!("peeropt {}, job {}", env!("CARGO_PKG_VERSION"), results.job));
    if let Err(lacking) = results.verdict() {
        page.paragraph(&format!("There is {lacking}."));
    }
    let (descriptions, models): (Vec<&NamedResult>, Vec<&NamedResult>) =
        results.entries.iter().partition(|entry| entry.is_description);
    descriptions.iter().for_each(|entry| add_entry(&mut page, entry));
    if !models.is_empty() {
        page.heading("The models side by side");
        page.figures(&comparison::fits(&results.entries));
        page.remark("Deviance and AIC compare only models of the same outcome on the same rows.");
    }
    for table in comparison::estimates(&results.entries) {
        page.figures(&table.rows);
        page.remark(&table.caption);
    }
    models.iter().for_each(|entry| add_entry(&mut page, entry));
    page.write(out)
}

pub(crate) fn rewrite(out: &Path) -> Result<PathBuf> {
    write(&StudyResults::open(out)?, out)
}

fn add_entry(page: &mut Page, entry: &NamedResult) {
    page.section(&entry.name, |page| match &entry.outcome {
        Outcome::Pending => page.paragraph("Not run yet. The same command goes on with it."),
        Outcome::Failed { told, .. } => page.paragraph(&format!("No result: {told}.")),
        Outcome::Finished { result: EntryResult::Description(description), .. } => description.add_to(page),
        Outcome::Finished { result: EntryResult::Model(model), .. } => {
            page.table(&[], model.facts().into_iter().map(|(heading, text)| vec![heading.to_owned(), text]));
            // With standard errors, the plot shows the table's own figures.
            let deviations = model.deviations.as_ref().filter(|_| model.summary.fit.is_none());
            model_section::coefficients(page, &entry.name, &model.summary, &model.coefficients, deviations);
        }
    });
}

impl fmt::Display for StudyResults {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for entry in &self.entries {
            let is_kept = matches!(entry.outcome, Outcome::Finished { is_kept: true, .. });
            writeln!(f, "== {}{}", entry.name, if is_kept { " (kept from an earlier run)" } else { "" })?;
            match &entry.outcome {
                Outcome::Pending => writeln!(f, "not run yet")?,
                Outcome::Failed { error, .. } => writeln!(f, "no result  {error}")?,
                Outcome::Finished { result: EntryResult::Description(description), .. } => write!(f, "{description}")?,
                Outcome::Finished { result: EntryResult::Model(model), .. } => {
                    model.facts().iter().try_for_each(|(heading, text)| writeln!(f, "{heading:<10} {text}"))?;
                    coefficients::for_terminal(&model.summary, &model.coefficients.rows)
                        .iter()
                        .try_for_each(|table| write!(f, "\n{table}"))?;
                }
            }
            writeln!(f)?;
        }
        let fits = comparison::fits(&self.entries);
        if fits.len() > 1 { writeln!(f, "{}", aligned(&fits)) } else { Ok(()) }
    }
}
