//! `throng calibrate` under real MPICH. How good its figures are is for `benches/accuracy.rs` to say.

use std::process::Command;

use super::*;

fn calibrate(processes: &str, words: &[&str]) -> Outcome {
    let mut launcher = Command::new("mpirun.mpich");
    execute(launcher.args(["-np", processes]).arg(throng().get_program()).arg("calibrate").args(words))
}

#[test]
fn a_measured_node_joins_the_rest_of_a_machine() {
    let file = machine_file("ranks_per_node = 2\nlatency = '10s'");
    let path = file.to_string();
    calibrate("2", &["--part", "node", "--machine", &path, "--output", &path])
        .expect_status(0)
        .expect_stderr(&["a spread of"]);
    let copy = format!("{path}.1");
    assert_eq!(std::fs::read_to_string(&copy).unwrap(), "ranks_per_node = 2\nlatency = '10s'");
    std::fs::remove_file(copy).unwrap();
    let written = std::fs::read_to_string(&path).unwrap();
    assert!(["MPICH", "[[node.sizes]]", "\nspread = "].iter().all(|it| written.contains(it)), "{written}");
    let inside = finish_times(4, &format!("machine={file}"), "send 0 1 1000000 0")[1];
    assert!((US..10 * SECOND).contains(&inside), "a megabyte took {inside} ps");
    assert_eq!(finish_times(4, &format!("machine={file}"), "send 0 2 0 0")[2], 10 * SECOND);
}

#[test]
fn wrong_use_ends_at_once_and_leaves_the_file_alone() {
    let file = machine_file("nodes = 3");
    let path = file.to_string();
    execute(throng().args(["calibrate", "--output", &path]))
        .expect_status(2)
        .expect_stderr(&["mpirun -np 2"]);
    calibrate("3", &["--output", &path]).expect_status(2).expect_stderr(&["2 processes, not 3"]);
    calibrate("2", &["--output", &format!("{path}/below")]).expect_status(2).expect_stderr(&["cannot write"]);
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "nodes = 3");
}
