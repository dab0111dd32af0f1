//! What a run says as it goes, and what it leaves when it is stopped.

use std::process::Command;

use serde_json::json;
use throng_testkit::{execute, tempdir};

use crate::{assert_exact, interrupt, program, read_json, throng_in};

const FOR_EVER: [&str; 2] = ["1000000000000", "0"];

#[test]
fn the_time_limit_stops_every_run_at_the_same_moment() {
    for instances in [1, 2] {
        let run =
            program("exchange.c").run(6).args(FOR_EVER).instances(instances).option("time-limit", "1ms");
        let run = run.option("latency", "10us").option("bandwidth", "inf").with_report();
        let outcome = run.finish().expect_status(5).expect_stderr(&["partial", "time-limit"]);
        let report = outcome.report();
        assert_eq!((&report["partial"], &report["ending"]), (&json!(true), &json!("time-limit")));
        assert_exact(&report["simulated_seconds"], 1.01e-3);
        assert_eq!(report["messages"], 6 * 101);
    }
}

#[test]
fn the_time_limit_stops_a_rank_that_polls_and_spares_a_shorter_run() {
    let run = |limit| program("polled.c").run(2).option("time-limit", limit).with_report().finish();
    assert_eq!(run("1ms").expect_status(5).report()["messages"], 0);
    assert_eq!(run("1s").expect_status(0).report()["partial"], false);
}

#[test]
fn the_wall_limit_leaves_a_partial_report() {
    for (source, instances) in [("exchange.c", 1), ("exchange.c", 2), ("stuck.c", 1), ("stuck.c", 2)] {
        let run = program(source).run(2).args(FOR_EVER).instances(instances).option("wall-limit", "300ms");
        let outcome = run.with_report().finish().expect_status(5);
        assert_eq!(outcome.report()["ending"], "wall-limit", "{outcome}");
    }
}

#[test]
fn ctrl_c_leaves_a_partial_report_that_can_be_drawn() {
    for source in ["exchange.c", "stuck.c"] {
        let folder = tempdir().unwrap();
        std::fs::write(folder.path().join("hang"), "").unwrap();
        let run = program(source).run(2).args(["1", "0", "0", "2"]).option("report", "run.json");
        assert_eq!(interrupt(&mut run.option("trace", "trace.json").command(), folder.path()), Some(130));
        let report = read_json(folder.path().join("run.json"));
        assert_eq!((&report["partial"], &report["ending"]), (&json!(true), &json!("interrupted")));
        assert!(report["messages"].as_u64() > Some(0));
        assert_eq!(read_json(folder.path().join("trace.json"))["otherData"]["partial"], true);
        throng_in(folder.path(), &["report", "run.json", "--output", "run.html"]).expect_status(0);
        assert!(std::fs::read_to_string(folder.path().join("run.html")).unwrap().contains("Partial report"));
    }
}

#[test]
fn only_a_terminal_gets_a_progress_line() {
    let run = program("exchange.c").run(2).args(FOR_EVER).option("wall-limit", "1200ms").command();
    let words = [run.get_program()].into_iter().chain(run.get_args());
    let line: Vec<_> = words.map(|word| format!("'{}'", word.display())).collect();
    let on_terminal = |rest: &str| {
        let mut script = Command::new("script");
        execute(script.env_remove("LD_LIBRARY_PATH").args(["-qc", &(line.join(" ") + rest), "/dev/null"]))
            .stdout
    };
    let shown = on_terminal("");
    assert!(shown.contains("of ranks finished") && shown.contains("\r\x1b[Kthrong: partial"), "{shown:?}");
    let piped = on_terminal(" 2>&1 | cat");
    assert!(piped.starts_with("throng: partial") && !piped.contains('\x1b'), "{piped:?}");
}

#[test]
fn the_summary_has_three_lengths_and_stays_off_standard_output() {
    let summary = |name, value| {
        let outcome = program("exchange.c").run(4).args(["3", "1e-3"]).option(name, value).succeed();
        assert_eq!(outcome.stdout, "exchanged on 4 ranks\n");
        outcome.stderr
    };
    assert_eq!(summary("quiet", ""), "");
    let (short, full) = (summary("summary", "short"), summary("summary", "full"));
    assert!(short.starts_with("throng: 4 ranks, 753.00") && short.lines().count() <= 18, "{short}");
    for heading in ["worst ranks", "critical path", "call site", "message size", "from ranks"] {
        assert!(full.contains(heading), "no {heading} in {full}");
    }
}
