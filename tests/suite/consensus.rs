use crate::common::{Dir, SMALL, assert_close, dot, number, ridge, weights};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// The random stream, written out from `docs/algorithms.md`.
fn stream(seed: u64, purpose: u64, index: u64, round: u64) -> impl FnMut() -> u64 {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    fn mix(z: u64) -> u64 {
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }
    let mut state = [purpose, index, round]
        .iter()
        .fold(seed, |state, part| mix(state.wrapping_add((part + 1).wrapping_mul(GOLDEN))));
    move || {
        state = state.wrapping_add(GOLDEN);
        mix(state)
    }
}

fn coin(round: u64) -> f64 {
    (stream(5, 2, 0, round)() >> 11) as f64 / 2f64.powi(53)
}

struct Plain {
    flags: &'static str,
    slope: fn(f64, f64) -> f64,
    step: fn(f64) -> f64,
    talks: fn(u64) -> bool,
    weight: fn(f64) -> f64,
    batch: usize,
}

const L2: f64 = 0.05;

impl Plain {
    /// Algorithm 1 on a ring of four, dense and with nothing deferred.
    fn run(&self, shards: &[Vec<(f64, Vec<f64>)>], features: usize, rounds: u64) -> Vec<f64> {
        let (mut w, mut sum, mut total) = (vec![vec![0.0; features]; 4], vec![0.0; features], 0.0);
        for t in 1..=rounds {
            let mut next = w.clone();
            for i in 0..4 {
                let (mut draw, mut g) = (stream(5, 1, i as u64, t), w[i].iter().map(|w| L2 * w).collect::<Vec<_>>());
                for _ in 0..self.batch {
                    let (y, x) = &shards[i][((u128::from(draw()) * shards[i].len() as u128) >> 64) as usize];
                    (0..features).for_each(|j| g[j] += (self.slope)(dot(&w[i], x), *y) * x[j] / self.batch as f64);
                }
                for j in 0..features {
                    let mixed =
                        if (self.talks)(t) { (w[(i + 3) % 4][j] + w[i][j] + w[(i + 1) % 4][j]) / 3.0 } else { w[i][j] };
                    next[i][j] = mixed - (self.step)(t as f64) * g[j];
                    sum[j] += (self.weight)(t as f64) * w[i][j];
                }
                total += (self.weight)(t as f64);
            }
            w = next;
        }
        (0..features)
            .map(|j| if total > 0.0 { sum[j] / total } else { w.iter().map(|w| w[j]).sum::<f64>() / 4.0 })
            .collect()
    }
}

#[test]
fn the_tuned_path_agrees_with_a_plain_transcription() {
    let hinge = |z: f64, y: f64| if y * z < 1.0 { -y } else { 0.0 };
    let logistic = |z: f64, y: f64| -y / (1.0 + (y * z).exp());
    let cases = [
        Plain {
            flags: "--loss hinge --step inverse --average uniform",
            slope: hinge,
            step: |t| 1.0 / (L2 * t),
            talks: |_| true,
            weight: |_| 1.0,
            batch: 1,
        },
        Plain {
            flags: "--loss logistic --step inverse --average uniform --schedule every:1500",
            slope: logistic,
            step: |t| 1.0 / (L2 * t),
            talks: |t| t % 1500 == 0,
            weight: |_| 1.0,
            batch: 1,
        },
        Plain {
            flags: "--loss logistic --step 2 --schedule every:400",
            slope: logistic,
            step: |_| 2.0,
            talks: |t| t % 400 == 0,
            weight: |t| t,
            batch: 1,
        },
        Plain {
            flags: "--loss squared --step decay:0.3 --schedule random:0.2 --batch 5",
            slope: |z, y| z - y,
            step: |t| 0.3 / (1.0 + 0.3 * L2 * t),
            talks: |t| coin(t) < 0.2,
            weight: |t| t,
            batch: 5,
        },
        Plain {
            flags: "--loss squared-hinge --step sqrt:0.4 --average last --schedule diminishing:2,0.5",
            slope: |z, y| -2.0 * y * (1.0 - y * z).max(0.0),
            step: |t| 0.4 / t.sqrt(),
            talks: |t| coin(t) < 2.0 / (t as f64).sqrt(),
            weight: |_| 0.0,
            batch: 1,
        },
    ];
    for (features, nonzeros) in [(11, 11), (90, 5)] {
        let dir = Dir::new();
        dir.run(&format!(
            "split --topology ring:4 --data synthetic:rows=200,features={features},nonzeros={nonzeros} --out shards"
        ));
        let shards: Vec<_> = (0..4).map(|node| dir.rows(&format!("shards/{node}.svm"), features)).collect();
        for case in &cases {
            let model = dir.model(&format!(
                "simulate --topology ring:4 --data shards --l2 {L2} --seed 5 --rounds 2000 {}",
                case.flags
            ));
            assert_close(&weights(&model), &case.run(&shards, features, 2000), 1e-9, case.flags);
        }
    }
}

