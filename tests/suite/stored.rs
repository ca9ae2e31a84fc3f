//! Files of format 1, which every later release must open. They are never regenerated.

use crate::common::{Dir, assert_close, number};
use crate::deployment::free_ports;
use std::path::Path;

fn copy(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => _ = std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap(),
        }
    }
}

fn fixtures() -> Dir {
    let dir = Dir::new();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1"), &dir.path(""));
    dir
}

#[test]
fn models_predict_as_their_numbers_say() {
    let dir = fixtures();
    let model = dir.read_json("run/model.json");
    dir.write("new.csv", "size,city\n2,Oslo\n");
    let weight = |place: usize| model["weights"][place].as_f64().unwrap();
    let chance = 1.0 / (1.0 + (-(2.0 * weight(0) + weight(2) + number(&model, "intercept"))).exp());
    let predicted = dir.run("predict --model run/model.json --data new.csv");
    assert_close(&[predicted.trim().rsplit(',').next().unwrap().parse().unwrap()], &[chance], 1e-12, "table");
    assert_eq!(dir.json("predict --model classes-model.json --data classes.svm")["accuracy"], 1.0);
}

#[test]
fn jobs_give_their_models_again_and_results_their_reports() {
    let dir = fixtures();
    assert_eq!(dir.model("simulate --job run/job.toml"), dir.read_json("run/model.json"));
    for folder in ["run", "sweep"] {
        dir.run(&format!("report {folder}"));
        assert!(dir.read(&format!("{folder}/report.html")).contains("<svg"));
    }
    assert_eq!(dir.json("sweep sweep.toml --out again")["runs"], 2);
}

#[test]
fn checkpoints_keys_and_topology_files_resume_to_the_simulators_model() {
    let dir = fixtures();
    let port = free_ports(2);
    dir.write(
        "topology.toml",
        dir.read("topology.toml").replace(":7401", &format!(":{port}")).replace(":7402", &format!(":{}", port + 1)),
    );
    let expected = dir.model("simulate --topology topology.toml --data shards --job long.toml");
    std::thread::scope(|scope| {
        for name in ["0", "1"] {
            let (dir, expected) = (&dir, &expected);
            scope.spawn(move || {
                let line = format!("node --topology topology.toml --name {name} --key keys/{name}.key --data shards/{name}.csv --job long.toml --out nodes/{name}");
                dir.fails(&line, 0, &["resumed from a checkpoint"]);
                assert_eq!(dir.read_json(&format!("nodes/{name}/model.json")), *expected);
            });
        }
    });
}
