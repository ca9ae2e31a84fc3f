//! Made-up patients, and what scikit-learn and statsmodels fit to them (`tests/fixtures/clinic/make.py`).

use serde_json::Value;

pub(crate) const FOLDER: &str = "@/tests/fixtures/clinic";
pub(crate) const CLINIC: &str = "@/tests/fixtures/clinic/clinic.csv";

pub(crate) fn expected(name: &str) -> Value {
    serde_json::from_str::<Value>(include_str!("../fixtures/clinic/expected.json")).unwrap()[name].take()
}

/// Every number in a value, however deep.
pub(crate) fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        _ => vec![value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))],
    }
}

/// The weights, and then the intercepts.
pub(crate) fn parameters(model: &Value) -> Vec<f64> {
    [numbers(&model["weights"]), numbers(model.get("intercepts").unwrap_or(&model["intercept"]))].concat()
}

/// A table of text, the header first.
#[derive(Clone)]
pub(crate) struct Table(pub(crate) Vec<Vec<String>>);

impl Table {
    /// The first `rows` patients, in these columns.
    pub(crate) fn clinic(columns: &str, rows: usize) -> Self {
        let lines: Vec<Vec<&str>> =
            include_str!("../fixtures/clinic/clinic.csv").lines().map(|line| line.split(',').collect()).collect();
        let places: Vec<usize> =
            columns.split(',').map(|name| lines[0].iter().position(|own| *own == name).unwrap()).collect();
        Self(lines[..=rows].iter().map(|line| places.iter().map(|&place| line[place].to_owned()).collect()).collect())
    }

    /// With each cell of a column changed, given its row from 0.
    pub(crate) fn changed(&self, name: &str, change: impl Fn(usize, &str) -> String) -> Self {
        let mut table = self.clone();
        let place = self.0[0].iter().position(|own| own == name).unwrap();
        table.0[1..].iter_mut().enumerate().for_each(|(row, cells)| cells[place] = change(row, &cells[place]));
        table
    }

    /// With a new first column.
    pub(crate) fn with(&self, name: &str, cell: impl Fn(usize) -> String) -> Self {
        let mut table = self.clone();
        table.0.iter_mut().for_each(|cells| cells.insert(0, name.to_owned()));
        table.changed(name, |row, _| cell(row))
    }

    pub(crate) fn rows(&self, keep: impl Fn(usize) -> bool) -> Self {
        Self(
            self.0
                .iter()
                .enumerate()
                .filter(|(line, _)| *line == 0 || keep(line - 1))
                .map(|(_, cells)| cells.clone())
                .collect(),
        )
    }

    pub(crate) fn csv(&self) -> String {
        self.0.iter().map(|cells| cells.join(",") + "\n").collect()
    }
}
