//! What a node's folder holds is neither lost nor passed off as new.

use crate::common::SMALL;
use crate::deployment::{Deployment, wait_for};

#[test]
fn a_finished_run_goes_on_to_the_bits_of_a_longer_one() {
    for (topology, job, short, long) in [
        ("ring:3", "--schedule every:7", "--rounds 200", "--rounds 400"),
        ("path:2", "", "--epochs 1", "--epochs 2.5"),
        ("star:2", "--algorithm sgd-sec", "--rounds 200", "--rounds 400"),
        ("path:3", "--algorithm lbfgs --secure", "--rounds 3", "--rounds 6"),
    ] {
        let mut net = Deployment::new(topology, SMALL, &format!("{job} {long}"));
        net.job = job.to_owned();
        net.start(net.nodes(), short);
        net.nodes().for_each(|node| net.ends(node, 0, &[]));
        assert_ne!(net.result(0, "model"), net.expected);
        net.start(net.nodes(), long);
        net.all_end_as_simulated();
        assert!(net.log(0).contains("resumed") && net.result(0, "summary")["stored"] == false);
        net.dir.refuses(&net.line(0, short), &["another job"]);
    }
}

#[test]
fn a_stored_result_says_so_and_fresh_sets_it_aside() {
    let mut net = Deployment::new("path:2", SMALL, "--rounds 50");
    net.start(0..2, "");
    net.all_end_as_simulated();
    net.dir.write("shards/1.svm", net.dir.read("shards/1.svm") + "1 1:3\n");
    net.dir.refuses(&net.line(1, ""), &["other data", "--fresh"]);
    net.start([0], "");
    net.ends(0, 0, &["stored result", "--fresh"]);
    assert_eq!(net.result(0, "summary")["stored"], true);
    net.start(0..2, "--fresh");
    (0..2).for_each(|node| net.ends(node, 0, &[]));
    assert_eq!(net.result(0, "summary")["rows"], 241);
    assert_eq!(net.result(0, "earlier-1/model"), net.expected);
}

#[test]
fn a_run_with_no_checkpoints_overwrites_no_other_jobs_model() {
    for first in ["", "--checkpoint-every 0"] {
        let mut net = Deployment::new("path:2", SMALL, "--rounds 50");
        for flags in [first, "--checkpoint-every 0"] {
            net.start(0..2, flags);
            net.all_end_as_simulated();
        }
        net.dir.refuses(&net.line(0, "--checkpoint-every 0 --l2 0.5"), &["another job", "--fresh"]);
        assert_eq!(net.result(0, "model"), net.expected);
    }
}

#[test]
fn a_node_that_returns_too_late_ends_in_a_minority_and_says_so() {
    for topology in ["ring:3", "path:2"] {
        let mut net = Deployment::new(topology, SMALL, "--rounds 6000");
        let flags = "--on-failure continue --peer-timeout 2 --checkpoint-every 100";
        net.start(net.nodes(), flags);
        net.wait_for_checkpoints();
        net.kill([0]);
        net.nodes().skip(1).for_each(|node| net.ends(node, 0, &[]));
        for _ in 0..2 {
            net.start([0], flags);
            net.ends(0, 3, &["minority"]);
        }
        assert!(!net.dir.path("out/0/model.json").exists() && net.dir.path("out/0/minority/model.json").exists());
    }
}

#[test]
fn long_messages_are_stored_once_beside_the_checkpoints_and_are_gone_at_the_end() {
    let mut net = Deployment::new("path:2", "synthetic:rows=40,features=300000,nonzeros=20", "--rounds 40");
    let spooled = |net: &Deployment| {
        let files = std::fs::read_dir(net.dir.path("out/0")).into_iter().flatten().flatten();
        files.filter(|file| file.file_name().to_string_lossy().starts_with("sent-")).count()
    };
    net.start(0..2, "--checkpoint-every 3");
    wait_for("two files of messages", || spooled(&net) >= 2);
    net.kill(0..2);
    // Its two vectors and at most one message, of the six or more that it holds.
    assert!(net.dir.path("out/0/checkpoint-a.bin").metadata().unwrap().len() < 4 * 2_400_000);
    net.start(0..2, "");
    net.all_end_as_simulated();
    assert!(net.log(0).contains("resumed") && !net.log(0).contains("damaged") && spooled(&net) == 0);
}
