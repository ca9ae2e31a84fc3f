use crate::common::{Dir, SMALL, assert_close, dot, number, ridge, squared_gradient, weights};
use peeropt::{Algorithm, Measuring, Objective, Settings, Simulation, Topology};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Nine workers with Lₘ = (1.3^(m−1) + 1)², when losses are summed.
const GROWING: &str = "--topology star:9 --data synthetic:rows=450,features=50,task=regression,blocks=9,growth=1.3 --split contiguous --l2 0";
const REGRESSION: &str = "synthetic:rows=90,features=10,task=regression,column-growth=0.8";

#[test]
fn with_no_threshold_lag_takes_the_steps_of_gd() {
    let dir = Dir::new();
    let gd = weights(&dir.model(&format!("simulate {GROWING} --rounds 30 --algorithm gd")));
    for lag in ["lag-wk", "lag-ps"] {
        let (summary, model) =
            dir.train(&format!("simulate {GROWING} --rounds 30 --algorithm {lag} --lag-threshold 0"));
        assert_close(&weights(&model), &gd, 1e-12, lag);
        assert_eq!(summary["uploads"], 270);
    }
}

#[test]
fn lemma_4_and_proposition_5_bound_the_uploads() {
    for (lag, threshold) in [("lag-wk", 0.1), ("lag-ps", 0.1), ("lag-ps", 1.0)] {
        let summary =
            Dir::new().json(&format!("simulate {GROWING} --rounds 60 --algorithm {lag} --lag-threshold {threshold}"));
        let (pooled, mut lazy_workers, mut allowed) = (number(&summary, "smoothness"), 0, 0.0);
        for (m, worker) in (0..).zip(summary["workers"].as_array().unwrap()) {
            let smoothness = (1.3f64.powi(m) + 1.0).powi(2) / 450.0;
            assert!((number(worker, "smoothness") / smoothness - 1.0).abs() < 1e-9);
            // With α = 1/L, γ_d = ξ/(dM²).
            let d = (1..=10).filter(|&d| (smoothness / pooled).powi(2) <= threshold / f64::from(d * 81)).count() as f64;
            assert!(number(worker, "uploads") <= (60.0 / (d + 1.0)).ceil(), "{lag}, worker {m}: d = {d}, {worker}");
            (lazy_workers, allowed) = (lazy_workers + usize::from(d > 0.0), allowed + 60.0 / (d + 1.0));
        }
        assert!(lazy_workers > 0);
        assert!((number(&summary["heterogeneity"], "upload_bound") - allowed).abs() < 1e-9);
        assert!(number(&summary, "uploads") <= allowed);
    }
}

/// (a/2)(w − 1)², which counts its evaluations.
struct Counted(f64, Arc<AtomicU64>);

impl Objective for Counted {
    fn dimension(&self) -> usize {
        1
    }

    fn smoothness(&self) -> f64 {
        self.0
    }

    fn evaluate(&self, w: &[f64], gradient: &mut [f64]) -> f64 {
        self.1.fetch_add(1, Relaxed);
        gradient[0] = self.0 * (w[0] - 1.0);
        0.5 * gradient[0] * (w[0] - 1.0)
    }
}

#[test]
fn under_lag_ps_a_skipped_worker_hears_nothing_and_computes_nothing() {
    let star = Topology::open("star:2", &Default::default()).unwrap();
    let run = |rounds: u64| {
        let (mut settings, mut measuring, calls) =
            (Settings::default(), Measuring::default(), Arc::new(AtomicU64::new(0)));
        (settings.algorithm, settings.rounds, settings.step) =
            (Some(Algorithm::LagPs), Some(rounds), "0.01".parse().ok());
        measuring.eval_every = Some(0);
        let workers = [Counted(1e-3, calls.clone()), Counted(10.0, Arc::default())];
        (Simulation::new(&star, &settings).measuring(measuring).minimize(workers).unwrap().summary, calls.load(Relaxed))
    };
    let ((_, calls_for_one_round), (summary, calls)) = (run(1), run(40));
    let hub = summary.hub.unwrap();
    assert_eq!((hub.workers[0].upload_rounds.clone(), calls), (vec![[1, 1]], calls_for_one_round));
    assert!(hub.workers[1].uploads > 1);
    assert_eq!((summary.messages, hub.downlink_bytes), (2 * hub.uploads, 8 * hub.uploads));
}

