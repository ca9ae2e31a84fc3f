//! Job files with `[[model]]` entries.

use crate::clinic::Table;
use crate::common::{Dir, assert_close};
use crate::deployment::{Deployment, wait_for};
use serde_json::Value;
use std::thread::sleep;
use std::time::Duration;

const SHARED: &str = "secure = true\nlevels = ['ward=north,east,west']\nreference = 'ward=east'\n";
const DESCRIPTION: &str =
    "[[model]]\nname = 'first'\ndescribe = ['age', 'bmi', 'ward', 'factor(smoker)']\nby = 'event'\n";
/// Each model's name and settings.
const MODELS: [(&str, &str); 10] = [
    ("crude", "formula = 'event ~ smoker'"),
    ("adjusted", "formula = 'event ~ smoker + age + bmi'"),
    ("wards", "formula = 'event ~ smoker + age + ward'\nreference = 'ward=east'\nlevels = 'ward=north,east,west'"),
    ("separated", "formula = 'I(age > 55) ~ age + stay'"),
    ("older", "formula = 'event ~ smoker + stay'\nwhere = 'age > 45'"),
    ("rate", "formula = 'visits ~ smoker + offset(log(years))'\nfamily = 'poisson'"),
    ("robust rate", "formula = 'visits ~ smoker + age + offset(log(years))'\nfamily = 'poisson'\nrobust = true"),
    ("sites", "formula = 'visits ~ age + site'\nfamily = 'poisson'"),
    ("hazard", "formula = 'Surv(years, event) ~ smoker'"),
    ("adjusted hazard", "formula = 'Surv(years, event) ~ smoker + log(age)'"),
];

/// The file of a description and the first `models`. It says at its top what `wards` says itself when run alone.
pub(crate) fn study(models: usize) -> String {
    let entry = |(name, settings): &(&str, &str)| {
        format!("[[model]]\nname = '{name}'\n{}\n", settings.split("\nreference").next().unwrap())
    };
    format!("{SHARED}{DESCRIPTION}{}", MODELS[..models].iter().map(entry).collect::<String>())
}

/// Every tenth patient lacks `bmi`.
fn patients() -> Table {
    Table::clinic("age,bmi,smoker,ward,years,event,visits,stay", 240)
        .changed("bmi", |row, cell| if row % 10 == 0 { "" } else { cell }.into())
}

fn with_sites(table: &Table) -> Dir {
    let dir = Dir::new();
    (0..3).for_each(|site| dir.write(&format!("shards/{site}.csv"), table.rows(|row| row % 3 == site).csv()));
    dir
}

pub(crate) fn deployed(topology: &str, study: &str) -> Deployment {
    let dir = with_sites(&patients());
    dir.write("study.toml", study);
    Deployment::of_shards(dir, topology, "--job study.toml")
}

fn statuses(summary: &Value) -> Vec<&str> {
    summary["entries"].as_array().unwrap().iter().map(|entry| entry["status"].as_str().unwrap()).collect()
}

/// Each node has what each model gives in a job of its own, and the simulator's description.
pub(crate) fn assert_as_alone(net: &Deployment, models: usize) {
    let dir = &net.dir;
    let _ = dir
        .command("simulate --topology topology.toml --data shards --job study.toml --out rehearsal")
        .output()
        .unwrap();
    for (name, settings) in &MODELS[..models] {
        dir.write("alone.toml", format!("secure = true\n{settings}"));
        let alone = "simulate --topology topology.toml --data shards --job alone.toml --out alone";
        if *name == "separated" {
            dir.fails(alone, 4, &["separation"]);
            continue;
        }
        dir.run(alone);
        for out in ["out/0", "out/1", "out/2", "rehearsal"] {
            assert_eq!(
                dir.read(&format!("{out}/{name}/coefficients.csv")),
                dir.read("alone/coefficients.csv"),
                "{out}/{name}"
            );
        }
    }
    for node in 0..3 {
        assert_eq!(dir.read(&format!("out/{node}/first/description.csv")), dir.read("rehearsal/first/description.csv"));
        assert_eq!(statuses(&net.result(node, "study")), statuses(&dir.read_json("rehearsal/study.json")));
    }
}

#[test]
fn ten_models_are_as_when_run_alone_though_one_is_separated_and_a_node_is_killed() {
    let mut net = deployed("path:3", &study(10));
    net.start(0..3, "--peer-timeout 60");
    wait_for("the third model", || net.dir.path("out/0/wards").exists());
    net.kill([0]);
    assert!(!net.dir.path("out/0/adjusted hazard").exists(), "the study was over before it could be disturbed");
    net.start([0], "--peer-timeout 60");
    (0..3)
        .for_each(|node| net.ends(node, 6, &["separation", "no result for 1 of the study's 11 entries: `separated`"]));
    assert_as_alone(&net, 10);
    assert_eq!(net.log(1).matches("started").count(), 1);

    // Alone, a site that runs the command again gets what is stored.
    let page = net.dir.read("out/2/report.html");
    net.dir.fails(&net.line(2, "--start-timeout 600"), 6, &["`separated`"]);
    assert_eq!(net.dir.read("out/2/report.html"), page);
}

