//! A test binary of its own, since it counts every allocation of the process.

use peeropt::{Algorithm, Codec, Data, Measuring, Settings, Simulation, Topology};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<std::alloc::System> = &INSTRUMENTED_SYSTEM;

#[test]
fn rounds_do_not_allocate() {
    let data = Data::open("synthetic:rows=80,features=12", &Default::default()).unwrap();
    let star = Topology::open("star:4", &Default::default()).unwrap();
    let compressed = [Codec::TopK(3), Codec::Bloom(3)].map(|codec| (Algorithm::Consensus, Some(codec)));
    let plain = <Algorithm as clap::ValueEnum>::value_variants().iter().map(|&algorithm| (algorithm, None));
    for (algorithm, compress) in plain.chain(compressed) {
        let allocations = |rounds: u64| {
            let (mut settings, mut measuring) = (Settings::default(), Measuring::default());
            (settings.algorithm, settings.compress, settings.rounds) = (Some(algorithm), compress, Some(rounds));
            measuring.eval_every = Some(0);
            let region = Region::new(ALLOCATOR);
            Simulation::new(&star, &settings).measuring(measuring).threads(1).train(data.clone()).unwrap();
            region.change().allocations + region.change().reallocations
        };
        // The run looks up from its loop now and then, and a hub's ledger grows by doubling.
        let (short, long) = (allocations(100), allocations(10_100));
        assert!(long < short + 200, "{algorithm}: {short} allocations in 100 rounds, {long} in 10,100");
    }
}
