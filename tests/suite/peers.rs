//! Your own loop, from Rust. `python/tests` checks the rule against NumPy, and real nodes that die.

use crate::common::{Dir, assert_close};
use crate::deployment::free_ports;
use peeropt::{Compress, Error, Key, Peer, PeerSettings, PeerSimulation, Result, Topology};
use std::path::Path;

fn topology(source: &str) -> Topology {
    Topology::open(source, &Default::default()).unwrap()
}

/// Only sums and products, so that its bits are the same on every machine.
fn drifting(peer: &mut Peer) -> Result<Vec<f64>> {
    let target = peer.index() as f64;
    let mut long: Vec<f32> = (0..40_000).map(|place| (place % 97) as f32 * target as f32).collect();
    let mut short = vec![target; 3];
    for _ in 0..20 {
        short.iter_mut().for_each(|number| *number -= 0.1 * (*number - target));
        peer.mix(&mut [(&mut long).into(), (&mut short).into()])?;
    }
    let own = short[0];
    peer.finish(&mut [(&mut long).into(), (&mut short).into()])?;
    Ok(vec![own, short[0], long[39_999].into()])
}

#[test]
fn real_peers_end_in_the_simulators_bits_and_keep_the_mean() {
    let dir = Dir::new();
    let deployed = peeropt::init(&topology("ring:4"), free_ports(4), dir.path("")).unwrap();
    let mut settings = PeerSettings::default();
    settings.compress = Some(Compress::Int8);
    settings.overlap = true;
    let node = |name: &String| {
        let key = Key::open(dir.path(&format!("keys/{name}.key"))).unwrap();
        drifting(&mut Peer::join(&deployed, name, key, &settings).unwrap()).unwrap()
    };
    let real: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = deployed.names().iter().map(|name| scope.spawn(|| node(name))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert_eq!(real, PeerSimulation::new(&deployed, &settings).run(drifting).unwrap());
    assert_close(&real[0][1..], &[1.5, 1.5 * f64::from(39_999 % 97)], 1e-6, "the mean");
}

#[test]
fn a_loop_that_fails_or_panics_ends_the_simulation_with_its_own_cause() {
    let run = |panics: bool| {
        PeerSimulation::new(&topology("ring:4"), &PeerSettings::default()).run(|peer| {
            peer.mix(&mut [(&mut vec![1.0]).into()])?;
            assert!(peer.index() != 2 || !panics);
            if peer.index() == 2 { Err(Error::Input("no rows".into())) } else { drifting(peer) }
        })
    };
    assert_eq!(run(false), Err(Error::Input("no rows".into())));
    assert!(std::panic::catch_unwind(|| run(true)).is_err());
}

#[test]
fn a_stored_run_replays_and_reports() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-3/peers");
    let expected: Vec<Vec<f64>> = serde_json::from_slice(&std::fs::read(stored.join("results.json")).unwrap()).unwrap();
    assert_eq!(PeerSimulation::replay([&stored]).unwrap().run(drifting).unwrap(), expected);

    let dir = Dir::new();
    ["summary.json", "graph.toml"]
        .into_iter()
        .for_each(|name| dir.write(name, std::fs::read(stored.join(name)).unwrap()));
    dir.run("report .");
    assert!(dir.read("report.html").contains("<svg"));
    dir.write("summary.json", dir.read("summary.json").replace("\"format\": 1", "\"format\": 9"));
    dir.refuses("report .", &["later release"]);
}

#[test]
#[cfg(unix)]
fn launch_gives_each_process_its_place_and_names_one_that_fails() {
    let dir = Dir::new();
    dir.write("place.sh", "test -f \"$PEEROPT_KEY\" && cp \"$PEEROPT_TOPOLOGY\" \"$PEEROPT_NAME.toml\"");
    dir.run("launch --topology path:3 -- sh place.sh");
    assert_eq!(topology(dir.path("2.toml").to_str().unwrap()).edges().count(), 2);
    dir.write("fail.sh", "test $PEEROPT_NAME != 1 || exit 7; exec sleep 100");
    dir.fails("launch --topology path:3 -- sh fail.sh", 3, &["node `1` failed", "7"]);
    dir.refuses("launch --topology path:3 -- no-such-program", &["cannot start no-such-program"]);
    dir.refuses("launch --topology directed-ring:3 -- true", &["--undirected"]);
}
