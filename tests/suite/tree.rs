//! `newton`, `lbfgs` and `auto`, and the table of coefficients, against scikit-learn, statsmodels and NIST.

use crate::clinic::{CLINIC, Table, expected, numbers, parameters};
use crate::cluster::assert_same;
use crate::common::{Dir, SMALL, assert_close, number};

const NEWTON: &str = "simulate --topology ring:4 --algorithm newton --l2 0";

/// A row of `coefficients.csv`, with the figures that are filled in.
pub(crate) struct Term {
    pub(crate) name: String,
    pub(crate) figures: Vec<f64>,
}

pub(crate) fn terms(csv: &str) -> Vec<Term> {
    assert!(csv.starts_with("term,estimate,std_error,statistic,p_value,conf_low,conf_high"), "{csv}");
    let term = |line: &str| Term {
        name: line.split(',').next().unwrap().to_owned(),
        figures: line.split(',').skip(1).take(6).filter_map(|cell| cell.parse().ok()).collect(),
    };
    csv.lines().skip(1).map(term).collect()
}

#[track_caller]
pub(crate) fn assert_digits(found: &[f64], expected: &[f64], digits: i32, what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}");
    for (found, expected) in found.iter().zip(expected) {
        assert!((found / expected - 1.0).abs() < 10f64.powi(-digits), "{what}: {found} against {expected}");
    }
}

#[test]
fn the_table_and_the_fit_are_those_of_statsmodels() {
    let dir = Dir::new();
    for (name, flags) in [
        ("logistic", "--label event"),
        ("reference", "--label event --reference ward=west"),
        ("logistic-offset", "--label event --offset smoker"),
        ("logistic-weights", "--label event --row-weights copies"),
        ("logistic-robust", "--label event --robust --scale none --split by-label"),
        ("exposure", "--label visits --loss poisson --exposure years"),
        ("exposure-weights-robust", "--label visits --loss poisson --exposure years --row-weights copies --robust"),
        ("squared", "--label stay"),
        ("squared-robust", "--label stay --robust"),
        ("squared-weights-offset", "--label stay --row-weights copies --offset years"),
        ("softmax", "--label grade"),
        ("softmax-robust", "--label grade --robust"),
    ] {
        let (summary, _) = dir.train(&format!("{NEWTON} --data {CLINIC} --columns age,bmi,ward {flags}"));
        let found: Vec<f64> =
            terms(&dir.read("last/coefficients.csv")).into_iter().flat_map(|term| term.figures).collect();
        assert_digits(&found, &numbers(&expected(name)["table"]), 7, name);
        let keys = ["deviance", "null_deviance", "aic", "dispersion"];
        assert_digits(
            &keys.map(|key| number(&summary["fit"], key)),
            &keys.map(|key| number(&expected(name), key)),
            8,
            name,
        );
    }
    let names: Vec<String> = terms(&dir.read("last/coefficients.csv")).into_iter().map(|term| term.name).collect();
    assert_eq!(names[..5], ["(intercept)", "age", "bmi", "ward=north", "ward=west"]);
}

#[test]
fn longley_has_the_values_that_nist_certifies() {
    let dir = Dir::new();
    dir.train(&format!("{NEWTON} --data @/tests/fixtures/longley.csv --label TOTEMP --loss squared"));
    let found = terms(&dir.read("last/coefficients.csv"));
    for (term, certified) in [
        (0, [-3482258.63459582, 890420.383607373]),
        (1, [15.0618722713733, 84.9149257747669]),
        (6, [1829.15146461355, 455.478499142212]),
    ] {
        assert_digits(&found[term].figures[..2], &certified, 9, &found[term].name);
    }
}

#[test]
fn penalized_fits_are_those_of_scikit_learn() {
    let dir = Dir::new();
    for (name, flags) in [
        ("rare", "--label rare --l2 1"),
        ("grade", "--label grade --l2 1"),
        ("ridge", "--label stay"),
        ("lasso", "--label stay --l2 0 --l1 0.8"),
        ("sparse", "--label event --l2 0 --l1 0.06"),
        ("poisson", "--label visits --loss poisson --l2 0.1"),
    ] {
        for (method, within) in [("newton", 1e-8), ("lbfgs", 2e-5), ("auto", 1e-8), ("lag-wk", 2e-5)] {
            let job =
                format!("--topology star:4 --data {CLINIC} --columns age,bmi,smoker {flags} --algorithm {method}");
            let found = parameters(&dir.model(&format!("simulate {job}")));
            let expected = parameters(&expected(name));
            assert_close(&found, &expected, within, &job);
            assert!(
                found.iter().zip(&expected).all(|(found, expected)| (*found == 0.0) == (*expected == 0.0)),
                "{job}"
            );
        }
    }
}

