//! The question that failures and storage are there to answer.

use super::*;

/// A checkpoint takes 10 s and the job fails every 2,000 s, so Young's optimum is sqrt(2 x 10 x 2000) = 200 s.
const MACHINE: &str = "[storage]\nbandwidth = '3276.8B/s'\n[failures]\nmtbf = '8000s'\nseed = 1";

#[test]
fn a_sweep_finds_youngs_optimum() {
    let folder = tempdir().unwrap();
    std::fs::write(folder.path().join("machine.toml"), MACHINE).unwrap();
    let options =
        "sweep -n 4 --vary interval=50,100,200,400,800 --machine machine.toml --restarts 1000 --cpu-scale 0";
    let mut sweep = throng();
    sweep.args(options.split(' ')).arg(Program::build("examples/checkpoint.c").path());
    execute(sweep.args(["100000", "{interval}", "0.0078125"]).current_dir(&folder)).expect_status(0);
    let sheet = std::fs::read_to_string(folder.path().join("sweep.csv")).unwrap();
    let mut rows = sheet.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let header = rows.next().unwrap();
    let [interval, time] =
        ["interval", "simulated"].map(|name| header.iter().position(|it| it.contains(name)).unwrap());
    let best = rows.min_by_key(|row| row[time].parse::<f64>().unwrap() as u64).unwrap();
    assert_eq!(best[interval], "200", "{sheet}");
}
