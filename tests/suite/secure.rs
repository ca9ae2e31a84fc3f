//! `--secure` as users meet it. What a curious node receives is tested on virtual time, in `src/node/faults`.

use crate::clinic::{CLINIC, Table, parameters};
use crate::cluster::assert_same;
use crate::common::{Dir, SMALL, assert_close};
use crate::deployment::Deployment;
use crate::tree::{assert_digits, terms};

/// Asserts that estimates and errors agree to ten digits with and without `--secure`.
pub(crate) fn assert_masks_lose_nothing(dir: &Dir, job: &str) {
    let [plain, secure] = ["", "--secure"].map(|flag| {
        dir.train(&format!("{job} --algorithm newton --l2 0 {flag}"));
        terms(&dir.read("last/coefficients.csv")).iter().flat_map(|term| term.figures[..2].to_vec()).collect::<Vec<_>>()
    });
    assert_digits(&secure, &plain, 10, job);
}

#[test]
fn masks_lose_no_digit_whatever_the_columns_sizes() {
    let dir = Dir::new();
    let table = Table::clinic("age,bmi,ward,years,copies,event,visits,stay,grade", 240);
    dir.write(
        "far.csv",
        table
            .changed("age", |_, age| format!("{age}e10"))
            .changed("bmi", |_, bmi| format!("{bmi}e-13"))
            .changed("stay", |_, stay| format!("{stay}e9"))
            .csv(),
    );
    for flags in [
        "--label event",
        "--label event --scale none",
        "--label stay --robust --scale none",
        "--label visits --exposure years --row-weights copies",
        "--label grade",
    ] {
        assert_masks_lose_nothing(
            &dir,
            &format!("simulate --topology ring:4 --data far.csv --columns age,bmi,ward {flags}"),
        );
    }
    let [plain, secure] = ["", "--secure"].map(|flag| {
        dir.model(&format!("simulate --topology star:3 --data {SMALL} --algorithm lbfgs --l1 0.01 {flag}"))
    });
    assert_close(&parameters(&secure), &parameters(&plain), 1e-9, "lbfgs");
}

#[test]
fn real_nodes_give_the_simulators_bits_also_when_they_are_sixty_four() {
    let dir = Dir::new();
    assert_same(
        &dir,
        &format!(
            "--topology path:4 --data {CLINIC} --columns age,bmi,ward --label event --algorithm newton --l2 0 --robust --secure"
        ),
    );
    assert_same(&dir, "--topology regular:64,3 --data synthetic:rows=640,features=10 --algorithm auto --secure");
}

