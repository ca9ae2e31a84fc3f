//! Tables as sites bring them.

use crate::clinic::{Table, parameters};
use crate::common::{Dir, assert_close, assert_says, number};
use serde_json::Value;

const TRAIN: &str = "simulate --topology ring:3 --rounds 80";

fn clean() -> Table {
    Table::clinic("age,bmi,smoker,event", 90)
}

/// The summary and the model's numbers.
fn train(dir: &Dir, table: &Table, flags: &str) -> (Value, Vec<f64>) {
    dir.write("table.csv", table.csv());
    let (summary, model) = dir.train(&format!("{TRAIN} --split contiguous --data table.csv {flags}"));
    (summary, parameters(&model))
}

/// Writes three sites of 30 rows, of which the second has those of `odd`.
fn write_sites(dir: &Dir, usual: &Table, odd: &Table) {
    for (site, table) in [usual, odd, usual].into_iter().enumerate() {
        dir.write(&format!("sites/{site}.csv"), table.rows(|row| row / 30 == site).csv());
    }
}

fn spelled(words: [&'static str; 2]) -> impl Fn(usize, &str) -> String {
    move |_, cell| words[usize::from(cell == "1")].to_owned()
}

#[test]
fn true_and_false_at_one_site_are_1_and_0_and_other_words_are_refused() {
    let dir = Dir::new();
    let (_, expected) = train(&dir, &clean(), "");
    let predicted = dir.run("predict --model last --data table.csv");
    for column in ["smoker", "event"] {
        let odd = clean().changed(column, spelled(["FALSE", "True"]));
        write_sites(&dir, &clean(), &odd);
        assert_eq!(parameters(&dir.model(&format!("{TRAIN} --data sites"))), expected, "{column}");
        dir.write("odd.csv", odd.csv());
        assert_eq!(dir.run("predict --model last --data odd.csv"), predicted);

        // A model of true and false alone takes 1 and 0 as well.
        train(&dir, &odd, "");
        dir.write("clean.csv", clean().csv());
        assert_eq!(dir.json("predict --model last --data clean.csv"), dir.json("predict --model last --data odd.csv"));

        let words = clean().changed(column, spelled(["no", "yes"]));
        write_sites(&dir, &clean(), &words);
        dir.refuses(&format!("{TRAIN} --data sites"), &[column, "numbers at node 0", "words at node 1"]);
        write_sites(&dir, &words, &clean());
        dir.refuses(&format!("{TRAIN} --data sites"), &[column, "numbers at node 1", "words at node 0"]);
    }
}

#[test]
fn a_site_with_other_codes_or_units_is_named_and_no_other() {
    let dir = Dir::new();
    let table = Table::clinic("age,bmi,smoker,ward,event", 90);
    let warnings = |odd: &Table| {
        write_sites(&dir, &table, odd);
        dir.json(&format!("{TRAIN} --data sites --algorithm accelerated --eval-every 0"))["warnings"].clone()
    };
    assert_eq!(warnings(&table), serde_json::json!([]));
    let times = |factor: f64| move |_: usize, cell: &str| (cell.parse::<f64>().unwrap() * factor).to_string();
    for (column, odd) in [
        ("age", table.changed("age", times(365.0))),
        ("age", table.changed("age", times(0.1))),
        ("bmi", table.changed("bmi", times(2.2))),
        ("bmi", table.changed("bmi", |_, _| String::new())),
        ("smoker", table.changed("smoker", spelled(["1", "2"]))),
    ] {
        let found = warnings(&odd);
        assert_says(&found, &["node 1", column]);
        assert_eq!(found.as_array().unwrap().len(), 1, "{found}");
    }
    assert_says(
        &warnings(&table.changed("ward", |_, ward| ward[..1].to_owned())),
        &["node 1", "ward", "`e`, `n`, `w`"],
    );
    assert_says(&warnings(&table.changed("event", spelled(["1", "2"]))), &["node 1", "labels `1`, `2`"]);

    warnings(&table);
    train(&dir, &table, "");
    dir.write("days.csv", table.changed("age", times(365.0)).csv());
    assert_says(&dir.json("predict --model last --data days.csv")["notes"], &["`age`", "units"]);
}

/// A column's name, its cell in each row, and what the summary must say of it.
type AddedColumn<'a> = (&'a str, &'a dyn Fn(usize) -> String, &'a str);

