//! Rows that a program holds already.

use crate::common::Dir;
use peeropt::{Cluster, Data, Model, Settings, Simulation, Topology, Values};

fn settings() -> Settings {
    let mut settings = Settings::default();
    settings.rounds = Some(50);
    settings
}

fn ring() -> Topology {
    Topology::open("ring:3", &Default::default()).unwrap()
}

fn train(data: Data) -> Model {
    Simulation::new(&ring(), &settings()).train(data).unwrap().model
}

fn open(dir: &Dir, name: &str) -> Data {
    Data::open(dir.path(name), &Default::default()).unwrap()
}

fn dense(dir: &Dir, name: &str, features: usize) -> Data {
    let (labels, rows): (Vec<f64>, Vec<Vec<f64>>) = dir.rows(name, features).into_iter().unzip();
    Data::from_dense(&rows.concat(), features, &labels).unwrap()
}

#[test]
fn dense_rows_csr_and_shards_give_the_bits_of_their_files() {
    let dir = Dir::new();
    for nonzeros in [2, 9] {
        dir.run(&format!("generate --data synthetic:rows=90,features=12,nonzeros={nonzeros} --out all.svm"));
        let expected = train(open(&dir, "all.svm"));
        assert_eq!(train(dense(&dir, "all.svm", 12)), expected);

        let (mut starts, mut indices, mut values, mut labels) = (vec![0], Vec::new(), Vec::new(), Vec::new());
        for (label, row) in dir.rows("all.svm", 12) {
            for index in (0..12).rev().filter(|&index| row[index] != 0.0) {
                indices.push(index as u32);
                values.push(row[index]);
            }
            starts.push(values.len());
            labels.push(label);
        }
        assert_eq!(train(Data::from_csr(&starts, &indices, &values, 12, &labels).unwrap()), expected);

        dir.run("split --topology ring:3 --data all.svm --out shards");
        let shards = (0..3).map(|node| dense(&dir, &format!("shards/{node}.svm"), 12));
        assert_eq!(train(Data::from_shards(shards).unwrap()), expected);
    }
    // The last two features are zero in every row.
    let real = Cluster::new(env!("CARGO_BIN_EXE_peeropt"), &ring(), &settings()).train(dense(&dir, "all.svm", 14));
    assert_eq!(real.unwrap().model, train(dense(&dir, "all.svm", 14)));
}

#[test]
fn named_columns_give_the_bits_of_their_table() {
    let dir = Dir::new();
    dir.write("table.csv", "size,city,sold\n1.5,Oslo,yes\n,Pune,no\n0.25,,no\n3,Oslo,yes\n2,Lima,no\n1,Oslo,no\n");
    let text =
        |words: &str| Values::Text(words.split(',').map(|word| (!word.is_empty()).then(|| word.into())).collect());
    let columns = [
        ("size", Values::Numbers(vec![1.5, f64::NAN, 0.25, 3.0, 2.0, 1.0])),
        ("city", text("Oslo,Pune,,Oslo,Lima,Oslo")),
        ("sold", text("yes,no,no,yes,no,no")),
    ];
    assert_eq!(train(Data::from_columns(columns).unwrap()), train(open(&dir, "table.csv")));
}

#[test]
fn rows_of_a_wrong_shape_are_refused_with_the_cause() {
    let model = train(Data::from_dense(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], 2, &[0.0, 1.0, 0.0]).unwrap());
    let one_row = || Data::from_dense(&[1.0], 1, &[]).unwrap();
    let numbers = |count: usize| Values::Numbers(vec![1.0; count]);
    for (error, words) in [
        (Data::from_dense(&[1.0; 5], 2, &[]).err(), "5 values do not make rows of 2"),
        (Data::from_dense(&[1.0; 4], 2, &[1.0]).err(), "2 rows and 1 labels"),
        (Data::from_dense(&[1.0, 0.0, 0.0, f64::NAN], 2, &[]).err(), "row 1, feature 1 is NaN"),
        (Data::from_dense(&[], 2, &[]).err(), "no rows"),
        (Data::from_csr(&[0, 2, 1], &[0], &[1.0], 2, &[]).err(), "starts must rise"),
        (Data::from_csr(&[0, 1], &[2], &[1.0], 2, &[]).err(), "the index 2, and there are 2 features"),
        (Data::from_csr(&[0, 2], &[1, 1], &[1.0, 1.0], 2, &[]).err(), "twice"),
        (Data::from_columns([("a", numbers(2)), ("b", numbers(3))]).err(), "`b` has 3 values"),
        (model.predict(one_row(), &Default::default()).err(), "1 features, and the model has 2"),
        (Simulation::new(&ring(), &settings()).train(Data::from_shards([one_row()]).unwrap()).err(), "1 shards for 3"),
    ] {
        assert!(error.as_ref().is_some_and(|error| error.to_string().contains(words)), "{words}: {error:?}");
    }
}