#[test]
fn a_study_outlives_any_nodes_being_killed_at_any_time() {
    let mut net = deployed("ring:3", &study(6));
    let mut seed = 7u64;
    net.start(0..3, "--peer-timeout 20");
    for _ in 0..25 {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        sleep(Duration::from_millis(40 + (seed >> 33) % 400));
        let victims: Vec<usize> = (0..3).filter(|node| (1 + (seed >> 50) % 7) >> node & 1 == 1).collect();
        net.kill(victims.clone());
        net.start(victims, "--peer-timeout 20");
    }
    (0..3).for_each(|node| net.ends(node, 6, &["`separated`"]));
    assert_as_alone(&net, 6);
}

#[test]
fn finished_entries_are_kept_when_the_file_grows_and_a_changed_one_is_set_aside() {
    let mut net =
        deployed("ring:3", &study(2).replace("smoker + age + bmi", "smoker + agee").replace(SHARED, "secure = true\n"));
    net.start(0..3, "");
    (0..3).for_each(|node| net.ends(node, 6, &["`agee`"]));

    // A site that still has the old file has nothing left to do, and ends no one's wait.
    net.dir.write("old.toml", net.dir.read("study.toml"));
    net.dir.write("study.toml", study(3));
    net.start(0..2, "");
    net.dir.fails(&net.line(2, "").replace("study.toml", "old.toml"), 6, &[]);
    net.start([2], "");
    (0..3).for_each(|node| net.ends(node, 0, &[]));
    assert_as_alone(&net, 3);
    let kept: Vec<Value> =
        net.result(0, "study")["entries"].as_array().unwrap().iter().map(|entry| entry["kept"].clone()).collect();
    assert_eq!(kept, [false, true, false, false]);
    assert!(net.dir.path("out/0/earlier-1/first/description.csv").exists());

    net.dir.write("shards/1.csv", patients().rows(|row| row % 3 == 1 && row > 30).csv());
    net.dir.write("study.toml", study(4));
    net.start([0], "");
    net.dir.refuses(&net.line(1, ""), &["other data", "--fresh"]);
    net.ends(0, 2, &["node `1`"]);
    net.dir.write("study.toml", study(3));
    net.start(0..3, "--fresh");
    (0..3).for_each(|node| net.ends(node, 0, &[]));
    assert_as_alone(&net, 3);
}

#[test]
fn nodes_with_different_studies_or_a_lost_folder_are_told_so() {
    let mut net = deployed("path:3", &study(3));
    net.dir.write("other.toml", study(4));
    net.start(0..2, "");
    wait_for("the nodes to meet", || net.log(0).contains("joined"));
    net.dir.refuses(&net.line(2, "").replace("study.toml", "other.toml"), &["[[model]] entries"]);
    (0..2).for_each(|node| net.ends(node, 2, &["[[model]] entries"]));

    net.start(0..3, "");
    (0..3).for_each(|node| net.ends(node, 0, &[]));
    net.dir.write("study.toml", study(5));
    net.start(0..2, "");
    net.dir.refuses(&net.line(2, "").replace("out/2", "out/new"), &["node `1` has already finished this entry"]);
    net.start([2], "");
    (0..3).for_each(|node| net.ends(node, 6, &[]));
    assert_as_alone(&net, 5);
}

#[test]
fn one_hash_approves_a_study_and_a_sites_rule_refuses_one_entry() {
    let mut net = deployed("ring:3", &study(5).replace("I(age > 55)", "event"));
    let review = "review --topology topology.toml --job study.toml --data shards/0.csv";
    let reviewed = net.dir.json(review);
    assert_eq!(reviewed["entries"][0]["settings"]["by"], "event");
    net.dir.write("policy.toml", format!("approved = [{}]\nmin-rows = 70", reviewed["job"]));
    net.dir.refuses(&format!("{review} --policy policy.toml"), &["entry `older`", "min-rows"]);
    net.start([0], "--policy policy.toml --audit audit.jsonl");
    net.start(1..3, "");
    net.ends(0, 6, &["min-rows"]);
    (1..3).for_each(|node| net.ends(node, 6, &["node `0` refuses this entry"]));
    assert_eq!(
        statuses(&net.result(1, "study")),
        ["finished", "finished", "finished", "finished", "finished", "refused"]
    );
    let past = net.dir.json("review --audit audit.jsonl")["jobs"].clone();
    assert_eq!(
        (past.as_array().unwrap().len(), &past[0]["job"], &past[0]["secure"]),
        (1, &reviewed["job"], &true.into())
    );

    net.dir.write("study.toml", study(6));
    net.dir.refuses(&format!("{review} --policy policy.toml"), &["has not approved"]);
}