#[test]
fn ids_dates_and_row_numbers_are_no_features() {
    let dir = Dir::new();
    let (_, expected) = train(&dir, &clean(), "");
    let columns: [AddedColumn; 6] = [
        ("Unnamed: 0", &|row| row.to_string(), "row numbers"),
        ("patient", &|row| format!("P{row}"), "--categorical patient"),
        ("ticket", &|row| if row % 3 == 0 { format!("A/{row}") } else { row.to_string() }, "--categorical ticket"),
        ("patient_id", &|row| format!("P{}", row / 3), "--categorical patient_id"),
        ("visit", &|row| format!("2024-03-{:02}", row % 28 + 1), "--categorical visit"),
        (
            "remark",
            &|row| if row % 9 == 0 { format!("seen by {row}th") } else { String::new() },
            "--categorical remark",
        ),
    ];
    for (name, cell, note) in columns {
        let (summary, found) = train(&dir, &clean().with(name, cell), "");
        assert_eq!(found, expected, "{name}");
        assert_says(&summary["notes"], &[note]);
        assert_eq!(dir.json("predict --model last --data table.csv")["rows"], 90);
    }
    let named = clean().with("patient", |row| format!("P{row}"));
    assert_eq!(train(&dir, &named, "--categorical patient").0["features"], 93);
    dir.write("old.toml", "format = 1");
    assert_eq!(train(&dir, &named, "--job old.toml").0["features"], 93);
    dir.refuses(&format!("{TRAIN} --data table.csv --label patient"), &["nearly one value a row", "--label"]);

    let columns: [AddedColumn; 4] = [
        ("n", &|row| (3 * row + 1).to_string(), "--ignore n"),
        ("n", &|row| (row * 7 % 90).to_string(), "--ignore n"),
        ("at", &|row| (1_700_000_000 + row * 7919 % 1000).to_string(), "--ignore at"),
        ("zip", &|row| ["02134", "10115"][row % 2].to_owned(), "--categorical zip"),
    ];
    for (name, cell, warning) in columns {
        assert_says(&train(&dir, &clean().with(name, cell), "").0["warnings"], &[warning]);
    }
}

#[test]
fn many_small_shards_keep_an_honest_column_and_still_lose_an_id() {
    let dir = Dir::new();
    let table = Table::clinic("age,event", 240)
        .with("town", |row| format!("t{}", row % 40))
        .with("who", |row| format!("p{row}"));
    dir.write("table.csv", table.csv());
    for flags in ["ring:6 --split contiguous", "ring:48", "ring:240"] {
        assert_eq!(
            dir.json(&format!("simulate --data table.csv --rounds 2 --topology {flags}"))["features"],
            41,
            "{flags}"
        );
    }
    for classes in [2, 3, 10, 20] {
        dir.write("table.csv", table.changed("event", |row, _| (row % classes).to_string()).csv());
        let found = dir.json("inspect --data table.csv --topology ring:240");
        assert_eq!(found["labels"].as_array().unwrap().len(), classes);
    }
}

#[test]
fn whole_numbers_that_hardly_repeat_are_a_quantity() {
    let dir = Dir::new();
    let rents = Table::clinic("bmi,age", 15).changed("age", |row, _| (500 + 37 * (row * 4 % 15)).to_string());
    assert_eq!(train(&dir, &rents, "").0["settings"]["loss"], "squared");
}

