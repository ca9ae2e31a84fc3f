use crate::common::{Dir, assert_close, number, ridge, weights};
use std::io::Write;

const CLEAN: &str = "1 1:0.5 3:-2\n-1 2:1.5\n1\n-1 1:-1 2:0.25 3:4\n";
const TRAIN: &str = "simulate --topology path:2 --split contiguous --rounds 50";

#[test]
fn files_as_they_are_found_give_the_clean_files_weights() {
    let dir = Dir::new();
    dir.write("clean.svm", CLEAN);
    let expected = weights(&dir.model(&format!("{TRAIN} --data clean.svm")));
    let (mut gzip, mut bzip2) = (
        flate2::write::GzEncoder::new(Vec::new(), Default::default()),
        bzip2::write::BzEncoder::new(Vec::new(), Default::default()),
    );
    gzip.write_all(CLEAN.as_bytes()).and(bzip2.write_all(CLEAN.as_bytes())).unwrap();
    let forms: [Vec<u8>; 9] = [
        "# comment\n+1 qid:3 3:-2\t1:.5 # another\n\n-1.0 qid:3 2:15e-1 \n  1 qid:4\n-1 2:0.25 1:-1 3:4".into(),
        "1 0:0.5 2:-2\n0 1:1.5\n1\n0 0:-1 1:0.25 2:4\n".into(),
        "2 1:0.5 3:-2\n1 2:1.5\n2\n1 1:-1 2:0.25 3:4\n".into(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into(),
        CLEAN.replace('\n', "\r").into(),
        format!("\u{feff}{CLEAN}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        gzip.finish().unwrap(),
        bzip2.finish().unwrap(),
        include_bytes!("../fixtures/clean.svm.xz").into(),
    ];
    for (place, form) in forms.iter().enumerate() {
        dir.write("form", form);
        assert_eq!(weights(&dir.model(&format!("{TRAIN} --data form"))), expected, "form {place}");
    }
    dir.write("cut.svm.gz", &forms[6][..forms[6].len() - 6]);
    dir.refuses(&format!("{TRAIN} --data cut.svm.gz"), &["cut.svm.gz", "cannot be read"]);
}

#[test]
fn a_bad_line_is_refused_with_its_file_and_number() {
    let dir = Dir::new();
    for (line, cause) in [
        ("1 2:x", "`2:x` is not a finite number"),
        ("1 2:NaN", "`2:NaN` is not a finite number"),
        ("1 2:1e999", "not a finite number"),
        ("nan 2:1", "the label `nan`"),
        ("1 2 3:1", "expected index:value"),
        ("1 -2:1", "expected index:value"),
        ("1 2:1,5", "decimal point"),
        ("1 2:1 1:1 2:3", "the index 2 appears twice"),
        ("1,2 2:1", "multi-label"),
        ("2:1 3:1", "no label"),
        ("1 4000000000:1", "4000000000 is above the limit of 100000000"),
    ] {
        dir.write("bad.svm", format!("{CLEAN}{line}\n"));
        dir.refuses(&format!("{TRAIN} --data bad.svm"), &["bad.svm: line 5", cause]);
    }
    dir.write("wide.svm", "1 99999999:1\n-1 1:1\n".repeat(5000));
    dir.refuses("simulate --topology ring:10000 --data wide.svm", &["99999999 weights", "GB of memory"]);
}

#[test]
fn sites_share_one_index_base_and_width() {
    let dir = Dir::new();
    dir.write("sites/0.svm", "2 0:1 1:1\n1 1:2\n");
    dir.write("sites/1.svm", "3 1:1 2:1\n-1 2:2\n");
    let model = dir.model(
        "simulate --topology path:2 --data sites --algorithm accelerated --loss squared --l2 0.1 --tolerance 1e-12",
    );
    let rows = [
        (2.0, vec![1.0, 1.0, 0.0]),
        (1.0, vec![0.0, 2.0, 0.0]),
        (3.0, vec![0.0, 1.0, 1.0]),
        (-1.0, vec![0.0, 0.0, 2.0]),
    ];
    let best = ridge(&rows, 0.1);
    assert_close(&weights(&model), &best, 1e-9, "zero-based");
    // The model's base holds for a file with no index 0, no labels, and a feature that it does not know.
    dir.write("new.svm", "1:1 9:5\n");
    let predicted: f64 = dir.run("predict --model last --data new.svm").lines().nth(1).unwrap().parse().unwrap();
    assert_close(&[predicted], &[best[1]], 1e-9, "prediction");
}

#[test]
fn several_classes_train_as_one_model_unless_the_loss_is_for_two() {
    let dir = Dir::new();
    let row = |row: usize| format!("{} {}:1 4:{}\n", [7, 8, 9][row % 3], row % 3 + 1, row % 5);
    dir.write("three.svm", (0..60).map(row).collect::<String>());
    let job = "simulate --data three.svm --test three.svm --split by-label --topology star:3";
    dir.refuses(&format!("{job} --loss hinge"), &["3 classes (7, 8, 9)", "softmax", "--one-vs-rest", "--positive"]);
    for (flags, outputs) in [
        ("", 3),
        ("--loss hinge --one-vs-rest", 3),
        ("--algorithm lag-wk", 3),
        ("--algorithm accelerated", 3),
        ("--positive 8", 4),
    ] {
        let (summary, model) = dir.train(&format!("{job} {flags}"));
        assert!(summary["test"]["accuracy"] == 1.0 && model["weights"].as_array().unwrap().len() == outputs, "{flags}");
        // Each shard holds one class, so a node alone is right about that class only.
        assert!(outputs == 4 || number(&summary["alone"], "accuracy") < 0.4, "{flags}");
    }
    assert!(
        dir.run("predict --model last --data three.svm")
            .starts_with("prediction,probability_not 8,probability_8\nnot 8,")
    );
}

#[test]
#[ignore = "needs liblinear-predict (Debian: liblinear-tools)"]
fn liblinear_gives_our_predictions_from_an_exported_model() {
    let dir = Dir::new();
    dir.run("generate --data synthetic:rows=300,features=6,task=regression --out values.svm");
    let relabel = |class: fn(f64) -> i32| {
        dir.read("values.svm")
            .lines()
            .map(move |line| line.split_once(' ').unwrap())
            .map(|(y, x)| format!("{} {x}\n", class(y.parse().unwrap())))
            .collect::<String>()
    };
    dir.write("two.svm", relabel(|y| i32::from(y > 0.2)));
    dir.write("three.svm", relabel(|y| 1 + i32::from(y > -0.3) + i32::from(y > 0.3)));
    for (data, flags) in [
        ("two", "--loss hinge"),
        ("two", "--loss squared-hinge --intercept --positive 0"),
        ("two", "--scale standard --intercept"),
        ("three", "--intercept"),
        ("three", "--loss hinge --one-vs-rest"),
        ("values", "--intercept --scale max-abs"),
    ] {
        dir.run(&format!("simulate --topology ring:3 --data {data}.svm {flags} --out run"));
        dir.run("export --model run/model.json --out model.txt");
        let mut theirs = std::process::Command::new("liblinear-predict");
        assert!(
            theirs
                .args([&format!("{data}.svm"), "model.txt", "theirs.txt"])
                .current_dir(dir.path(""))
                .output()
                .unwrap()
                .status
                .success()
        );
        let column = |text: String, skip| {
            text.lines().skip(skip).map(|line| line.split(',').next().unwrap().parse().unwrap()).collect::<Vec<f64>>()
        };
        assert_close(
            &column(dir.read("theirs.txt"), 0),
            &column(dir.run(&format!("predict --model run --data {data}.svm")), 1),
            1e-12,
            flags,
        );
    }
}
