//! Files of each released format, which every later release must open. They are never regenerated.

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
    fixtures_of(1)
}

fn fixtures_of(format: u32) -> Dir {
    let dir = Dir::new();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}")), &dir.path(""));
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
    let expected = dir.model("simulate --topology topology.toml --data shards --job long.toml --penalize-intercept");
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

#[test]
fn the_checkpoints_of_every_method_and_codec_resume_to_their_models() {
    let dir = fixtures();
    let port = free_ports(3);
    for family in ["graph", "hub"] {
        let file = format!("resume/{family}/topology.toml");
        let moved =
            |text: String, node: u16| text.replace(&format!(":{}\"", 7401 + node), &format!(":0{}\"", port + node));
        dir.write(&file, (0..3).fold(dir.read(&file), moved));
    }
    for line in dir.read("resume/cases.txt").lines() {
        let (case, flags) = line.split_once(' ').unwrap();
        let (family, kind) = case.split_once('-').unwrap().0.split_once('/').unwrap();
        let (net, expected) = (format!("resume/{family}"), dir.read(&format!("resume/{case}/model.json")));
        std::thread::scope(|scope| {
            for name in ["0", "1", if family == "hub" { "hub" } else { "2" }] {
                let extension = if kind == "table" { "csv" } else { "svm" };
                let data =
                    if name == "hub" { String::new() } else { format!("--data {net}/{kind}/{name}.{extension}") };
                let line = format!(
                    "node --topology {net}/topology.toml --name {name} --key {net}/keys/{name}.key {data} --out resume/{case}/{name} {flags}"
                );
                let (dir, expected) = (&dir, &expected);
                scope.spawn(move || {
                    dir.fails(&line, 0, &["resumed from a checkpoint"]);
                    assert_eq!(dir.read(&format!("resume/{case}/{name}/model.json")), *expected, "{case}");
                });
            }
        });
        let flags = flags.replace("--on-failure continue", "");
        dir.run(&format!(
            "simulate --topology {net}/topology.toml --data {net}/{kind} {flags} --penalize-intercept --out again"
        ));
        assert_eq!(dir.read("again/model.json"), expected, "{case}");
    }
}

#[test]
fn a_job_file_of_format_1_finds_its_checkpoints_in_the_default_folder() {
    let dir = fixtures();
    let port = free_ports(2);
    dir.write(
        "topology.toml",
        dir.read("topology.toml").replace(":7401", &format!(":{port}")).replace(":7402", &format!(":{}", port + 1)),
    );
    dir.write("long.toml", format!("format = 1\n{}", dir.read("long.toml")));
    let expected = dir.model("simulate --topology topology.toml --data shards --job long.toml");
    std::thread::scope(|scope| {
        // As the first release named them.
        for (name, folder) in [("0", "peeropt-out/0-fcec46a33a36"), ("1", "peeropt-out/1-e39d02c74659")] {
            copy(&dir.path(&format!("nodes/{name}")), &dir.path(folder));
            let (dir, expected) = (&dir, &expected);
            scope.spawn(move || {
                let line = format!("node --topology topology.toml --name {name} --key keys/{name}.key --data shards/{name}.csv --job long.toml");
                (0..2).for_each(|_| dir.fails(&line, 0, &["resumed from a checkpoint"]));
                assert_eq!(dir.read_json(&format!("{folder}/model.json")), *expected);
            });
        }
    });
}

#[test]
fn the_files_of_format_2_open_and_its_masked_run_resumes_through_its_relay() {
    let dir = fixtures_of(2);
    dir.write("topology.toml", dir.read("topology.toml").replace(":7400", &format!(":{}", free_ports(1))));
    let mut relay = dir.command("relay --topology topology.toml --key relay.key").spawn().unwrap();
    let node = |name| {
        let line = format!(
            "node --topology topology.toml --job job.toml --name {name} --key keys/{name}.key --data shards/{name}.csv --out nodes/{name}"
        );
        dir.command(&format!("{line} --peer-timeout 30")).output().unwrap()
    };
    let outputs = std::thread::scope(|scope| {
        [0, 1, 2].map(|name| scope.spawn(move || node(name))).map(|thread| thread.join().unwrap())
    });
    relay.kill().and_then(|()| relay.wait()).unwrap();
    for (name, output) in outputs.iter().enumerate() {
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && log.contains("resumed from a checkpoint"), "{log}");
        for file in ["model.json", "coefficients.csv"] {
            assert_eq!(dir.read(&format!("nodes/{name}/{file}")), dir.read(&format!("run/{file}")));
        }
    }
    dir.run("report run");
    assert_eq!(dir.json("predict --model run --data shards/0.csv")["rows"], 30);
    let directed = "simulate --topology directed.toml --data shards --label visits --exposure years --algorithm push-sum --rounds 50";
    assert_eq!(dir.model(directed), dir.read_json("directed-model.json"));
}

