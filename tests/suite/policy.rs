//! A site's own rules, and the review of a job or of an audit.

use crate::clinic::Table;
use crate::study::{Study, assert_all_end};
use std::collections::{BTreeMap, BTreeSet};

const JOB: &str = "--algorithm newton --l2 0 --secure --label event --columns age,ward";
const REVIEW: &str = "review --topology topology.toml --data sites/0.csv";
const POLICY: [&str; 3] = ["--policy policy.toml", "", ""];

fn study() -> Study {
    let study = Study::new();
    let table = Table::clinic("age,bmi,smoker,ward,copies,event", 240)
        .with("hiv_status", |row| ["positive", "negative"][row % 2].into());
    (0..3).for_each(|site| study.dir.write(&format!("sites/{site}.csv"), table.rows(|row| row / 80 == site).csv()));
    study
}

fn strings(list: &serde_json::Value) -> BTreeSet<String> {
    serde_json::from_value(list.clone()).unwrap()
}

#[test]
fn a_job_that_breaks_a_rule_is_refused_before_anything_about_the_rows_is_sent() {
    let study = study();
    for (policy, job, words) in [
        ("require-secure = true", JOB.replace("--secure", ""), "requires --secure"),
        ("min-count = 5", JOB.replace("--secure", ""), "requires --secure"),
        ("min-count = 5", JOB.to_owned(), "min-count = 5"),
        ("columns = ['age', 'event']", JOB.to_owned(), "`ward`"),
        ("columns = ['age', 'ward']", "--algorithm newton".to_owned(), "`event`"),
        ("min-rows = 81", JOB.to_owned(), "would use 80"),
        ("min-rows = 80", format!("{JOB} --drop-incomplete --missing ward=east"), "min-rows = 80"),
        ("approved = []", JOB.to_owned(), "not approved"),
    ] {
        study.dir.write("policy.toml", policy);
        study.dir.refuses(&format!("{REVIEW} {job} --policy policy.toml"), &[words]);
        let sites = study.run("sites", &job, POLICY);
        assert_all_end(&sites, 2, "");
        assert!(sites[0].log.contains(words) && sites[1].log.contains("node `0` refuses this job"), "{policy}");
        assert!(sites[0].audit.0.iter().all(|line| line["kind"] == "notice"), "{policy}");
    }
    for (policy, words) in
        [("min_cuont = 5", "did you mean"), ("approved = ['abc']", "32 digits"), ("format = 2", "later release")]
    {
        study.dir.write("policy.toml", policy);
        study.dir.refuses(&format!("{REVIEW} {JOB} --policy policy.toml"), &["policy.toml", words]);
    }
}

#[test]
fn an_approved_job_sends_the_names_that_its_review_gave_and_ends_in_the_simulators_model() {
    let study = study();
    let dir = &study.dir;
    let review = dir.json(&format!("{REVIEW} {JOB}"));
    let hash = review["job"].as_str().unwrap();
    for other in ["--min-count 4", "--missing age=61", "--header yes"] {
        assert_ne!(dir.json(&format!("{REVIEW} {JOB} {other}"))["job"], hash);
    }
    assert_ne!(self::study().dir.json(&format!("{REVIEW} {JOB}"))["job"], hash, "other peers");
    let policy = "require-secure = true\nmin-count = 3\nmin-rows = 80\ncolumns = ['Age', 'bmi', 'ward', 'event']";
    dir.write("policy.toml", format!("{policy}\napproved = ['{hash}']"));
    assert!(dir.run(&format!("{REVIEW} {JOB} --policy policy.toml")).contains("The policy admits this job"));

    let sites = study.run("sites", JOB, POLICY);
    assert_all_end(&sites, 0, "");
    assert_eq!(dir.read_json("out/0/model.json"), dir.model(&format!("simulate --topology path:3 --data sites {JOB}")));
    dir.run("predict --model out/0 --data sites/1.csv");
    for line in sites.iter().flat_map(|site| &site.audit.0) {
        assert!(
            line["job"] == hash && line["time"].as_str().unwrap().len() == 24 && !line.to_string().contains("hiv"),
            "{line}"
        );
    }
    let past = &dir.json("review --audit 0.jsonl")["jobs"][0];
    let columns = review["site"]["columns"].as_array().unwrap();
    assert_eq!(strings(&past["column_names"]), BTreeSet::from(["age", "event", "ward"].map(String::from)));
    assert_eq!(strings(&past["column_names"]), strings(&review["site"]["column_names"]));
    assert_eq!(strings(&past["category_names"]), columns.iter().flat_map(|column| strings(&column["names"])).collect());
    assert!(
        past["job"] == hash && past["totals"] == review["totals"] && strings(&past["category_names"]).contains("north")
    );
    let of_0_2 = dir.run("review --audit @/tests/fixtures/format-2/leaks/text.jsonl");
    assert!(of_0_2.contains("not recorded") && of_0_2.contains("`Jane Doe has HIV`"));
}