fn entry(name: &str, settings: &str) -> String {
    format!("[[model]]\nname = '{name}'\n{settings}\n")
}

#[test]
fn under_secure_two_entries_may_not_differ_by_few_rows() {
    // `stay` is missing wherever `bmi` is, and in one row more.
    let table = patients().changed("stay", |row, cell| if row % 10 == 0 || row == 7 { "" } else { cell }.into());
    let run = |entries: [&str; 2]| {
        let dir = with_sites(&table);
        dir.write("study.toml", format!("secure = true\n{}{}", entry("a", entries[0]), entry("b", entries[1])));
        let output = dir.command("simulate --data shards --job study.toml --json").output().unwrap();
        serde_json::from_slice::<Value>(&output.stdout).unwrap()
    };
    let with_bmi = "formula = 'event ~ bmi'";
    let with_both = "formula = 'event ~ bmi + stay'";
    for leaky in [
        [with_bmi, with_both],
        [with_both, with_bmi],
        ["describe = ['bmi']", with_both],
        [with_both, "describe = ['bmi']"],
        // The groups together have the rows with `bmi`.
        ["describe = ['age']\nby = 'cut(bmi, c(0, 26, 99))'", "formula = 'event ~ age + stay'"],
    ] {
        let summary = run(leaky);
        assert_eq!(statuses(&summary), ["finished", "refused"], "{leaky:?}");
        assert!(summary["entries"][1]["error"].as_str().unwrap().contains("those of `a` differ by fewer than 3"));
    }
    let complete = "describe = ['bmi', 'stay']\ndrop-incomplete = true";
    for sound in ["formula = 'event ~ bmi + stay - stay'", "formula = 'event ~ age'", "describe = ['age']", complete] {
        assert_eq!(statuses(&run([sound, with_both])), ["finished"; 2], "{sound}");
    }

    // An entry that is added counts as the later one, wherever it stands, and across processes.
    let dir = with_sites(&table);
    dir.write("study.toml", format!("secure = true\n{}", entry("a", with_bmi)));
    let mut net = Deployment::of_shards(dir, "path:3", "--job study.toml");
    net.start(0..3, "");
    (0..3).for_each(|node| net.ends(node, 0, &[]));
    net.dir.write("study.toml", format!("secure = true\n{}{}", entry("b", with_both), entry("a", with_bmi)));
    net.start(0..3, "--audit audit.jsonl");
    (0..3).for_each(|node| net.ends(node, 6, &["those of `a` differ"]));
    assert!(
        net.dir.read("audit.jsonl").contains("small-counts") && !net.dir.read("audit.jsonl").contains("column-sums")
    );

    // Its totals are out, whatever becomes of the entry.
    for (name, flags, earlier) in [("c", "", "`a`"), ("a", "", "`earlier-1/a`"), ("a", "--fresh", "`earlier-1/a`")] {
        net.dir.write("study.toml", format!("secure = true\n{}", entry(name, with_both)));
        net.start(0..3, flags);
        (0..3).for_each(|node| net.ends(node, 6, &[&format!("those of {earlier} differ")]));
    }
}

#[test]
fn an_entry_adds_its_lists_to_those_at_the_top() {
    let coded = patients().changed("stay", |row, cell| if row % 7 == 0 { "-9" } else { cell }.into());
    let dir = with_sites(&coded.changed("age", |row, cell| if row % 11 == 0 { "999" } else { cell }.into()));
    let model = "formula = 'event ~ age + stay + ward + factor(smoker)'";
    let top = "label = 'event'\nmissing = ['stay=-9']\nreference = ['ward=west', 'smoker=0']\n";
    dir.write(
        "study.toml",
        format!("{top}{}", entry("a", &format!("{model}\nmissing = ['age=999']\nreference = 'smoker=1'"))),
    );
    dir.write(
        "alone.toml",
        format!("{model}\nmissing = ['stay=-9', 'age=999']\nreference = ['ward=west', 'smoker=1']"),
    );
    dir.run("simulate --data shards --job study.toml --out study");
    dir.run("simulate --data shards --job alone.toml --out alone");
    assert_eq!(dir.read("study/a/coefficients.csv"), dir.read("alone/coefficients.csv"));
}

