//! A test binary of its own, since it counts every allocation of the process.

use peeropt::{Algorithm, Codec, Data, Measuring, Settings, Simulation, Topology};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<std::alloc::System> = &INSTRUMENTED_SYSTEM;

const OVER_THE_TREE: [Algorithm; 3] = [Algorithm::Newton, Algorithm::Lbfgs, Algorithm::Auto];

/// Of a run that takes all of its `rounds`.
fn allocations(algorithm: Algorithm, compress: Option<Codec>, rows: usize, rounds: u64) -> usize {
    let data = Data::open(format!("synthetic:rows={rows},features=12"), &Default::default()).unwrap();
    let star = Topology::open("star:4", &Default::default()).unwrap();
    let (mut settings, mut measuring) = (Settings::default(), Measuring::default());
    (settings.algorithm, settings.compress, settings.rounds) = (Some(algorithm), compress, Some(rounds));
    measuring.eval_every = Some(0);
    let region = Region::new(ALLOCATOR);
    let run = Simulation::new(&star, &settings).measuring(measuring).threads(1).train(data).unwrap();
    let change = region.change();
    assert_eq!(run.summary.rounds, rounds, "{algorithm} ended early");
    change.allocations + change.reallocations
}

/// One test, so that nothing else allocates meanwhile.
#[test]
fn an_exchange_does_not_allocate_and_a_sum_does_not_for_each_row() {
    let compressed = [Codec::TopK(3), Codec::Bloom(3)].map(|codec| (Algorithm::Consensus, Some(codec)));
    let all = <Algorithm as clap::ValueEnum>::value_variants().iter();
    let plain = all.filter(|algorithm| !OVER_THE_TREE.contains(algorithm)).map(|&algorithm| (algorithm, None));
    for (algorithm, compress) in plain.chain(compressed) {
        // The run looks up from its loop now and then, and a hub's ledger grows by doubling.
        let [short, long] = [100, 10_100].map(|rounds| allocations(algorithm, compress, 80, rounds));
        assert!(long < short + 200, "{algorithm}: {short} allocations in 100 rounds, {long} in 10,100");
    }
    for algorithm in OVER_THE_TREE {
        let [few_rows, many_rows] =
            [80, 8_000].map(|rows| allocations(algorithm, None, rows, 4) - allocations(algorithm, None, rows, 1));
        assert!(
            many_rows < few_rows + 50,
            "{algorithm}: three rounds make {few_rows} allocations on 80 rows, {many_rows} on 8,000"
        );
    }
}
