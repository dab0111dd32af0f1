//! Programs that poll, sleep, spin or time themselves.

use throng_base::exit::{DEADLOCK, FAILURE, LIMIT};
use throng_testkit::{Build, Program, Run};

/// Loops that end when the other rank has done its part.
const ANSWERED: [&str; 20] = [
    "test", "wildcard", "barrier", "ssend", "counters", "status", "probe", "matched", "library", "all",
    "any", "some", "round", "each", "parts", "epoch", "sleeps", "yields", "backoff", "patient",
];
/// Loops that give up after half that time.
const IMPATIENT: [&str; 6] =
    ["timeout", "timeout-first", "timeout-libc", "timeout-micros", "counted", "clock"];
/// Loops that give up when a counter comes round. Far turns of these look like near ones.
const PERIODIC: [&str; 3] = ["remainder", "masked", "wraps"];
/// Loops that look at a window.
const WATCHFUL: [&str; 8] = ["fetch", "swap", "lock-get", "lock-look", "sync", "flush", "put-probe", "bare"];

fn waits(flags: &[&str]) -> Program {
    flags.iter().fold(Build::new("tests/programs/core/waits.c"), |build, flag| build.flag(flag)).finish()
}

fn progress(case: &str, ranks: u32) -> Run {
    Build::new("tests/programs/core/progress.c").flag("-g").finish().run(ranks).arg(case)
}

fn ended_at(run: Run) -> f64 {
    run.succeed().stdout.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn leaving_turns_out_gives_the_times_and_counts_of_running_them() {
    let (works, optimised, plain) = (waits(&["-DWORKS"]), waits(&["-O2"]), waits(&["-O0"]));
    for case in ANSWERED.iter().chain(&IMPATIENT).chain(&PERIODIC) {
        let run = |program: &Program| program.run(2).args([case, "0.0020013"]);
        let expected = run(&works).succeed().stdout;
        assert_eq!(run(&optimised).succeed().stdout, expected, "{case}");
        assert_eq!(run(&plain).succeed().stdout, expected, "{case} unoptimised");
        assert_eq!(run(&optimised).instances(2).succeed().stdout, expected, "{case} on two instances");
    }
}

/// Running these turn by turn would take as long as they last.
#[test]
fn a_wait_of_minutes_ends_on_time() {
    for (program, scale) in [(waits(&["-O2"]), 1), (waits(&["-O0"]), 0)] {
        let ending = |cases: &'static [&str], seconds: f64| cases.iter().map(move |case| (case, seconds));
        for (case, seconds) in
            ending(&ANSWERED, 400.0).chain(ending(&WATCHFUL, 400.0)).chain(ending(&IMPATIENT, 200.0))
        {
            let ended = ended_at(program.run(2).option("cpu-scale", scale).args([case, "400"]));
            let slack = if scale == 0 { 2e-5 } else { 2.0 };
            assert!((seconds - 1e-6..seconds + slack).contains(&ended), "{case} at scale {scale}: {ended}");
        }
    }
}

#[test]
fn fortran_loops_wait_as_cheaply() {
    let outcome = Program::build("tests/programs/core/waits.f90").run(2).succeed();
    assert_eq!(outcome.stdout, "40.000\n100.000 60.000\n");
}

#[test]
fn a_finite_loop_costs_its_polls_and_is_no_deadlock() {
    for instances in [1, 2] {
        assert_eq!(progress("tasks", 2).instances(instances).succeed().stdout, "0.002700\n0.002700\n");
        assert_eq!(progress("empty", 2).instances(instances).succeed().stdout, "270.000000\n270.000000\n");
    }
}

#[test]
fn the_report_counts_the_calls_that_were_left_out() {
    let outcome = progress("empty", 2).with_report().succeed();
    let calls = outcome.report()["statistics"]["calls"].as_array().unwrap();
    let probes = calls.iter().find(|call| call["call"] == "MPI_Iprobe").unwrap();
    assert_eq!(probes["count"], 20_000_000_000u64);
}

#[test]
fn a_sparse_exchange_waits_cheaply_for_a_late_rank() {
    for (scale, instances) in [(0, 1), (0, 2)] {
        let run = progress("sparse", 20_000).option("cpu-scale", scale).instances(instances);
        assert_eq!(run.succeed().stdout, "0 10.000\n");
    }
    assert!(progress("sparse", 20_000).option("cpu-scale", 1).succeed().stdout.starts_with("0 1"));
}

#[test]
fn a_sleeper_sees_a_file_when_it_is_written() {
    for instances in [1, 2] {
        let folder = tempfile::tempdir().unwrap();
        let seen = ended_at(progress("file", 3).instances(instances).arg(folder.path().join("ready")));
        assert!((1.0..=1.001).contains(&seen), "{seen}");
        progress("finalized", 2).instances(instances).arg(folder.path().join("done")).succeed();
    }
}

#[test]
fn ranks_that_spin_on_a_shared_window_take_their_turns_on_time() {
    for how in ["bare", "pause", "yield", "sync", "lock"] {
        for instances in [1, 2] {
            let run = progress("turns", 8).arg(how).option("ranks-per-node", 4).option("placement", "cyclic");
            assert_eq!(run.instances(instances).succeed().stdout, "0.004\n0.004\n", "{how} on {instances}");
        }
    }
}

#[test]
fn a_loop_that_a_signal_will_end_is_no_deadlock() {
    progress("alarm", 1).succeed();
}

#[test]
fn loops_that_nothing_can_end_are_a_deadlock() {
    for (scale, instances) in [(0, 1), (1, 2)] {
        let run = |case| progress(case, 3).option("cpu-scale", scale).instances(instances).finish();
        for case in ["counts", "works", "dozes"] {
            run(case)
                .expect_status(DEADLOCK)
                .expect_stderr(&["3 of 3 ranks", "polls without end in MPI_Iprobe"]);
        }
        run("unwritten").expect_status(DEADLOCK).expect_stderr(&["rank 1 spins without end", "progress.c:"]);
        run("never-unlocked").expect_status(DEADLOCK).expect_stderr(&["polls without end in MPI_Win_flush"]);
    }
}

#[test]
fn a_rank_that_loops_without_end_outside_mpi_is_named() {
    let outcome = progress("bare", 2).option("wall-limit", "2s").finish();
    outcome.expect_status(LIMIT).expect_stderr(&["note: rank 1 loops without end", "progress.c:"]);
}

#[test]
fn a_lock_of_atomics_is_taken_in_turn_however_long_it_is_held() {
    let alone = progress("atomic-lock", 16).succeed().stdout;
    assert!(alone.starts_with("160.000"), "{alone}");
    assert_eq!(progress("atomic-lock", 16).instances(3).succeed().stdout, alone);
}

#[test]
fn the_time_limit_ends_a_loop_that_nothing_else_would() {
    for (case, limit) in [("counts", "1000s"), ("works", "1ms"), ("bare", "1000s")] {
        progress(case, 2).option("time-limit", limit).finish().expect_status(LIMIT);
    }
}

#[test]
fn a_clock_that_runs_out_is_an_error() {
    for case in ["oversleeps", "overworks", "overdue"] {
        progress(case, 2)
            .option("latency", "1s")
            .finish()
            .expect_status(FAILURE)
            .expect_stderr(&["213 days"]);
    }
}

#[test]
fn a_broadcast_does_not_wait_for_a_member_that_sleeps() {
    assert_eq!(progress("broadcast", 4).instances(2).succeed().stdout, "2\n");
}
