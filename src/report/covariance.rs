//! `covariance.csv`: a row and a column for each estimate.

use super::folder::COVARIANCE;
use crate::base::error::{At, Result};
use crate::base::files;
use crate::model::Covariance;
use std::path::Path;

/// With none, an earlier run's is removed.
pub(super) fn save(covariance: Option<&Covariance>, folder: &Path) -> Result<()> {
    let path = folder.join(COVARIANCE);
    let Some(Covariance { terms, rows }) = covariance else {
        return if path.exists() { std::fs::remove_file(&path).at(path.display()) } else { Ok(()) };
    };
    let header = ["term".to_owned()].into_iter().chain(terms.iter().cloned()).collect();
    let line = |(term, row): (&String, &Vec<f64>)| {
        [term.clone()].into_iter().chain(row.iter().map(|entry| format!("{entry:?}"))).collect()
    };
    files::write_csv(&path, [header].into_iter().chain(terms.iter().zip(rows).map(line)))
}

pub(super) fn open(folder: &Path) -> Result<Option<Covariance>> {
    let path = folder.join(COVARIANCE);
    if !path.exists() {
        return Ok(None);
    }
    let mut covariance = Covariance { terms: Vec::new(), rows: Vec::new() };
    for record in csv::Reader::from_reader(files::open(&path)?).records() {
        let record = record.at(path.display())?;
        covariance.terms.push(files::active(record.get(0).unwrap_or_default()).to_owned());
        covariance.rows.push(record.iter().skip(1).map(str::parse).collect::<Result<_, _>>().at(path.display())?);
    }
    Ok(Some(covariance))
}
