//! Times whole processes.

use std::process::Command;
use std::time::Instant;

use throng_testkit::{Build, Program, Run};

/// No run may take the host's last memory.
const MEMORY_CAP: u64 = 22 << 30;

pub struct Measured {
    pub seconds: f64,
    /// The peak resident size of the largest process.
    pub bytes: f64,
    pub stdout: String,
}

pub fn workload(name: &str) -> Program {
    let folder = if name == "pi" { "examples" } else { "benches/workloads" };
    Build::new(format!("{folder}/{name}.c")).flag("-O2").finish()
}

/// A run with default settings: computation is measured, globals are private, statistics are on.
pub fn throng(name: &str, ranks: u32, arguments: &str) -> Run {
    workload(name).run(ranks).option("cpu-scale", 1).args(arguments.split_whitespace())
}

/// `None` if the command fails.
pub fn once(command: &Command) -> Option<Measured> {
    let peak = tempfile::NamedTempFile::new().unwrap();
    let mut timed = Command::new("/usr/bin/time");
    timed.args(["-f", "%M", "-o"]).arg(peak.path()).args(["prlimit", &format!("--data={MEMORY_CAP}"), "--"]);
    timed.arg(command.get_program()).args(command.get_args());
    timed.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let start = Instant::now();
    let output = timed.output().expect("GNU time is installed");
    let seconds = start.elapsed().as_secs_f64();
    let kibibytes: f64 = std::fs::read_to_string(peak.path()).ok()?.trim().parse().ok()?;
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    output.status.success().then_some(Measured { seconds, bytes: kibibytes * 1024.0, stdout })
}

pub fn medians<const N: usize>(repeats: usize, runs: [Run; N]) -> [Measured; N] {
    by_speed(repeats, runs).map(|mut taken| taken.swap_remove(repeats / 2))
}

/// For comparing with a figure that is itself the best of several.
pub fn fastest<const N: usize>(repeats: usize, runs: [Run; N]) -> [Measured; N] {
    by_speed(repeats, runs).map(|mut taken| taken.swap_remove(0))
}

/// Each run's repeats, fastest first. They are interleaved, so that a disturbance touches all alike.
fn by_speed<const N: usize>(repeats: usize, runs: [Run; N]) -> [Vec<Measured>; N] {
    let commands = runs.each_ref().map(Run::command);
    let mut all: [Vec<Measured>; N] = std::array::from_fn(|_| vec![]);
    for _ in 0..repeats {
        for (command, taken) in commands.iter().zip(&mut all) {
            taken.push(once(command).unwrap_or_else(|| panic!("{command:?} failed")));
        }
    }
    all.iter_mut().for_each(|taken| taken.sort_by(|a, b| a.seconds.total_cmp(&b.seconds)));
    all
}