#[test]
fn marks_of_missing_numbers_are_words_among_words() {
    let dir = Dir::new();
    let gaps = |mark: &'static str| {
        clean().changed("bmi", move |row, cell| if row % 14 == 3 { mark } else { cell }.to_owned())
    };
    let (summary, expected) = train(&dir, &gaps(""), "");
    assert_says(&summary["notes"], &["7 in `bmi`"]);
    let predicted = dir.run("predict --model last --data table.csv");
    for mark in [".", "\\N", "<NA>", "None"] {
        assert_eq!(train(&dir, &gaps(mark), "").1, expected, "{mark}");
        assert_eq!(dir.run("predict --model last --data table.csv"), predicted);
    }
    let words = |other: &'static str| gaps("NA").with("kind", move |row| [other, "BW"][row % 2].to_owned());
    let (summary, expected) = train(&dir, &words("None"), "");
    assert!(summary["features"] == 5 && summary["imputed"] == 7);
    assert_says(&train(&dir, &words("NA"), "").0["notes"], &["45 in `kind`", "--not-missing"]);
    assert_eq!(train(&dir, &words("NA"), "--not-missing NA").1, expected);
    assert_eq!(dir.json("predict --model last --data table.csv")["imputed"], 7);
}

#[test]
fn incomplete_rows_can_be_left_out() {
    let dir = Dir::new();
    let job = "--algorithm accelerated --tolerance 1e-12 --rounds 5000 --topology ring:3 --data table.csv";
    let lacks = |row: usize| row % 20 == 1 || row % 30 == 2;
    dir.write("table.csv", clean().rows(|row| !lacks(row)).csv());
    let expected = parameters(&dir.model(&format!("simulate {job}")));
    let gaps = clean().changed("event", |row, cell| if row % 20 == 1 { "" } else { cell }.to_owned());
    let gaps = gaps.changed("bmi", |row, cell| if row % 30 == 2 { "." } else { cell }.to_owned());
    dir.write("table.csv", gaps.with("who", |row| if row % 2 == 0 { format!("p{row}") } else { String::new() }).csv());
    dir.refuses(&format!("simulate {job}"), &["label", "--drop-incomplete"]);
    // With one row a node, some nodes are left with none.
    for line in [
        format!("simulate {job}"),
        format!("cluster {job}"),
        format!("simulate {}", job.replace("ring:3", "complete:90")),
    ] {
        let (summary, model) = dir.train(&format!("{line} --drop-incomplete"));
        assert!(summary["rows"] == 82 && summary["dropped_rows"] == 8, "{summary}");
        assert_close(&parameters(&model), &expected, 1e-8, &line);
    }
}

#[test]
fn columns_that_are_not_chosen_may_differ_and_hold_anything() {
    let dir = Dir::new();
    let (_, expected) = train(&dir, &clean(), "");
    let odd = clean()
        .with("list", |row| format!("\"{},5\"", row % 9))
        .with("x", |_| "$1".into())
        .with("X", |_| String::new());
    write_sites(&dir, &clean(), &odd);
    dir.refuses(&format!("{TRAIN} --data sites"), &["`list`", "--columns"]);
    assert_eq!(parameters(&dir.model(&format!("{TRAIN} --data sites --columns age,bmi,smoker"))), expected);
    assert_eq!(dir.json("predict --model last --data sites/1.csv")["rows"], 30);
    assert_eq!(train(&dir, &odd, "--columns age,bmi,smoker").1, expected);
    write_sites(&dir, &odd, &clean());
    dir.refuses(&format!("{TRAIN} --data sites --columns age,list"), &["1.csv", "lacks the column `list`"]);
}

#[test]
fn quotes_and_rs_short_header_change_nothing() {
    let dir = Dir::new();
    let (summary, expected) = train(&dir, &clean(), "");
    assert_eq!(summary["positive_class"], "1");
    let (summary, found) = train(&dir, &clean().changed("event", spelled(["'-1'", "'1'"])), "");
    assert!(found == expected && summary["positive_class"] == "1");
    let rows: String =
        clean().0[1..].iter().zip(1..).map(|(cells, row)| format!("\"{row}\" {}\n", cells.join(" "))).collect();
    dir.write("r.txt", format!("\"age\" \"bmi\" \"smoker\" \"event\"\n{rows}"));
    assert_eq!(parameters(&dir.model(&format!("{TRAIN} --split contiguous --data r.txt"))), expected);
}

