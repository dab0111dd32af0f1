//! Programs that do not expect a failure.

use super::*;

/// Ten seconds of work, saved after every two.
fn job(fail: &str) -> Run {
    Program::build("examples/checkpoint.c").run(8).option("fail", fail).args(["10", "2", "0.01"])
}

fn assert_near(figure: &serde_json::Value, expected: f64) {
    assert!(
        figure.as_f64().is_some_and(|figure| (figure - expected).abs() < 1e-3),
        "{figure} is not {expected}"
    );
}

#[test]
fn the_summary_names_the_failure_and_the_work_lost() {
    let outcome = on_any_instances(|| job("5@1500ms,1@9s")).expect_status(1);
    let outcome =
        outcome.expect_stderr(&["the failure of rank 5 at 1.5", "aborted the job", "since it started"]);
    assert_eq!(outcome.stdout, "");
    assert_eq!(outcome.report()["simulated_seconds"], 1.5001);
    assert_eq!(outcome.report()["failures"]["lost_seconds"], 1.5001);
    let node = job("node1@1s").option("ranks-per-node", 4).finish().expect_status(1);
    node.expect_stderr(&["the failure of node 1 (ranks 4 to 7) at 1"]);
}

#[test]
fn a_failure_after_the_end_is_none() {
    let outcome = job("3@11s").option("mtbf", "1000y").with_report().succeed();
    assert_near(&outcome.report()["simulated_seconds"], 10.0);
    assert!(outcome.report()["failures"].is_null());
}

#[test]
fn a_job_restarts_from_its_checkpoint_up_to_the_limit() {
    // It goes on from 4 s of work at 5.5 s, and from 6 s of work at 8.5 s.
    let outcome = on_any_instances(|| job("0@5500ms,7@8500ms").option("restarts", 2)).expect_status(0);
    assert!(outcome.stdout.starts_with("10 s of work took 12.50"), "{outcome}");
    assert_near(&outcome.report()["simulated_seconds"], 12.5);
    assert_eq!(outcome.report()["failures"]["restarts"], 2);
    outcome.expect_stderr(&["2.500 s of work lost", "Failures. 20.0% of the time"]);
    job("0@5500ms,7@8500ms")
        .option("restarts", 1)
        .finish()
        .expect_status(1)
        .expect_stderr(&["rank 7 at 8.5", "1 restart,"]);
}

#[test]
fn a_fatal_error_after_a_failure_is_put_down_to_it() {
    let run = || program("half_ready.c").run(6).option("fail", "4@1ms");
    let outcome = on_any_instances(run).expect_status(1);
    outcome.expect_stderr(&[
        "the failure of rank 4 at 1",
        "rank 1: MPI_Barrier: world rank 4 has failed (MPIX_ERR_PROC_FAILED)",
    ]);
    on_any_instances(|| run().arg("abort"))
        .expect_status(9)
        .expect_stderr(&["the failure of rank 4", "aborted with code 9"]);
    run().arg("abort").option("restarts", 1).succeed();
}

#[test]
fn random_failures_do_not_hide_a_deadlock() {
    program("dependent.c")
        .run(3)
        .option("mtbf", "1y")
        .option("time-limit", "1s")
        .args(["recv", "0.001"])
        .finish()
        .expect_status(5);
    program("half_ready.c").run(2).option("mtbf", "1h").arg("deadlock").finish().expect_status(3);
}

#[test]
fn mistakes_are_named() {
    let mistakes = [
        ("8@1s", "the last rank is 7"),
        ("node8@1s", "no rank of this run is there"),
        ("3", "needs a time"),
        ("3@5", "needs a unit"),
        ("3-1@1s", "must rise"),
    ];
    for (fail, cause) in mistakes {
        job(fail).finish().expect_status(2).expect_stderr(&[cause]);
    }
    job("0@1s").option("mtbf", "5").finish().expect_status(2).expect_stderr(&["such as 90min"]);
}
