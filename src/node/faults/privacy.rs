//! What a curious node can learn from all that it receives.

use super::world::{Case, World};
use crate::base::binary;
use crate::base::random::{Purpose, Random};
use crate::link::OnFailure;
use crate::link::frame::{Body, Header};
use crate::node::Phase;
use crate::node::packet::{Packet, Topic};
use crate::{
    Data,
    Values::{Numbers, Text},
};
use bytes::Bytes;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::time::Duration;

fn contains(frames: &[Vec<u8>], wanted: &[u8]) -> bool {
    frames.iter().any(|frame| memchr::memmem::find(frame, wanted).is_some())
}

#[test]
fn no_id_and_no_label_of_a_regression_leaves_its_node() {
    let ids: Vec<String> = (0..90).map(|row| format!("patient-{row}")).collect();
    for (topology, fraction, loss) in [("path:3", 0.0, ""), ("path:3", 0.37, "loss = 'squared'"), ("path:30", 0.37, "")]
    {
        let labels: Vec<f64> = (0..90).map(|row| f64::from(700_001 + 1013 * row * row) + fraction).collect();
        let data = Data::from_columns([
            ("patient", Text(ids.iter().cloned().map(Some).collect())),
            ("ward", Text((0..90).map(|row| Some(["intensive", "general"][row % 2].into())).collect())),
            ("stay", Numbers(labels.clone())),
        ]);
        let case = Case::of(topology, &format!("rounds = 3; {loss}"), data.unwrap());
        let mut world = World::new(&case, OnFailure::Wait, Duration::from_secs(200), 0);
        world.start_those_down();
        world.run_out(topology);
        world.assert_undisturbed(topology);
        assert!(contains(&world.sent[0], b"intensive"), "categories are sent, so the search can find text");
        for frames in &world.sent {
            assert!(!contains(frames, b"patient-"));
            for label in &labels {
                assert!(
                    !contains(frames, label.to_string().as_bytes()) && !contains(frames, &label.to_le_bytes()),
                    "{label}"
                );
            }
        }
    }
}

const LEAF: usize = 0;
const LEAF_ROWS: usize = 37;

fn dose(row: usize) -> f64 {
    (row * row % 23) as f64
}

fn response(row: usize) -> f64 {
    (row * 7 % 11) as f64 + 0.5
}

/// Three sites in a row. The last has `last_rows` rows.
fn study(settings: &str, last_rows: usize) -> Case {
    let site = |rows: usize| {
        Data::from_columns([
            ("dose", Numbers((0..rows).map(dose).collect())),
            ("ward", Text((0..rows).map(|row| Some(["intensive", "general"][row % 2].into())).collect())),
            ("response", Numbers((0..rows).map(response).collect())),
        ])
        .unwrap()
    };
    let data = Data::from_shards([LEAF_ROWS, 20, last_rows].map(site)).unwrap();
    Case::of("path:3", &format!("algorithm = 'newton'; scale = 'none'; intercept = false; {settings}"), data)
}

fn audited(case: &Case, seed: u64) -> World<'_> {
    let mut world = World::new(case, OnFailure::Wait, Duration::from_secs(200), seed);
    world.audits = world.nodes().map(|_| Default::default()).collect();
    world
}

fn undisturbed(case: &Case) -> World<'_> {
    let mut world = audited(case, 0);
    world.start_those_down();
    world.run_out("the study");
    world.assert_undisturbed("the study");
    world
}

/// The packets that a node with one link sent, in order. Asserts that one sent twice had the same bytes.
fn packets(world: &World, node: usize) -> Vec<Bytes> {
    let mut packets = BTreeMap::new();
    for frame in &world.sent[node] {
        if let Ok((Header { body: Body::Segment { number, last: true }, .. }, bytes)) =
            Header::read(&frame.clone().into())
        {
            assert_eq!(*packets.entry(number).or_insert(bytes.clone()), bytes);
        }
    }
    packets.into_values().collect()
}

