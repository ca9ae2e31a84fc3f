//! Real nodes' programs on virtual time, under seeded schedules of faults. A failure names its seed.

use crate::base::error::Error;
use crate::codec::Format;
use crate::data::{Data, Values};
use crate::link::OnFailure;
use crate::link::frame::{Body, Header, PROTOCOL};
use crate::node::packet::Packet;
use crate::node::{Finish, Phase};
use std::time::Duration;
use world::{Case, TICK, World};

mod privacy;
mod world;

#[test]
fn every_healed_schedule_of_faults_ends_with_the_undisturbed_model() {
    let cases = [
        Case::new("ring:4", "rounds = 30", 8),
        Case::new("path:3", "rounds = 90; schedule = 'random:0.3'; scale = 'standard'", 8),
        Case::new("complete:3", "rounds = 25; compress = 'qsgd:4'", 8),
        Case::new("ring:4", "algorithm = 'exact-diffusion'; lazy = true; tolerance = 0.03; rounds = 60", 8),
        Case::new("ring:3", "algorithm = 'tracking'; batch = 2; rounds = 25", 8),
        Case::new("path:4", "algorithm = 'accelerated'; tolerance = 0.02", 8),
        Case::new("star:3", "algorithm = 'lag-ps'; tolerance = 1e-4", 8),
        Case::new("star:3", "algorithm = 'lag-wk'; rounds = 25", 8),
        Case::new("star:3", "algorithm = 'sgd-sec'; participation = 0.5; rounds = 25", 8),
        Case::new("star:2", "algorithm = 'cer'; rounds = 25", 8),
        Case::new("path:5", "algorithm = 'newton'; l1 = 0.01", 8),
        Case::new("ring:4", "algorithm = 'newton'; l2 = 0; loss = 'squared'; robust = true", 8),
        Case::new("star:3", "algorithm = 'lbfgs'", 8),
        Case::new("path:4", "algorithm = 'newton'; l2 = 0; loss = 'squared'; robust = true; secure = true", 8),
        Case::new("complete:4", "rounds = 30; gossip = 'links:0.4'", 8),
        Case::new("ring:5", "rounds = 40; gossip = 'matching'; schedule = 'every:2'", 8),
        Case::new("exponential:4", "rounds = 30; gossip = 'one-peer'", 8),
        Case::new("directed-ring:3", "algorithm = 'push-sum'; rounds = 30", 8),
        // Vectors and Hessians of several segments.
        Case::new("path:3", "algorithm = 'auto'", 200),
        Case::new("path:2", "rounds = 6", 20_000),
    ];
    for seed in 0..1_500 {
        let (case, what) = (&cases[seed as usize % cases.len()], format!("seed {seed}"));
        let mut world = World::new(case, OnFailure::Wait, Duration::from_secs(200), seed);
        world.storm(900, true);
        world.run_out(&what);
        world.assert_undisturbed(&what);
    }
}

#[test]
fn a_formulas_fit_survives_the_same_faults() {
    let site = |site: u32| {
        let column =
            |value: fn(u32) -> u32| Values::Numbers((0..40).map(|row| value(40 * site + row).into()).collect());
        let columns = [
            ("dose", column(|row| 1 + row * 7 % 11)),
            ("days", column(|row| 1 + row * row % 29)),
            ("event", column(|row| row % 3 % 2)),
            ("patient", column(|row| row / 2)),
        ];
        Data::from_columns(columns).unwrap()
    };
    // With no intercept or scaling, the fit's variances are the table's.
    let cases = [
        "formula = 'Surv(days, event) ~ dose + log(dose)'; cluster = 'patient'; secure = true",
        r#"formula = 'days ~ 0 + sqrt(dose):site'; loss = 'negative-binomial'; where = 'site != "1" | dose > 3'"#,
        "formula = 'cbind(dose, days) ~ 0 + ns(patient, knots = 20)'; robust = true",
    ]
    .map(|job| Case::of("path:3", &format!("scale = 'none'; {job}"), Data::from_shards([0, 1, 2].map(site)).unwrap()));
    for seed in 0..120 {
        let (case, what) = (&cases[seed as usize % cases.len()], format!("seed {seed}"));
        let mut world = World::new(case, OnFailure::Wait, Duration::from_secs(200), seed);
        world.storm(900, true);
        world.run_out(&what);
        world.assert_undisturbed(&what);
    }
}

