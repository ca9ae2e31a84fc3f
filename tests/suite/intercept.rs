//! The intercept is free, in every method and in the reference solver.

use crate::clinic::{CLINIC, Table, expected, parameters};
use crate::common::{Dir, assert_close, number, weights};

const NUMBERS: &str = "--columns age,bmi,smoker";

#[test]
fn a_constant_added_to_the_labels_moves_the_intercept_and_nothing_else() {
    let dir = Dir::new();
    let table = Table::clinic("age,bmi,ward,stay", 240);
    dir.write("low.csv", table.csv());
    dir.write("high.csv", table.changed("stay", |_, stay| (stay.parse::<f64>().unwrap() + 1e6).to_string()).csv());
    for flags in [
        "consensus",
        "consensus --compress f32",
        "accelerated",
        "lag-wk",
        "gd-sec --tolerance 1e-9 --rounds 100000",
        "cer",
    ] {
        let [low, high] = ["low", "high"]
            .map(|data| dir.model(&format!("simulate --topology star:4 --data {data}.csv --algorithm {flags}")));
        assert_close(&weights(&high), &weights(&low), 1e-4, flags);
        assert!((number(&high, "intercept") - number(&low, "intercept") - 1e6).abs() < 1e-3, "{flags}");
    }
}

#[test]
fn with_rare_classes_and_a_strong_penalty_the_exact_methods_agree_with_scikit_learn() {
    let dir = Dir::new();
    for label in ["rare", "grade"] {
        for method in ["exact-diffusion", "tracking", "accelerated", "gd", "lag-wk", "lag-ps"] {
            let job =
                format!("--topology star:4 --data {CLINIC} {NUMBERS} --label {label} --l2 1 --algorithm {method}");
            let (summary, model) = dir.train(&format!("simulate {job}"));
            assert_close(&parameters(&model), &parameters(&expected(label)), 2e-6, &job);
            assert!((number(&summary, "optimum") - number(&expected(label), "objective")).abs() < 1e-12, "{job}");
            assert!(number(&summary, "optimum_error_bound") < 1e-12, "{job}");
        }
    }
}

#[test]
fn ridge_the_lasso_and_the_hinge_agree_with_scikit_learn() {
    let dir = Dir::new();
    let train = |flags: &str| dir.train(&format!("simulate --topology star:4 --data {CLINIC} {NUMBERS} {flags}"));
    for (name, flags, within) in [
        ("ridge", "--label stay", 1e-2),
        ("ridge", "--label stay --batch 4 --schedule every:3", 1e-2),
        ("ridge", "--label stay --batch full", 1e-2),
        ("lasso", "--label stay --l2 0 --l1 0.8 --algorithm exact-diffusion", 1e-5),
        ("lasso", "--label stay --l2 0 --l1 0.8 --algorithm lag-wk", 1e-5),
    ] {
        assert_close(&parameters(&train(flags).1), &parameters(&expected(name)), within, flags);
    }
    let (summary, _) = train("--label event --loss hinge --l2 0.01");
    let above = number(&summary, "optimum") - number(&expected("hinge"), "objective");
    assert!(
        above > -1e-7
            && above <= number(&summary, "optimum_error_bound") + 1e-9
            && number(&summary, "optimum_error_bound") < 1e-4,
        "{summary}"
    );
    assert!(number(&summary, "gap") < 0.005);
}

#[test]
fn consensus_leaves_the_intercept_unshrunk_when_it_must_travel() {
    // Unscaled, the best intercept is far from the mean label that it starts at: y = x + 10, and w = 1/(1 + μ/var x).
    let dir = Dir::new();
    dir.write("line.csv", format!("x,y\n{}", "0,10\n2,12\n".repeat(20)));
    for flags in ["", "--batch 3", "--schedule every:40"] {
        let model = dir.model(&format!(
            "simulate --topology ring:4 --data line.csv --loss squared --scale none --l2 0.25 --rounds 200000 {flags}"
        ));
        assert_close(&parameters(&model), &[0.8, 10.2], 2e-3, flags);
    }
}

#[test]
fn a_job_of_format_1_keeps_the_penalty_on_the_intercept_and_a_new_one_does_not() {
    let dir = Dir::new();
    let job = format!("simulate --topology ring:3 --data {CLINIC} {NUMBERS} --label stay --rounds 50");
    dir.write("old.toml", "format = 1");
    let free = dir.model(&job);
    assert_eq!(dir.model("simulate --job last/job.toml"), free);
    let penalized = dir.model(&format!("{job} --penalize-intercept"));
    assert!(penalized != free && penalized == dir.model(&format!("{job} --job old.toml")));
    assert_eq!(dir.model("simulate --job last/job.toml"), penalized);
}