#[test]
fn a_silent_worker_sends_a_message_but_no_upload() {
    let summary = Dir::new().json(&format!("simulate {GROWING} --rounds 50 --algorithm lag-wk --downlink dense"));
    assert!(
        summary["messages"] == 900 && summary["gradient_evaluations"] == 450 && summary["downlink_bytes"] == 450 * 400
    );
    assert!(number(&summary, "uploads") < 300.0);
    assert_eq!(number(&summary, "uplink_bytes"), 400.0 * number(&summary, "uploads"));
    assert_eq!(
        number(&summary, "payload_bytes"),
        number(&summary, "uplink_bytes") + number(&summary, "downlink_bytes")
    );
}

#[test]
fn the_sparse_downlink_gives_the_same_bits_in_fewer_bytes() {
    let dir = Dir::new();
    for method in ["lag-wk", "gd-sec --l1 1e-4", "gd-sec --participation 0.4", "censored-gd"] {
        let [sparse, dense] = ["sparse", "dense"]
            .map(|form| dir.train(&format!("simulate {GROWING} --rounds 80 --algorithm {method} --downlink {form}")));
        assert_eq!(sparse.1, dense.1, "{method}");
        assert!(number(&sparse.0, "downlink_bytes") < number(&dense.0, "downlink_bytes"), "{method}");
    }
}

#[test]
fn gd_sec_agrees_with_a_transcription_of_its_algorithm_1() {
    let dir = Dir::new();
    dir.run(&format!("split --topology star:3 --data {REGRESSION} --out shards"));
    let shards: Vec<_> = (0..3).map(|node| dir.rows(&format!("shards/{node}.svm"), 10)).collect();
    let (step, beta, threshold) = (2.0, 0.05, 0.4);
    let (mut theta, mut before, mut h, mut e, mut entries) = ([0.0; 10], [0.0; 10], [[0.0; 10]; 3], [[0.0; 10]; 3], 0);
    for _ in 0..60 {
        let mut next: [f64; 10] = theta;
        for m in 0..3 {
            let gradient = squared_gradient(&shards[m], 90, 0.003 / 3.0, &theta);
            for i in 0..10 {
                let delta = gradient[i] - h[m][i] + e[m][i];
                let sent = if delta.abs() <= threshold * f64::abs(theta[i] - before[i]) {
                    0.0
                } else {
                    f64::from(delta as f32)
                };
                next[i] -= step * (h[m][i] + sent);
                (h[m][i], e[m][i], entries) = (h[m][i] + beta * sent, delta - sent, entries + usize::from(sent != 0.0));
            }
        }
        (before, theta) = (theta, next);
    }
    let (summary, model) = dir.train("simulate --topology star:3 --data shards --algorithm gd-sec --l2 0.003 --step 2 --sec-beta 0.05 --sec-threshold 0.4 --rounds 60");
    assert_close(&weights(&model), &theta, 1e-9, "gd-sec");
    assert!(entries < 1500 && summary["uplink_entries"] == entries && summary["uplink_bytes"] == 5 * entries);
}

#[test]
fn the_tolerance_holds_for_the_true_gradient_and_the_smoothness_is_the_pooled_one() {
    let dir = Dir::new();
    dir.run(&format!("generate --data {REGRESSION} --out all.svm"));
    let rows = dir.rows("all.svm", 10);
    let x = nalgebra::DMatrix::from_fn(90, 10, |row, column| rows[row].1[column]);
    let smoothness = (x.transpose() * &x / 90.0).symmetric_eigenvalues().max() + 0.01;
    for method in ["gd", "lag-wk", "lag-ps", "cyclic-iag", "sampled-iag", "censored-gd", "gd-sec"] {
        let (summary, model) = dir.train(&format!(
            "simulate --topology star:5 --data all.svm --l2 0.01 --tolerance 1e-8 --algorithm {method}"
        ));
        let gradient = squared_gradient(&rows, 90, 0.01, &weights(&model));
        assert!(summary["stop_reason"] == "tolerance" && dot(&gradient, &gradient).sqrt() <= 1e-8, "{method}");
        assert_close(&weights(&model), &ridge(&rows, 0.01), 1e-5, method);
        assert!((number(&summary, "smoothness") / smoothness - 1.0).abs() < 1e-9);
    }
}

#[test]
fn stale_gradients_that_cancel_do_not_end_a_run() {
    // A step of 1 overshoots for the first worker, whose fresh gradient then just cancels the second's stale one.
    let dir = Dir::new();
    dir.write("shards/0.svm", "1 1:1.4142135623730951\n");
    dir.write("shards/1.svm", "1 1:0.1\n");
    let job = "simulate --topology star:2 --data shards --loss squared --l2 0 --step 1 --algorithm lag-wk --lag-window 50 --lag-threshold 0.01";
    let (summary, model) = dir.train(&format!("{job} --tolerance 1e-9"));
    assert!(
        number(&summary, "gradient_evaluations") > 2.0 * number(&summary, "rounds") + 2.0,
        "no check failed: {summary}"
    );
    assert_close(&weights(&model), &[(2f64.sqrt() + 0.1) / 2.01], 1e-8, "the model");
}

