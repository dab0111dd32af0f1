//! Sweeps by replay, sensitivity, and extrapolation.

use serde_json::Value;

use crate::{Desk, cases, sample, seconds};

fn is_near(value: &Value, expected: f64, share: f64) -> bool {
    (value.as_f64().unwrap() / expected - 1.0).abs() <= share
}

#[test]
fn a_sweep_replays_the_points_that_differ_only_in_the_machine() {
    let desk = Desk::new();
    let line = format!(
        "-n 2 --cpu-scale 0 --vary latency=1us,9us,40us --vary steps=3,5 {} pingpong {{steps}}",
        cases().path().display()
    );
    desk.throng(&format!("sweep -o direct {line}")).expect_status(0);
    desk.throng(&format!("sweep -o replayed --replay {line}")).expect_status(0);
    let points = |name| desk.json(name)["points"].as_array().unwrap().clone();
    let times = |name| Vec::from_iter(points(name).iter().map(|point| seconds(&point["report"])));
    assert_eq!(times("replayed.json"), times("direct.json"));
    let is_replay = |point: &&Value| point["report"]["replay_of"].is_string();
    assert_eq!(points("replayed.json").iter().filter(is_replay).count(), 4);
    assert_eq!(std::fs::read_dir(desk.path("")).unwrap().count(), 4, "no recording is left");
}

#[test]
fn sensitivity_and_tolerance_follow_the_closed_form() {
    let desk = Desk::new();
    desk.record(cases().run(2).args(["pingpong", "10"])).expect_status(0);
    let outcome = desk.throng(
        "replay run.rec --sensitivity --cpu-scale 0 --latency 4us --bandwidth 1GB/s --report study.json",
    );
    assert!(outcome.expect_status(0).stdout.contains("tolerates more latency"));
    let study = desk.json("study.json");
    let time = |latency: f64, bandwidth: f64, speed: f64| {
        10.0 * (100e-6 / speed + 2.0 * (4e-6 * latency + 1e-6 / bandwidth))
    };
    for variation in study["variations"].as_array().unwrap() {
        let factor = variation["factor"].as_f64().unwrap();
        assert!(is_near(&variation["latency_seconds"], time(factor, 1.0, 1.0), 1e-6), "{variation}");
        assert!(is_near(&variation["bandwidth_seconds"], time(1.0, factor, 1.0), 1e-6), "{variation}");
        assert!(is_near(&variation["processor_seconds"], time(1.0, 1.0, factor), 1e-6), "{variation}");
    }
    for (nth, share) in [0.01, 0.05, 0.1].into_iter().enumerate() {
        assert!(is_near(
            &study["tolerances"][nth]["added_latency_seconds"],
            share * time(1.0, 1.0, 1.0) / 20.0,
            0.01
        ));
    }
    desk.throng("report study.json --output study.html").expect_status(0);
    assert!(std::fs::read_to_string(desk.path("study.html")).unwrap().contains("<svg"));
    assert!(
        desk.throng(&format!("report {}", sample("sensitivity-1.json").display()))
            .expect_status(0)
            .stdout
            .contains("550.000 ns")
    );

    // Computation hides 99 us of latency, and each microsecond after that adds one.
    desk.write(
        "hidden.goal",
        "num_ranks 2\nrank 0 {\nsend 0b to 1\n}\nrank 1 {\nrecv 0b from 0\ncalc 100000\n}",
    );
    desk.throng("replay hidden.goal --sensitivity --report study.json").expect_status(0);
    assert!(is_near(&desk.json("study.json")["tolerances"][1]["added_latency_seconds"], 104e-6, 0.01));
    desk.throng("replay hidden.goal --sensitivity --ranks-per-node 2 --machine frontier --report study.json")
        .expect_status(0);
    assert!(desk.json("study.json")["tolerances"][2]["added_latency_seconds"].is_null());
}

#[test]
fn a_planted_quadratic_term_is_extrapolated_and_named() {
    let (desk, program) = (Desk::new(), cases());
    let line = format!(
        "sweep -n 16..512 --cpu-scale 0 --extrapolate 1024,4096 {} quadratic 1",
        program.path().display()
    );
    let printed = desk.throng(&line).expect_status(0).stdout;
    assert!(
        printed.contains("extrapolated, not run") && printed.contains("n^2") && !printed.contains("poor"),
        "{printed}"
    );
    let run = program.run(4096).args(["quadratic", "1"]).with_report().succeed();
    let (sweep, time) = (desk.json("sweep.json"), seconds(run.report()));
    let point = &sweep["extrapolations"][0]["points"][1];
    assert!(is_near(&point["extrapolated_seconds"], time, 0.02), "{point} {time}");
    assert!(
        (point["least_seconds"].as_f64().unwrap()..=point["greatest_seconds"].as_f64().unwrap() * 1.001)
            .contains(&time),
        "{point} {time}"
    );
    let source =
        std::fs::read_to_string(throng_testkit::repository("tests/programs/replay/cases.c")).unwrap();
    let line = 1 + source.lines().position(|line| line.contains("/* set-up */")).unwrap();
    assert!(point["dominant_site"].as_str().unwrap().contains(&format!("cases.c:{line}")), "{point}");
    assert_eq!(sweep["points"].as_array().unwrap().len(), 6, "only runs are points");
    desk.throng("report sweep.json --output sweep.html").expect_status(0);
    assert!(
        std::fs::read_to_string(desk.path("sweep.html")).unwrap().contains("hollow points are extrapolated")
    );
}

#[test]
fn a_poor_fit_is_called_so_and_too_few_runs_are_refused() {
    let (desk, program) = (Desk::new(), cases().path().display().to_string());
    let printed = desk
        .throng(&format!("sweep -n 4..64 --cpu-scale 0 --extrapolate 512 {program} cliff 64"))
        .expect_status(0)
        .stdout;
    assert!(printed.contains("the fit is poor") && printed.contains("by 80"), "{printed}");
    for (sizes, cause) in [
        ("-n 4..16 --extrapolate 512", "at least 4 sizes"),
        ("-n 4..64 --extrapolate 64", "beyond the largest"),
    ] {
        desk.throng(&format!("sweep -o other {sizes} {program} cliff 64"))
            .expect_status(2)
            .expect_stderr(&[cause]);
    }
}
