//! Each term's standard deviation, by which estimates in different units can be compared.

use super::folder::DEVIATIONS;
use crate::base::error::{At, Result};
use crate::base::files::{self, FileKind};
use crate::collective::setup::Agreement;
use crate::data::Scale;
use crate::model::Coefficient;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::Path;

const KIND: FileKind = FileKind { name: "file of deviations", version: 1 };

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Deviations {
    format: u32,
    /// In the file's units. A category's is 1, so that its estimate stays a difference between levels.
    terms: BTreeMap<String, f64>,
}

impl Deviations {
    /// None unless set-up summed them, as it does for a table and for standardizing.
    pub(super) fn of(agreement: &Agreement) -> Option<Self> {
        let encoding = agreement.encoding.as_ref()?;
        let scaling = &encoding.scaling;
        let deviations: Vec<f64> = match encoding.deviations.is_empty() {
            false => encoding.deviations.clone(),
            true if agreement.settings.scale != Some(Scale::Standard) || scaling.shift.is_empty() => return None,
            true => scaling.factor.iter().map(|factor| factor.recip()).collect(),
        };
        let terms = encoding.schema.input.terms().into_iter().zip(deviations);
        let terms: BTreeMap<String, f64> = terms.filter(|(_, deviation)| deviation.is_finite()).collect();
        (!terms.is_empty() && !scaling.unit_rows).then_some(Self { format: KIND.version, terms })
    }

    pub(super) fn open(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(DEVIATIONS);
        path.exists().then(|| KIND.read_json(&path)).transpose()
    }

    /// With none to save, an earlier run's are removed.
    pub(super) fn save(deviations: Option<&Self>, folder: &Path) -> Result<()> {
        let path = folder.join(DEVIATIONS);
        match deviations {
            Some(deviations) => files::write_json(&path, deviations),
            None if path.exists() => std::fs::remove_file(&path).at(path.display()),
            None => Ok(()),
        }
    }

    pub(super) fn of_term(&self, term: &str) -> f64 {
        self.terms.get(term).copied().unwrap_or(1.0)
    }

    /// The estimate, its error and its interval for one standard deviation of the term.
    pub(super) fn rescaled(&self, row: &Coefficient) -> Coefficient {
        let deviation = self.of_term(&row.term);
        let [estimate, std_error, conf_low, conf_high] =
            [row.estimate, row.std_error, row.conf_low, row.conf_high].map(|figure| Some(figure? * deviation));
        Coefficient { estimate, std_error, conf_low, conf_high, ..row.clone() }
    }
}