#[test]
fn a_lost_node_ends_every_other_naming_it_and_all_resume_later() {
    let case = Case::new("path:4", "rounds = 60", 8);
    for (seed, ticks) in (0..).zip((0..120).step_by(5)) {
        let (mut world, what) =
            (World::new(&case, OnFailure::Wait, Duration::from_secs(5), seed), format!("seed {seed}"));
        world.start_those_down();
        (0..ticks).for_each(|_| world.tick());
        world.processes[3] = None;
        world.run_out(&what);
        assert!(TICK * (world.now - ticks) < Duration::from_secs(6), "{what}");
        for node in 0..3 {
            assert!(
                matches!(world.error(node), Error::Network(text) if text.starts_with("node `3`")),
                "{what}: {}",
                world.error(node)
            );
        }
        world.nodes().for_each(|node| world.start(node));
        world.run_out(&what);
        world.assert_undisturbed(&what);
    }
}

fn past_set_up(case: &Case, on_failure: OnFailure, seed: u64) -> World<'_> {
    let mut world = World::new(case, on_failure, Duration::from_secs(3), seed);
    world.start_those_down();
    world.run_until("set-up", |world| world.nodes().all(|node| world.phase(node) >= Some(Phase::Rounds)));
    world
}

#[test]
fn under_continue_the_survivors_of_a_loss_at_any_moment_share_one_model() {
    let case = Case::new("ring:5", "rounds = 20", 8);
    for seed in 0..300 {
        let (mut world, what) = (past_set_up(&case, OnFailure::Continue, seed), format!("seed {seed}"));
        let (lost, ticks) = (world.random.below(5), world.random.below(60));
        (0..ticks).for_each(|_| world.tick());
        let early = world.phase(lost) == Some(Phase::Rounds);
        world.processes[lost] = None;
        world.run_out(&what);
        let outcomes: Vec<_> =
            world.nodes().filter(|&node| node != lost).map(|node| &world.finish(node, &what).outcome).collect();
        assert!(outcomes.iter().all(|outcome| outcome.weights == outcomes[0].weights), "{what}");
        assert!(!early || outcomes[0].figures.missing == [lost], "{what}");
    }
}

#[test]
fn under_continue_a_node_that_returns_is_taken_back() {
    let case = Case::new("ring:4", "rounds = 400", 8);
    for seed in 0..40 {
        let (mut world, what) = (past_set_up(&case, OnFailure::Continue, seed), format!("seed {seed}"));
        let (node, briefly) = (world.random.below(4), seed % 4 == 0);
        (0..world.random.below(50)).for_each(|_| world.tick());
        match seed % 4 {
            0 | 1 => world.processes[node] = None,
            2 => world.cuts.extend((0..4).map(|other| [other, node])),
            _ => _ = world.cuts.insert([node, (node + 1) % 4]),
        }
        (0..if briefly { 5 } else { 90 }).for_each(|_| world.tick());
        world.cuts.clear();
        world.start_those_down();
        world.run_out(&what);
        if briefly {
            world.assert_undisturbed(&what);
        } else if seed % 4 != 2 {
            // A node that is cut off but running may finish alone before the cut heals.
            let outcomes: Vec<_> = world.nodes().map(|node| &world.finish(node, &what).outcome).collect();
            assert!(
                outcomes.iter().all(|one| one.weights == outcomes[0].weights && one.figures.missing.is_empty()),
                "{what}"
            );
            // Every node has heard of the same gaps, and each is on a link of the node that was away.
            let gaps: Vec<_> = world.nodes().map(|node| &world.finish(node, &what).attendance.gaps).collect();
            assert!(
                gaps.iter().all(|own| own.len() == gaps[0].len() && own.iter().all(|gap| gaps[0].contains(gap))),
                "{what}"
            );
            assert!(
                !gaps[0].is_empty() && gaps[0].iter().all(|gap| gap.node == node || gap.neighbour == node),
                "{what}"
            );
        }
    }
}

#[test]
fn under_continue_quick_restarts_at_any_moment_change_no_bit() {
    let case = Case::new("path:3", "rounds = 60; schedule = 'every:25'", 8);
    for seed in 0..200 {
        let (mut world, what) = (past_set_up(&case, OnFailure::Continue, seed), format!("seed {seed}"));
        (0..world.random.below(50)).for_each(|_| world.tick());
        world.processes.iter_mut().for_each(|process| *process = None);
        world.start_those_down();
        world.run_out(&what);
        world.assert_undisturbed(&what);
    }
}

#[test]
fn a_node_that_returns_with_another_job_is_turned_away_and_ends_no_one_else() {
    let (case, other) = (Case::new("path:2", "rounds = 60", 8), Case::new("path:2", "rounds = 61", 8));
    let mut world = past_set_up(&case, OnFailure::Wait, 0);
    let disk = std::mem::take(&mut world.disks[1]);
    world.case = &other;
    world.start(1);
    world.run_until("the refusal", |world| world.exits[1].is_some());
    assert!(matches!(world.error(1), Error::Input(text) if text.contains("--rounds")));
    (world.case, world.disks[1]) = (&case, disk);
    world.start(1);
    world.run_out("the return");
    world.assert_undisturbed("the return");
}

