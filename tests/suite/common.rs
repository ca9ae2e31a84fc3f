use serde_json::Value;
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub(crate) const SMALL: &str = "synthetic:rows=240,features=12,rho2=0.3";

/// A temporary folder in which commands run.
pub(crate) struct Dir(tempfile::TempDir);

impl Dir {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub(crate) fn read_json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub(crate) fn read_csv(&self, name: &str) -> Vec<HashMap<String, String>> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// `line` is split at spaces, and `@/` starts a path from the repository's root.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_peeropt"));
        let root = |word: &str| {
            word.strip_prefix("@/").map_or(word.into(), |rest| Path::new(env!("CARGO_MANIFEST_DIR")).join(rest))
        };
        command.current_dir(self.0.path()).args(line.split_whitespace().map(root));
        command
    }

    fn output(&self, line: &str, code: i32) -> Output {
        let output = self.command(line).output().unwrap();
        assert_eq!(output.status.code(), Some(code), "{line}\n{}", String::from_utf8_lossy(&output.stderr));
        output
    }

    pub(crate) fn run(&self, line: &str) -> String {
        String::from_utf8(self.output(line, 0).stdout).unwrap()
    }

    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"))).unwrap()
    }

    /// The summary of a run, and its model.
    pub(crate) fn train(&self, line: &str) -> (Value, Value) {
        (self.json(&format!("{line} --out last")), self.read_json("last/model.json"))
    }

    pub(crate) fn model(&self, line: &str) -> Value {
        self.train(line).1
    }

    /// Asserts the exit code, and that the message holds each of `words`.
    pub(crate) fn fails(&self, line: &str, code: i32, words: &[&str]) {
        let message = String::from_utf8(self.output(line, code).stderr).unwrap();
        assert!(words.iter().all(|word| message.contains(word)), "{line}\nexpected {words:?} in: {message}");
    }

    pub(crate) fn refuses(&self, line: &str, words: &[&str]) {
        self.fails(line, 2, words);
    }

    /// Reads a LIBSVM file into dense rows, without the code under test.
    pub(crate) fn rows(&self, name: &str, features: usize) -> Vec<(f64, Vec<f64>)> {
        let row = |line: &str| {
            let (mut fields, mut x) = (line.split(' '), vec![0.0; features]);
            let label = fields.next().unwrap().parse().unwrap();
            for (index, value) in fields.map(|field| field.split_once(':').unwrap()) {
                x[index.parse::<usize>().unwrap() - 1] = value.parse().unwrap();
            }
            (label, x)
        };
        self.read(name).lines().map(row).collect()
    }
}

pub(crate) fn number(value: &Value, key: &str) -> f64 {
    value[key].as_f64().unwrap_or_else(|| panic!("no number `{key}` in {value}"))
}

pub(crate) fn weights(model: &Value) -> Vec<f64> {
    model["weights"].as_array().unwrap().iter().map(|weight| weight.as_f64().unwrap()).collect()
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[track_caller]
pub(crate) fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}");
    let scale = expected.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
    assert!(scale > 0.0, "{what}: the expected vector is zero");
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() <= tolerance * scale, "{what}: {found} against {expected}");
    }
}

/// The ridge regression's minimizer, from the normal equations.
pub(crate) fn ridge(rows: &[(f64, Vec<f64>)], l2: f64) -> Vec<f64> {
    let (count, features) = (rows.len() as f64, rows[0].1.len());
    let x = nalgebra::DMatrix::from_fn(rows.len(), features, |row, column| rows[row].1[column]);
    let y = nalgebra::DVector::from_fn(rows.len(), |row, _| rows[row].0);
    let gram = x.transpose() * &x / count + nalgebra::DMatrix::identity(features, features) * l2;
    gram.cholesky().unwrap().solve(&(x.transpose() * y / count)).iter().copied().collect()
}

/// The gradient of (1/`all_rows`)·Σ ½(w·x − y)² + (l2/2)‖w‖².
pub(crate) fn squared_gradient(rows: &[(f64, Vec<f64>)], all_rows: usize, l2: f64, w: &[f64]) -> Vec<f64> {
    let slope = |j: usize| rows.iter().map(|(y, x)| (dot(w, x) - y) * x[j]).sum::<f64>() / all_rows as f64 + l2 * w[j];
    (0..w.len()).map(slope).collect()
}

#[track_caller]
pub(crate) fn assert_says(remarks: &Value, words: &[&str]) {
    let says = |remark: &Value| words.iter().all(|word| remark.as_str().unwrap().contains(word));
    assert!(remarks.as_array().unwrap().iter().any(says), "expected {words:?} in {remarks}");
}