/// The study of format 2, on ports that are free.
fn study() -> Dir {
    let dir = Dir::new();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-2/study"), &dir.path(""));
    let port = free_ports(3);
    let moved = |text: String, node: u16| text.replace(&format!(":{}\"", 7401 + node), &format!(":0{}\"", port + node));
    dir.write("topology.toml", (0..3).fold(dir.read("topology.toml"), moved));
    dir
}

/// Runs the study's three nodes on the checkpoints under `folder`.
fn resume_study(dir: &Dir, folder: &str, flags: &str) {
    end_study(dir, folder, flags, 0, &["resumed from a checkpoint"]);
}

fn end_study(dir: &Dir, folder: &str, flags: &str, code: i32, words: &[&str]) {
    let format = if dir.path("shards/0.csv").exists() { "csv" } else { "parquet" };
    std::thread::scope(|scope| {
        for name in 0..3 {
            let line = format!(
                "node --topology topology.toml --name {name} --key keys/{name}.key --data shards/{name}.{format} --out {folder}/{name} --peer-timeout 30 {flags}"
            );
            scope.spawn(move || dir.fails(&line, code, words));
        }
    });
}

#[test]
fn runs_over_the_tree_that_format_2_stopped_midway_end_in_their_files() {
    let dir = study();
    for line in dir.read("stopped/cases.txt").lines() {
        let (case, flags) = line.split_once(' ').unwrap();
        resume_study(&dir, &format!("stopped/{case}"), &format!("{flags} --audit {case}.jsonl"));
        assert_eq!(dir.read(&format!("{case}.jsonl")).contains("public-keys"), case.starts_with("masked"), "new keys");
        for (name, file) in (0..3).flat_map(|name| [(name, "model.json"), (name, "coefficients.csv")]) {
            assert_eq!(
                dir.read(&format!("stopped/{case}/{name}/{file}")),
                dir.read(&format!("stopped/{case}/{file}")),
                "{case}"
            );
        }
    }
}

#[test]
fn a_masked_run_of_format_3_resumes_under_the_policy_that_approved_it() {
    let dir = study();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-3"), &dir.path(""));
    resume_study(&dir, "nodes", "--job job.toml --policy policy.toml");
    assert_eq!(dir.read_json("nodes/2/model.json"), dir.read_json("model.json"));

    let model = dir.read_json("model.json");
    let weights = crate::common::weights(&model);
    dir.write("new.csv", "age,bmi,ward\n50,25,north\n");
    let rate = (50.0 * weights[0] + 25.0 * weights[1] + weights[3] + number(&model, "intercept")).exp();
    dir.run("predict --model model.json --data new.csv --out predicted.csv");
    assert_close(&[dir.read_csv("predicted.csv")[0]["prediction"].parse().unwrap()], &[rate], 1e-12, "the rate");
}

#[test]
fn a_model_of_format_3_with_a_formula_predicts_as_coxph_does() {
    let dir = Dir::new();
    dir.write("new.csv", "age,bmi,ward,stay\n50,25,north,9\n90,31,east,3\n");
    dir.run("predict --model @/tests/fixtures/format-3/cox-model.json --data new.csv --out predicted.csv");
    let scores: Vec<f64> = dir.read_csv("predicted.csv").iter().map(|row| row["prediction"].parse().unwrap()).collect();
    assert_close(&scores, &[5.264403034, 6.311220979], 1e-9, "the log hazard ratios");
}

#[test]
fn a_study_of_format_3_keeps_its_entries_when_one_is_added() {
    let dir = study();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-3"), &dir.path(""));
    dir.run("report study/0");
    assert!(dir.read("study/0/report.html").contains("smoker"));
    let added = "\n[[model]]\nname = 'older'\nformula = 'event ~ smoker'\nwhere = 'age > 45'\n";
    dir.write("study.toml", dir.read("study.toml") + added);
    end_study(&dir, "study", "--job study.toml", 6, &["1 of the study's 4 entries: `separated`"]);
    let entries = dir.read_json("study/1/study.json")["entries"].clone();
    assert_eq!([0, 1].map(|entry| entries[entry]["kept"].clone()), [true, true]);
}

