//! Threads belong to their rank.

use crate::{assert_holds, assert_holds_anywhere, build, program};

#[test]
fn posix_threads_have_their_ranks_data_and_their_own() {
    assert_holds(|| build("pthreads.c"), &["data", "endings", "detached"]);
}

#[test]
fn timed_waits_take_virtual_time() {
    assert_holds_anywhere(&program("pthreads.c"), "deadlines");
    assert_holds_anywhere(&program("futures.cpp"), "deadlines");
}

#[test]
fn a_thread_that_spins_or_blocks_in_the_kernel_lets_the_others_run() {
    for scale in [0, 1] {
        let run = program("pthreads.c").run(20).arg("unseen").option("cpu-scale", scale);
        assert_eq!(run.succeed().stdout, "unseen ok\n");
    }
}

#[test]
fn cpp_threads_futures_and_settings_are_private() {
    assert_holds(|| build("futures.cpp"), &["stack", "writer", "objects", "settings"]);
}

#[test]
fn openmp_teams_keep_their_data_and_may_call_mpi() {
    assert_holds(|| build("openmp.c").flag("-fopenmp"), &["teams"]);
    assert_holds(|| build("openmp.f90").flag("-fopenmp"), &["teams"]);
}

#[test]
fn regions_are_timed_for_the_ranks_cores() {
    let program = build("openmp.c").flag("-fopenmp").flag("-DMODELLED").finish();
    let times = |cores: u32| program.run(3).arg("times").option("threads-per-rank", cores).succeed().stdout;
    assert_eq!(times(1), "48.00 48.00 48.00 48.00 48.00 48.00 times ok\n");
    assert_eq!(times(4), "12.00 12.00 12.00 48.00 12.00 40.00 times ok\n");
    assert_eq!(times(16), "3.00 12.00 3.00 48.00 3.00 40.00 times ok\n");
}

#[test]
fn the_cores_come_from_the_option_the_machine_or_openmp() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("machine.toml");
    std::fs::write(&file, "threads_per_rank = 6").unwrap();
    let run = || program("futures.cpp").run(2).arg("cores").env("OMP_NUM_THREADS", "5,2");
    let on_machine = || run().option("machine", file.display());
    assert_eq!(run().succeed().stdout, "5 cores ok\n");
    assert_eq!(on_machine().succeed().stdout, "6 cores ok\n");
    assert_eq!(on_machine().option("threads-per-rank", 70).succeed().stdout, "70 cores ok\n");
    for wrong in ["0", "1025", "many"] {
        run().option("threads-per-rank", wrong).finish().expect_status(2).expect_stderr(&[wrong]);
    }
}

#[test]
fn threads_wait_in_mpi_at_once() {
    for mode in ["overlap", "flushes", "polling"] {
        assert_holds_anywhere(&program("multiple.c"), mode);
    }
}

#[test]
fn threads_in_mpi_have_the_same_times_however_the_ranks_are_run() {
    for (seed, latency) in [(1, "1us"), (2, "7us"), (3, "0")] {
        let run = || {
            program("multiple.c").run(6).arg("mixed").env("SEED", seed.to_string()).option("latency", latency)
        };
        let runs = [
            run(),
            run().instances(2),
            run().instances(2).option("placement", "cyclic"),
            run().option("isolate", ""),
        ];
        let times = runs.map(|run| {
            run.succeed().stderr.lines().find(|line| line.starts_with("times")).unwrap().to_owned()
        });
        assert!(times.iter().all(|other| *other == times[0]), "seed {seed}: {times:?}");
    }
}

#[test]
fn threads_that_deadlock_or_overflow_are_reported() {
    let ending = |mode: &str| program("pthreads.c").run(2).arg(mode).finish();
    ending("deadlock")
        .expect_status(3)
        .expect_stderr(&["rank 1 has threads that wait for each other", "pthreads.c:"]);
    ending("overflow").expect_status(4).expect_stderr(&["rank 0", "stack overflow in a thread", "recurse"]);
}