#[test]
fn a_job_that_takes_all_columns_gets_those_of_the_policy() {
    let study = study();
    study.dir.write("policy.toml", "columns = ['age', 'ward', 'event']");
    for columns in ["age,withheld_1", "1,age --ignore nothing"] {
        let sites = study.run(
            "sites",
            &format!("--algorithm newton --label event --columns {columns}"),
            ["--policy policy.toml"; 3],
        );
        assert_all_end(&sites, 2, "which a site withholds");
    }
    let sites = study.run("sites", "--algorithm newton --l2 0 --ignore bmi", ["--policy policy.toml"; 3]);
    assert_all_end(&sites, 0, "");
    assert!(sites.iter().all(|site| !site.audit.mentions("hiv") && !site.audit.mentions("negative")));
    study.dir.run("simulate --topology path:3 --data sites --algorithm newton --l2 0 --columns age,ward --out chosen");
    assert_eq!(study.dir.read("out/2/coefficients.csv"), study.dir.read("chosen/coefficients.csv"));
}

#[test]
fn declared_levels_are_not_sent_and_cover_names_that_are_rare_at_each_site() {
    let study = Study::new();
    let town = |row: usize| if row.is_multiple_of(40) { "Vik" } else { ["Oslo", "Bergen"][row % 2] }.to_owned();
    let table = Table::clinic("age,stay", 240).with("town", town);
    (0..3).for_each(|site| study.dir.write(&format!("sites/{site}.csv"), table.rows(|row| row / 80 == site).csv()));
    let job = "--algorithm newton --l2 0 --secure";
    let simulate = format!("simulate --topology path:3 --data sites {job}");
    study.dir.refuses(&simulate, &["`Vik` (2 rows)", "--levels town="]);
    study.dir.refuses(&format!("{simulate} --levels town=Oslo,Vik"), &["`Bergen`", "does not declare"]);
    study.dir.refuses(&format!("{simulate} --levels town=Oslo,Oslo"), &["once"]);

    study.dir.write("job.toml", "levels = { town = ['Oslo', 'Vik', 'Tromsø', 'Bergen'] }");
    let sites = study.run("sites", &format!("{job} --job job.toml"), [""; 3]);
    assert_all_end(&sites, 0, "");
    assert!(
        sites
            .iter()
            .flat_map(|site| site.audit.of_kind("category-names"))
            .all(|line| !line.to_string().contains("Oslo"))
    );
    study.dir.run("simulate --topology path:3 --data sites --algorithm newton --l2 0 --reference town=Oslo --out open");
    let estimates = |folder: &str| -> BTreeMap<String, String> {
        let rows = study.dir.read_csv(&format!("{folder}/coefficients.csv"));
        rows.into_iter()
            .map(|row| (row["term"].clone(), format!("{:.8}", row["estimate"].parse::<f64>().unwrap())))
            .collect()
    };
    assert_eq!(estimates("out/0"), estimates("open"));
}

#[test]
fn the_manuals_table_of_totals_is_what_real_runs_sum() {
    let study = study();
    for site in 0..3 {
        let rows = (0..30).map(|row| format!("{} 1:{} 2:{}\n", row % 2, row * 7 % 11 + site, row % 3 / 2));
        study.dir.write(&format!("matrix/{site}.svm"), rows.collect::<String>());
    }
    let mut summed = BTreeMap::new();
    study.dir.write("study.toml", "secure = true\n[[model]]\nname = 'first'\ndescribe = ['age']\nby = 'event'");
    for (shards, job) in [
        ("sites", format!("{JOB},smoker --row-weights copies")),
        ("matrix", "--algorithm lbfgs --secure".into()),
        ("sites", "--job study.toml".into()),
    ] {
        let sites = study.run(shards, &job, [""; 3]);
        assert_all_end(&sites, 0, "");
        let totals = study.dir.json("review --audit 0.jsonl")["jobs"][0]["totals"].take();
        for line in sites[0].audit.0.iter().filter(|line| line["masked"] == true) {
            let total = totals.as_array().unwrap().iter().find(|total| total["kind"] == line["kind"]);
            let holds = total.unwrap_or_else(|| panic!("the review leaves out {line}"))["holds"].as_str().unwrap();
            summed.insert(line["kind"].as_str().unwrap().to_owned(), holds.to_owned());
        }
    }
    let table = include_str!("../../docs/privacy.md").split_once("| kind | totals |\n| --- | --- |\n").unwrap().1;
    let row = |line: &str| {
        let (kind, holds) = line.strip_prefix("| `")?.strip_suffix(" |")?.split_once("` | ")?;
        Some((kind.to_owned(), holds.replace('`', "")))
    };
    assert_eq!(table.lines().map_while(row).collect::<BTreeMap<_, _>>(), summed);
}
