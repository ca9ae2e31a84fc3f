use crate::common::{Dir, SMALL, number};

/// Asserts that `cluster` and `simulate` give the same model and the same counts.
pub(crate) fn assert_same(dir: &Dir, job: &str) {
    let [(real, real_model), (simulated, model)] =
        ["cluster", "simulate"].map(|driver| dir.train(&format!("{driver} {job}")));
    assert_eq!(real_model, model, "{job}");
    for key in [
        "objective",
        "rounds",
        "stop_reason",
        "messages",
        "vectors",
        "payload_bytes",
        "uploads",
        "downlink_bytes",
        "workers",
        "settings",
    ] {
        assert_eq!(real[key], simulated[key], "{key} of {job}");
    }
    assert!(number(&real, "wire_bytes") > number(&real, "payload_bytes"), "{job}");
}

#[test]
fn every_graph_method_and_schedule_gives_the_simulators_bits() {
    let dir = Dir::new();
    for flags in [
        "--rounds 150",
        "--rounds 150 --schedule every:7 --loss hinge --batch 3 --weights fastest",
        "--rounds 150 --schedule random:0.3 --split dirichlet:0.5 --seed 9",
        "--rounds 150 --schedule diminishing:1,0.5 --scale standard --intercept",
        "--tolerance 0.01 --compress top-k:3",
        "--tolerance 1e-4 --algorithm exact-diffusion --l1 0.01",
        "--tolerance 1e-4 --algorithm exact-diffusion --lazy",
        "--tolerance 1e-4 --algorithm tracking",
        "--rounds 150 --algorithm tracking --batch 2",
        "--tolerance 1e-4 --algorithm accelerated",
    ] {
        assert_same(&dir, &format!("--topology erdos-renyi:5,0.5 --data {SMALL} --l2 0.01 {flags}"));
    }
}

#[test]
fn every_hub_method_gives_the_simulators_bits() {
    let dir = Dir::new();
    for flags in [
        "gd --tolerance 1e-4",
        "sgd --batch 2",
        "lag-wk --tolerance 1e-5",
        "lag-ps --tolerance 1e-5 --l1 0.01",
        "cyclic-iag",
        "sampled-iag",
        "censored-gd",
        "gd-sec --sec-per-coordinate --participation 0.5",
        "gd-sec --sec-no-correction --sec-beta 0",
        "sgd-sec --compress qsgd:8",
        "cer",
        "cer --cer-form paper --cer-admm 4 --cer-norm 1.5",
    ] {
        assert_same(&dir, &format!("--topology star:3 --data {SMALL} --l2 0.01 --rounds 150 --algorithm {flags}"));
    }
}

#[test]
fn every_codec_gives_the_simulators_bits() {
    let dir = Dir::new();
    for codec in ["f32", "top-k:3", "sparsify:3", "qsgd:4", "uniform:3", "pieces:3", "clusters:3", "bloom:3"] {
        assert_same(&dir, &format!("--topology star:2 --data {SMALL} --rounds 60 --algorithm sgd --compress {codec}"));
    }
}

#[test]
fn tables_long_vectors_and_a_hub_among_other_links_give_the_simulators_bits() {
    let dir = Dir::new();
    assert_same(&dir, "--topology ring:3 --data @/examples/data/breast-cancer.csv --rounds 100");
    assert_same(&dir, "--topology ring:3 --data synthetic:rows=60,features=47236,nonzeros=30 --rounds 12");
    dir.write("mesh.toml", "hub = '-m/'\nedges = [['a', '-m/'], ['-m/', 'z'], ['a', 'z']]");
    assert_same(&dir, &format!("--topology mesh.toml --data {SMALL} --rounds 40 --algorithm lag-wk"));
}

#[test]
fn a_star_of_a_hundred_workers_runs() {
    assert_same(
        &Dir::new(),
        "--topology star:100 --data synthetic:rows=1000,features=10 --algorithm lag-wk --rounds 30",
    );
}
