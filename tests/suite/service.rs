//! What an operator meets: a relay, idle connections, late and slow sites, and a machine that runs out of things.

use crate::common::{Dir, SMALL, number};
use crate::deployment::{Deployment, wait_for};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread::sleep;
use std::time::Duration;

#[test]
fn nodes_with_no_address_meet_through_a_relay_that_is_killed_on_the_way() {
    let mut net = Deployment::new("ring:3", "synthetic:rows=90,features=3000,nonzeros=9", "--rounds 1500");
    let relay = net.name_a_relay();
    net.start(0..3, "--checkpoint-every 100");
    net.start_relay();
    net.wait_for_checkpoints();
    net.kill([relay, 1]);
    assert!(net.is_running(0), "the run was over before it could be disturbed");
    net.start([1], "");
    net.start_relay();
    net.all_end_as_simulated();

    // The stranger lists its own key as node 0's.
    let stranger = net.dir.run("keygen --out stranger.key");
    let text = net.dir.read("topology.toml");
    net.edit_topology(text.split("peer_id = \"").nth(1).unwrap().split('"').next().unwrap(), stranger.trim());
    let line = net.line(0, "--peer-timeout 2").replace("keys/0.key", "stranger.key").replace("out/0", "out/stranger");
    net.dir.fails(&line, 3, &["never answered"]);
    assert!(net.log(relay).contains("refused a stranger"));
}

#[test]
fn init_writes_a_relay_and_an_address_keeps_its_family() {
    let dir = Dir::new();
    dir.run("init --topology ring:3 --relay /dns6/relay.example/tcp/7400 --out net");
    let text = dir.read("net/topology.toml");
    assert!(text.contains("/dns6/relay.example/tcp/7400") && text.matches("address").count() == 1, "{text}");
    dir.refuses("relay --topology net/topology.toml --key net/keys/0.key", &["the relay's"]);

    let mut net = Deployment::new("path:2", SMALL, "--rounds 5");
    net.edit_topology(&format!("address = \"127.0.0.1:{}\"", net.base_port + 1), "");
    net.start([0], "");
    wait_for("node 0", || net.log(0).contains("started"));
    net.edit_topology(&format!("127.0.0.1:{}", net.base_port), &format!("/dns6/localhost/tcp/{}", net.base_port));
    net.dir.fails(&net.line(1, "--peer-timeout 1"), 3, &["never answered"]);
    net.edit_topology("dns6", "dns4");
    net.start([1], "");
    net.all_end_as_simulated();
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_and_too_many_files_exit_5_and_the_last_error_is_json() {
    let mut net = Deployment::new("path:2", SMALL, "--rounds 5");
    net.dir.fails(&format!("generate --data {SMALL} --out /dev/full"), 5, &["No space left"]);
    for files in [4, 6, 7] {
        net.spawn(0, net.limited(0, files, "--log-format json --peer-timeout 2"));
        net.ends(0, 5, &["open files"]);
    }
    let lines: Vec<serde_json::Value> = net.log(0).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.last().is_some_and(|last| last["level"] == "ERROR" && last["exit_code"] == 5));
}

#[test]
fn idle_connections_lock_out_no_neighbour_and_no_scrape() {
    let mut net = Deployment::new("path:2", SMALL, "--rounds 300");
    net.edit_topology(&format!("address = \"127.0.0.1:{}\"", net.base_port + 1), "");
    let metrics = net.base_port + 2;
    net.spawn(0, net.limited(0, 128, &format!("--metrics 127.0.0.1:{metrics}")));
    wait_for("the metrics", || TcpStream::connect(("127.0.0.1", metrics)).is_ok());
    let idle = |port, count| (0..count).map(|_| TcpStream::connect(("127.0.0.1", port)).unwrap()).collect::<Vec<_>>();
    let _held = [idle(net.base_port, 300), idle(metrics, 60)];

    // Idle connections that were waited out would outlast both timeouts.
    let mut scrape = TcpStream::connect(("127.0.0.1", metrics)).unwrap();
    scrape.set_read_timeout(Some(Duration::from_secs(4))).unwrap();
    scrape.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    assert!(scrape.read_to_string(&mut String::new()).unwrap() > 100);
    net.start([1], "--peer-timeout 8");
    net.all_end_as_simulated();
}