#[test]
fn a_parent_reads_a_leafs_rows_and_gradient_but_under_secure_only_what_the_docs_list() {
    // At w = 0, the dose's slope of ½(w·x − y)² over all 87 rows.
    let slope = -(0..LEAF_ROWS).map(|row| dose(row) * response(row)).sum::<f64>() / 87.0;
    let plain = study("", 30);
    let vectors: Vec<Vec<f64>> = packets(&undisturbed(&plain), LEAF)
        .iter()
        .filter_map(|packet| binary::decode(&Packet::read(packet)?.1))
        .collect();
    assert!(vectors.iter().flatten().any(|&value| value == LEAF_ROWS as f64));
    assert!(vectors.iter().flatten().any(|value| (value / slope - 1.0).abs() < 1e-12));

    let secure = study("secure = true", 30);
    let world = undisturbed(&secure);
    let lines = world.audits[LEAF].0.lock().unwrap();
    let packets = packets(&world, LEAF);
    assert_eq!(lines.len(), packets.len(), "the audit leaves no packet out");
    let mut masked = Vec::new();
    let mut clear = BTreeSet::new();
    for (line, packet) in lines.iter().zip(&packets) {
        assert_eq!(line["bytes"], packet.len());
        match line["masked"] == true {
            true => masked.extend_from_slice(&Packet::read(packet).unwrap().1),
            false => _ = clear.insert(line["kind"].as_str().unwrap()),
        }
    }
    assert_eq!(clear, BTreeSet::from(["category-names", "census", "column-names", "public-keys"]));
    let docs = include_str!("../../../docs/privacy.md");
    assert!(clear.iter().all(|kind| docs.contains(&format!("\n| `{kind}` |"))));
    // Unmasked, these integers would be nearly all zeros. χ² with 255 degrees of freedom is under 400.
    let expected = masked.len() as f64 / 256.0;
    let surprise =
        |byte: u8| (masked.iter().filter(|&&other| other == byte).count() as f64 - expected).powi(2) / expected;
    assert!(masked.len() > 5_000 && (0..=255).map(surprise).sum::<f64>() < 400.0);
    // The greeting's digest of the shard is not one that a guess at the rows would give.
    let rows = crate::collective::setup::LocalData::Rows(secure.shards[LEAF].clone().unwrap());
    let shard = crate::stored::ShardDigests::of(&rows, false).unwrap();
    let guess = binary::encode(&crate::stored::identity(&secure.job, LEAF, shard, OnFailure::Wait).unwrap().data);
    assert!(contains(&undisturbed(&plain).sent[LEAF], &guess) && !contains(&world.sent[LEAF], &guess));
}

#[test]
fn no_mask_covers_two_values_through_crashes_or_when_another_site_gets_new_rows() {
    let cases = [30, 31].map(|last_rows| study("secure = true; l2 = 0; robust = true", last_rows));
    let sent = cases.each_ref().map(|case| {
        let calm = packets(&undisturbed(case), LEAF);
        for seed in 0..25 {
            let mut world = audited(case, seed);
            world.storm(900, true);
            world.run_out(&format!("seed {seed}"));
            assert_eq!(packets(&world, LEAF), calm, "seed {seed}");
        }
        calm
    });
    // Most limbs are 0 under their masks, and the leaf's rows are the same, so a mask that came twice would show.
    let world = undisturbed(&cases[0]);
    let lines = world.audits[LEAF].0.lock().unwrap();
    let masked = sent.iter().flat_map(|packets| packets.iter().zip(&*lines)).filter(|(_, line)| line["masked"] == true);
    let bodies: Vec<Bytes> = masked.map(|(packet, _)| Packet::read(packet).unwrap().1).collect();
    let limbs: Vec<&[u8]> = bodies.iter().flat_map(|body| body.chunks(8)).collect();
    assert!(limbs.len() > 2_000 && limbs.iter().collect::<HashSet<_>>().len() == limbs.len());
}

#[test]
fn a_node_that_swaps_a_public_key_on_its_way_is_named() {
    let case = Case::new("path:5", "algorithm = 'lbfgs'; secure = true", 8);
    // Node 1 is between the leaf and the root, and changes the first key toward either.
    for victim in [0, 2] {
        let mut world = audited(&case, 0);
        world.start_those_down();
        while world.processes.iter().any(Option::is_some) {
            for (_, _, _, frame) in world.flying.iter_mut().filter(|flying| flying.1 == 1 && flying.2 == victim) {
                if let Ok((header @ Header { body: Body::Segment { number: 0, .. }, .. }, packet)) =
                    Header::read(&frame.clone().into())
                {
                    let mut keys: Vec<crate::secure::SignedKey> =
                        binary::decode(&Packet::read(&packet).unwrap().1).unwrap();
                    keys[0].key = keys[1].key;
                    *frame = header.write(&Packet::Collective(Topic::Setup).write(&binary::encode(&keys)));
                }
            }
            world.tick();
        }
        let expected = format!("node `1` handed node `{victim}` a public key that node `0` did not sign");
        world
            .nodes()
            .for_each(|node| assert!(world.error(node).to_string().starts_with(&expected), "{}", world.error(node)));
        assert!(world.audits[victim].0.lock().unwrap().iter().all(|line| line["kind"] == "public-keys"));
    }
}

/// A study's shards as text, with all else that a run depends on.
#[derive(Clone)]
struct Variant {
    /// By site, the header first.
    tables: Vec<Vec<Vec<String>>>,
    settings: String,
    release: String,
}

