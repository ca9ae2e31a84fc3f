use crate::common::{Dir, SMALL, assert_close, dot, number, ridge, squared_gradient, weights};
use crate::deployment::free_ports;
use peeropt::{Algorithm, Key, Node, Objective, Settings, Simulation, Topology};

#[test]
fn exact_methods_reach_the_closed_form_on_unlike_shards_and_stop_by_tolerance() {
    let dir = Dir::new();
    dir.run("generate --data synthetic:rows=200,features=8,task=regression,rho2=0.5 --out all.svm");
    let rows = dir.rows("all.svm", 8);
    for topology in ["ring:9", "hypercube:3", "star:5 --weights metropolis", "path:2", "ring:1"] {
        for method in ["exact-diffusion", "exact-diffusion --lazy", "tracking", "accelerated"] {
            let job = format!("--topology {topology} --algorithm {method}");
            let (summary, model) =
                dir.train(&format!("simulate {job} --data all.svm --split by-label --l2 0.01 --tolerance 1e-9"));
            let gradient = squared_gradient(&rows, 200, 0.01, &weights(&model));
            assert!(summary["stop_reason"] == "tolerance" && dot(&gradient, &gradient).sqrt() <= 1e-9, "{job}");
            assert_close(&weights(&model), &ridge(&rows, 0.01), 1e-7, &job);
        }
    }
}

#[test]
fn consensus_on_unlike_shards_says_what_to_use() {
    let dir = Dir::new();
    let warnings = |flags: &str| {
        dir.json(&format!("simulate --topology ring:8 --data {SMALL} --l2 0.01 {flags}"))["warnings"].to_string()
    };
    assert_eq!(warnings(""), "[]");
    let found = warnings("--split by-label --schedule every:500");
    assert!(
        found.contains("very unlike") && found.contains("far apart") && found.contains("exact-diffusion"),
        "{found}"
    );
}

#[test]
fn laziness_saves_vectors_and_its_guard_survives_a_reckless_threshold() {
    let dir = Dir::new();
    let run = |flags: &str| {
        dir.json(&format!("simulate --topology torus:3x3 --data {SMALL} --split by-label --l2 1e-3 --algorithm exact-diffusion --target-gap 1e-10 {flags}"))
    };
    let (eager, lazy, reckless) = (run(""), run("--lazy"), run("--lazy --lazy-threshold 1000"));
    assert!(eager["vectors"] == eager["messages"] && number(&lazy, "vectors") < 0.6 * number(&eager, "vectors"));
    assert_eq!(number(&lazy, "payload_bytes"), 96.0 * number(&lazy, "vectors"));
    assert!(lazy["stop_reason"] == "target-gap" && reckless["stop_reason"] == "target-gap");
}

#[test]
fn compressed_consensus_and_stochastic_tracking_converge() {
    let dir = Dir::new();
    let codecs = ["f32", "top-k:2", "qsgd:2", "sparsify:3", "uniform:3", "pieces:3", "clusters:3", "bloom:3"]
        .map(|codec| format!("--compress {codec}"));
    for flags in codecs.iter().map(String::as_str).chain(["--algorithm tracking --batch 4 --split by-label"]) {
        let summary = dir.json(&format!("simulate --topology ring:6 --data {SMALL} --l2 0.01 --rounds 8000 {flags}"));
        assert!(number(&summary, "worst_node_objective") < 1.01 * number(&summary, "optimum"), "{flags}: {summary}");
    }
}

/// ln cosh(w − a): not quadratic, and symmetric about a.
struct Bowl(f64);

impl Objective for Bowl {
    fn dimension(&self) -> usize {
        1
    }

    fn smoothness(&self) -> f64 {
        1.0
    }

    fn evaluate(&self, w: &[f64], gradient: &mut [f64]) -> f64 {
        gradient[0] = (w[0] - self.0).tanh();
        (w[0] - self.0).cosh().ln()
    }
}

#[test]
fn an_objective_of_ones_own_runs_simulated_and_on_real_nodes() {
    let (centres, ring) = ([1.0, 2.0, 3.0], Topology::open("ring:3", &Default::default()).unwrap());
    for algorithm in [Algorithm::Consensus, Algorithm::ExactDiffusion, Algorithm::Tracking, Algorithm::Accelerated] {
        let (dir, mut settings) = (Dir::new(), Settings::default());
        (settings.algorithm, settings.l2, settings.rounds) = (Some(algorithm), Some(1e-3), Some(600));
        let simulated = Simulation::new(&ring, &settings).minimize(centres.map(Bowl)).unwrap().model;
        assert!((simulated.weights()[0] - 2.0).abs() < 0.01, "{algorithm}: {simulated:?}");
        let deployed = peeropt::init(&ring, free_ports(3), dir.path("")).unwrap();
        std::thread::scope(|scope| {
            for (name, centre) in deployed.names().iter().zip(centres) {
                let node =
                    Node::new(&deployed, name, Key::open(dir.path(&format!("keys/{name}.key"))).unwrap(), &settings);
                let expected = &simulated;
                scope.spawn(move || assert_eq!(node.minimize(Bowl(centre)).unwrap().model, *expected));
            }
        });
    }
}