#[test]
fn a_site_may_start_late_and_load_slowly() {
    let mut net = Deployment::new("path:2", SMALL, "--rounds 50");
    net.dir.fails(&net.line(0, "--start-timeout 0.5"), 3, &["never answered", "--start-timeout"]);
    let rows = net.dir.read("shards/1.svm");
    std::fs::remove_file(net.dir.path("shards/1.svm")).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(net.dir.path("shards/1.svm")).status().unwrap().success());
    net.start([0], "--peer-timeout 2 --start-timeout 4");
    sleep(Duration::from_millis(2500));
    net.start([1], "");
    sleep(Duration::from_secs(5));
    net.dir.write("shards/1.svm", rows);
    net.all_end_as_simulated();
    assert!(net.log(0).contains("loading its data"));
}

#[test]
fn a_site_that_is_still_loading_hears_that_its_neighbour_has_refused_the_job() {
    let mut net = Deployment::new("path:2", SMALL, "--rounds 50");
    let rows = net.dir.read("shards/1.svm");
    std::fs::remove_file(net.dir.path("shards/1.svm")).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(net.dir.path("shards/1.svm")).status().unwrap().success());
    net.start([1], "--start-timeout 20");
    net.start([0], "--require-secure");
    net.ends(0, 2, &["requires --secure"]);
    net.dir.write("shards/1.svm", rows);
    net.ends(1, 2, &["node `0` refuses this job"]);
}

#[test]
fn the_others_learn_that_a_sites_data_was_refused_and_not_its_cells() {
    let mut net = Deployment::new("path:3", SMALL, "--rounds 50");
    let table = |cell: &str| format!("x,y\n{}{cell},1\n", "1.5,0\n2.5,1\n3.5,0\n".repeat(9));
    for (sound, faulty) in
        [("1 1:2\n-1 1:1\n".to_owned(), "1 1:2\n-1 1:Jones\n".to_owned()), (table("4"), table("Jones"))]
    {
        for (node, rows) in [&sound, &sound, &faulty].into_iter().enumerate() {
            net.dir.write(&format!("private-{node}"), rows);
            net.spawn(
                node,
                net.dir.command(&net.line(node, "").replace(&format!("shards/{node}.svm"), &format!("private-{node}"))),
            );
            wait_for("the nodes to meet", || node != 1 || net.log(1).contains("joined"));
        }
        net.ends(2, 2, &["Jones", "private-2"]);
        for node in 0..2 {
            net.ends(node, 2, &["node `2`: its data was refused"]);
            assert!(!net.log(node).contains("Jones") && !net.log(node).contains("private-2"), "{}", net.log(node));
        }
        (0..3).for_each(|node| net.dir.write(&format!("{node}.log"), ""));
    }
}

#[test]
fn two_nodes_with_one_key_are_told_so() {
    let mut net = Deployment::new("path:3", SMALL, "--rounds 50");
    net.start([0, 1], "");
    wait_for("the nodes to meet", || net.log(1).contains("joined"));
    let twin = net.line(0, &format!("--listen 127.0.0.1:{}", net.base_port + 3)).replace("out/0", "out/twin");
    net.spawn(3, net.dir.command(&twin));
    wait_for("the warning", || {
        [0, 1, 3].iter().any(|&node| net.log(node).contains("process") && net.log(node).contains("key"))
    });

    let text = net.dir.read("topology.toml");
    let ids: Vec<&str> = text.lines().filter(|line| line.starts_with("peer_id")).collect();
    net.edit_topology(ids[2], ids[0]);
    net.dir.refuses(&net.line(2, "").replace("keys/2", "keys/0"), &["node `0` and node `2` have the same peer_id"]);
}

#[test]
fn set_up_sends_few_wide_vectors_and_finds_nearly_the_exact_step() {
    let dir = Dir::new();
    for (data, split) in [("rho2=0.01", "random"), ("rho2=0.2", "by-label"), ("rho2=0.003", "by-label")] {
        let job = format!(
            "simulate --topology star:6 --data synthetic:rows=1200,features=50000,nonzeros=40,{data} --split {split} --algorithm gd --rounds 1 --eval-every 0"
        );
        // A job of format 1 keeps the step that every digit of Lanczos gives.
        dir.write("first.toml", "format = 1");
        let [cheap, exact] = ["", "--job first.toml"].map(|flags| dir.json(&format!("{job} {flags}")));
        assert!(
            number(&cheap, "setup_bytes") < 6.0 * 2.0 * 7.0 * 400_000.0
                && number(&exact, "setup_bytes") > number(&cheap, "setup_bytes")
        );
        let step = |summary: &serde_json::Value| {
            summary["settings"]["step"].to_string().trim_matches('"').parse::<f64>().unwrap()
        };
        assert!(
            (0.85..1.1).contains(&(step(&cheap) / step(&exact))),
            "{data}: {} against {}",
            step(&cheap),
            step(&exact)
        );
    }
}
