//! A rank behaves as a process of its own.

mod endings;
mod files;
mod fortran;
mod libraries;
mod output;
mod signals;
mod state;
mod threads;
mod working_set;

use std::process::Command;

use throng_testkit::{Build, Outcome, Program, Run, execute};

fn build(name: &str) -> Build {
    Build::new(format!("tests/programs/process/{name}"))
}

fn program(name: &str) -> Program {
    build(name).finish()
}

/// For a program whose lines depend on the rank modulo 4. Most of 100 ranks share one stack.
#[track_caller]
fn assert_repeats_mpich(name: &str) {
    let native = build(name).for_mpich().finish();
    let expected = native.run(4).succeed();
    assert!(!expected.stdout.is_empty(), "{expected}");
    assert_eq!(native.run(4).under_throng().succeed().sorted_lines(), expected.sorted_lines());
    let repeated: Vec<_> = expected.sorted_lines().into_iter().flat_map(|line| [line; 25]).collect();
    assert_eq!(program(name).run(100).succeed().sorted_lines(), repeated);
}

/// For a mode of a program that checks itself. Most of 100 ranks share one stack.
#[track_caller]
fn assert_holds_anywhere(program: &Program, mode: &str) {
    for run in [program.run(2000), program.run(100).instances(2).option("ranks-per-node", 8)] {
        assert_eq!(run.arg(mode).succeed().stdout, format!("{mode} ok\n"));
    }
}

/// The same, and real MPICH vouches for the checks.
#[track_caller]
fn assert_holds(build: impl Fn() -> Build, modes: &[&str]) {
    for mode in modes {
        assert_eq!(build().for_mpich().finish().run(4).arg(mode).succeed().stdout, format!("{mode} ok\n"));
        assert_holds_anywhere(&build().finish(), mode);
    }
}

fn under_ulimit(limit: &str, run: Run) -> Outcome {
    let (folder, inner) = (tempfile::tempdir().unwrap(), run.command());
    let mut shell = Command::new("sh");
    shell
        .args(["-c", &format!("ulimit {limit} && exec \"$@\""), "sh"])
        .arg(inner.get_program())
        .args(inner.get_args());
    execute(shell.current_dir(&folder).env_remove("LD_LIBRARY_PATH"))
}
