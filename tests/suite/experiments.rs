//! Each of the papers' experiments, made small, still shows what `docs/experiments.md` says of it.

use crate::common::Dir;

struct Small {
    name: &'static str,
    rows: usize,
    /// None for an experiment that runs to a target.
    rounds: Option<u64>,
    findings: &'static [Finding],
}

/// A cell is known by some of its labels.
struct Finding {
    figure: &'static str,
    cell: &'static [&'static str],
    times_less: f64,
    than: &'static [&'static str],
}

#[rustfmt::skip]
const SMALL: &[Small] = &[
    Small { name: "intermittent", rows: 2000, rounds: Some(1500), findings: &[
        Finding { figure: "gap", cell: &["0.01", "always"], times_less: 2.0, than: &["0.01", "every:500"] },
        Finding { figure: "gap", cell: &["0.01", "always"], times_less: 1.5, than: &["0.21", "always"] },
    ] },
    Small { name: "schemes", rows: 2000, rounds: Some(400), findings: &[
        Finding { figure: "gap", cell: &["mini-batch (128 rows)"], times_less: 1.1, than: &["standard"] },
        Finding { figure: "gap", cell: &["standard"], times_less: 1.3, than: &["intermittent (every 128)"] },
    ] },
    Small { name: "more-nodes", rows: 20000, rounds: Some(400), findings: &[
        Finding { figure: "gap", cell: &["regular:16"], times_less: 4.0, than: &["ring:1"] },
    ] },
    Small { name: "diminishing", rows: 2000, rounds: Some(500), findings: &[
        Finding { figure: "messages", cell: &["diminishing:1,0.5"], times_less: 8.0, than: &["always"] },
        Finding { figure: "gap", cell: &["always"], times_less: 1.2, than: &["diminishing:1,0.5"] },
    ] },
    Small { name: "rho2-nodes", rows: 2000, rounds: Some(200), findings: &[
        Finding { figure: "gap", cell: &["0.01", "regular:128,4"], times_less: 2.0, than: &["0.5", "regular:128,4"] },
    ] },
    Small { name: "gossip", rows: 2000, rounds: Some(700), findings: &[
        Finding { figure: "gap", cell: &["one-peer", "0.01"], times_less: 1.2, than: &["all edges, every 7th round", "0.01"] },
    ] },
    Small { name: "lag-figure2", rows: 450, rounds: Some(1000), findings: &[
        Finding { figure: "uploads", cell: &["lag-wk"], times_less: 3.0, than: &["lag-ps"] },
    ] },
    Small { name: "lag-figure3", rows: 450, rounds: None, findings: &[
        Finding { figure: "uploads", cell: &["lag-wk"], times_less: 3.0, than: &["gd"] },
    ] },
    Small { name: "lag-table3", rows: 270, rounds: None, findings: &[
        Finding { figure: "uploads", cell: &["star:27", "lag-wk"], times_less: 8.0, than: &["star:27", "gd"] },
        Finding { figure: "uploads", cell: &["star:27", "lag-ps"], times_less: 2.0, than: &["star:27", "cyclic-iag"] },
    ] },
    Small { name: "gd-sec", rows: 400, rounds: Some(300), findings: &[
        Finding { figure: "uplink_bytes", cell: &["gd-sec"], times_less: 5.0, than: &["gd"] },
        Finding { figure: "gap", cell: &["gd-sec"], times_less: 1.5, than: &["top-k:10"] },
    ] },
    Small { name: "gd-sec-ablations", rows: 400, rounds: Some(300), findings: &[
        Finding { figure: "uplink_bytes", cell: &["gd-sec", "squared"], times_less: 2.0, than: &["no state", "squared"] },
        Finding { figure: "gap", cell: &["gd-sec", "squared"], times_less: 1.5, than: &["no error correction", "squared"] },
    ] },
    Small { name: "gd-sec-coordinates", rows: 500, rounds: Some(300), findings: &[
        Finding { figure: "uplink_bytes", cell: &["false"], times_less: 1.05, than: &["true"] },
    ] },
    Small { name: "sgd-sec", rows: 1000, rounds: Some(100), findings: &[
        Finding { figure: "uplink_bytes", cell: &["sgd-sec"], times_less: 1.5, than: &["sgd"] },
        Finding { figure: "uplink_bytes", cell: &["sgd-sec, qsgd:16"], times_less: 15.0, than: &["sgd"] },
    ] },
    Small { name: "cer", rows: 2000, rounds: Some(500), findings: &[
        Finding { figure: "gap", cell: &["cer"], times_less: 1.3, than: &["cer as printed"] },
        Finding { figure: "gap", cell: &["qsgd:4"], times_less: 2.0, than: &["cer"] },
    ] },
    Small { name: "cer-coding", rows: 2000, rounds: Some(200), findings: &[
        Finding { figure: "uplink_bytes", cell: &["clusters:16"], times_less: 1.3, than: &["bloom:16"] },
    ] },
    Small { name: "which-algorithm", rows: 800, rounds: Some(1000), findings: &[
        Finding { figure: "rounds", cell: &["accelerated", "by-label"], times_less: 2.0, than: &["exact-diffusion", "by-label"] },
        Finding { figure: "gap", cell: &["exact-diffusion", "by-label"], times_less: 100.0, than: &["consensus", "by-label"] },
    ] },
];

impl Small {
    fn sweep_file(&self, whole: &str) -> String {
        let mut parts = whole.split("rows=");
        let mut text = parts.next().unwrap().to_owned();
        for part in parts {
            text += &format!("rows={}{}", self.rows, part.trim_start_matches(|c: char| c.is_ascii_digit()));
        }
        let shortened = |line: &str| match self.rounds {
            Some(rounds) if line.starts_with("rounds =") => format!("rounds = {rounds}\n"),
            _ => format!("{line}\n"),
        };
        text.lines().map(shortened).collect()
    }
}

#[test]
fn every_experiment_shows_its_finding_on_fewer_rows() {
    let dir = Dir::new();
    for experiment in peeropt::Experiment::ALL {
        let name = experiment.name;
        let small = SMALL.iter().find(|small| small.name == name).unwrap_or_else(|| panic!("{name} has no finding"));
        dir.write("small.toml", small.sweep_file(&dir.run(&format!("reproduce {name} --print"))));
        assert_eq!(dir.json(&format!("sweep small.toml --seeds 1 --out {name}"))["diverged"], 0, "{name}");
        let (results, page) = (dir.read_csv(&format!("{name}/results.csv")), dir.read(&format!("{name}/report.html")));
        for Finding { figure, cell, times_less, than } in small.findings {
            let [less, more] = [cell, than].map(|labels| {
                assert!(labels.iter().all(|label| page.contains(label)), "{name}: the report lacks {labels:?}");
                let row =
                    results.iter().find(|row| labels.iter().all(|label| row.values().any(|value| value == label)));
                row.unwrap()[&format!("{figure}_mean")].parse::<f64>().unwrap()
            });
            assert!(
                less > 0.0 && times_less * less < more,
                "{name}: {figure} is {less} for {cell:?} and {more} for {than:?}"
            );
        }
    }
}