#[test]
fn predictions_line_up_with_their_rows() {
    let dir = Dir::new();
    train(&dir, &clean(), "");
    let predict = |text: &str| {
        dir.write("new.csv", text);
        dir.run("predict --model last --data new.csv")
    };
    assert_eq!(
        predict("age,bmi,smoker\n,,\n50,20,1\n,,\n60,30,0\n,,\n"),
        predict("age,bmi,smoker\n?,?,?\n50,20,1\n?,?,?\n60,30,0\n?,?,?\n")
    );
    dir.write("new.csv", "age,bmi,smoker,event\n");
    for line in ["predict --model last", TRAIN, "inspect"] {
        dir.refuses(&format!("{line} --data new.csv"), &["new.csv", "only a header"]);
    }
    train(&dir, &clean(), "--columns age");
    assert_eq!(predict("age\n50\n\n\"\"\n60\n"), predict("age\n50\n?\n?\n60\n"));
}

#[test]
fn a_folder_of_other_names_is_taken_in_natural_order() {
    let dir = Dir::new();
    let (_, expected) = train(&dir, &clean(), "");
    for (site, name) in ["S2", "S10", "S11"].into_iter().enumerate() {
        dir.write(&format!("study/{name}.csv"), clean().rows(|row| row / 30 == site).csv());
    }
    let (summary, model) = dir.train(&format!("{TRAIN} --data study"));
    assert_eq!(parameters(&model), expected);
    assert_says(&summary["notes"], &["S2 is node 0, S10 is node 1"]);
    dir.write("named.toml", "edges = [['a', 'b'], ['b', 'c']]");
    dir.refuses("simulate --topology named.toml --data study", &["no shard for node a"]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn the_field_tables_give_their_right_results() {
    let dir = Dir::new();
    let line =
        |input: &str| format!("simulate --topology ring:3 --split contiguous --data @/../shared/data/field/{input}");
    let run = |input: &str| dir.train(&line(input));
    let clean = parameters(&run("clean.csv").1);
    for input in [
        "single-quotes.csv",
        "sites-true-false",
        "sites-true-false-label",
        "sites-extra-column --columns age,bmi,smoker",
        "patient-ids.csv",
        "visit-dates.csv",
        "r-write-table.txt",
        "clean.parquet",
        "clean.xlsx",
        "clean.csv.zip",
    ] {
        assert_eq!(parameters(&run(input).1), clean, "{input}");
    }
    let exact = |input: &str| parameters(&run(&format!("{input} --algorithm accelerated --tolerance 1e-12")).1);
    assert_close(&exact("unnamed-index.csv"), &exact("clean.csv"), 1e-9, "sorted by label");
    for input in ["gaps-dot.csv", "gaps-backslash.tsv", "gaps-angle.csv", "gaps-none.csv"] {
        assert_eq!(run(input).1, run("gaps.csv").1, "{input}");
    }
    for (input, words) in [
        ("sites-label-codes", &["node 2", "labels `1`, `2`"][..]),
        ("sites-units", &["node 1", "`age`"]),
        ("running-number.csv", &["--ignore id"]),
        ("postcodes.csv", &["--categorical zip"]),
    ] {
        assert_says(&run(input).0["warnings"], words);
    }
    assert_eq!(run("rents.csv").0["settings"]["loss"], "squared");
    assert_says(&run("country-na.csv").0["notes"], &["in `country`", "--not-missing"]);
    assert_eq!(run("label-missing.csv --drop-incomplete").0["rows"], 87);
    dir.refuses(&line("clean.dta"), &["Stata", "CSV"]);
    let pressure = run("pressure.csv --test @/../shared/data/field/pressure.csv").0;
    assert!((number(&pressure["test"], "rmse") / 12.0139 - 1.0).abs() < 0.05, "scikit-learn's Ridge: {pressure}");
}
