//! The verdict on a run, and the comparison of two.

use std::fs;

use throng_testkit::{Outcome, Run, execute, repository, tempdir};

use crate::sweeps::sweep;
use crate::{assert_exact, planted_line, program, read_json, throng_in};

/// Without the breaks of its lines.
fn prose(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_says(text: &str, phrases: &[&str]) {
    phrases.iter().for_each(|phrase| assert!(prose(text).contains(phrase), "no `{phrase}` in\n{text}"));
}

fn says(run: Run, phrases: &[&str]) -> Outcome {
    let outcome = run.with_report().succeed();
    assert_says(&outcome.stderr, phrases);
    outcome
}

#[test]
fn each_planted_limit_is_named_with_its_remedy() {
    let exchange = |latency| program("exchange.c").run(10).args(["5", "1e-3"]).option("latency", latency);
    says(
        exchange("1us"),
        &["limit: Computation.", "Faster code", "one switch (1us, 12.5GB/s)", "repeats exactly"],
    );
    says(exchange("1ms"), &["limit: Message latency.", "larger messages"]);
    says(exchange("0").option("bandwidth", "1kB/s"), &["limit: Network bandwidth.", "less data"]);
    says(
        program("slow_rank.c").run(8).arg("3").option("latency", "5ms"),
        &["limit: Collective communication."],
    );
    let rotating = program("phases.c").run(12).args(["12", "2", "barrier"]).option("machine", "frontier");
    says(rotating, &["limit: Serialisation", "machine: Frontier", "64 ranks a node"]);
}

#[test]
fn the_efficiencies_are_those_of_the_closed_form() {
    // Three ranks compute for 10 ms and one for 30, and ten barriers take 2 ms each.
    let run = program("slow_rank.c").run(4).arg("2").option("latency", "1ms").option("bandwidth", "inf");
    let outcome = says(run, &["parallel 30.0% = load balance 50.0% x communication 60.0%"]);
    let efficiency = &outcome.report()["statistics"]["efficiency"];
    for (name, expected) in [("parallel", 0.3), ("load_balance", 0.5), ("communication", 0.6)] {
        assert_exact(&efficiency[name], expected);
    }
    says(
        program("slow_rank.c").run(4).arg("2"),
        &["limit: Load imbalance: rank 2 computes 2.0 times as long"],
    );
}

#[test]
fn two_runs_are_compared_site_by_site_even_after_an_edit() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    for (name, latency) in [("a.json", "100us"), ("b.json", "400us")] {
        let run = program("exchange.c").run(4).args(["10", "2e-3"]).option("latency", latency);
        run.option("bandwidth", "inf").option("report", name).in_folder(folder).succeed();
    }
    let line = planted_line("exchange.c");
    let moved = fs::read_to_string(folder.join("b.json"))
        .unwrap()
        .replace(&format!("\"line\": {line}"), "\"line\": 99");
    fs::write(folder.join("b.json"), moved).unwrap();
    let text = throng_in(folder, &["report", "a.json", "b.json"]).expect_status(0).stdout;
    assert_says(&text, &["B takes 1.50 times as long as A: +3.000 ms", "network.latency 100us 400us"]);
    assert_says(
        &text,
        &["is MPI_Sendrecv at exchange.c:99", "exchange.c:99 in main 1.000 ms 4.000 ms +3.000 ms"],
    );
    throng_in(folder, &["report", "b.json", "a.json", "-o", "page.html"]).expect_status(0);
    assert_says(&fs::read_to_string(folder.join("page.html")).unwrap(), &["B is 1.50 times as fast as A"]);

    let sweep = repository("tests/report/samples/sweep-1.json");
    throng_in(folder, &["report", "a.json", sweep.to_str().unwrap()])
        .expect_status(2)
        .expect_stderr(&["is a sweep"]);
}

#[test]
fn a_long_name_leaves_the_columns_straight() {
    let folder = tempdir().unwrap();
    let mut report = read_json(repository("tests/report/samples/run-1.json"));
    let name = "a_module_with_a_very_long_name::".to_owned() + &"and_a_procedure_".repeat(5);
    report["statistics"]["critical_path"]["steps"][0]["function"] = name.clone().into();
    fs::write(folder.path().join("run.json"), report.to_string()).unwrap();
    let text = throng_in(folder.path(), &["report", "run.json"]).expect_status(0).stdout;
    let table: Vec<_> =
        text.split("\n\n").find(|table| table.starts_with("  critical path")).unwrap().lines().collect();
    assert!(table[1].ends_with(&name), "{text}");
    let column = table[0].find("share").unwrap() + 4;
    assert!(table.len() > 3 && table[2..].iter().all(|row| row.find('%') == Some(column)), "{text}");
}

#[test]
fn a_sweep_carries_each_runs_range_and_warnings() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("m.toml"), "[network]\nspread = 3.9").unwrap();
    execute(&mut sweep(folder, "-n 2,4 --machine m.toml", "5 16e-3")).expect_status(0);
    let mut stored = read_json(folder.join("sweep.json"));
    let report = &mut stored["points"][0]["report"];
    let time = report["simulated_seconds"].as_f64().unwrap();
    let trust = &mut report["trust"];
    (trust["least_seconds"], trust["greatest_seconds"]) = ((0.9 * time).into(), (1.25 * time).into());
    trust["warnings"] = serde_json::json!([{"kind": "busy-host", "text": "the host was busy"}]);
    fs::write(folder.join("sweep.json"), stored.to_string()).unwrap();

    let phrases = ["-10% +25%", "busy host", "at n = 2, the host was busy", "latency varied 3.9-fold"];
    assert_says(
        &execute(&mut sweep(folder, "-n 2,4 --machine m.toml", "5 16e-3")).expect_status(0).stdout,
        &phrases,
    );
    throng_in(folder, &["report", "sweep.json", "-o", "page.html"]).expect_status(0);
    assert_says(&fs::read_to_string(folder.join("page.html")).unwrap(), &phrases);
    assert_says(
        &fs::read_to_string(folder.join("sweep.csv")).unwrap(),
        &[&format!("{},busy host", 1.25 * time)],
    );
}