#[test]
fn totals_that_would_give_a_row_away_are_refused() {
    let dir = Dir::new();
    let table = Table::clinic("age,ward,event", 240);
    let job = "simulate --topology ring:3 --algorithm newton --secure --data table.csv";
    let rare = |usual: &'static str, odd: &'static str| {
        move |row: usize| if [5, 150].contains(&row) { odd } else { usual }.to_owned()
    };
    for (table, words, remedy) in [
        (table.with("town", rare("Oslo", "Vik")), ["`Vik`", "--min-count"], "--min-count 1"),
        (table.with("sex", rare("1", "2")), ["`sex` has two values", "--min-count"], "--min-count 1"),
        (
            table.with("far", rare("1000000000000.5", "1000000000001.5")),
            ["`far` has two values", "--min-count"],
            "--min-count 1",
        ),
        (
            table.with("dose", |row| {
                [(5, "0.001"), (150, "7")].iter().find(|dose| dose.0 == row).map_or("0", |dose| dose.1).into()
            }),
            ["`dose` has one value", "--min-count"],
            "--min-count 1",
        ),
        (table.with("lab", rare("", "7.5")), ["`lab` is filled in", "--min-count"], "--min-count 1"),
        (table.changed("event", |row, _| rare("0", "1")(row)), ["`event`", "--min-count"], "--min-count 1"),
        (
            table.with("town", |row| format!("t{}", row % 60)),
            ["`town`", "--max-levels"],
            "--max-levels 60 --categorical town --min-count 1",
        ),
    ] {
        dir.write("table.csv", table.csv());
        dir.refuses(&format!("{job} {}", if remedy.contains("town") { "--categorical town" } else { "" }), &words);
        dir.run(&format!("{job} {remedy}"));
    }
    dir.write(
        "table.csv",
        table.with("flag", |row| u8::from(row % 40 == 0).to_string()).with("id", |row| format!("P{row}")).csv(),
    );
    assert_eq!(dir.json(&format!("{job} --split contiguous"))["features"], 5);
    // Five rows in all, and the first site has four of them.
    for (usual, odd) in [("Oslo", "Vik"), ("1", "2"), ("0", "7")] {
        dir.write(
            "table.csv",
            table.with("town", |row| if [1, 2, 3, 4, 99].contains(&row) { odd } else { usual }.into()).csv(),
        );
        dir.refuses(&format!("{job} --split contiguous"), &["`town`", "not counting those of a site"]);
    }
    dir.write("table.csv", table.changed("age", |row, age| if row == 9 { "" } else { age }.into()).csv());
    dir.refuses(&format!("{job} --drop-incomplete"), &["leave out fewer than 3 rows"]);
    dir.refuses(
        &format!("{job} --columns ward --offset age --drop-incomplete --min-count 81"),
        &["fewer than --min-count 81"],
    );
    dir.write("table.csv", table.with("far", |row| (row * 20).to_string()).csv());
    dir.refuses(&format!("{job} --offset far"), &["offsets"]);
    let flag = |row: usize| (row % 2).to_string();
    dir.write(
        "table.csv",
        table.with("a", flag).with("b", |row| if row == 8 { String::new() } else { flag(row) }).csv(),
    );
    dir.refuses(job, &["`a`", "`b`", "single out"]);
    dir.write("table.csv", table.with("one", |row| if row == 8 { "" } else { "1" }.into()).csv());
    dir.run(job);
    dir.write("weights.csv", table.with("copies", rare("1", "2")).csv());
    dir.refuses(&format!("{} --row-weights copies", job.replace("table", "weights")), &["`copies` has one value"]);
    dir.write(
        "bare.csv",
        table
            .changed("age", |row, age| if row == 0 { "unknown" } else { age }.into())
            .changed("event", |_, event| format!("class {event}"))
            .csv()
            .split_once('\n')
            .unwrap()
            .1,
    );
    dir.refuses(&job.replace("table", "bare"), &["may be a row", "--header"]);
    for (flags, word) in [("--scale max-abs", "max-abs"), ("--keep-ids", "--keep-ids"), ("--loss hinge", "hinge")] {
        dir.refuses(&format!("{job} {flags}"), &[word]);
    }
    dir.refuses(&job.replace("ring:3", "path:2"), &["three sites"]);
    dir.refuses(&job.replace("newton", "consensus"), &["--secure", "newton"]);
    dir.refuses(&job.replace("table.csv", "synthetic:rows=60,features=21"), &["a third"]);
    dir.write("rare.svm", format!("{}1 1:2 2:1\n", "1 1:1\n-1 1:2\n1 1:3\n".repeat(9)));
    dir.refuses(&job.replace("table.csv", "rare.svm"), &["feature 2 has one value"]);
}

#[test]
fn a_site_can_require_it_and_keep_a_record_of_what_it_sends() {
    let audit = |net: &Deployment| -> Vec<serde_json::Value> {
        net.dir.read("audit.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    };
    let mut net = Deployment::new("path:3", SMALL, "--algorithm newton");
    net.start([1], "");
    net.start([0], "--require-secure --audit audit.jsonl");
    (0..2).for_each(|node| net.ends(node, 2, &["--secure"]));
    assert!(audit(&net).iter().all(|line| line["kind"] == "notice"));

    for (job, masked) in [("--algorithm newton --secure", true), ("--algorithm newton", false), ("--rounds 9", false)] {
        let mut net = Deployment::new("path:3", SMALL, job);
        net.start([0], if masked { "--audit audit.jsonl --require-secure" } else { "--audit audit.jsonl" });
        net.start(1..3, "");
        net.all_end_as_simulated();
        let lines = audit(&net);
        assert!(lines.iter().all(|line| line["to"] == "1"
            && line["time"].is_string()
            && line["masked"] == line.get("content").is_none()));
        let rounds: Vec<_> = lines.iter().filter(|line| line["kind"] == "round").collect();
        assert!(
            lines.iter().any(|line| line["kind"] == "greeting") && net.result(0, "summary")["rounds"] == rounds.len()
        );
        assert!(rounds.iter().all(|line| line["masked"] == masked));
    }
}
