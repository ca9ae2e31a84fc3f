use crate::common::{Dir, number};
use peeropt::Topology;

fn edges(dir: &Dir, name: &str) -> Vec<String> {
    let topology =
        Topology::open(dir.path(name).to_str().unwrap(), &Default::default()).unwrap_or_else(|error| panic!("{error}"));
    topology.edges().map(|[a, b]| format!("{}-{}", topology.names()[a], topology.names()[b])).collect()
}

#[test]
fn every_format_gives_the_same_graph() {
    let dir = Dir::new();
    for (name, text) in [
        ("plain.txt", "# comment\r\na b\r\nb\tc 0.5\r\n\r\nc a {}\r\nc d\r\nd c\r\nd d\r\n"),
        ("titled.csv", "\u{feff}Source;Target;Weight\na;b;1,5\n\"b\"; c ;2\n;;\nc;a;1\nc;d;1\n"),
        ("g.dot", "/* c */ strict Graph G { rankdir=LR; node [shape=box, label=<<b>x</b>>]\n a -- \"b\":n -- c [w=-1.5]; c -- {a d} }"),
        ("g.gml", "graph [ node [id 1 label \"a\" at [x -1.5E-3]] node [id 2 label \"b\"] node [id 3 label \"c\"] node [id 4 label \"d\"]
            edge [source 1 target 2] edge [source 2 target 3] edge [source 3 target 1] edge [source 3 target 4] ]"),
        ("g.graphml", "<graphml><graph edgedefault='undirected'><edge source='a' target='b'/><edge source='b' target='c'/>
            <edge source='c' target='a'/><edge source='c' target='d'/></graph></graphml>"),
    ] {
        for name in [name, "no-extension"] {
            dir.write(name, text);
            assert_eq!(edges(&dir, name), ["a-b", "a-c", "b-c", "c-d"], "{text}");
        }
    }
    let notes = dir.json("topology inspect plain.txt")["notes"].to_string();
    assert!(notes.contains("1 self-loop") && notes.contains("1 repeated edge"), "{notes}");
}

#[test]
fn odd_names_survive_every_format_that_is_written() {
    let dir = Dir::new();
    let topology = Topology::from_edges([["a \"q\" \\", "<b>&'"], ["<b>&'", "ü -- 10"]]).unwrap();
    for name in ["g.toml", "g.dot", "g.graphml"] {
        topology.save(dir.path(name)).unwrap();
        assert_eq!(edges(&dir, name), ["<b>&'-a \"q\" \\", "<b>&'-ü -- 10"], "{name}");
    }
}

#[test]
fn directed_and_broken_graphs_are_refused() {
    let dir = Dir::new();
    for (name, text) in [
        ("d.dot", "digraph { a -> b }"),
        ("d.gml", "graph [ directed 1 node [id 1] node [id 2] edge [source 1 target 2] ]"),
        ("d.graphml", "<graphml><graph edgedefault='directed'><edge source='a' target='b'/></graph></graphml>"),
    ] {
        dir.write(name, text);
        dir.refuses(&format!("topology inspect {name}"), &["directed", "--undirected"]);
        assert_eq!(dir.json(&format!("topology inspect {name} --undirected"))["edges"], 1);
    }
    for (name, text, cause) in [
        ("cut.dot", "graph {\n a -- b\n b --".to_owned(), "line 3"),
        ("deep.dot", format!("graph {}", "{".repeat(100_000)), "nest"),
        ("deep.graphml", "<a>".repeat(100_000), "nest"),
        ("lost.gml", "graph [ node [id 1]\n edge [source 1 target 2] ]".into(), "line 2"),
        ("matrix.txt", "0 1 1\n1 0 0\n1 0 0\n".into(), "adjacency matrix"),
        ("three.txt", "a b\nNew York Boston\n".into(), "line 2"),
    ] {
        dir.write(name, text);
        dir.refuses(&format!("topology inspect {name}"), &[name, cause]);
    }
}

#[test]
fn generators_and_ready_files_have_their_known_sizes() {
    let dir = Dir::new();
    for (source, nodes, edges, diameter) in [
        ("@/topologies/ring.toml", 8, 8, 4),
        ("@/topologies/torus.toml", 16, 32, 4),
        ("@/topologies/star.toml", 10, 9, 2),
        ("hypercube:4", 16, 32, 4),
        ("exponential:16", 16, 56, 2),
        ("complete:6", 6, 15, 1),
        ("path:5", 5, 4, 4),
        ("erdos-renyi:7,1", 7, 21, 1),
        ("regular:8", 8, 8, 4),
    ] {
        let facts = dir.json(&format!("topology inspect {source}"));
        assert!(
            facts["nodes"] == nodes && facts["edges"] == edges && facts["diameter"] == diameter,
            "{source}: {facts}"
        );
    }
    let facts = dir.json("topology inspect @/topologies/regular.toml");
    assert!(facts["min_degree"] == 4 && facts["max_degree"] == 4);
    // A random 4-regular graph's adjacency has its second eigenvalue near 2√3.
    let lambda2 = number(&dir.json("topology inspect regular:3000,4"), "lambda2");
    assert!((lambda2 - (1.0 + 2.0 * 3f64.sqrt()) / 5.0).abs() < 0.005, "{lambda2}");
}
