//! Trains on vectors in memory, and shows that a file of the same rows gives the same bits:
//! `cargo run --example from_memory`.

use peeropt::{Data, Settings, Simulation, Topology};

const FEATURES: usize = 3;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let values: Vec<f64> = (1..=200 * FEATURES).map(|place| ((place * place) as f64).sin()).collect();
    let labels: Vec<f64> = values.chunks(FEATURES).map(|row| (row[0] - 2.0 * row[2]).signum()).collect();
    let data = Data::from_dense(&values, FEATURES, &labels)?;

    let topology = Topology::open("ring:4", &Default::default())?;
    let settings = Settings::default();
    let from_memory = Simulation::new(&topology, &settings).train(data.clone())?.model;
    println!("weights {:?}", from_memory.weights());

    let folder = tempfile::tempdir()?;
    let path = folder.path().join("rows.svm");
    data.save(&path)?;
    let from_file = Simulation::new(&topology, &settings).train(Data::open(&path, &Default::default())?)?.model;
    assert_eq!(from_memory, from_file);
    println!("the same rows from a file give the same bits");
    Ok(())
}
