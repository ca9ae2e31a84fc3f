use crate::common::{Dir, SMALL};

#[test]
fn impossible_jobs_are_refused_with_the_cause() {
    let dir = Dir::new();
    dir.write("apart.toml", "edges = [['a', 'b'], ['c', 'd']]");
    dir.write("far.toml", "hub = 'a'\nedges = [['a', 'b'], ['b', 'c']]");
    dir.write("typo.toml", "\nweigths = 'metropolis'\nedges = [['a', 'b']]");
    for (flags, words) in [
        ("apart.toml", &["disconnected", "{a, b}", "{c, d}"][..]),
        ("typo.toml", &["typo.toml", "line 2", "did you mean `weights`"]),
        ("regular:7,3", &["must be even"]),
        ("regular:4,4", &["below the number of nodes"]),
        ("rnig:4", &["did you mean `ring:M`"]),
        ("complete:900000", &["above the limit"]),
        ("ring:8 --weights max-degree-strict", &["eigenvalue −1", "max-degree"]),
        ("ring:241", &["more nodes (241) than rows (240)"]),
        ("ring:4 --step inverse --l2 0", &["--step inverse", "--l2"]),
        ("ring:4 --l2 -1", &["--l2 is -1"]),
        ("ring:4 --l2 NaN", &["--l2 is NaN"]),
        ("ring:4 --rounds 5 --epochs 5", &["not both"]),
        ("ring:4 --lag-window 5", &["consensus would ignore --lag-window", "lag-wk"]),
        ("ring:4 --l1 0.1", &["would ignore --l1", "exact-diffusion"]),
        ("ring:4 --label y", &["--label is for tables"]),
        ("ring:4 --algorithm lag-wk", &["has none", "star:M", "consensus"]),
        ("far.toml --algorithm gd", &["`a` is not joined to c", "consensus"]),
        ("star:4 --algorithm lag-ps --loss hinge", &["smooth", "squared-hinge", "sgd"]),
        ("star:4 --algorithm gd --schedule every:2", &["would ignore --schedule"]),
        ("ring:4 --algorithm accelerated --l2 0", &["--l2", "exact-diffusion"]),
        ("ring:4 --target-gap 1e-3 --eval-every 0", &["--target-gap needs"]),
    ] {
        dir.refuses(&format!("simulate --data {SMALL} --topology {flags}"), words);
    }
}

#[test]
fn a_job_file_is_lenient_in_form_and_names_its_typos() {
    let dir = Dir::new();
    let expected = dir.model(&format!(
        "simulate --topology ring:4 --data {SMALL} --loss squared-hinge --l2 0.001 --rounds 100 --batch 2"
    ));
    let job = format!(
        "\u{feff}Topology = ' RING:4 '\r\ndata = '{SMALL}'\r\n\r\nLOSS = 'Squared_Hinge'\r\nl2 = '1e-3'\r\nepochs = 7\r\nbatch = 2\r\nseed = 0.0"
    );
    dir.write("job.toml", job);
    assert_eq!(dir.model("simulate --job job.toml --rounds 100"), expected);
    for (text, words) in [
        ("l2 = 1\nrouns = 5", &["job.toml", "line 2", "did you mean `rounds`"][..]),
        ("loss = 'hing'", &["line 1", "did you mean `hinge`"]),
        ("\n\nl2 = -1", &["line 3", "l2"]),
        ("format = 99", &["format 99", "upgrade"]),
    ] {
        dir.write("job.toml", text);
        dir.refuses("simulate --job job.toml", words);
    }
}

#[test]
fn a_diverging_step_exits_4_and_writes_no_model() {
    let dir = Dir::new();
    for flags in ["ring:4 --rounds 3000", "ring:4 --rounds 8", "star:4 --algorithm gd-sec", "ring:4 --compress qsgd:4"]
    {
        dir.fails(
            &format!("simulate --data {SMALL} --loss squared --step 50 --out out --topology {flags}"),
            4,
            &["diverged", "--step"],
        );
        assert!(!dir.path("out/model.json").exists());
    }
}

#[test]
fn a_folder_must_match_the_nodes() {
    let dir = Dir::new();
    dir.run(&format!("split --topology ring:4 --data {SMALL} --out shards"));
    dir.refuses("simulate --topology ring:5 --data shards", &["no shard for node 4"]);
    dir.refuses("simulate --topology ring:3 --data shards", &["3.svm", "left out"]);
    dir.refuses("split --topology ring:2 --data shards/0.svm --out shards", &["overwrite"]);
}
