//! Ways in which 0.2 gave a patient away under `--secure`. Each recovers her from the audit that 0.2's root wrote
//! (`tests/fixtures/format-2/leaks/make.py`), and then runs the same job on the same rows.

use crate::common::assert_close;
use crate::study::{Audit, Site, Study, assert_all_end};

const LEAKS: &str = "tests/fixtures/format-2/leaks";
const AGE: f64 = 47.0;
const BMI: f64 = 31.4;
/// In 0.2's `column-sums`: the figures of a column, and the place of the sum among them.
const FIGURES: usize = 7;
const SUM: usize = 2;

fn fixture(name: &str) -> String {
    std::fs::read_to_string(format!("{}/{LEAKS}/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn then(case: &str) -> Audit {
    Audit::parse(&fixture(&format!("{case}.jsonl")))
}

fn column(shard: &str, name: &str) -> Vec<f64> {
    let text = fixture(shard);
    let place = text.lines().next().unwrap().split(',').position(|own| own == name).unwrap();
    text.lines().skip(1).map(|line| line.split(',').nth(place).unwrap().parse().unwrap()).collect()
}

fn now(study: &Study, case: &str) -> [Site; 3] {
    let cases = fixture("cases.txt");
    let line = cases.lines().find_map(|line| line.strip_prefix(case)?.strip_prefix(' ')).unwrap();
    let (shards, job) = line.split_once(' ').unwrap();
    study.run(&format!("@/{LEAKS}/{shards}"), job, [""; 3])
}

/// Asserts that every node ends with `words`, and that none has sent any of the `kinds` or named a site.
#[track_caller]
fn assert_refused_before(case: &str, words: &str, kinds: &[&str]) -> [Site; 3] {
    let sites = now(&Study::new(), case);
    assert_all_end(&sites, 2, words);
    let mut told: Vec<String> =
        sites.iter().flat_map(|site| site.audit.of_kind("error")).map(|line| line["content"].to_string()).collect();
    told.dedup();
    assert!(matches!(&told[..], [same_at_all] if !same_at_all.contains("node")), "{told:?}");
    assert!(sites.iter().all(|site| !site.audit.has("round") && !kinds.iter().any(|kind| site.audit.has(kind))));
    sites
}

#[test]
fn a_patients_free_text() {
    assert!(then("text").of_kind("category-names").any(|line| line.to_string().contains("Jane Doe has HIV")));
    let sites = assert_refused_before("text", "column `note`", &["category-counts"]);
    assert!(sites.iter().all(|site| site.audit.mentions("routine") && !site.audit.mentions("Jane")));
    assert_eq!(sites.map(|site| site.log.contains("Jane Doe has HIV")), [true, false, false]);
}

#[test]
fn two_sites_of_one_row_beside_a_large_one() {
    let audit = then("small-sites");
    let own = column("small-sites/1.csv", "age");
    let sum = audit.totals("column-sums")[0][SUM];
    let squares = audit.totals("category-counts")[0][0] + sum * sum / 62.0;
    let both = sum - own.iter().sum::<f64>();
    let apart = (2.0 * (squares - own.iter().map(|age| age * age).sum::<f64>()) - both * both).sqrt();
    assert_close(&[(both - apart) / 2.0, (both + apart) / 2.0], &[AGE, 65.0], 1e-9, "their ages");
    assert_refused_before("small-sites", "--min-count", &["cell-counts", "column-sums"]);
}

#[test]
fn an_offset_that_one_row_dominates() {
    let audit = then("offset");
    let loss = audit.totals("starting-model")[1][0];
    let row: Vec<f64> = audit.totals("step-sizes")[0].iter().map(|squares| (squares / loss).sqrt()).collect();
    assert_close(&row, &[AGE, BMI], 1e-9, "the row with the highest offset");
    assert_refused_before("offset", "offsets", &["starting-model", "step-sizes"]);
}

#[test]
fn a_weight_that_one_row_dominates() {
    let totals = then("weights").totals("scaling");
    let row: Vec<f64> = totals[1].iter().map(|sum| sum / totals[0][0]).collect();
    assert_close(&row, &[AGE, BMI], 1e-6, "the row with the highest weight");
    assert_refused_before("weights", "weights", &["weighted-means", "scaling"]);
}

#[test]
fn two_columns_of_yes_and_no_that_differ_in_one_row() {
    assert!(then("two-flags").has("round"));
    // The entries of the Hessian that the root summed in that round.
    let hessian = |flag: &str| -> f64 {
        let of_site = |site| {
            crate::common::dot(
                &column(&format!("sites/{site}.csv"), flag),
                &column(&format!("sites/{site}.csv"), "age"),
            )
        };
        (0..3).map(of_site).sum()
    };
    assert_eq!(hessian("a") - hessian("b"), AGE);
    assert_refused_before("two-flags", "single out", &["scaling"]);
}

#[test]
fn a_code_that_picks_one_patient() {
    assert!(then("membership").mentions("node `0`: its data was refused for a missing label"));
    assert_refused_before("membership", "--missing", &["cell-counts"]);

    let [all, less] = ["all-rows", "one-row-less"].map(|case| then(case).totals("column-sums").remove(0));
    assert_close(
        &[SUM, FIGURES + SUM].map(|place| all[place] - less[place]),
        &[AGE, BMI],
        1e-9,
        "the row that was dropped",
    );
    assert_refused_before("one-row-less", "--missing", &["cell-counts", "column-sums"]);
}

#[test]
fn counts_that_only_fed_a_warning() {
    let rises = |site| column(&format!("sites/{site}.csv"), "age").windows(2).filter(|pair| pair[1] > pair[0]).count();
    assert_eq!(then("all-rows").totals("column-sums")[0][4], (0..3).map(rises).sum::<usize>() as f64);
    let sites = now(&Study::new(), "all-rows");
    assert_all_end(&sites, 0, "");
    let ages: f64 = (0..3).flat_map(|site| column(&format!("sites/{site}.csv"), "age")).sum();
    let totals = sites[1].audit.totals("column-sums").remove(0);
    assert_eq!((totals.len(), &totals[..3]), (9, &[300.0, 0.0, ages][..]));
}

#[test]
fn a_number_that_is_mended_under_the_same_masks() {
    let key = |audit: &Audit| audit.of_kind("public-keys").next().unwrap()["content"][0]["key"].clone();
    let [ambiguous, mended] = ["ambiguous", "mended"].map(then);
    assert_eq!(key(&ambiguous), key(&mended));
    assert_ne!(ambiguous.totals("column-sums"), mended.totals("column-sums"));

    let study = Study::new();
    let [ambiguous, again, mended] = ["ambiguous", "ambiguous", "mended"].map(|case| key(&now(&study, case)[1].audit));
    assert!(ambiguous == again && ambiguous != mended);
}