#[test]
fn a_description_has_the_figures_worked_out_on_paper_and_its_text_stays_text() {
    let dir = Dir::new();
    dir.write("rows.csv", "arm,weight (kg),note\na,1,=x\na,3,<b>\na,,=x\nb,10,=x\n,6,\n");
    dir.write("study.toml", entry("t", "describe = ['weight (kg)', '`note`']\nby = 'arm'"));
    dir.run("simulate --data rows.csv --topology ring:2 --job study.toml --out out");
    let rows = dir.read_csv("out/t/description.csv");
    let cells =
        |row: usize, names: &str| names.split(' ').map(|name| rows[row][name].clone()).collect::<Vec<_>>().join("|");
    assert_eq!([0, 1, 2].map(|row| cells(row, "group rows missing mean")), ["|5|1|5.0", "a|3|1|2.0", "b|1|0|10.0"]);
    assert_close(
        &[0, 1].map(|row| rows[row]["std_deviation"].parse().unwrap()),
        &[(46f64 / 3.0).sqrt(), 2f64.sqrt()],
        1e-15,
        "deviations",
    );
    assert_eq!(rows[2]["std_deviation"], "");
    assert_eq!(
        [3, 4, 7].map(|row| cells(row, "level group count share")),
        ["<b>||1|0.25", "'=x||3|0.75", "<b>|b|0|0.0"]
    );
    let page = dir.read("out/report.html");
    assert!(page.contains("&lt;b&gt;") && !page.contains("<b>"));
    std::fs::remove_file(dir.path("out/report.html")).unwrap();
    dir.run("report out");
    assert_eq!(dir.read("out/report.html"), page);
}

#[test]
fn under_secure_no_groups_mean_rests_on_few_rows() {
    let dir = with_sites(
        &patients()
            .changed("bmi", |row, cell| if row < 60 && row != 4 { "" } else { cell }.into())
            .with("early", |row| u8::from(row < 60).to_string()),
    );
    dir.write("study.toml", format!("secure = true\n{}", entry("t", "describe = ['age', 'bmi']\nby = 'early'")));
    dir.fails("simulate --data shards --job study.toml", 6, &["is `1`, column `bmi`", "fewer than 3 rows"]);
}

#[test]
fn inspect_shows_each_column_before_anything_else() {
    let dir = Dir::new();
    dir.write("rows.csv", patients().with("patient", |row| format!("P{row}x")).csv());
    let text = dir.run("inspect --data rows.csv --label event");
    let line = |start: &str| {
        text.lines().find(|line| line.starts_with(start)).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
    };
    assert!(
        line("bmi").starts_with("bmi numbers 24 mean") && line("ward").starts_with("ward 3 categories 0 east"),
        "{text}"
    );
    assert!(
        text.find("read as") < text.find("ρ²") && text.contains("`patient` holds nearly one value a row"),
        "{text}"
    );
    assert_eq!(
        dir.json("inspect --data rows.csv --label event")["description"]["columns"][1]["by_group"][0]["missing"],
        24
    );
    // The table is of use even where no model could be fitted.
    let output = dir.command("inspect --data rows.csv --label bmi").output().unwrap();
    assert!(output.status.code() == Some(2) && String::from_utf8_lossy(&output.stdout).contains("read as"));
}

#[test]
fn a_study_runs_as_a_cluster_and_a_mistake_in_its_file_is_refused_before_anything_runs() {
    let dir = with_sites(&patients());
    dir.write("study.toml", study(3));
    for command in ["simulate", "cluster"] {
        dir.run(&format!("{command} --data shards --job study.toml --out {command}"));
    }
    assert_eq!(dir.read("simulate/wards/model.json"), dir.read("cluster/wards/model.json"));
    assert_eq!(dir.json("simulate --data shards --job study.toml --out simulate")["entries"][1]["kept"], true);
    dir.refuses("advise --topology ring:3 --data shards --job study.toml", &["[[model]]"]);
    assert!(peeropt::JobFile::open(dir.path("study.toml")).is_err());

    let sound = entry("a", "formula = 'event ~ age'");
    for (text, word) in [
        (sound.repeat(2), "two entries"),
        (entry("../a", ""), "will name a folder"),
        (entry("plots", ""), "own files"),
        ("[[model]]\nformula = 'event ~ age'".into(), "needs a `name`"),
        ("[model]\nname = 'a'".into(), "[[model]]"),
        (format!("{sound}secure = true"), "line 4: `secure` belongs to the whole study"),
        (format!("{sound}formla = 1"), "did you mean `formula`"),
        (format!("{sound}by = 'ward'"), "`describe`"),
        (entry("a", "describe = ['age']\nl2 = 1"), "takes no --l2"),
        (sound.clone() + &entry("b", "formula = 'event ~ ~'"), "entry `b`"),
    ] {
        dir.write("bad.toml", text);
        dir.refuses("simulate --data shards --job bad.toml --out bad", &[word]);
        assert!(!dir.path("bad/a").exists());
    }
}
