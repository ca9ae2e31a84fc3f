//! An unpenalized fit by the command, to be held against another tool's figures.

use crate::common::{Dir, assert_says, number};
use serde_json::Value;
use std::collections::HashMap;

pub(crate) const NEWTON: &str = "simulate --topology ring:3 --algorithm newton --l2 0";

pub(crate) struct Regression {
    pub(crate) summary: Value,
    pub(crate) table: Vec<HashMap<String, String>>,
    pub(crate) dir: Dir,
}

impl Regression {
    /// `line` is the whole command, whose results go to `last`.
    pub(crate) fn by(dir: Dir, line: &str) -> Self {
        let summary = dir.json(&format!("{line} --out last"));
        Self { summary, table: dir.read_csv("last/coefficients.csv"), dir }
    }

    /// `input` is a path in ../shared/data, and then any flags.
    pub(crate) fn of(input: &str) -> Self {
        Self::by(Dir::new(), &format!("{NEWTON} --data @/../shared/data/{input}"))
    }

    pub(crate) fn terms(&self) -> Vec<&str> {
        self.table.iter().map(|row| row["term"].as_str()).collect()
    }

    #[track_caller]
    pub(crate) fn figure(&self, term: &str, column: &str) -> f64 {
        let row = self.table.iter().find(|row| row["term"] == term);
        row.unwrap_or_else(|| panic!("no {term} in {:?}", self.terms()))[column].parse().unwrap()
    }

    #[track_caller]
    pub(crate) fn has(&self, term: &str, estimate: &str) -> &Self {
        assert_rounds_to(self.figure(term, "estimate"), estimate, term);
        self
    }

    #[track_caller]
    pub(crate) fn has_error(&self, term: &str, error: &str) -> &Self {
        assert_rounds_to(self.figure(term, "std_error"), error, term);
        self
    }

    #[track_caller]
    pub(crate) fn has_fit(&self, key: &str, figure: &str) -> &Self {
        assert_rounds_to(number(&self.summary["fit"], key), figure, key);
        self
    }

    #[track_caller]
    pub(crate) fn has_rows(&self, rows: u64) -> &Self {
        assert_eq!(self.summary["rows"], rows);
        self
    }

    #[track_caller]
    pub(crate) fn warns(&self, words: &[&str]) -> &Self {
        assert_says(&self.summary["warnings"], words);
        self
    }

    #[track_caller]
    pub(crate) fn notes(&self, words: &[&str]) -> &Self {
        assert_says(&self.summary["notes"], words);
        self
    }
}

/// To the last decimal `printed`, or to the six digits that R's own rule for stopping leaves.
#[track_caller]
fn assert_rounds_to(found: f64, printed: &str, what: &str) {
    let expected: f64 = printed.parse().unwrap();
    let decimals = printed.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    let allowed = (0.51 * 10f64.powi(-(decimals as i32))).max(2e-6 * expected.abs());
    assert!((found - expected).abs() <= allowed, "{what}: {found} against {printed}");
}
