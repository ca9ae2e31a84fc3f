//! Tables in Parquet, xlsx and zip, as pyarrow and openpyxl write them.

use crate::clinic::{FOLDER, Table, parameters};
use crate::cluster::assert_same;
use crate::common::Dir;
use std::io::Write;

const TRAIN: &str = "simulate --topology ring:3 --rounds 60";

fn head() -> String {
    Table::clinic("age,bmi,smoker,ward,event", 60).csv()
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/clinic/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, text) in files {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn other_formats_train_and_predict_as_csv_does_and_sites_may_mix_them() {
    let dir = Dir::new();
    dir.write("head.csv", head());
    dir.write("head.zip", zipped(&[("rows/head.csv", &head()), ("__MACOSX/._head.csv", "x"), ("README.txt", "x")]));
    let expected = dir.model(&format!("{TRAIN} --data head.csv"));
    dir.write("model.json", expected.to_string());
    let predicted = dir.run("predict --model model.json --data head.csv");
    for data in [format!("{FOLDER}/head.parquet"), format!("{FOLDER}/head.xlsx --sheet rows"), "head.zip".into()] {
        assert_eq!(parameters(&dir.model(&format!("{TRAIN} --data {data}"))), parameters(&expected), "{data}");
        assert_eq!(dir.run(&format!("predict --model model.json --data {data}")), predicted, "{data}");
    }
    (0..3).for_each(|site| dir.write(&format!("same/{site}.csv"), head()));
    dir.write("mixed/0.zip", zipped(&[("head.csv", &head())]));
    dir.write("mixed/1.parquet", fixture("head.parquet"));
    dir.write("mixed/2.xlsx", fixture("head.xlsx"));
    let job = "--topology ring:3 --rounds 60 --data mixed --sheet 2 --columns age,bmi,smoker,ward";
    assert_eq!(dir.model(&format!("simulate {job}")), dir.model(&format!("{TRAIN} --data same")));
    assert_same(&dir, job);
    dir.refuses(&format!("{TRAIN} --data mixed/2.xlsx --sheet Rowz"), &["did you mean `Rows`"]);
}

#[test]
fn parquet_keeps_its_types_and_nulls_through_shards() {
    let dir = Dir::new();
    let (summary, model) = dir.train(&format!("{TRAIN} --data {FOLDER}/nulls.parquet"));
    let columns = &model["input"]["table"]["columns"];
    assert_eq!(columns[0]["category"]["levels"], serde_json::json!(["BW", "NA"]));
    assert_eq!(columns[1]["category"]["levels"], serde_json::json!(["02134", "10115"]));
    assert!(columns[2]["number"]["fill"] == 2.0 && summary["imputed"] == 7);
    assert_same(&dir, &format!("--topology ring:3 --rounds 60 --data {FOLDER}/nulls.parquet"));
}

#[test]
fn formats_that_are_not_read_and_damaged_files_are_named() {
    let dir = Dir::new();
    let parquet = fixture("head.parquet");
    for (name, bytes, words) in [
        ("a.bin", b"<stata_dta><header>\0".to_vec(), "Stata"),
        ("a.bin", b"$FL2@(#)\0".to_vec(), "SPSS"),
        ("a.sas7bdat", vec![0; 40], "SAS"),
        ("a.bin", b"X\n\0\0\0\x03".to_vec(), "RDS"),
        ("a.txt", b"% iris\n\n@relation iris\n@data\n1,2\n".to_vec(), "ARFF"),
        ("a.zip", zipped(&[("a.csv", "x"), ("b.csv", "x")]), "2 files (`a.csv`, `b.csv`)"),
        ("a.xlsx", fixture("head.xlsx")[..2000].to_vec(), "cannot be read"),
        ("a.parquet", parquet[..parquet.len() - 20].to_vec(), "Parquet file cannot be read"),
    ] {
        dir.write(name, bytes);
        dir.refuses(&format!("inspect --data {name}"), &[name, words]);
    }
}