#[test]
fn checkpoints_of_format_2_know_a_parquet_file_by_its_values() {
    let dir = study();
    std::fs::remove_dir_all(dir.path("shards")).unwrap();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-2/parquet"), &dir.path(""));
    let job = "--columns age,dose --label event --algorithm exact-diffusion";
    for rounds in [40, 60] {
        resume_study(&dir, "nodes", &format!("{job} --rounds {rounds}"));
    }
    let simulated = dir.model(&format!("simulate --topology topology.toml --data shards {job} --rounds 60"));
    assert_eq!(dir.read_json("nodes/2/model.json"), simulated);
}

#[test]
fn a_finished_run_of_format_2_gives_its_result_again_and_can_be_extended() {
    let dir = study();
    let stored = dir.read_json("finished/0/model.json");
    dir.run("report finished/1");
    let simulate = "simulate --topology topology.toml --data shards";
    assert_eq!(dir.model(&format!("{simulate} --job finished/0/job.toml")), stored);
    resume_study(&dir, "finished", "--job finished.toml");
    assert_eq!(dir.read_json("finished/2/summary.json")["stored"], true);
    assert_eq!(dir.read_json("finished/2/model.json"), stored);
    resume_study(&dir, "finished", "--job finished.toml --rounds 300");
    assert_eq!(
        dir.read_json("finished/2/model.json"),
        dir.model(&format!("{simulate} --job finished.toml --rounds 300"))
    );
}

#[test]
fn a_sweeps_folder_of_format_2_gives_its_report_and_its_results() {
    let dir = study();
    dir.run("report sweep");
    assert!(dir.read("sweep/report.html").contains("exact-diffusion"));
    // Its runs are done again, since their keys could stand for another job.
    let objectives =
        || dir.read_csv("sweep/results.csv").iter().map(|row| row["objective_mean"].clone()).collect::<Vec<_>>();
    let before = objectives();
    assert_eq!(dir.json("sweep sweep.toml --out sweep")["resumed"], 0);
    assert_eq!(objectives(), before);
}

#[test]
fn only_a_job_file_of_format_1_finds_a_wide_models_step_as_that_release_did() {
    let dir = Dir::new();
    dir.write("first.toml", "format = 1");
    let job = "--topology star:3 --data synthetic:rows=200,features=3000,nonzeros=20 --algorithm gd --rounds 3";
    let (plain, _) = dir.train(&format!("simulate {job}"));
    let (typed, _) = dir.train(&format!("simulate {job} --penalize-intercept --keep-ids"));
    let (first, model) = dir.train(&format!("simulate {job} --job first.toml"));
    assert_eq!(typed["settings"]["step"], plain["settings"]["step"]);
    assert_ne!(first["settings"]["step"], plain["settings"]["step"]);
    assert!(number(&first, "setup_bytes") > 2.0 * number(&plain, "setup_bytes"));
    assert_eq!(dir.model("simulate --job last/job.toml"), model);
    assert_eq!(dir.model(&format!("cluster {job} --job first.toml")), model);
}

#[test]
fn a_file_from_a_later_release_is_refused_as_that() {
    let dir = fixtures();
    let node =
        "node --topology topology.toml --name 0 --key keys/0.key --data shards/0.csv --job long.toml --out nodes/0";
    let port = free_ports(1);
    dir.write("topology.toml", dir.read("topology.toml").replace(":7401", &format!(":{port}")));
    for (file, line) in [
        ("run/model.json", "predict --model run --data table.csv"),
        ("run/summary.json", "report run"),
        ("run/job.toml", "simulate --job run/job.toml"),
        ("sweep/sweep.json", "report sweep"),
        ("keys/0.key", node),
        ("topology.toml", node),
    ] {
        let text = dir.read(file);
        dir.write(file, text.replace("\"format\": 1", "\"format\": 99").replace("format = 1", "format = 99"));
        dir.refuses(line, &[file, "format 99", "later release"]);
        dir.write(file, text);
    }
    let mut checkpoint = [&b"peeropt checkpoint\n"[..], &99u32.to_le_bytes(), b"anything"].concat();
    checkpoint.extend(crc32fast::hash(&checkpoint).to_le_bytes());
    dir.write("nodes/0/checkpoint-a.bin", checkpoint);
    dir.refuses(node, &["checkpoint has format 99", "later release"]);
}
