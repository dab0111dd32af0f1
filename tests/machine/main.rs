//! Machines, from outside: files, routes, costs, collectives, users' models and calibration.

mod calibrate;
mod collectives;
mod costs;
mod files;
mod invariant;
mod marks;
mod plugins;
mod routes;
mod sharing;
mod simgrid;
mod storage;

use std::path::PathBuf;

use throng_testkit::*;

const NS: u64 = 1_000;
const US: u64 = 1_000_000;
const SECOND: u64 = 1_000_000_000_000;

fn program(name: &str) -> Program {
    Program::build(format!("tests/programs/machine/{name}"))
}

fn sample() -> PathBuf {
    repository("tests/machine/format-1.toml")
}

/// A machine file that lasts as long as this value.
struct MachineFile {
    path: PathBuf,
    _folder: TempDir,
}

fn machine_file(contents: impl AsRef<[u8]>) -> MachineFile {
    let folder = tempdir().unwrap();
    let path = folder.path().join("cluster.toml");
    std::fs::write(&path, contents).unwrap();
    MachineFile { path, _folder: folder }
}

impl std::fmt::Display for MachineFile {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.path.display().fmt(out)
    }
}

/// `throng machine` with these words.
fn describe(words: &str) -> Outcome {
    execute(throng().arg("machine").args(words.split_whitespace()))
}

/// Adds options written as `latency=1us topology=ring`.
fn with_options(run: Run, options: &str) -> Run {
    let options = options.split_whitespace().map(|option| option.split_once('=').unwrap());
    options.fold(run, |run, (name, value)| run.option(name, value))
}

fn pattern_run(ranks: u32, options: &str, pattern: &str) -> Run {
    with_options(program("patterns.c").run(ranks), options).args(pattern.split(' '))
}

/// The picosecond at which each rank finishes one of the patterns of `patterns.c`.
fn finish_times(ranks: u32, options: &str, pattern: &str) -> Vec<u64> {
    let mut times = vec![u64::MAX; ranks as usize];
    for line in pattern_run(ranks, options, pattern).succeed().stdout.lines() {
        let (rank, time) = line.split_once(' ').unwrap();
        times[rank.parse::<usize>().unwrap()] = time.parse().unwrap();
    }
    times
}
