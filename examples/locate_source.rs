//! Sensors locate a source from their own noisy range readings, each talking only to two others.
//!
//! The objective is not a linear model's, nor convex. It is solved twice, simulated and on real nodes over loopback:
//! `cargo run --release --example locate_source`.

use peeropt::{Algorithm, Key, Node, Objective, Settings, Simulation, Topology};

/// (distance from w − range read)²/2.
#[derive(Clone, Copy)]
struct Sensor {
    position: [f64; 2],
    range: f64,
}

impl Objective for Sensor {
    fn dimension(&self) -> usize {
        2
    }

    fn evaluate(&self, w: &[f64], gradient: &mut [f64]) -> f64 {
        let offset = [w[0] - self.position[0], w[1] - self.position[1]];
        let distance = (offset[0] * offset[0] + offset[1] * offset[1]).sqrt().max(1e-12);
        let miss = distance - self.range;
        gradient.copy_from_slice(&offset.map(|along| miss * along / distance));
        0.5 * miss * miss
    }

    fn smoothness(&self) -> f64 {
        1.0
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The source is at (3, −2).
    let readings = [
        ([10.0, 0.0], 7.31),
        ([5.0, 9.0], 11.14),
        ([-5.0, 9.0], 13.65),
        ([-10.0, 0.0], 13.11),
        ([-5.0, -9.0], 10.66),
        ([5.0, -9.0], 7.25),
    ];
    let sensors = readings.map(|(position, range)| Sensor { position, range });
    let ring = Topology::open("ring:6", &Default::default())?;
    let mut settings = Settings::default();
    settings.algorithm = Some(Algorithm::ExactDiffusion);
    settings.tolerance = Some(1e-9);

    let simulated = Simulation::new(&ring, &settings).minimize(sensors)?;
    println!("simulated: {:.3?} after {} rounds", simulated.model.weights(), simulated.summary.rounds);

    // In a deployment each of these threads is a program on a sensor of its own.
    let folder = tempfile::tempdir()?;
    let deployed = peeropt::init(&ring, 7501, &folder)?;
    let run_node = |name: &str, sensor: Sensor| {
        let key = Key::open(folder.path().join(format!("keys/{name}.key")))?;
        Node::new(&deployed, name, key, &settings).minimize(sensor)
    };
    let runs = std::thread::scope(|scope| {
        let nodes: Vec<_> = deployed
            .names()
            .iter()
            .zip(sensors)
            .map(|(name, sensor)| scope.spawn(move || run_node(name, sensor)))
            .collect();
        nodes.into_iter().map(|node| node.join().expect("a node does not panic")).collect::<peeropt::Result<Vec<_>>>()
    })?;
    let same = runs.iter().all(|run| run.model == simulated.model);
    println!("real nodes: {:.3?}; the same bits on all six: {same}", runs[0].model.weights());
    Ok(())
}