impl Variant {
    /// The columns that are used have decimal commas, and `other` has points, so `1,234` is read in two ways.
    fn new() -> Self {
        let line = |row: usize| {
            vec![
                format!("{},5", dose(row)),
                ["east", "west"][row % 2].into(),
                format!("{row}.25"),
                format!("{}", row * 7 % 11),
            ]
        };
        let header = ["dose", "ward", "other", "response"].map(String::from).to_vec();
        let mut tables: Vec<Vec<Vec<String>>> =
            (0..3).map(|site| [header.clone()].into_iter().chain((site..24).map(line)).collect()).collect();
        tables.iter_mut().for_each(|table| table[1][0] = "1,234".into());
        let settings =
            "algorithm = 'newton'; secure = true; loss = 'squared'; label = 'response'; columns = 'dose,ward'";
        Self { tables, settings: settings.into(), release: crate::stored::release() }
    }

    fn change(&mut self, what: usize, random: &mut Random) {
        let table = &mut self.tables[random.below(3)];
        let row = 2 + random.below(table.len() - 2);
        match what {
            0 => table[row][3] += "1",
            1 => table[1][0] = "1234".into(),
            2 => table[row][1].make_ascii_uppercase(),
            3 => table[0].swap(0, 3),
            4 => table.swap(1, row),
            5 => _ = table.remove(row),
            6 => self.settings += ["; l2 = 0.5", "; scale = 'none'", "; rounds = 1", "; seed = 1"][random.below(4)],
            _ => self.release += "+1",
        }
    }

    fn case(&self) -> Case {
        let folder = tempfile::tempdir().unwrap();
        for (site, table) in self.tables.iter().enumerate() {
            let text: String = table.iter().map(|cells| cells.join("\t") + "\n").collect();
            std::fs::write(folder.path().join(format!("{site}.tsv")), text).unwrap();
        }
        Case::of("path:3", &self.settings, Data::open(folder.path(), &Default::default()).unwrap())
    }
}

/// Every eight bytes that the leaf sent masked. Most are a mask over 0, so a mask that came twice would show.
fn masked_limbs(world: &World) -> HashSet<Vec<u8>> {
    let lines = world.audits[LEAF].0.lock().unwrap();
    let packets = packets(world, LEAF);
    let masked = packets.iter().zip(&*lines).filter(|(_, line)| line["masked"] == true);
    let bodies: Vec<Bytes> = masked.map(|(packet, _)| Packet::read(packet).unwrap().1).collect();
    bodies.iter().flat_map(|body| body.chunks(8).map(<[u8]>::to_vec)).collect()
}

fn limbs_of(case: &Case, release: &str) -> HashSet<Vec<u8>> {
    let mut world = audited(case, 0);
    world.release = release.to_owned();
    world.start_those_down();
    world.run_out(release);
    world.assert_undisturbed(release);
    masked_limbs(&world)
}

#[test]
fn a_change_of_any_one_thing_changes_every_mask() {
    let first = Variant::new();
    let before = limbs_of(&first.case(), &first.release);
    assert!(before.len() > 1_000 && before == limbs_of(&first.case(), &first.release));
    for seed in 0..40 {
        let mut second = first.clone();
        second.change(seed as usize % 8, &mut Random::new(seed, Purpose::Probe));
        assert!(limbs_of(&second.case(), &second.release).is_disjoint(&before), "seed {seed}");
    }
    // A matrix whose last column is all zeros has the entries of one without it.
    let [narrow, wide] = [2, 3].map(|features| {
        let values: Vec<f64> =
            (0..36).flat_map(|row| [dose(row), response(row), 0.0].into_iter().take(features)).collect();
        let data =
            Data::from_dense(&values, features, &(0..36).map(|row| response(3 * row)).collect::<Vec<_>>()).unwrap();
        limbs_of(&Case::of("path:3", "algorithm = 'newton'; secure = true", data), &first.release)
    });
    assert!(narrow.is_disjoint(&wide));
}

#[test]
fn another_release_resumes_under_new_masks_and_mended_rows_do_not_resume() {
    let variant = Variant::new();
    let case = variant.case();
    let before = limbs_of(&case, &variant.release);
    let stopped = |seed: u64| {
        let mut world = audited(&case, seed);
        world.start_those_down();
        world.run_until("set-up", |world| world.nodes().all(|node| world.phase(node) > Some(Phase::Setup)));
        (0..seed % 4).for_each(|_| world.tick());
        world.disks
    };
    for seed in 0..12 {
        let mut world = World { disks: stopped(seed), release: "the next".into(), ..audited(&case, seed) };
        if seed % 2 == 1 {
            world.storm(300, false);
        }
        world.start_those_down();
        world.run_out("the next release");
        world.assert_undisturbed("the next release");
        let after = masked_limbs(&world);
        assert!(!after.is_empty() && after.is_disjoint(&before), "seed {seed}");
    }

    let mut mended = variant.clone();
    mended.tables[LEAF][1][0] = "1234".into();
    let mended = mended.case();
    let mut world = World { disks: stopped(0), ..audited(&mended, 0) };
    world.start(LEAF);
    world.run_out("mended rows");
    assert!(world.error(LEAF).to_string().contains("other data"), "{}", world.error(LEAF));
}
