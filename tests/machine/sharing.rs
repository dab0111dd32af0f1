//! Placement, interfaces, adaptive routing, and what takes part in contention.

use super::*;

/// What 1,000,000 bytes take on the default machine.
const TRANSFER: u64 = 80 * US;

/// Each rank's node and time, which are the same on 1 to 4 instances.
fn rows(ranks: u32, options: &str, way: &str) -> Vec<(u64, u64)> {
    let run = |instances| {
        let outcome =
            with_options(program("sharing.c").run(ranks), options).instances(instances).arg(way).succeed();
        let row = |line: &str| line.split(' ').map(|word| word.parse().unwrap()).collect::<Vec<u64>>();
        let mut rows: Vec<_> = outcome.stdout.lines().map(row).collect();
        rows.sort();
        Vec::from_iter(rows.iter().map(|row| (row[1], row[2])))
    };
    let alone = run(1);
    (2..=4).for_each(|instances| assert_eq!(run(instances), alone, "{options} on {instances} instances"));
    alone
}

fn last(ranks: u32, options: &str, way: &str) -> u64 {
    rows(ranks, options, way).iter().map(|row| row.1).max().unwrap()
}

fn nodes(ranks: u32, options: &str) -> Vec<u64> {
    rows(ranks, &format!("{options} contention=links"), "shift:1").iter().map(|row| row.0).collect()
}

#[test]
fn files_of_ranks_and_of_hosts_place_ranks() {
    let named = machine_file("hosts = 'gpu[7-8],cpu[01-06]'\ntopology = 'ring:8'");
    let files = [
        ("0 5\n1 2\n3 5 # last\n2 0\n", "topology=ring:8", [5, 2, 0, 5]),
        ("node;rank\n5;0\n2;1\n0;2\n5;3\n7;4\n", "", [5, 2, 0, 5]),
        ("rank 0=b slot=0\nrank 1=a slot=0-1\nrank 2=c slot=1:0\nrank 3=b slot=1\n", "", [0, 1, 2, 0]),
        ("left slots=3 max_slots=4\nright slots=8\n", "", [0, 0, 0, 1]),
        ("n6.site:1\nn03.site:2\nn1.site:4\n", "topology=ring:8", [6, 3, 3, 1]),
        ("b\nb\na\nc\n", "ranks-per-node=2", [0, 0, 1, 2]),
        ("b\na\n", "ranks-per-node=2", [0, 0, 1, 1]),
        ("cpu[05-06]\nGPU8:2\n", &format!("machine={named}"), [6, 7, 1, 1]),
    ];
    for (text, options, expected) in files {
        let file = machine_file(text);
        assert_eq!(nodes(4, &format!("node-placement={file} {options}")), expected, "{text}");
    }
}

#[test]
fn a_wrong_placement_is_named_with_its_line() {
    let mistakes = [
        ("0 1\n1 2\n0 3\n", "line 3: rank 0 is placed twice"),
        ("0 1\n2 2\n", "rank 1 of 3 has no node"),
        ("0 1\n1 8\n2 2\n", "line 2: there is no room for node `8`"),
        ("0 1\n1 1\n2 1\n", "line 3: node `1` gets more than the 2 ranks"),
        ("a:1\nb:1\n", "2 slots for 3 ranks"),
        ("a cores=4\n", "line 1: `cores` is not understood"),
        ("# nothing\n", "names no node"),
    ];
    for (text, cause) in mistakes {
        let file = machine_file(text);
        describe(&format!("-n 3 --topology ring:8 --ranks-per-node 2 --node-placement {file}"))
            .expect_status(2)
            .expect_stderr(&[cause]);
    }
    describe("--node-placement randm").expect_status(2).expect_stderr(&["`randm` is neither a file nor"]);
}

#[test]
fn random_placements_follow_their_seed() {
    let place = |how| nodes(12, &format!("topology=torus:10x10 ranks-per-node=3 node-placement={how}"));
    let (blocks, mut shuffled) = (place("random:1"), place("shuffled:1"));
    assert!(
        blocks.chunks(3).all(|block| block == [block[0]; 3])
            && blocks != shuffled
            && blocks != place("random:2")
    );
    let mut sorted = blocks.clone();
    sorted.sort();
    shuffled.sort();
    assert_eq!(sorted, shuffled);
    sorted.dedup();
    assert!(sorted.len() == 4 && sorted[3] > 3, "{blocks:?}");
}

#[test]
fn a_nodes_ranks_share_its_interfaces() {
    for (interfaces, turns) in [(1, 4), (2, 2), (4, 1)] {
        let options = format!("ranks-per-node=4 contention=interface interfaces={interfaces}");
        assert_eq!(last(8, &options, "shift:4"), US + turns * TRANSFER);
    }
}

#[test]
fn adaptive_routing_spreads_what_static_routing_piles_up() {
    // Each leaf's four nodes send to nodes that pick the same uplink.
    let places = machine_file(
        (0..8).map(|rank| format!("{rank} {}\n", [0, 1, 2, 3, 4, 8, 12, 16][rank])).collect::<String>(),
    );
    let tree = format!("topology=fat-tree:4x5 contention=links node-placement={places}");
    assert_eq!(last(8, &tree, "shift:4"), US + 4 * TRANSFER);
    assert_eq!(last(8, &format!("{tree} routing=adaptive"), "shift:4"), US + TRANSFER);
    // Each group sends to the next, over the one link between them.
    let dragonfly = "topology=dragonfly:9x4x2x2 contention=links";
    assert_eq!(last(72, dragonfly, "shift:8"), US + 8 * TRANSFER);
    assert!(last(72, &format!("{dragonfly} routing=adaptive"), "shift:8") < 6 * TRANSFER);
    describe("--topology torus --contention links --routing adaptive")
        .expect_status(2)
        .expect_stderr(&["needs a fat tree"]);
}

#[test]
fn one_sided_calls_queue() {
    for way in ["put", "get"] {
        assert_eq!(last(5, "", way), 2 * US + TRANSFER);
        assert_eq!(last(5, "contention=interface", way), 2 * US + 4 * TRANSFER);
    }
}

#[test]
fn nonblocking_collectives_queue() {
    assert_eq!(last(2, "collectives=messages", "ibcasts"), US + TRANSFER);
    assert_eq!(last(2, "contention=interface", "ibcasts"), US + 2 * TRANSFER);
    // Rank 0 takes one block, then two, then four.
    assert_eq!(last(8, "contention=links", "igather"), 3 * US + 7 * TRANSFER);
}
