//! Crashes, exits, interruption and the debugger.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use throng_testkit::{Run, execute, repository};

use crate::program;

const HALVES: [&str; 4] = ["half 0", "half 1", "half 2", "half 3"];

fn ending(mode: &str) -> Run {
    program("endings.c").run(4).arg(mode)
}

fn place_of(comment: &str) -> String {
    let source = std::fs::read_to_string(repository("tests/programs/process/endings.c")).unwrap();
    format!("endings.c:{}", 1 + source.lines().position(|line| line.contains(comment)).unwrap())
}

#[test]
fn a_crash_names_rank_cause_and_line_and_loses_no_output() {
    let (store, call) = (place_of("the bad store"), place_of("the bad call"));
    let crashes: [(&str, &[&str]); 10] = [
        ("segv", &["SIGSEGV", "0x10", "#0 store", &store, "#2 main"]),
        ("thread", &["SIGSEGV", &store]),
        ("null", &["SIGSEGV", &call]),
        ("divide", &["division by zero", "#0 fail"]),
        ("trap", &["SIGILL", "#0 fail"]),
        ("assert", &["zero == 1", "SIGABRT", "fail at"]),
        ("print", &["SIGSEGV", "fail at"]),
        ("recurse", &["stack overflow", "8MiB", "`stack` option", "recurse at"]),
        ("smash", &["SIGSEGV"]),
        ("heap", &["SIGABRT"]),
    ];
    for (mode, words) in crashes {
        let outcome = ending(mode).finish().expect_status(4).expect_stderr(&["rank 2"]).expect_stderr(words);
        assert_eq!(outcome.sorted_lines(), HALVES, "{mode}");
    }
}

#[test]
fn an_uncaught_exception_is_a_crash() {
    let outcome = program("objects.cpp").run(3).arg("throw").finish();
    outcome.expect_status(4).expect_stderr(&["nobody catches this", "rank 1", "main at", "objects.cpp:"]);
}

#[test]
fn the_stack_option_sets_the_limit() {
    ending("recurse").option("stack", "32MiB").succeed();
    ending("recurse").option("stack", "1KiB").finish().expect_status(2).expect_stderr(&["stack", "64KiB"]);
}

#[test]
fn a_deadlock_shows_where_a_rank_waits() {
    // Rank 0's frames are off its stack when there are this many.
    let outcome = program("endings.c").run(100).arg("deadlock").option("stack", "8GiB").finish();
    outcome.expect_status(3).expect_stderr(&[
        "wait_for_nobody",
        &place_of("the hopeless receive"),
        "main at",
    ]);
}

#[test]
fn each_way_out_ends_only_its_rank() {
    for (mode, status, line) in
        [("exit", 11, "half 2 handler"), ("_exit", 12, "half 2"), ("errx", 13, "half 2 handler")]
    {
        let outcome = ending(mode).finish().expect_status(status);
        assert_eq!(outcome.sorted_lines(), ["half 0", "half 1", line, "half 3"], "{mode}");
    }
}

#[test]
fn a_rank_that_never_calls_mpi_can_be_interrupted() {
    let mut child = ending("spin").command().stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut errors = BufReader::new(child.stderr.take().unwrap()).lines();
    assert_eq!(errors.next().unwrap().unwrap(), "spinning");
    execute(Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())])).expect_status(0);
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130));
    assert_eq!(String::from_utf8_lossy(&output.stdout).lines().count(), 4);
}

#[test]
fn the_wall_limit_ends_a_rank_that_is_blocked_in_the_kernel() {
    let outcome =
        program("pthreads.c").run(2).arg("blocked").option("wall-limit", "300ms").with_report().finish();
    assert!(outcome.expect_status(5).report().is_object());
}

#[test]
fn isolated_ranks_end_as_others_do() {
    ending("segv").option("isolate", "").finish().expect_status(4).expect_stderr(&["rank 2", "SIGSEGV"]);
    ending("deadlock").option("isolate", "").finish().expect_status(3).expect_stderr(&["wait_for_nobody"]);
    ending("exit").option("isolate", "").finish().expect_status(11);
}

#[test]
fn gdb_stops_in_the_chosen_rank() {
    let mut gdb = Command::new("gdb");
    gdb.args(["-nx", "-batch", "-iex", "set debuginfod enabled off"]);
    let steps = [
        "run",
        "break wait_for_nobody if (int)throng_rank == 70",
        "continue",
        "backtrace",
        "up",
        "print rank",
    ];
    steps.iter().for_each(|step| _ = gdb.args(["-ex", step]));
    gdb.arg("--args").arg(program("endings.c").path());
    let outcome = execute(gdb.args(["deadlock", "-sim-np", "100", "-sim-debug-rank", "70"]));
    assert!(outcome.stdout.contains("SIGTRAP") && outcome.stdout.contains("$1 = 70"), "{outcome}");
}