#[test]
fn threads_kernels_and_measuring_change_no_bit() {
    let dir = Dir::new();
    // So many nodes that a pass over them is worth sharing out on any machine.
    for data in ["synthetic:rows=2000,features=203", "synthetic:rows=2000,features=1001,nonzeros=41"] {
        for method in
            ["", "--schedule every:3", "--batch 64 --schedule every:3", "--algorithm accelerated", "--algorithm gd-sec"]
        {
            let job = format!("simulate --topology star:1000 --data {data} --l2 0.01 --rounds 12 {method}");
            let expected = dir.model(&format!("{job} --threads 1 --eval-every 0"));
            dir.fails(
                &format!("{job} --threads 2 --eval-every 7 --log-level debug --out two"),
                0,
                &["rounds were shared out"],
            );
            assert_eq!(dir.read_json("two/model.json"), expected, "{method}");
            assert_eq!(dir.model(&format!("{job} --kernel portable --eval-every 0")), expected, "{method}");
        }
    }
}

#[test]
fn the_written_job_gives_the_model_again() {
    let dir = Dir::new();
    for flags in [
        "--epochs 3 --seed 4",
        "--algorithm exact-diffusion --lazy",
        "--target-gap 1e-3 --compress top-k:4 --scale max-abs",
    ] {
        dir.run(&format!(
            "simulate --topology regular:8,3 --data @/examples/data/breast-cancer.csv --l2 0.01 {flags} --out first"
        ));
        assert_eq!(dir.model("simulate --job first/job.toml"), dir.read_json("first/model.json"), "{flags}");
    }
}

#[test]
fn one_node_alone_trains_and_sends_nothing() {
    let dir = Dir::new();
    let (summary, model) = dir.train(&format!("simulate --topology ring:1 --data {SMALL} --l2 0.01"));
    assert!(number(&summary, "gap") < 2e-3 && summary["messages"] == 0);
    assert_eq!(dir.model(&format!("cluster --topology ring:1 --data {SMALL} --l2 0.01")), model);
}

#[test]
fn failing_links_carry_less_and_keep_the_optimum() {
    let dir = Dir::new();
    let summary = dir.json(&format!(
        "simulate --topology torus:3x3 --data {SMALL} --split by-label --l2 0.01 --algorithm exact-diffusion --rounds 1500 --link-failure 0.3"
    ));
    assert!((number(&summary, "messages") / (36.0 * 1500.0) - 0.7).abs() < 0.02);
    assert!(number(&summary, "gap") < 1e-12);
}

#[test]
fn wall_time_is_a_latency_an_exchange_and_the_bytes_at_the_bandwidth() {
    let [short, long] = [1000, 2000].map(|rounds| Dir::new().json(&format!(
        "simulate --topology ring:4 --data {SMALL} --rounds {rounds} --schedule every:10 --latency 500 --bandwidth 0.001"
    )));
    let exchanges = 100.0 * (0.5 + 2.0 * 12.0 * 64.0 / 1000.0);
    let computing = number(&long, "estimated_seconds") - number(&short, "estimated_seconds") - exchanges;
    assert!(computing.abs() <= number(&short, "train_seconds") + number(&long, "train_seconds") + 0.2, "{long}");
    // Set-up and the closing each cross the tree, two links deep, at least there and back.
    assert!(number(&short, "estimated_seconds") > exchanges + 2.0 * 4.0 * 0.5, "{short}");
}

proptest! {
    #![proptest_config(Config { cases: 6, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn unequal_shards_reach_the_pooled_optimum(sizes in [5usize..20, 20usize..60, 100usize..200], seed in 0u64..100) {
        let (dir, mut all) = (Dir::new(), Vec::new());
        for (node, rows) in sizes.iter().enumerate() {
            // Each shard has a hyperplane of its own, so a wrong weighting gives a wrong model.
            let data = format!("synthetic:rows={rows},features=4,task=regression,seed={}", 3 * seed + node as u64);
            dir.run(&format!("generate --data {data} --out shards/{node}.svm"));
            all.extend(dir.rows(&format!("shards/{node}.svm"), 4));
        }
        let (summary, model) = dir.train("simulate --topology path:3 --data shards --l2 0.1 --rounds 200000");
        let best = ridge(&all, 0.1);
        assert_close(&weights(&model), &best, 0.02, "consensus");
        let least = all.iter().map(|(y, x)| (dot(&best, x) - y).powi(2)).sum::<f64>() / (2 * all.len()) as f64 + 0.05 * dot(&best, &best);
        prop_assert!((number(&summary, "optimum") - least).abs() < 1e-12);
    }
}
