//! Programs that go on after a failure.

use super::*;

const SCENES: [&str; 5] = ["transfers", "wildcards", "revocation", "agreement", "shrinking"];

/// The files hold what Open MPI 5.0.11 printed, run with `--with-ft ulfm`.
fn assert_as_open_mpi(scene: &str, outcome: &Outcome) {
    let expected =
        std::fs::read_to_string(repository(format!("tests/failures/open-mpi-5/{scene}.txt"))).unwrap();
    let mut lines: Vec<_> = outcome.stdout.lines().collect();
    lines.sort_by_key(|line| line.split(' ').next());
    assert_eq!((outcome.status, lines), (0, expected.lines().collect()), "{outcome}");
}

#[test]
fn results_are_those_of_open_mpi() {
    for scene in SCENES {
        assert_as_open_mpi(scene, &on_any_instances(|| program("ulfm.c").run(5).arg(scene)));
        assert_as_open_mpi(scene, &program("ulfm.c").run(5).option("cpu-scale", 1).arg(scene).finish());
        assert_as_open_mpi(scene, &program("ulfm.c").run(5).option("latency", 0).arg(scene).finish());
    }
}

#[test]
fn the_standard_abi_has_it_too() {
    let program = Build::new("tests/programs/failures/ulfm.c").flag("-mpi-abi").finish();
    for scene in SCENES {
        assert_as_open_mpi(scene, &program.run(5).under_throng().arg(scene).finish());
    }
}

#[test]
fn fortran_has_it_too() {
    assert_eq!(program("ulfm.f90").run(4).option("fail", "2@1s").succeed().stdout, "3 T 1 5\n".repeat(3));
}

const CALLS: &str = "recv any-source ssend sendrecv probe iprobe test get-status waitall waitany cancel-pending freed \
                     persistent partitioned ibarrier bcast allreduce split neighbours fence start lock get file";

/// Rank 1 fails at 10 ms, which the others learn 100 µs later.
fn assert_fails_at(run: Run, call: &str, called: &str, micros: u64) {
    let outcome = run
        .option("fail", "1@10ms")
        .args(call.split(' ').take(1))
        .arg(called)
        .args(call.split(' ').skip(1))
        .succeed();
    let time = outcome.stdout.strip_prefix("failed ").and_then(|time| time.trim().parse::<u64>().ok());
    // A one-sided call learns from its answer.
    assert!(time.is_some_and(|time| (micros..=micros + 3).contains(&time)), "{outcome}");
}

#[test]
fn no_call_hangs_on_a_dead_rank() {
    let run = || program("dependent.c").run(3);
    for call in CALLS.split(' ') {
        assert_fails_at(run(), call, "0.001", 10_100);
        assert_fails_at(run().instances(3), call, "0.01005", 10_100);
        assert_fails_at(run(), call, "0.02", 20_000);
    }
    for call in ["recv thread", "any-source thread", "probe thread", "allreduce thread"] {
        assert_fails_at(run(), call, "0.001", 10_100);
    }
    for call in ["allreduce", "ibarrier", "lock", "get"] {
        assert_fails_at(
            run().option("collectives", "messages").option("contention", "links"),
            call,
            "0.001",
            10_100,
        );
    }
}

#[test]
fn a_job_survives_many_failures() {
    let fail: Vec<_> = (0..20).map(|nth| format!("{}@{}us", nth * 37, nth * 2000 + 700)).collect();
    let outcome =
        on_any_instances(|| program("survivor.c").run(1000).option("fail", fail.join(",")).arg("45"));
    assert!(outcome.stdout.starts_with("980 ranks left after "), "{outcome}");
    outcome.expect_status(0).expect_stderr(&["20 failures: rank 0 at 700", "and 17 more; the job went on"]);
}

#[test]
fn random_failures_take_whole_nodes_and_follow_their_seed() {
    let run = |seed| {
        let run = program("survivor.c").run(256).option("ranks-per-node", 4).option("mtbf", "300ms");
        run.option("failure-seed", seed).arg("40")
    };
    let outcome = on_any_instances(|| run(1)).expect_status(0);
    let failures = outcome.report()["failures"]["list"].as_array().unwrap();
    assert!((2..20).contains(&failures.len()), "{outcome}");
    for failure in failures {
        let first = 4 * failure["node"].as_u64().unwrap();
        assert_eq!(failure["ranks"], serde_json::json!([first, first + 1, first + 2, first + 3]));
    }
    assert_ne!(run(2).with_report().succeed().report()["failures"], outcome.report()["failures"]);
}
