//! Cells that are easily misread. The right results are those of R, pyarrow and openpyxl.

use crate::common::Dir;
use crate::regression::{NEWTON, Regression};

const CELLS: &str = "@/../shared/data/cells";

fn fit(input: &str) -> Regression {
    Regression::of(&format!("cells/{input}"))
}

#[track_caller]
fn assert_is_reference(input: &str) -> Regression {
    let fit = fit(input);
    fit.has_rows(90).has("dose", "1.9021").has("region=south", "2.7844");
    fit
}

#[track_caller]
fn assert_refused(input: &str, words: &[&str]) {
    Dir::new().refuses(&format!("{NEWTON} --data {CELLS}/{input}"), words);
}

#[test]
#[ignore = "needs ../shared/data"]
fn a_code_is_matched_by_its_value_in_every_format() {
    let sites = fit("codes-999 --label y --missing 999 --drop-incomplete");
    assert_eq!(sites.has("age", "0.05608").summary["dropped_rows"], 10);
    fit("code-float32.parquet --missing=-999.9").has("v", "2.0229");
    for code in ["-999", "-999.0"] {
        let fit = fit(&format!("codes-by-format --missing={code}"));
        fit.has("dose", "1.9165");
        for file in ["0.csv", "1.parquet", "2.xlsx"] {
            fit.dir.run(&format!("predict --model last --data {CELLS}/codes-by-format/{file} --out predicted.csv"));
            // A dose of −999 would give about −1,900.
            assert!(
                fit.dir.read_csv("predicted.csv").iter().all(|row| row["prediction"].parse::<f64>().unwrap() > 0.0)
            );
        }
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn a_code_may_be_for_one_column_and_one_that_is_idle_or_undeclared_is_warned_of() {
    let dir = Dir::new();
    let rows = dir.read_csv(&format!("{}/../shared/data/cells/code-one-column.csv", env!("CARGO_MANIFEST_DIR")));
    let known = rows.iter().filter(|row| row["sex"] != "9").count();
    assert!(known < rows.len());
    fit("code-one-column.csv --label y --missing sex=9 --drop-incomplete").has_rows(known as u64);
    fit("code-one-column.csv --label y --missing x=9 --drop-incomplete")
        .has_rows(300)
        .warns(&["x=9", "matches no cell"]);
    fit("code-undeclared").warns(&["`age`", "-99"]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn levels_that_differ_stay_apart_and_those_that_do_not_are_one() {
    fit("genotypes.csv --label y").has_fit("deviance", "351.87").has_fit("parameters", "5");
    fit("diagnoses.csv --label y --categorical icd").has_fit("deviance", "368.177").has_fit("parameters", "9");
    fit("level-named-total.csv --exposure py").has_rows(6).has("sex=m", "0.3433");
    let levels = |fit: Regression, column: &str| fit.terms().iter().filter(|term| term.starts_with(column)).count() + 1;
    assert_eq!(levels(fit("float32-levels --categorical conc"), "conc="), 3);
    assert_eq!(levels(fit("codes-999 --label y --categorical sex"), "sex="), 2);
    assert_eq!(levels(fit("integer-categories.parquet"), "age="), 3);
}

#[test]
fn a_whole_number_is_one_level_however_each_site_writes_it() {
    let dir = Dir::new();
    for (site, ending) in ["", ".0", ""].iter().enumerate() {
        let rows: String = (0..30).map(|row| format!("{}{ending},{}\n", row % 3 + 1, (row * row + site) % 7)).collect();
        dir.write(&format!("sites/{site}.csv"), format!("ward,y\n{rows}"));
    }
    let fit = Regression::by(dir, &format!("{NEWTON} --data sites --categorical ward --loss squared"));
    assert_eq!(fit.terms(), ["(intercept)", "ward=2", "ward=3"]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn a_name_with_a_comma_can_be_chosen() {
    let dir = Dir::new();
    let job = format!("{NEWTON} --data {CELLS}/comma-in-name.csv");
    assert!(
        dir.command(&job)
            .args(["--columns", r#""age, years",x"#, "--out", "quoted"])
            .output()
            .unwrap()
            .status
            .success()
    );
    dir.write("list.toml", r#"columns = ["age, years", "x"]"#);
    let listed = Regression::by(dir, &format!("{job} --job list.toml"));
    assert_eq!(listed.terms(), ["(intercept)", "age, years", "x"]);
    assert_eq!(listed.dir.read("quoted/model.json"), listed.dir.read("last/model.json"));
    assert_eq!(listed.dir.model("simulate --job quoted/job.toml"), listed.dir.read_json("quoted/model.json"));
}

#[test]
#[ignore = "needs ../shared/data"]
fn a_workbook_is_read_as_it_says() {
    let estimates = |file: &str| -> Vec<String> {
        fit(&format!("{file} --decimal comma")).table.iter().map(|row| row["estimate"].clone()).collect()
    };
    assert_eq!(estimates("grouped-digits.xlsx"), estimates("grouped-digits.csv"));
    assert_refused("formulas-unsaved.xlsx", &["cell ", "formula"]);
    assert_refused("formulas-placeholders.xlsx", &["cell ", "formula"]);
    fit("totals-row.xlsx").has_rows(90).has("(intercept)", "1.928");
    for file in ["reference.csv", "merged-cells.xlsx", "title.xlsx", "footnote.xlsx"] {
        assert_is_reference(file);
    }
    let errors = fit("error-cells.xlsx");
    assert!(errors.warns(&["#REF!", "missing"]).terms().iter().all(|term| !term.contains('#')));
}

#[test]
#[ignore = "needs ../shared/data"]
fn no_file_of_a_folder_is_passed_over_in_silence() {
    let job = "simulate --topology ring:6 --split random --algorithm newton --l2 0";
    let fit = Regression::by(Dir::new(), &format!("{job} --data {CELLS}/other-extension"));
    fit.has_rows(90).has("dose", "1.9021");
    fit.dir.run(&format!("predict --model last --data {CELLS}/other-extension --out predicted.csv"));
    assert_eq!(fit.dir.read_csv("predicted.csv").len(), 90);

    fit.dir.run(&format!("split --topology ring:3 --data {CELLS}/reference.csv --out sites"));
    fit.dir.write("sites/late.export", "dose,y\n1,2\n");
    Regression::by(fit.dir, &format!("{NEWTON} --data sites")).warns(&["late.export"]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn a_parquet_file_is_read_as_it_says() {
    assert_eq!(fit("pandas-index.parquet").summary["settings"]["label"], "y");
    assert_refused("bad-checksum.parquet", &["checksum"]);
    assert_eq!(fit("list-column.parquet --ignore 2").terms(), ["(intercept)", "age", "w"]);
    let [nanoseconds, microseconds] = ["stay-ns.parquet", "stay-us.parquet"].map(fit);
    assert_eq!(nanoseconds.notes(&["durations", "days"]).table, microseconds.table);
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs ../shared/data"]
fn a_file_that_unpacks_beyond_the_process_cap_is_refused() {
    let file = format!("{}/../shared/data/cells/unpacks-to-3gb.parquet", env!("CARGO_MANIFEST_DIR"));
    let output = std::process::Command::new("prlimit")
        .args(["--as=4000000000", env!("CARGO_BIN_EXE_peeropt")])
        .args(NEWTON.split(' '))
        .args(["--data", &file])
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("memory"));
}

#[test]
fn words_are_categories_as_people_mean_them() {
    for (words, levels) in [
        (&["30 days", "60 days", "at once", "never", "later"][..], 5),
        (&["I", "II", "III", "i", "ii"], 3),
        (&["AA", "Aa", "aa", "untyped"], 4),
        (&["V45", "E880", "V10", "E9", "V1", "250.1", "250.10", "038.9", "38.9"], 9),
    ] {
        let dir = Dir::new();
        let rows: String = (0..90).map(|row| format!("{},{}.5\n", words[row % words.len()], row * row % 11)).collect();
        dir.write("table.csv", format!("x,y\n{rows}Total,450\nSource: the registry,\n"));
        let fit = Regression::by(dir, &format!("{NEWTON} --data table.csv --split contiguous"));
        assert_eq!(fit.has_rows(90).terms().len(), levels, "{words:?}");
    }
}