#[test]
fn the_guard_ends_a_cycle_that_the_papers_threshold_stays_in() {
    let job =
        "simulate --topology star:3 --data synthetic:rows=60,features=8,nonzeros=6 --algorithm lag-ps --rounds 3000";
    let gap = |flags: &str| number(&Dir::new().json(&format!("{job} {flags}")), "gap");
    assert!(gap("--guard=false") > 1e-3 && gap("") < 1e-12);
}

#[test]
fn gd_sec_does_not_spend_its_bytes_on_weights_held_at_zero() {
    let job = "--topology star:6 --data synthetic:rows=600,features=120,column-growth=0.94 --loss squared --l2 1e-7 --l1 1e-4";
    let summary = Dir::new().json(&format!("simulate {job} --algorithm gd-sec --rounds 1000"));
    assert!(number(&summary, "nonzero_weights") < 80.0 && number(&summary, "uplink_saved") > 0.7, "{summary}");
}

#[test]
fn l1_gives_the_closed_form_with_exact_zeros() {
    // With orthogonal columns, the lasso shrinks each weight on its own.
    let dir = Dir::new();
    dir.write("lasso.svm", "3 1:1\n0.2 2:1\n-2 3:1\n-0.3 4:1\n");
    for method in [
        "star:2 --algorithm gd",
        "star:2 --algorithm lag-wk",
        "star:2 --algorithm gd-sec",
        "ring:4 --algorithm exact-diffusion",
    ] {
        let (summary, model) =
            dir.train(&format!("simulate --data lasso.svm --l2 0 --l1 0.1 --tolerance 1e-10 --topology {method}"));
        let found = weights(&model);
        assert_close(&found, &[2.6, 0.0, -1.6, 0.0], 1e-8, method);
        assert!(found[1] == 0.0 && found[3] == 0.0 && summary["nonzero_weights"] == 2);
        assert!((number(&summary, "optimum") - (0.45 / 8.0 + 0.42)).abs() < 1e-12);
    }
}

#[test]
fn compressed_and_stochastic_methods_come_near_the_optimum() {
    let dir = Dir::new();
    let codecs = ["top-k:2", "qsgd:2", "sparsify:3", "uniform:2"].map(|codec| format!("gd --compress {codec}"));
    let others = [
        "sgd --loss hinge",
        "sgd-sec",
        "sgd-sec --compress qsgd:8",
        "cer",
        "cer --compress bloom:3",
        "gd-sec --loss sigmoid-squared --sec-per-coordinate",
    ];
    for method in codecs.iter().map(String::as_str).chain(others) {
        let summary = dir
            .json(&format!("simulate --topology star:4 --data {SMALL} --l2 0.01 --rounds 5000 --algorithm {method}"));
        assert!(number(&summary, "gap") < 0.01 * number(&summary, "optimum"), "{method}: {}", summary["gap"]);
    }
}

#[test]
fn cer_as_printed_is_the_papers_algorithm_1() {
    let dir = Dir::new();
    dir.run(&format!("generate --data {SMALL} --out all.svm"));
    let (rows, step, l2) = (dir.rows("all.svm", 12), 0.3, 0.01);
    // With p = 2 the mirror step is a plain gradient step, of α = η/(2d).
    let (mut x, mut z) = (vec![0.0; 12], vec![0.0; 12]);
    for _ in 0..25 {
        let coupled: Vec<f64> = x.iter().zip(&z).map(|(x, z)| 0.5 * (x + z)).collect();
        let gradient = squared_gradient(&rows, rows.len(), l2, &coupled);
        let running: Vec<f64> = (1..=12).map(|end| gradient[..end].iter().sum()).collect();
        let peak = (0..12).max_by(|&a, &b| running[a].abs().total_cmp(&running[b].abs())).unwrap();
        x[..=peak].iter_mut().for_each(|x| *x -= step * running[peak]);
        z.iter_mut().zip(&gradient).for_each(|(z, slope)| *z -= step / 24.0 * slope);
    }
    let model = dir.model(&format!(
        "simulate --topology star:1 --data all.svm --loss squared --l2 {l2} --algorithm cer --cer-form paper --batch full --step {step} --average last --rounds 25"
    ));
    assert_close(&weights(&model), &x, 1e-5, "the iterate");
}
