//! A run and a model.

use crate::data::{Arrays, Rows};
use crate::errors::raised;
use crate::waiting::wait_for;
use numpy::PyArray1;
use peeropt::{Dialect, Prediction, Watch, bindings};
use pyo3::prelude::*;
use serde_json::json;
use std::path::PathBuf;

#[pyclass(frozen, module = "peeropt._native")]
pub(crate) struct Run(pub(crate) peeropt::Run);

#[pymethods]
impl Run {
    #[new]
    fn new(pickled: &str) -> PyResult<Self> {
        bindings::unpickle(pickled).map(Self).map_err(raised)
    }

    fn pickled(&self) -> PyResult<String> {
        bindings::pickle(&self.0).map_err(raised)
    }

    fn summary(&self) -> String {
        json!(self.0.summary).to_string()
    }

    fn trace(&self) -> String {
        json!(self.0.trace).to_string()
    }

    fn coefficients(&self) -> String {
        json!(bindings::coefficients(&self.0)).to_string()
    }

    fn model(&self) -> Model {
        Model(self.0.model.clone())
    }

    fn covariance(&self) -> Option<(Vec<String>, Vec<Vec<f64>>)> {
        self.0.covariance.clone().map(|covariance| (covariance.terms, covariance.rows))
    }

    fn text(&self) -> String {
        self.0.summary.to_string()
    }

    fn save(&self, py: Python, folder: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(folder)).map_err(raised)
    }
}

#[pyclass(frozen, module = "peeropt._native")]
pub(crate) struct Model(peeropt::Model);

/// Each row's figures, one row after another. Those that the model does not give are empty.
#[derive(IntoPyObject)]
struct Predicted<'py> {
    scores: Bound<'py, PyArray1<f64>>,
    values: Bound<'py, PyArray1<f64>>,
    classes: Bound<'py, PyArray1<usize>>,
    probabilities: Bound<'py, PyArray1<f64>>,
    notes: Vec<String>,
}

#[pymethods]
impl Model {
    #[new]
    fn new(json: &str) -> PyResult<Self> {
        bindings::parse_model(json).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn open(path: PathBuf) -> PyResult<Self> {
        peeropt::Model::open(path).map(Self).map_err(raised)
    }

    fn json(&self) -> String {
        json!(self.0).to_string()
    }

    fn weights<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_vec(py, self.0.weights())
    }

    fn intercepts(&self) -> Vec<f64> {
        self.0.intercepts().to_vec()
    }

    fn classes(&self) -> Vec<String> {
        self.0.classes()
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(raised)
    }

    fn predict<'py>(&self, py: Python<'py>, rows: Rows) -> PyResult<Predicted<'py>> {
        let source = rows.source(Arrays::Copy)?;
        let model = self.0.clone();
        let predict = move |_: &Watch| model.predict(source.open(&Dialect::default())?, &bindings::without_labels());
        let predictions = wait_for(py.None().bind(py), &Watch::default(), predict)?;
        let all =
            |part: fn(&Prediction) -> &[f64]| PyArray1::from_iter(py, predictions.rows.iter().flat_map(part).copied());
        Ok(Predicted {
            scores: all(|row| &row.scores),
            values: all(|row| row.value.as_slice()),
            probabilities: all(|row| row.probabilities.as_deref().unwrap_or_default()),
            classes: PyArray1::from_iter(py, predictions.rows.iter().filter_map(|row| row.class)),
            notes: predictions.metrics.notes.clone(),
        })
    }
}