#[test]
fn under_continue_no_schedule_of_faults_hangs_or_fails() {
    let case = Case::new("regular:6,3", "rounds = 120", 8);
    for seed in 0..300 {
        let (mut world, what) = (past_set_up(&case, OnFailure::Continue, seed), format!("seed {seed}"));
        world.storm(600, false);
        world.run_out(&what);
        for node in world.nodes() {
            let Finish { agreement, outcome, .. } = world.finish(node, &what);
            assert!(outcome.figures.objective < agreement.stats.start_objective, "{what}");
        }
    }
}

/// Hands node 0 a frame as if from node 1.
fn forge(world: &World, body: Body, segment: &[u8]) {
    let header = Header { from: 2, to: 1, hears: true, body, ..Header::default() };
    let process = world.processes[0].as_ref().unwrap();
    process.program.shared.lock().endpoint.handle_frame(TICK * world.now, 0, header.write(segment).into());
}

#[test]
fn frames_that_are_malformed_oversized_or_far_ahead_change_nothing() {
    let case = Case::new("path:2", "rounds = 30", 8);
    let mut world = past_set_up(&case, OnFailure::Wait, 0);
    for number in 5_000..15_000 {
        forge(&world, Body::Segment { number, last: true }, &[7; 100]);
    }
    forge(&world, Body::Segment { number: 40, last: true }, &vec![7; 200_000]);
    for length in 0..200 {
        let noise: Vec<u8> =
            PROTOCOL.to_le_bytes().into_iter().chain((0..length).map(|_| world.random.bits() as u8)).collect();
        world.flying.push((0, 1, 0, noise));
    }
    world.tick();
    {
        let endpoint = &mut world.processes[0].as_ref().unwrap().program.shared.lock().endpoint;
        assert!(endpoint.rejected > 190);
        assert_eq!(endpoint.link(0).held_early(), 0);
    }
    world.run_out("noise");
    world.assert_undisturbed("noise");
}

#[test]
fn a_vector_that_is_not_finite_or_a_packet_without_end_names_its_sender() {
    let case = Case::new("path:2", "rounds = 30", 8);
    for endless in [false, true] {
        let mut world = past_set_up(&case, OnFailure::Wait, 0);
        world.processes[1] = None;
        (0..4).for_each(|_| world.tick());
        let round = world.processes[0].as_ref().unwrap().program.shared.lock().status.round + 1;
        let poisoned = Packet::Round { round, format: Format::Double }.write(&f64::NAN.to_le_bytes().repeat(8));
        for number in 0..200 {
            let (last, bytes) = if endless { (false, &[0; 100_000][..]) } else { (true, &poisoned[..]) };
            forge(&world, Body::Segment { number, last }, bytes);
        }
        world.run_out("poison");
        let expected = if endless {
            "node `1` sent a message above the limit"
        } else {
            "node `1` sent a vector that is malformed or not finite"
        };
        assert!(world.error(0).to_string().starts_with(expected), "{}", world.error(0));
    }
}

#[test]
fn another_protocol_version_is_refused_by_name() {
    let case = Case::new("path:2", "rounds = 30", 8);
    for (frame, release) in
        [(&b"\x09\0abc\0peeropt 1.4.0"[..], "release 1.4.0 (protocol 9)"), (b"\x02\0abc", "release 0.2 (protocol 2)")]
    {
        let mut world = World::new(&case, OnFailure::Wait, Duration::from_secs(5), 0);
        world.start(0);
        world.flying.push((0, 1, 0, frame.to_vec()));
        world.run_out("version");
        let expected = format!("node `1` runs {release} and node `0` release {}", env!("CARGO_PKG_VERSION"));
        assert!(matches!(world.error(0), Error::Input(text) if text.contains(&expected)), "{}", world.error(0));
    }
}

#[test]
fn a_fit_that_the_root_refuses_ends_every_node_with_its_reason() {
    // Two parameters and two rows.
    let data = crate::Data::from_dense(&[1.0, 2.0, 3.0, 5.0], 2, &[0.5, 1.5]).unwrap();
    let mut case = Case::of("path:2", "algorithm = 'newton'; loss = 'squared'", data);
    let settings = crate::Settings { l2: Some(0.0), ..case.job.choices.settings() };
    case.job = crate::job::Job::new(&case.job.topology, &settings).unwrap().into();
    let mut world = World::new(&case, OnFailure::Wait, Duration::from_secs(200), 0);
    world.start_those_down();
    world.run_out("the fit");
    world.nodes().for_each(|node| {
        assert!(
            matches!(world.error(node), Error::Input(text) if text.contains("leave nothing")),
            "{}",
            world.error(node)
        )
    });
}
