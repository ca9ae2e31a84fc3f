//! Gossip that changes or goes one way, and `advise`. `python/tests/test_gossip.py` holds the methods to NumPy loops.

use crate::clinic::{CLINIC, expected, parameters};
use crate::cluster::assert_same;
use crate::common::{Dir, SMALL, assert_close, number};

const ARROWS: &str = "digraph { a -> b -> c -> d -> a; a -> c; b -> a; b -> d }";

#[test]
fn every_kind_gives_the_simulators_bits_and_links_that_are_always_up_those_of_all() {
    let dir = Dir::new();
    dir.write("arrows.dot", ARROWS);
    for job in [
        "ring:5 --gossip links:0.4",
        "erdos-renyi:5,0.6 --gossip matching --schedule random:0.5 --batch 2",
        "exponential:6 --gossip one-peer --schedule every:3",
        "exponential:4 --gossip one-peer --batch full --tolerance 0.05",
        "arrows.dot --algorithm push-sum",
    ] {
        assert_same(&dir, &format!("--data {SMALL} --rounds 150 --topology {job}"));
    }
    let job = format!(
        "simulate --topology regular:8,3 --data {CLINIC} --label grade --rounds 200 --batch 2 --schedule every:2 --gossip"
    );
    let [all, links] = ["all", "links:1"].map(|gossip| dir.train(&format!("{job} {gossip}")));
    assert_eq!((&all.1, &all.0["messages"]), (&links.1, &links.0["messages"]));
    assert_close(
        &[number(&links.0["theory"], "expected_lambda2")],
        &[number(&all.0["theory"], "lambda2").powi(2)],
        1e-9,
        "E[PᵀP]",
    );
}

#[test]
fn one_peer_meets_every_hop_under_a_schedule_of_their_number() {
    let summary = Dir::new().json(&format!("simulate --topology exponential:8 --data {SMALL} --split by-label --gossip one-peer --schedule every:3 --batch full --rounds 30000"));
    assert!(
        number(&summary, "worst_node_objective") < 1.01 * number(&summary, "optimum") && summary["messages"] == 80_000,
        "{summary}"
    );
}

#[test]
fn push_sum_reads_each_format_of_arrows_and_finds_scikit_learns_model() {
    let dir = Dir::new();
    dir.write("arrows.dot", ARROWS);
    let job = format!(
        "--data {CLINIC} --columns age,bmi,smoker --label stay --algorithm push-sum --batch full --rounds 20000 --split by-label"
    );
    let (summary, model) = dir.train(&format!("simulate --topology arrows.dot {job}"));
    assert_close(&parameters(&model), &parameters(&expected("ridge")), 0.01, "ridge");
    assert_eq!(summary["messages"], 7 * 20_000);
    for copy in ["copy.toml", "copy.graphml", "copy.dot"] {
        dir.run(&format!("topology generate arrows.dot --out {copy}"));
        assert_eq!(dir.model(&format!("simulate --topology {copy} {job}")), model, "{copy}");
    }
    dir.refuses(&format!("simulate --topology copy.toml --data {SMALL}"), &["directed", "push-sum", "--undirected"]);
    dir.run(&format!("simulate --topology directed-ring:4 --data {SMALL} --undirected --rounds 5"));
    dir.write("sink.dot", "digraph { a -> b -> a; b -> c }");
    dir.refuses(&format!("simulate --topology sink.dot {job}"), &["from node `c`"]);
    dir.refuses(&format!("simulate --topology ring:8 --data {SMALL} --gossip one-peer"), &["exponential"]);
}

#[test]
fn the_job_that_advise_writes_reaches_the_target_on_real_nodes() {
    let dir = Dir::new();
    for (job, target) in [
        (format!("ring:4 --data {CLINIC} --columns age,bmi,ward --label event --split by-label"), 1e-7),
        (format!("star:3 --data {SMALL} --loss hinge --l2 0.1"), 1e-2),
        (format!("directed-ring:3 --data {SMALL} --l2 0.1"), 1e-3),
    ] {
        let advice = dir.json(&format!("advise --topology {job} --target-gap {target} --budget 20 --out best.toml"));
        let trials = advice["trials"].as_array().unwrap();
        let quickest = trials
            .iter()
            .filter(|trial| trial["verdict"] == "reached")
            .map(|trial| number(trial, "estimated_seconds"))
            .fold(f64::MAX, f64::min);
        assert!(trials.len() > 1 && number(&trials[0], "estimated_seconds") <= 1.05 * quickest, "{advice}");
        let real = dir.json("cluster --job best.toml");
        assert_eq!(real["rounds"], trials[0]["rounds"]);
        assert!(
            number(&real, "objective") < number(&dir.json("simulate --job best.toml"), "optimum") + target,
            "{job}"
        );
    }
    let hopeless = dir.json(&format!(
        "advise --topology ring:4 --data {SMALL} --loss hinge --target-gap 1e-14 --budget 1 --out none.toml"
    ));
    assert!(hopeless["job"].is_null() && !dir.path("none.toml").exists());
    dir.refuses(&format!("advise --topology ring:4 --data {CLINIC} --label nothing"), &["`nothing`"]);
}
