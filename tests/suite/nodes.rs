use crate::common::{Dir, SMALL, number};
use crate::deployment::{Deployment, wait_for};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

const LONG: &str = "--rounds 6000";

fn signal(net: &Deployment, node: usize, name: &str) {
    let script = format!("kill -{name} {}", net.id(node));
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

#[test]
fn nodes_start_in_any_order_and_a_finished_one_gives_its_result_again() {
    let mut net = Deployment::new("ring:4", SMALL, "--rounds 200 --schedule every:3");
    assert_eq!(net.dir.path("keys/0.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    for node in [2, 0, 3, 1] {
        net.start([node], "");
        sleep(Duration::from_millis(200));
    }
    net.all_end_as_simulated();
    std::fs::remove_file(net.dir.path("out/2/model.json")).unwrap();
    net.start([2], "");
    net.ends(2, 0, &["resumed"]);
    assert_eq!(net.result(2, "model"), net.expected);
}

#[test]
fn killed_at_any_moment_and_restarted_nodes_end_as_simulated() {
    for (topology, job) in [("ring:4", "--rounds 2500"), ("star:3", "--rounds 2500 --algorithm sgd-sec")] {
        let mut net = Deployment::new(topology, SMALL, job);
        let flags = "--checkpoint-every 40 --peer-timeout 20";
        net.start(net.nodes(), flags);
        // The first kills fall into set-up, and they go on until the closing is over. The last node is the hub.
        for (turn, victims) in (0..400).zip([&[3][..], &[0], &[1, 2], &[0, 1, 2, 3], &[2]].iter().cycle()) {
            sleep(Duration::from_millis(if turn < 5 { 8 * turn } else { 60 + turn * 37 % 240 }));
            if net.nodes().any(|node| !net.is_running(node)) {
                assert!(turn > 5, "the run was over before it could be disturbed");
                break;
            }
            net.kill(victims.iter().copied());
            net.start(victims.iter().copied(), flags);
        }
        net.all_end_as_simulated();
        assert!(net.log(3).contains("resumed from a checkpoint"));
    }
}

#[test]
fn a_signal_checkpoints_a_damaged_checkpoint_falls_back_and_a_foreign_one_is_refused() {
    let mut net = Deployment::new("path:2", SMALL, LONG);
    net.start(0..2, "--checkpoint-every 100");
    net.wait_for_checkpoints();
    for (node, name) in [(0, "TERM"), (1, "INT")] {
        signal(&net, node, name);
        net.ends(node, 130, &["interrupted"]);
    }
    let files = ["a", "b"].map(|slot| net.dir.path(&format!("out/0/checkpoint-{slot}.bin")));
    let before = files.clone().map(|file| std::fs::read(file).unwrap());
    net.dir.refuses(&net.line(0, "--l2 0.5"), &["another job", "--l2"]);
    net.dir.refuses(&net.line(0, "").replace("shards/0", "shards/1"), &["other data"]);
    assert_eq!(files.clone().map(|file| std::fs::read(file).unwrap()), before);

    let newest = (0..2).max_by_key(|&slot| files[slot].metadata().unwrap().modified().unwrap()).unwrap();
    std::fs::write(&files[newest], &before[newest][..before[newest].len() / 2]).unwrap();
    net.start(0..2, "");
    net.all_end_as_simulated();
    assert!(net.log(0).contains("damaged") && net.log(0).contains("resumed"));
}

#[test]
fn a_neighbour_that_never_starts_is_named_by_every_other_node() {
    let mut net = Deployment::new("path:4", SMALL, "--rounds 50");
    net.start(0..3, "--peer-timeout 3");
    (0..3).for_each(|node| net.ends(node, 3, &["node `3` never answered"]));
    assert!(net.log(2).contains("waiting for a neighbour"));
    net.start(0..4, "");
    net.all_end_as_simulated();
}

/// Slow in one evaluation, for longer than the timeout.
struct Slow(std::sync::atomic::AtomicU32);

impl peeropt::Objective for Slow {
    fn dimension(&self) -> usize {
        1
    }

    fn smoothness(&self) -> f64 {
        1.0
    }

    fn evaluate(&self, w: &[f64], gradient: &mut [f64]) -> f64 {
        if self.0.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 10 {
            sleep(Duration::from_secs(6));
        }
        gradient[0] = w[0] - 1.0;
        0.5 * gradient[0] * gradient[0]
    }
}

#[test]
fn a_slow_neighbour_is_no_failure() {
    let net = Deployment::new("path:2", SMALL, "--rounds 1");
    let topology =
        peeropt::Topology::open(net.dir.path("topology.toml").to_str().unwrap(), &Default::default()).unwrap();
    let (mut settings, mut options) = (peeropt::Settings::default(), peeropt::NodeOptions::default());
    (settings.rounds, options.peer_timeout) = (Some(30), Some(2.0));
    std::thread::scope(|scope| {
        for (name, calls) in [("0", 0), ("1", 100)] {
            let key = peeropt::Key::open(net.dir.path(&format!("keys/{name}.key"))).unwrap();
            let node = peeropt::Node::new(&topology, name, key, &settings).options(options.clone());
            scope.spawn(move || assert_eq!(node.minimize(Slow(calls.into())).unwrap().summary.rounds, 30));
        }
    });
}

#[test]
fn under_continue_the_survivors_finish_with_one_model_and_say_whose_data_it_lacks() {
    let mut net = Deployment::new("ring:4", SMALL, LONG);
    net.start(0..4, "--on-failure continue --peer-timeout 2 --checkpoint-every 100");
    net.wait_for_checkpoints();
    net.kill([0]);
    for node in 1..4 {
        net.ends(node, 0, &[]);
        assert_eq!(net.result(node, "model"), net.result(1, "model"));
        assert_eq!(net.result(node, "summary")["missing_nodes"], serde_json::json!(["0"]));
        let summary = net.result(node, "summary");
        let outages = summary["outages"].as_array().unwrap();
        assert!(
            outages.len() == 2
                && outages.iter().all(|gap| gap["neighbour"] == "0" && gap["until_round"] == summary["rounds"])
        );
        let last_heard = outages.iter().map(|gap| gap["from_round"].as_u64().unwrap() - 1).max().unwrap();
        assert!(summary["rounds_heard"]["0"] == last_heard && summary["rounds_heard"]["2"] == summary["rounds"]);
        crate::common::assert_says(&summary["warnings"], &["node `0`", "much less say"]);
    }
    net.dir.refuses(&net.line(0, "--on-failure continue --algorithm tracking"), &["not sound", "sum to zero"]);
}

#[test]
fn a_different_job_or_topology_is_refused_by_setting_and_peer() {
    let mut net = Deployment::new("path:3", SMALL, "--rounds 50");
    net.start(0..2, "");
    wait_for("two nodes to meet", || net.log(0).contains("joined") && net.log(1).contains("joined"));
    net.start([2], "--l2 0.5");
    (0..3).for_each(|node| net.ends(node, 2, &["--l2", "`0.5` on node `2`"]));

    net.dir.write("other.toml", net.dir.read("topology.toml").replace("edges = [", "edges = [['0', '2'],"));
    net.start([1], "");
    net.spawn(2, net.dir.command(&net.line(2, "").replace("topology.toml", "other.toml")));
    (1..3).for_each(|node| net.ends(node, 2, &["the topology's nodes, edges or hub", "node `2`"]));
}

#[test]
fn a_stranger_is_logged_and_changes_nothing() {
    let mut net = Deployment::new("path:2", SMALL, "--rounds 300");
    let metrics = net.base_port + 2;
    net.start([1], &format!("--log-format json --metrics 127.0.0.1:{metrics}"));
    // The stranger lists its own key as node 0's.
    let (stranger, text) = (net.dir.run("keygen --out stranger.key"), net.dir.read("topology.toml"));
    let real = text.split("peer_id = \"").nth(1).unwrap().split('"').next().unwrap();
    net.dir.write("forged.toml", text.replace(real, stranger.trim()));
    let line =
        net.line(0, "--peer-timeout 3").replace("topology.toml", "forged.toml").replace("keys/0.key", "stranger.key");
    net.dir.fails(&line.replace("out/0", "out/stranger"), 3, &["never answered"]);
    let logged = |line: &str| serde_json::from_str::<serde_json::Value>(line).unwrap()["peer_id"] == stranger.trim();
    assert!(net.log(1).lines().any(logged), "{}", net.log(1));

    let (mut scrape, mut page) = (TcpStream::connect(("127.0.0.1", metrics)).unwrap(), String::new());
    scrape.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    scrape.read_to_string(&mut page).unwrap();
    assert!(
        page.contains("\npeeropt_round 0\n")
            && page.contains("\npeeropt_strangers_total ")
            && !page.contains("strangers_total 0"),
        "{page}"
    );
    net.start([0], "");
    net.all_end_as_simulated();
}

#[test]
fn names_multiaddrs_ipv6_and_nodes_that_cannot_be_reached_all_connect() {
    let mut net = Deployment::new("path:5", SMALL, "--rounds 100");
    let own = |node: u16| format!("127.0.0.1:{}", net.base_port + node);
    net.edit_topology(&own(0), &format!("/dns4/localhost/tcp/{}", net.base_port));
    // Node 1 has no address, and node 3 listens elsewhere than its address says, so each must dial both neighbours.
    net.edit_topology(&format!("address = \"{}\"", own(1)), "");
    if TcpListener::bind("[::1]:0").is_ok() {
        net.edit_topology(&own(2), &format!("[::1]:{}", net.base_port + 2));
    }
    let elsewhere = format!("--listen {}", own(5));
    net.start([0, 1, 2, 4], "");
    net.start([3], &elsewhere);
    net.all_end_as_simulated();
}

#[test]
fn a_node_refuses_a_busy_port_a_wrong_key_and_data_on_a_hub() {
    let net = Deployment::new("star:2", SMALL, "--rounds 5 --algorithm gd");
    let _taken = TcpListener::bind(("127.0.0.1", net.base_port)).unwrap();
    net.dir.fails(&net.line(0, ""), 5, &[&format!("port {} is in use", net.base_port)]);
    net.dir.refuses(&net.line(1, "").replace("keys/1", "keys/0"), &["the key of node `0`", "check --key and --name"]);
    net.dir.refuses(&net.line(2, "--data shards/0.svm"), &["a hub holds no data"]);
    net.dir.refuses("init --topology star:2 --out .", &["never overwritten"]);
}

#[cfg(target_os = "linux")]
#[test]
fn memory_stays_flat_over_many_small_rounds_and_over_large_ones() {
    for (data, rounds) in
        [(SMALL, "--rounds 100000"), ("synthetic:rows=60,features=47236,nonzeros=30", "--rounds 2000")]
    {
        let mut net = Deployment::new("path:2", data, rounds);
        net.start(0..2, "");
        let mut samples = Vec::new();
        wait_for("the run", || {
            let status = std::fs::read_to_string(format!("/proc/{}/status", net.id(0))).unwrap_or_default();
            samples.extend(
                status.split("VmRSS:").nth(1).and_then(|rest| rest.split_whitespace().next()?.parse::<f64>().ok()),
            );
            !net.is_running(0)
        });
        net.all_end_as_simulated();
        let peak = |part: &[f64]| part.iter().copied().fold(0.0, f64::max);
        let (early, late) = (peak(&samples[..samples.len() / 3]), peak(&samples[samples.len() / 3..]));
        assert!(late < 1.3 * early && late < 200_000.0, "{rounds}: {early} kB, then {late} kB");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_cluster_leaves_no_process_behind() {
    for name in ["INT", "HUP", "KILL"] {
        let dir = Dir::new();
        // Under `nohup` it would ignore SIGHUP, as it should.
        let mut cluster = Command::new("env")
            .args(["--default-signal=HUP", env!("CARGO_BIN_EXE_peeropt")])
            .args(format!("cluster --topology ring:3 --data {SMALL} --rounds 1000000000").split(' '))
            .env("TMPDIR", dir.path(""))
            .spawn()
            .unwrap();
        let children = || std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", cluster.id())).unwrap();
        wait_for("three nodes", || children().split_whitespace().count() == 3);
        let ids = children();
        let folders = || std::fs::read_dir(dir.path("")).unwrap().map(|entry| entry.unwrap().metadata().unwrap());
        assert_eq!(folders().map(|folder| folder.permissions().mode() & 0o777).collect::<Vec<_>>(), [0o700]);
        Command::new("sh").args(["-c", &format!("kill -{name} {}", cluster.id())]).status().unwrap();
        assert_eq!(cluster.wait().unwrap().code(), (name != "KILL").then_some(130));
        let alive =
            |id: &str| std::fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z "));
        wait_for("the nodes to end", || !ids.split_whitespace().any(alive));
        assert_eq!(folders().count(), 0, "after SIG{name}");
    }
}

#[test]
fn a_cluster_clears_away_the_folder_of_one_that_was_killed_and_no_other() {
    let dir = Dir::new();
    ["peeropt-cluster-dead/owner.lock", "peeropt-cluster-live/owner.lock", "other/owner.lock"]
        .iter()
        .for_each(|path| dir.write(path, ""));
    let lock = std::fs::File::open(dir.path("peeropt-cluster-live/owner.lock")).unwrap();
    lock.lock().unwrap();
    let mut cluster = dir.command(&format!("cluster --topology path:2 --data {SMALL} --rounds 5"));
    assert!(cluster.env("TMPDIR", dir.path("")).output().unwrap().status.success());
    assert_eq!(
        ["peeropt-cluster-dead", "peeropt-cluster-live", "other"].map(|name| dir.path(name).exists()),
        [false, true, true]
    );
}

#[test]
fn a_run_that_diverges_on_real_nodes_ends_them_all_with_no_model() {
    let mut net = Deployment::new("ring:3", SMALL, "--rounds 3000 --loss squared");
    assert!(number(&net.dir.read_json("last/summary.json"), "objective") < 0.5);
    net.start(0..3, "--step 50");
    (0..3).for_each(|node| net.ends(node, 4, &["diverged"]));
    assert!(!net.dir.path("out/0/model.json").exists());
}

#[test]
fn killed_in_any_round_of_newton_nodes_write_the_simulators_table() {
    let mut net = Deployment::new("path:3", "synthetic:rows=9000,features=150", "--algorithm newton --l2 0 --robust");
    let flags = "--checkpoint-every 1";
    net.start(0..3, flags);
    let written = |net: &Deployment, node| {
        ["a", "b"].map(|slot| {
            net.dir.path(&format!("out/{node}/checkpoint-{slot}.bin")).metadata().and_then(|file| file.modified()).ok()
        })
    };
    for victim in [0, 1, 2, 1, 0, 2] {
        let before = written(&net, victim);
        wait_for("a round", || written(&net, victim) != before || !net.is_running(victim));
        net.kill([victim]);
        net.start([victim], flags);
    }
    net.all_end_as_simulated();
    (0..3).for_each(|node| {
        assert_eq!(net.dir.read(&format!("out/{node}/coefficients.csv")), net.dir.read("last/coefficients.csv"))
    });
}
