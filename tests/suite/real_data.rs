//! Results on public data sets, against values that were computed with other tools.

use crate::cluster::assert_same;
use crate::common::{Dir, number};
use crate::deployment::Deployment;
use crate::secure::assert_masks_lose_nothing;
use crate::tree::{assert_digits, terms};

const DATA: &str = "@/../shared/data";

#[test]
#[ignore = "needs ../shared/data"]
fn default_consensus_comes_within_a_percent_of_known_optima() {
    let dir = Dir::new();
    for (job, optimum, digits, within) in [
        ("a9a.svm.gz --loss logistic --l2 1e-4 --epochs 20", 0.32450692471, 1e-8, 0.005),
        ("a9a.svm.gz --loss logistic --l2 1e-4", 0.32450692471, 1e-8, 0.01),
        ("a9a.svm.gz --loss hinge --l2 1e-4", 0.351762, 1e-4, 0.01),
        ("w8a.svm.gz --loss logistic --l2 1e-4", 0.14239859065, 1e-8, 0.01),
        ("covtype-zscore-50k.svm.gz --loss hinge --l2 1e-6 --scale unit-rows", 0.584091, 1e-4, 0.01),
        ("reuters.svm.gz --loss logistic --l2 1e-4 --scale unit-rows", 0.12305070970, 1e-8, 0.01),
    ] {
        let summary = dir.json(&format!("simulate --topology regular:16,4 --data {DATA}/libsvm/{job}"));
        assert!(
            (number(&summary, "optimum") - optimum).abs() < digits && number(&summary, "optimum_error_bound") < digits,
            "{job}"
        );
        assert!(number(&summary, "objective") < optimum * (1.0 + within), "{job}: {}", summary["objective"]);
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn all_three_drivers_agree_on_a9a_and_on_long_vectors() {
    let schedules = ["always", "every:10", "random:0.2", "diminishing:1,0.5"]
        .map(|schedule| ("a9a", format!("--rounds 300 --schedule {schedule}")));
    for (data, job) in schedules.into_iter().chain([("rcv1-1000", "--rounds 15".into())]) {
        let data = format!("{DATA}/libsvm/{data}.svm.gz");
        let mut net = Deployment::new("regular:8,4", &data, &job);
        assert_same(&net.dir, &format!("--topology regular:8,4 --data {data} {job}"));
        net.start(net.nodes().rev(), "--kernel portable");
        net.all_end_as_simulated();
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn lag_needs_the_known_numbers_of_uploads() {
    let dir = Dir::new();
    let sets = [
        ("linear --loss squared --l2 0".to_owned(), 1173.0, 1672.693531105448, [5265.0, 1750.0, 5269.0, 460.0]),
        (
            format!("logistic --loss logistic --l2 {}", 0.009 / 2313.0),
            2313.0,
            1328.8372386381575,
            [4905.0, 1992.0, 4909.0, 420.0],
        ),
    ];
    for (set, rows, smoothness, [gd, by_hub, cyclic, most_by_worker]) in sets {
        let job = format!("--topology star:9 --data {DATA}/lag/{set}");
        let uploads = |flags: String| {
            number(&dir.json(&format!("simulate {job} --target-gap {} --algorithm {flags}", 1e-8 / rows)), "uploads")
        };
        let step = rows / smoothness;
        for (method, step, expected) in [("gd", step, gd), ("lag-ps", step, by_hub), ("cyclic-iag", step / 9.0, cyclic)]
        {
            assert!((uploads(format!("{method} --step {step}")) / expected - 1.0).abs() < 0.01, "{method} on {set}");
        }
        assert!(uploads(format!("lag-wk --step {step}")) <= most_by_worker);
        assert!(10.0 * uploads("lag-wk".into()) <= uploads("gd".into()));
        for method in ["gd", "sgd", "lag-wk", "lag-ps", "cyclic-iag", "sampled-iag"] {
            assert_same(&dir, &format!("{job} --algorithm {method} --rounds 200"));
        }
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn rho2_and_lambda2_match_known_values() {
    let dir = Dir::new();
    let sets = "a9a.svm.gz 0.4528 w8a.svm.gz 0.1310 w4a.svm 0.1295 covtype.svm.gz 0.8908 covtype-zscore-50k.svm.gz 0.2088 sms-spam-tfidf.svm 0.0107 \
                rcv1-1000.svm.gz 0.0246 reuters.svm.gz 0.0570 mnist-2000.svm.gz 0.41 mnist-6000.svm.gz 0.41 dna.svm 0.2646 \
                colon-cancer.svm.gz 0.1449 cadata.svm.gz 0.9679 heart_scale.svm 0.3260";
    for [file, expected] in sets.split_whitespace().collect::<Vec<_>>().as_chunks().0 {
        let found = number(&dir.json(&format!("inspect --data {DATA}/libsvm/{file}")), "rho2");
        assert_eq!(format!("{found:.*}", expected.len() - 2), *expected, "{file}");
    }
    for (file, nodes, edges, lambda2) in [
        ("Abilene.graphml", 11, 14, 0.91904860),
        ("Geant2012.gml", 40, 61, 0.98731760),
        ("karate.gml", 34, 78, 0.97397082),
    ] {
        let facts = dir.json(&format!("topology inspect {DATA}/formats/{file}"));
        assert!(
            facts["nodes"] == nodes && facts["edges"] == edges && (number(&facts, "lambda2") - lambda2).abs() < 1e-8,
            "{file}"
        );
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn files_from_the_wild_are_read_or_rightly_refused() {
    let dir = Dir::new();
    dir.refuses(&format!("topology inspect {DATA}/formats/CA-GrQc.txt"), &["5242 nodes", "355 parts"]);
    dir.refuses(&format!("topology inspect {DATA}/formats/unix.dot"), &["directed"]);
    assert_eq!(dir.json(&format!("topology inspect {DATA}/formats/unix.dot --undirected"))["nodes"], 41);
    dir.refuses(&format!("inspect --data {DATA}/formats/svmlight_multilabel.txt"), &["line 2", "multi-label"]);
    let found = dir.json(&format!("inspect --data {DATA}/formats/svmlight_classification.txt"));
    assert!(found["rows"] == 6 && found["features"] == 21 && found["empty_rows"] == 2);
    assert!(number(&dir.json(&format!("inspect --data {DATA}/formats/ultra_qid.txt")), "rows") > 0.0);
    let trained =
        |file: &str| dir.model(&format!("simulate --topology ring:4 --data {DATA}/{file}"))["weights"].clone();
    assert_eq!(trained("formats/heart_zero_based.svm"), trained("libsvm/heart_scale.svm"));

    let adult = dir.json(&format!(
        "simulate --topology regular:8,4 --data {DATA}/tables/adult-train.csv.gz --test {DATA}/tables/adult-test.csv.gz"
    ));
    assert!(number(&adult["test"], "accuracy") >= 0.845 && adult["test"]["notes"].to_string().contains("full stop"));
    for (file, loss) in
        [("tables/abalone.csv", "squared"), ("tables/ionosphere.csv", "logistic"), ("libsvm/dna.svm", "softmax")]
    {
        let summary = dir.json(&format!("simulate --topology ring:4 --data {DATA}/{file}"));
        assert!(
            summary["settings"]["loss"] == loss && number(&summary, "gap") < 0.03 * number(&summary, "optimum"),
            "{file}"
        );
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn gd_sec_keeps_the_rounds_of_gd_in_a_fraction_of_the_bytes() {
    let dir = Dir::new();
    let paper = dir.json(&format!(
        "simulate --topology star:5 --data {DATA}/libsvm/mnist-2000.svm.gz --features 784 --loss squared --l2 5e-4 --split contiguous \
         --algorithm gd-sec --sec-threshold 800 --target-gap 5.4e-3 --eval-every 100"
    ));
    assert!((number(&paper, "rounds") / 50_200.0 - 1.0).abs() < 0.02);
    let dense = number(&paper, "rounds") * 5.0 * 784.0 * 4.0;
    assert!(number(&paper, "uplink_bytes") < 0.008 * dense && number(&paper, "payload_bytes") < 0.05 * 2.0 * dense);
    for data in ["mnist-2000.svm.gz --loss squared", "a9a.svm.gz", "w4a.svm", "colon-cancer.svm.gz"] {
        let job = format!("simulate --topology star:5 --data {DATA}/libsvm/{data}");
        let gap = number(&dir.json(&format!("{job} --algorithm gd --rounds 1000")), "gap");
        let summary = dir.json(&format!("{job} --algorithm gd-sec --rounds 1100 --target-gap {gap} --eval-every 10"));
        assert!(summary["stop_reason"] == "target-gap" && number(&summary, "uplink_saved") >= 0.8, "{data}");
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn cer_learns_with_error_feedback_and_barely_as_printed() {
    let run = |flags: &str| {
        Dir::new().json(&format!("simulate --topology star:4 --data {DATA}/libsvm/a9a.svm.gz --l2 1e-4 --batch 32 --rounds 8000 --algorithm cer {flags}"))
    };
    let summary = run("");
    assert!(
        number(&summary, "objective") <= 0.329
            && number(&summary, "uplink_bytes") <= 40.0 * number(&summary, "uploads")
    );
    // An untrained model is at ln 2 = 0.693, and NumPy's run of the printed algorithm ends at 0.687.
    let gain = std::f64::consts::LN_2 - number(&run("--cer-form paper --average last"), "objective");
    assert!((gain / 0.006 - 1.0).abs() < 0.2, "{gain}");
}

#[test]
#[ignore = "needs ../shared/data"]
fn exact_methods_reach_the_optimum_of_a9a_split_by_label() {
    let (dir, job) = (Dir::new(), format!("simulate --topology torus:4x4 --data {DATA}/libsvm/a9a.svm.gz --l2 1e-3"));
    let run = |flags: &str| {
        let summary = dir.json(&format!("{job} --split by-label --algorithm {flags}"));
        assert!(number(&summary, "worst_node_objective") < 0.33334075207 + 1e-8, "{flags}");
        number(&summary, "vectors")
    };
    run("accelerated --rounds 800");
    run("tracking --rounds 15000");
    assert!(run("exact-diffusion --rounds 7700") >= 2.5 * run("exact-diffusion --lazy --rounds 7700"));
    let [plain, compressed] = ["", "--compress qsgd:16"].map(|flags| dir.json(&format!("{job} --epochs 10 {flags}")));
    assert!(number(&compressed, "objective") < 1.01 * 0.33334075207);
    assert!(10.0 * number(&compressed, "payload_bytes") <= number(&plain, "payload_bytes"));
}

#[test]
#[ignore = "needs ../shared/data"]
fn seven_survivors_of_eight_come_within_two_percent_on_a9a() {
    let mut net = Deployment::new(
        "regular:8,4",
        &format!("{DATA}/libsvm/a9a.svm.gz"),
        "--l2 1e-4 --epochs 10 --schedule every:20",
    );
    net.start(0..8, "--on-failure continue --peer-timeout 4");
    net.wait_for_checkpoints();
    net.kill([3]);
    for node in (0..8).filter(|&node| node != 3) {
        net.ends(node, 0, &[]);
        assert!(
            net.result(node, "model") == net.result(0, "model")
                && net.result(node, "summary")["missing_nodes"][0] == "3"
        );
    }
    let weights = crate::common::weights(&net.result(0, "model"));
    let loss = number(&net.dir.json(&format!("predict --model out/0 --data {DATA}/libsvm/a9a.svm.gz")), "log_loss");
    assert!(loss + 0.5e-4 * crate::common::dot(&weights, &weights) < 1.02 * 0.32450692471);
}

#[test]
#[ignore = "needs ../shared/data"]
fn newton_and_lbfgs_need_few_rounds_however_the_rows_are_split() {
    let dir = Dir::new();
    for (data, method, optimum, most) in [
        ("a9a", "newton", 0.3233795824648476, 12.0),
        ("w8a", "newton", 0.12618068651051345, 12.0),
        ("cadata", "newton", 2802873094.5954413, 12.0),
        ("reuters", "lbfgs", 0.13646668760994407, 25.0),
        ("rcv1-1000", "lbfgs", 0.476813833703725, 25.0),
    ] {
        let summary = dir.json(&format!(
            "simulate --topology ring:8 --split by-label --data {DATA}/libsvm/{data}.svm.gz --algorithm {method}"
        ));
        assert_digits(&[number(&summary, "objective")], &[optimum], 8, data);
        assert!(number(&summary, "rounds") <= most, "{data}: {}", summary["rounds"]);
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn two_studies_of_three_sites_have_the_values_of_statsmodels() {
    let dir = Dir::new();
    let cnsim = [
        -5.76807932,
        0.980518009,
        -0.142955989,
        0.0932305444,
        -0.880608865,
        0.23386999,
        0.131452776,
        0.0210829182,
        -0.408347606,
        0.213880872,
    ];
    let follow_up = [-1.51664081, 0.037170771, 0.0494663072, 0.00203898935, -0.73322793, 0.0562012424];
    for (study, deviance, table) in [
        ("cnsim --label DIS_DIAB --columns LAB_TSC,LAB_HDL,PM_BMI_CONTINUOUS,GENDER", 1033.653842, &cnsim[..]),
        ("follow-up --label cens --loss poisson --exposure survtime --columns age.60,female", 6112.085961, &follow_up),
    ] {
        let (summary, _) = dir.train(&format!(
            "cluster --topology path:3 --algorithm newton --l2 0 --drop-incomplete --data {DATA}/sites/{study}"
        ));
        let found: Vec<f64> =
            terms(&dir.read("last/coefficients.csv")).iter().flat_map(|term| term.figures[..2].to_vec()).collect();
        assert_digits(&found, table, 7, study);
        assert_digits(&[number(&summary["fit"], "deviance")], &[deviance], 8, study);
        assert_masks_lose_nothing(
            &dir,
            &format!("cluster --topology path:3 --drop-incomplete --data {DATA}/sites/{study}"),
        );
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn on_a9a_one_peer_matches_a_ring_with_half_its_messages_and_push_sum_comes_within_a_percent() {
    const OPTIMUM: f64 = 0.3233795824648476;
    let [ring, one_peer, push_sum] =
        ["ring:16", "exponential:16 --gossip one-peer", "directed-ring:16 --algorithm push-sum"]
            .map(|job| Dir::new().json(&format!("simulate --data {DATA}/libsvm/a9a.svm.gz --topology {job}")));
    assert_eq!(2.0 * number(&one_peer, "messages"), number(&ring, "messages"));
    let worst_gap = |summary| number(summary, "worst_node_objective") - OPTIMUM;
    assert!(worst_gap(&one_peer) < 1.1 * worst_gap(&ring) && worst_gap(&push_sum) < 0.01 * OPTIMUM);
}
