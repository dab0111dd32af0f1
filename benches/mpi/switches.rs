//! What a switch costs in programs with much static data, and in Python, with lazy swapping and without.

use std::process::Command;

use throng_testkit::{Build, median, throng};

use crate::measure::once;

/// One double goes round a ring. The arguments are the laps, and what to import.
const PYTHON_RING: &str = "
import array, sys
from mpi4py import MPI
laps, *modules = sys.argv[1:]
token = __import__('numpy').zeros(1) if modules else array.array('d', [0])
world = MPI.COMM_WORLD
rank, size = world.rank, world.size
for lap in range(int(laps)):
    if rank > 0:
        world.Recv(token, rank - 1)
    world.Send(token, (rank + 1) % size)
    if rank == 0:
        world.Recv(token, size - 1)
";
/// Without `site`, whose cost depends on what else is installed.
const PYTHON: [&str; 4] = ["/usr/bin/python3", "-S", "-c", PYTHON_RING];

fn seconds(ranks: u32, options: &[&str], program: &[&str], arguments: &[&str]) -> f64 {
    let mut command: Command = throng();
    command.args(["run", "--quiet", "-n", &ranks.to_string()]).args(options).args(program).args(arguments);
    command.env("PYTHONPATH", "/usr/lib/python3/dist-packages");
    once(&command).unwrap_or_else(|| panic!("{command:?} failed")).seconds
}

/// Less the time of a run with one lap. Each message is one switch.
fn row(name: &str, ranks: u32, messages: u32, program: &[&str], arguments: &[&str]) {
    let micros = |options: &[&str], messages: u32| {
        let laps = (messages / ranks).max(2);
        let time = |laps: u32| seconds(ranks, options, program, &[&[&*laps.to_string()], arguments].concat());
        median((0..3).map(|_| (time(laps + 1) - time(1)) * 1e6 / f64::from(laps * ranks)))
    };
    let (lazy, eager) = (micros(&[], messages), micros(&["--eager-globals"], messages / 10));
    println!("{name:<36}{ranks:>8}{lazy:>10.2}{eager:>10.2}");
}

pub fn with_large_data() {
    println!("{:<36}{:>8}{:>10}{:>10}", "microseconds a message", "ranks", "default", "eager");
    let cases = [
        ("no static data", [0, 0, 0], &[16, 65_536][..]),
        ("1 MiB, one line used", [1, 1 << 20, 1], &[16, 65_536]),
        ("4 zones of 32 MiB, 4 pages of each", [4, 32 << 20, 4], &[16]),
    ];
    for (name, [zones, bytes, pages], sizes) in cases {
        let flags = [
            "-O2".into(),
            format!("-DZONES={zones}"),
            format!("-DBYTES={bytes}"),
            format!("-DPAGES={pages}"),
        ];
        let program = flags.iter().fold(Build::new("benches/workloads/statics.c"), Build::flag).finish();
        for &ranks in sizes {
            row(
                name,
                ranks,
                if zones > 1 { 400_000 } else { 2_000_000 },
                &[&program.path().to_string_lossy()],
                &[],
            );
        }
    }
}

pub fn in_python() {
    println!("{:<36}{:>8}{:>10}{:>10}", "microseconds a message", "ranks", "default", "eager");
    row("mpi4py", 2, 200_000, &PYTHON, &[]);
    row("mpi4py and numpy", 2, 200_000, &PYTHON, &["numpy"]);
    row("mpi4py and numpy", 16, 200_000, &PYTHON, &["numpy"]);
    let start = |_| (seconds(66, &[], &PYTHON, &["0"]) - seconds(2, &[], &PYTHON, &["0"])) * 1e3 / 64.0;
    println!("A rank starts, imports mpi4py and ends in {:.1} ms", median((0..3).map(start)));
}
