//! The spectral engine against the default one, which the other tests hold to closed forms and to real nodes.

use crate::clinic::{CLINIC, parameters};
use crate::common::{Dir, SMALL, assert_close, number};

#[test]
fn the_spectral_engine_agrees_whatever_the_eigenvalues_and_the_schedule() {
    let dir = Dir::new();
    let sparse = "synthetic:rows=400,features=300,nonzeros=8";
    let table = format!("{CLINIC} --columns age,bmi,ward --label");
    for job in [
        // Eigenvalues of 0, and with no penalty factors of 0; then negative ones.
        format!("complete:5 --data {sparse} --rounds 100000"),
        format!("complete:4 --data {sparse} --rounds 3000 --l2 0"),
        format!("ring:6 --data {sparse} --rounds 100000"),
        format!("ring:5 --data {sparse} --rounds 5000 --weights max-degree-strict --average last"),
        format!("torus:4x4 --data {sparse} --rounds 3000 --step inverse --l2 0.1 --average uniform --loss hinge"),
        format!("hypercube:5 --data {sparse} --rounds 2000 --schedule every:7 --batch 3"),
        format!("star:5 --data {table} grade --rounds 3000 --schedule random:0.3"),
        format!(
            "path:4 --data {table} visits --exposure years --row-weights copies --rounds 3000 --schedule diminishing:1,0.5"
        ),
        format!("ring:4 --data {table} stay --batch full --tolerance 0.02"),
    ] {
        let [(exact, model), (summary, spectral)] =
            ["default", "spectral"].map(|engine| dir.train(&format!("simulate --topology {job} --engine {engine}")));
        assert_close(&parameters(&spectral), &parameters(&model), 1e-9, &job);
        assert_close(
            &[number(&summary, "worst_node_objective")],
            &[number(&exact, "worst_node_objective")],
            1e-9,
            &job,
        );
        assert!(["rounds", "messages", "payload_bytes"].iter().all(|key| summary[key] == exact[key]), "{job}");
    }
}

#[test]
fn the_spectral_engine_is_offered_where_it_pays_and_refused_where_it_cannot_run() {
    let dir = Dir::new();
    let offers = |data: &str| {
        dir.json(&format!("simulate --topology ring:8 --data {data} --rounds 3000 --eval-every 0"))["notes"]
            .to_string()
            .contains("spectral")
    };
    assert!(offers("synthetic:rows=400,features=50000,nonzeros=20") && !offers(SMALL));
    for (line, word) in [
        ("cluster", "simulate"),
        ("simulate --compress f32", "--compress"),
        ("simulate --algorithm tracking", "consensus"),
    ] {
        dir.refuses(&format!("{line} --topology ring:3 --data {SMALL} --engine spectral"), &["--engine", word]);
    }
    dir.write(
        "sweep.toml",
        format!("topology = 'ring:4'\ndata = '{SMALL}'\nrounds = 50\nalgorithm = ['consensus', 'tracking']"),
    );
    assert_eq!(dir.json("sweep sweep.toml --engine spectral --out out")["runs"], 2);
}

#[test]
fn a_long_table_with_no_quotes_is_read_as_one_with_them() {
    let dir = Dir::new();
    let rows: String = (0..60_000)
        .map(|row| {
            format!("{}, ward {} ,{}\n{}", row % 97, row % 3, row % 7, if row % 999 == 0 { "\n,,\n" } else { "" })
        })
        .collect();
    let [plain, quoted] = ["x,w,y", "\"x\",w,y"].map(|header| {
        dir.write("table.csv", format!("{header}\n{rows}{rows}oops,ward 1,2\n"));
        dir.refuses("simulate --topology ring:3 --data table.csv", &["line 120246"]);
        dir.write("table.csv", format!("{header}\n{rows}{rows}"));
        dir.model("simulate --topology ring:3 --data table.csv --rounds 100 --eval-every 0 --loss squared")
    });
    assert_eq!(plain, quoted);
}