#[test]
fn first_order_methods_take_weights_and_offsets_and_predict_uses_the_exposure() {
    let dir = Dir::new();
    let job = format!(
        "simulate --topology star:3 --data {CLINIC} --columns age,bmi --label visits --loss poisson --exposure years --row-weights copies --l2 0.01"
    );
    let exact = parameters(&dir.model(&format!("{job} --algorithm newton")));
    for (method, within) in [("consensus", 0.03), ("exact-diffusion", 1e-4), ("accelerated", 1e-4), ("gd", 1e-4)] {
        assert_close(&parameters(&dir.model(&format!("{job} --algorithm {method}"))), &exact, within, method);
    }
    dir.write("new.csv", "age,bmi,years\n50,25,2\n");
    dir.run("predict --model last --data new.csv --out found.csv");
    let found: f64 = dir.read("found.csv").lines().nth(1).unwrap().parse().unwrap();
    assert_digits(&[found], &[2.0 * (50.0 * exact[0] + 25.0 * exact[1] + exact[2]).exp()], 3, "the expected count");
}

#[test]
fn separation_is_named_and_no_fit() {
    let dir = Dir::new();
    let table = Table::clinic("age,bmi,event", 240);
    let event = |row: usize| table.0[row + 1][2] == "1";
    dir.write("complete.csv", table.with("marker", |row| (u8::from(event(row)) * 3 + row as u8 % 2).to_string()).csv());
    dir.write(
        "partial.csv",
        table.with("marker", |row| if event(row) && row % 9 == 0 { "rare" } else { "common" }.into()).csv(),
    );
    for data in ["complete", "partial"] {
        dir.fails(&format!("{NEWTON} --data {data}.csv --out {data}"), 4, &["separation", "marker"]);
        assert!(!dir.path(data).join("coefficients.csv").exists());
    }
}

#[test]
fn a_dependent_column_is_named_and_left_empty_and_filled_cells_are_warned_of() {
    let dir = Dir::new();
    let table = Table::clinic("age,bmi,ward,event", 240);
    let months = table.with("months", |row| (table.0[row + 1][0].parse::<u32>().unwrap() * 12 + 6).to_string());
    dir.write("twice.csv", months.csv());
    let (summary, _) = dir.train(&format!("{NEWTON} --data twice.csv --columns age,bmi,ward,months"));
    let found = terms(&dir.read("last/coefficients.csv"));
    assert!(
        found[5].name == "months"
            && found[5].figures.is_empty()
            && summary["warnings"].to_string().contains("`months`")
    );
    let found: Vec<f64> = found.into_iter().flat_map(|term| term.figures).collect();
    assert_digits(&found, &numbers(&expected("logistic")["table"]), 7, "the other columns");

    dir.write(
        "gaps.csv",
        table.changed("bmi", |row, cell| if row % 7 == 0 { String::new() } else { cell.into() }).csv(),
    );
    assert!(dir.json(&format!("{NEWTON} --data gaps.csv"))["warnings"].to_string().contains("--drop-incomplete"));
}

#[test]
fn auto_says_what_it_chose_and_newton_refuses_too_many_parameters() {
    let dir = Dir::new();
    let wide = "synthetic:rows=60,features=9000,nonzeros=30";
    for (job, chosen) in
        [(SMALL.to_owned(), "newton"), (wide.to_owned(), "lbfgs"), (format!("{SMALL} --loss hinge"), "consensus")]
    {
        let summary = dir.json(&format!("simulate --topology ring:4 --algorithm auto --data {job}"));
        assert!(
            summary["algorithm"] == chosen && summary["notes"].to_string().contains(&format!("auto chose {chosen}")),
            "{summary}"
        );
    }
    dir.refuses(&format!("{NEWTON} --data {wide}"), &["limit", "lbfgs"]);
    dir.refuses(&format!("{NEWTON} --data {SMALL} --loss hinge"), &["hinge"]);
    dir.refuses(&format!("{NEWTON} --data {CLINIC} --reference ward=south"), &["`south`"]);
}

#[test]
fn real_nodes_give_the_simulators_bits() {
    let dir = Dir::new();
    for job in [
        format!("{CLINIC} --algorithm newton --l2 0 --columns age,bmi,ward --label grade --robust"),
        format!("{CLINIC} --algorithm auto --columns age,bmi,ward --label event --l1 0.01"),
        format!("{SMALL} --algorithm lbfgs --l1 0.001"),
        "synthetic:rows=600,features=400 --algorithm newton".into(),
    ] {
        assert_same(&dir, &format!("--topology erdos-renyi:5,0.5 --data {job}"));
    }
}
