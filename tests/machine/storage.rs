//! Files take the time that `[storage]` gives them.

use super::*;

const MS: u64 = 1000 * US;
const STORAGE: &str =
    "[storage]\nlatency = '1ms'\nnode_bandwidth = '100MB/s'\nbandwidth = '1GB/s'\nopen_rate = '10000/s'";
/// 4096 divides it, so that the C library makes one call of it. A node moves it in 10.24 ms.
const BYTES: u64 = 1_024_000;

fn files(machine: &MachineFile, ranks: u32, way: &str, bytes: u64) -> Run {
    Program::build("tests/programs/storage/files.c")
        .run(ranks)
        .option("machine", machine)
        .args([way, &bytes.to_string()])
}

/// By rank: the picoseconds of opening, writing and reading, and the last byte read.
fn steps(outcome: &Outcome) -> Vec<[u64; 4]> {
    let mut rows: Vec<Vec<u64>> = outcome
        .stdout
        .lines()
        .map(|line| line.split(' ').map(|word| word.parse().unwrap()).collect())
        .collect();
    rows.sort();
    rows.iter().map(|row| row[1..].try_into().unwrap()).collect()
}

#[track_caller]
fn assert_close(got: u64, expected: u64) {
    assert!(got.abs_diff(expected) <= 10 + expected / 1_000_000_000, "{got} ps, not {expected}");
}

#[test]
fn one_writer_pays_the_latency_and_its_nodes_bandwidth() {
    let machine = machine_file(STORAGE);
    for way in ["posix", "stdio", "mpi", "mpi-later"] {
        let [opening, writing, reading, last] = steps(&files(&machine, 1, way, BYTES).succeed())[0];
        assert_eq!((opening, last), (MS + 100 * US, 7), "{way}");
        assert_close(writing, MS + 10_240 * US);
        assert_close(reading, MS + 10_240 * US);
    }
}

#[test]
fn ranks_share_their_node_and_the_system_on_any_instances() {
    let machine = machine_file(STORAGE);
    // Four ranks share a node's 100 MB/s, and twenty nodes the system's 1 GB/s.
    for (ranks, each, transfer) in [(8, 4, 40_960 * US), (20, 1, 20_480 * US)] {
        let run = || files(&machine, ranks, "posix", BYTES).option("ranks-per-node", each);
        let alone = steps(&run().succeed());
        for (rank, [opening, writing, reading, _]) in (1..).zip(&alone) {
            assert_eq!(*opening, MS + rank * 100 * US);
            [writing, reading].into_iter().for_each(|step| assert_close(*step, MS + transfer));
        }
        for instances in 2..=4 {
            assert_eq!(steps(&run().instances(instances).option("placement", "cyclic").succeed()), alone);
        }
    }
}

#[test]
fn so_do_65536_writers() {
    let all =
        steps(&files(&machine_file(STORAGE), 65_536, "shared", 1000).option("ranks-per-node", 64).succeed());
    assert_eq!(all.len(), 65_536);
    all.iter().for_each(|[_, writing, ..]| assert_close(*writing, MS + 65_536 * US));
}

#[test]
fn cxx_and_fortran_are_timed_in_place_of_the_host() {
    for source in ["stream.cpp", "unit.f90"] {
        let run = Program::build(format!("tests/programs/storage/{source}"))
            .run(2)
            .option("storage-bandwidth", "8MB/s");
        for line in run.succeed().stdout.lines() {
            assert!((4.0..4.05).contains(&line.trim().parse::<f64>().unwrap()), "{source}: {line}");
        }
    }
}

#[test]
fn the_report_has_storage_beside_the_other_parts() {
    let outcome = files(&machine_file(STORAGE), 1, "posix", BYTES)
        .with_report()
        .succeed()
        .expect_stderr(&["  storage "]);
    let statistics = &outcome.report()["statistics"];
    assert!((statistics["storage_seconds"]["mean"].as_f64().unwrap() - 0.02358).abs() < 1e-9, "{statistics}");
    assert_eq!(statistics["communication_seconds"]["mean"], 0.0);
    let write = statistics["sites"].as_array().unwrap().iter().find(|site| site["call"] == "write").unwrap();
    assert!(write["file"].as_str().unwrap().ends_with("files.c"), "{write}");
}

#[test]
fn discarded_writes_take_their_time_and_no_room() {
    use std::os::unix::fs::MetadataExt;
    let machine = machine_file(STORAGE);
    for way in ["posix", "stdio", "mpi"] {
        let folder = tempdir().unwrap();
        let run = files(&machine, 1, way, BYTES).option("discard-writes", "").in_folder(folder.path());
        let [_, writing, _, last] = steps(&run.succeed())[0];
        assert_close(writing, MS + 10_240 * US);
        let file = folder.path().join("data-0").metadata().unwrap();
        assert!(last == 0 && file.len() == BYTES && file.blocks() * 512 < BYTES / 8, "{way}: {file:?}");
    }
}

#[test]
fn without_the_table_files_take_no_time() {
    let outcome = files(&machine_file("nodes = 2"), 2, "stdio", BYTES).with_report().succeed();
    assert_eq!(steps(&outcome), [[0, 0, 0, 7]; 2]);
    assert!(outcome.report()["statistics"].get("storage_seconds").is_none());
}

#[test]
fn threads_may_share_a_stream() {
    let program = Build::new("tests/programs/storage/threads.c").flag("-fopenmp").finish();
    let run = program.run(2).option("threads-per-rank", 4).option("storage-bandwidth", "8MB/s");
    assert_eq!(run.succeed().stdout, "1.0\n1.0\n");
}
