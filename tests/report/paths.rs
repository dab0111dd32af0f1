//! The critical path, through every kind of wait and any number of sites.

use serde_json::{Value, json};
use throng_testkit::{Build, tempdir};

use crate::{assert_near, planted_line, program};

fn path(report: &Value) -> &Value {
    &report["statistics"]["critical_path"]
}

fn steps(report: &Value) -> &Vec<Value> {
    path(report)["steps"].as_array().unwrap()
}

#[test]
fn every_kind_of_wait_leads_to_the_rank_that_caused_it() {
    let folder = tempdir().unwrap();
    let machine = folder.path().join("machine.toml");
    std::fs::write(&machine, "[network]\neager_limit = '16KiB'").unwrap();
    let waits = "waitall waitany waitsome testall testany testsome iprobe ibarrier isend ssend send partition lock flag";
    for (way, instances) in
        waits.split(' ').chain(["fetch", "swap"]).map(|way| (way, 1)).chain([("send", 2), ("lock", 2)])
    {
        let mut run = program("held_up.c").run(2).instances(instances).arg(way).with_report();
        if way != "ssend" {
            run = run.option("machine", machine.display());
        }
        let outcome = run.succeed();
        let (report, step) = (outcome.report(), &steps(outcome.report())[0]);
        assert_eq!(step["line"], planted_line("held_up.c"), "{way}: {}", outcome.stderr);
        assert_near(&step["seconds"], 10e-3, 2e-3);
        assert_near(&steps(report)[1]["seconds"], 1e-3, 2e-3);
        assert_eq!(path(report)["ranks"][0]["rank"], 1, "{way}");
        // Each turn of a loop round a fetch is a round trip, and counts as communication.
        if !["fetch", "swap"].contains(&way) {
            let waiting = &report["statistics"]["waiting_seconds"]["worst"][0];
            assert_eq!(waiting["rank"], 0, "{way}");
            assert_near(&waiting["value"], 10e-3, 0.01);
        }
    }
}

#[test]
fn a_hundred_phases_have_their_true_shares() {
    // Without lines, the calls that one macro makes stay apart.
    let program = Build::new("tests/programs/report/phases.c").flag("-g0").flag("-O0").finish();
    for (phases, ending, ranks, instances) in
        [(12, "barrier", 2000, 1), (40, "messages", 30, 1), (100, "barrier", 50, 2), (100, "messages", 7, 3)]
    {
        let run =
            program.run(ranks).instances(instances).option("placement", "cyclic").option("latency", "100ns");
        let outcome = run.args([&phases.to_string(), "10", ending]).with_report().succeed();
        let mut work: Vec<_> =
            steps(outcome.report()).iter().filter(|step| step["call"] == "throng_compute").collect();
        work.sort_by_key(|step| step["offset"].as_u64());
        assert_eq!(work.len(), phases);
        for (phase, step) in work.iter().enumerate() {
            assert_near(&step["seconds"], 10.0 * (100 + phase) as f64 * 1e-6, 0.02);
        }
        assert_eq!(path(outcome.report())["excess_seconds"], 0.0);
        assert!(
            !outcome.stderr.contains("elsewhere") && outcome.stderr.contains("smaller steps"),
            "{outcome}"
        );
    }
}

#[test]
fn a_path_of_many_sites_is_the_same_on_any_instances() {
    let statistics = |instances| {
        let run = program("phases.c").run(9).instances(instances).args(["30", "3", "messages"]);
        run.with_report().succeed().report()["statistics"].clone()
    };
    assert_eq!(statistics(1), statistics(2));
}

#[test]
fn a_thin_wrapper_is_named_by_its_caller() {
    let line = planted_line("wrapped.c");
    for flags in [&["-O0"][..], &["-O2"], &["-O2", "-fno-inline"]] {
        let build =
            flags.iter().fold(Build::new("tests/programs/report/wrapped.c"), |build, flag| build.flag(flag));
        let outcome = build.finish().run(4).with_report().succeed();
        for (step, (line, seconds)) in
            steps(outcome.report()).iter().zip([(line, 15e-3), (line + 2, 10e-3), (line - 2, 5e-3)])
        {
            assert_eq!(
                (&step["line"], &step["function"]),
                (&json!(line), &json!("main")),
                "{flags:?}: {outcome}"
            );
            assert_eq!(step["via"].as_array().unwrap().last().unwrap()["function"], "synchronise");
            assert_near(&step["seconds"], seconds, 2e-3);
        }
        outcome.expect_stderr(&[&format!("MPI_Barrier at wrapped.c:{line} in main via wrapped.c:9")]);
    }
}

#[test]
fn a_fortran_wrapper_is_too_but_a_small_main_program_is_none() {
    let line = planted_line("wrapped.f90");
    for level in ["-O0", "-O2"] {
        let program = Build::new("tests/programs/report/wrapped.f90").flag(level).finish();
        let outcome = program.run(2).with_report().succeed();
        let found: Vec<_> = steps(outcome.report())[..2]
            .iter()
            .map(|step| (&step["line"], &step["via"][0]["line"]))
            .collect();
        assert_eq!(
            found,
            [(&json!(line), &json!(5)), (&json!(line + 2), &Value::Null)],
            "{level}: {outcome}"
        );
    }
}

#[test]
fn the_timeline_has_the_rank_that_is_blamed_and_names_its_calls() {
    for (ranks, slow) in [(1000, 617), (40_000, 31_111)] {
        let outcome = program("slow_rank.c").run(ranks).arg(slow.to_string()).with_report().succeed();
        let timeline = &outcome.report()["statistics"]["timeline"];
        let lanes = timeline["lanes"].as_array().unwrap();
        let lane = lanes.iter().find(|lane| lane["rank"] == slow).expect("the slow rank has a lane");
        assert_eq!(
            lane["reasons"].as_array().unwrap()[..3],
            ["critical-path", "longest-span", "most-computation"]
        );
        assert!(
            lane["averaged_seconds"].as_f64().unwrap() <= 1e-3
                && lane["computation"][50].as_f64() > Some(0.9)
        );
        assert!(timeline["path"].as_array().unwrap().iter().all(|rank| rank == slow));
        let call = lanes[0]["calls"].as_array().unwrap().iter().find_map(Value::as_u64).unwrap();
        assert_eq!(timeline["calls"][call as usize]["call"], "MPI_Barrier");
        assert!(lanes.len() < 20);
    }
}
