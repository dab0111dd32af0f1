//! Recordings of real runs.

use std::process::Command;

use serde_json::Value;
use throng_testkit::{Build, Program, execute, repository, throng};

use crate::{Desk, seconds, warnings};

const TOUR: &str = "tests/programs/replay/tour.c";

/// What a replay with free computation has in common with a simulated run. Only a real call's own time differs.
fn traffic(report: &Value) -> [&Value; 3] {
    [&report["messages"], &report["bytes"], &report["statistics"]["message_sizes"]]
}

#[test]
fn a_real_run_replays_as_its_simulation_runs() {
    let desk = Desk::new();
    let for_mpich = Build::new(TOUR).for_mpich().flag("-DNATIVE").finish();
    let slow = |run: throng_testkit::Run| {
        run.option("latency", "10s").option("bandwidth", "1kB/s").with_report().succeed()
    };
    let simulated = slow(for_mpich.run(4).under_throng());
    execute(
        Command::new("mpicc.openmpi")
            .args(["-g", "-DNATIVE", "-o"])
            .arg(desk.path("tour"))
            .arg(repository(TOUR)),
    )
    .expect_status(0);
    // The recording library must also compile without a warning.
    let strict = "mpicc.mpich -Wall -Wextra -Werror";
    for (program, option, value) in [
        (for_mpich.path(), "--mpicc", strict),
        (&desk.path("tour"), "--launcher", "mpirun.openmpi --oversubscribe"),
    ] {
        let mut command = throng();
        command
            .current_dir(desk.path(""))
            .args(["record", "-n", "4", "-o", "run.rec", option, value])
            .arg(program);
        execute(&mut command).expect_status(0).expect_stderr(&["recorded", "the run took"]);
        let report = desk.replay("run.rec --cpu-scale 0 --latency 10s --bandwidth 1kB/s");
        assert_eq!(traffic(&report), traffic(simulated.report()));
        assert!(
            (seconds(&report) - seconds(simulated.report())).abs() < 2.0,
            "{} {}",
            seconds(&report),
            seconds(simulated.report())
        );
        assert_eq!(warnings(&report, "not-replayed"), "");
        assert!(report["statistics"]["sites"][0]["file"].as_str().unwrap().ends_with("tour.c"));
    }
}

#[test]
fn a_real_fortran_run_is_recorded_with_its_own_lines() {
    let (desk, program) = (Desk::new(), Program::build_for_mpich("tests/programs/fortran/ring.f90"));
    desk.throng(&format!("record -n 2 -o run.rec {}", program.path().display())).expect_status(0);
    let (report, simulated) =
        (desk.replay("run.rec --cpu-scale 0"), program.run(2).under_throng().with_report().succeed());
    assert_eq!(traffic(&report), traffic(simulated.report()));
    assert!(report["statistics"]["sites"][0]["file"].as_str().unwrap().ends_with("ring.f90"), "{report}");
}

#[test]
fn real_polls_become_waits_and_an_interrupted_run_is_kept() {
    let (desk, program) = (Desk::new(), Program::build_for_mpich("tests/programs/replay/real.c"));
    desk.throng(&format!("record -n 2 -o run.rec {}", program.path().display()))
        .expect_status(130)
        .expect_stderr(&["partial"]);
    assert!(std::fs::metadata(desk.path("run.rec")).unwrap().len() < 10_000, "failed polls take no room");
    let report = desk.replay("run.rec --cpu-scale 0 --latency 1s");
    assert_eq!((&report["ending"], seconds(&report).round()), (&"interrupted".into(), 2.0));
    assert_eq!(std::fs::read_dir(desk.path("")).unwrap().count(), 2, "no log is left");
}

#[test]
fn what_cannot_be_recorded_is_refused() {
    let desk = Desk::new();
    let own = format!("record -n 2 -o run.rec {}", crate::cases().path().display());
    desk.throng(&own).expect_status(2).expect_stderr(&["throng run --record"]);
    desk.throng("record -n 2 -o run.rec /bin/true").expect_status(2).expect_stderr(&["not an MPI program"]);
    assert!(!desk.path("run.rec").exists());
}
