//! `throng sweep`.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use throng_testkit::{execute, repository, tempdir, throng};

use crate::{assert_exact, interrupt, program, read_json};

/// A sweep of exchange.c, whose time is STEPS * (WORK / n + latency).
pub fn sweep(folder: &Path, options: &str, arguments: &str) -> Command {
    let mut command = throng();
    command.current_dir(folder).args(["sweep", "--cpu-scale", "0", "--bandwidth", "inf"]);
    command
        .args(options.split_whitespace())
        .arg(program("exchange.c").path())
        .args(arguments.split_whitespace());
    command
}

fn points(folder: &Path) -> Vec<Value> {
    read_json(folder.join("sweep.json"))["points"].as_array().unwrap().clone()
}

/// One column of sweep.csv. The commas of later columns do not matter.
fn column(folder: &Path, name: &str) -> Vec<String> {
    let sheet = fs::read_to_string(folder.join("sweep.csv")).unwrap();
    let index = sheet.lines().next().unwrap().split(',').position(|heading| heading == name).unwrap();
    sheet.lines().skip(1).map(|row| row.split(',').nth(index).unwrap().to_owned()).collect()
}

fn assert_column(folder: &Path, name: &str, expected: &[f64]) {
    let found = column(folder, name);
    assert_eq!(found.len(), expected.len());
    found.iter().zip(expected).for_each(|(cell, &expected)| assert_exact(&cell.parse().unwrap(), expected));
}

#[test]
fn strong_scaling_on_two_networks_matches_the_closed_form() {
    let folder = tempdir().unwrap();
    let outcome =
        execute(&mut sweep(folder.path(), "-n 2..32x4 --vary latency=0,1ms", "5 16e-3")).expect_status(0);
    assert_column(folder.path(), "simulated_seconds", &[40e-3, 10e-3, 2.5e-3, 45e-3, 15e-3, 7.5e-3]);
    assert_column(folder.path(), "speed_up", &[1.0, 4.0, 16.0, 1.0, 3.0, 6.0]);
    assert_column(folder.path(), "efficiency", &[1.0, 1.0, 1.0, 1.0, 0.75, 0.375]);
    assert_eq!(column(folder.path(), "latency"), ["0", "0", "0", "1ms", "1ms", "1ms"]);
    for phrase in
        ["still scales at 32 ranks", "below half from 32 ranks", "66.7% of the critical path is MPI_Sendrecv"]
    {
        assert!(outcome.stdout.contains(phrase), "no `{phrase}` in {outcome}");
    }
    assert_eq!(points(folder.path())[5]["output"], "exchanged on 32 ranks");
}

#[test]
fn weak_scaling_takes_arguments_from_the_rank_count() {
    let folder = tempdir().unwrap();
    let options = "-n 2,4 --scaling weak --repeats 2 --vary steps=3 --latency 0 -j 2";
    execute(&mut sweep(folder.path(), options, "{steps} {n/1000}")).expect_status(0);
    assert_eq!(column(folder.path(), "arguments"), ["3 0.002", "3 0.002", "3 0.004", "3 0.004"]);
    assert_column(folder.path(), "simulated_seconds", &[3e-3; 4]);
    assert_column(folder.path(), "speed_up", &[1.0, 1.0, 2.0, 2.0]);
    assert_column(folder.path(), "efficiency", &[1.0; 4]);
    assert_eq!(points(folder.path())[3]["report"]["instances"], 2);
}

#[test]
fn machine_files_can_be_varied_and_must_not_change_under_a_sweep() {
    let folder = tempdir().unwrap();
    let write =
        |name, latency| fs::write(folder.path().join(name), format!("latency = \"{latency}\"\n")).unwrap();
    write("near.toml", "2us");
    write("far.toml", "9us");
    let run = || execute(&mut sweep(folder.path(), "-n 2 --vary machine=near.toml,far.toml", "1 0"));
    run().expect_status(0);
    assert_column(folder.path(), "simulated_seconds", &[2e-6, 9e-6]);
    write("far.toml", "8us");
    run().expect_status(2).expect_stderr(&["far.toml changed", "--restart"]);
}

#[test]
fn a_failed_point_is_recorded_and_the_rest_go_on() {
    let folder = tempdir().unwrap();
    let run = |options| execute(&mut sweep(folder.path(), options, "1 4e-6 4")).expect_status(1);
    assert!(run("-n 2..8").stdout.contains("exit status 7"));
    assert_eq!(column(folder.path(), "status"), ["ok", "failed", "ok"]);
    assert!(points(folder.path())[1]["error"].as_str().unwrap().contains("MPI_Abort"));
    let headings = |path: &Path| fs::read_to_string(path).unwrap().lines().next().map(str::to_owned);
    let (now, first) = (folder.path().join("sweep.csv"), repository("tests/report/samples/sweep-1.csv"));
    assert!(headings(&now).unwrap().starts_with(&headings(&first).unwrap()), "new columns go at the end");
    assert!(!run("-n 2..8").stderr.contains("n=4"));
    run("-n 2..8 --retry").expect_stderr(&["n=4: failed"]);
    assert_eq!(points(folder.path()).len(), 3);
}

#[test]
fn an_interrupted_sweep_goes_on_where_it_stopped() {
    let folder = tempdir().unwrap();
    let (folder, arguments) = (folder.path(), "1 1e-3 0 4");
    fs::write(folder.join("hang"), "").unwrap();
    assert_eq!(interrupt(&mut sweep(folder, "-n 1..8", arguments), folder), Some(130));
    assert_eq!(read_json(folder.join("sweep.json"))["partial"], true);
    let before = points(folder);
    assert_eq!(column(folder, "ranks"), ["1", "2"]);

    fs::remove_file(folder.join("hang")).unwrap();
    execute(&mut sweep(folder, "-n 1..16", arguments)).expect_status(0).expect_stderr(&["2 of the 5 runs"]);
    assert_eq!(read_json(folder.join("sweep.json"))["partial"], false);
    assert_eq!(column(folder, "ranks"), ["1", "2", "4", "8", "16"]);
    assert_eq!(points(folder)[0]["report"]["peak_memory_bytes"], before[0]["report"]["peak_memory_bytes"]);

    execute(&mut sweep(folder, "-n 1", "2 0")).expect_status(2).expect_stderr(&["another command"]);
    execute(&mut sweep(folder, "-n 1 --latency 3us", arguments))
        .expect_status(2)
        .expect_stderr(&["other options"]);
    assert_eq!(points(folder).len(), 5);
    execute(&mut sweep(folder, "-n 1 --restart", "2 0")).expect_status(0);
    assert_eq!(points(folder).len(), 1);
}

#[test]
fn mistakes_are_refused_before_any_run() {
    let folder = tempdir().unwrap();
    for (options, arguments, cause) in [
        ("-n 8..2", "1 0", "runs backwards"),
        ("-n 2 --vary latncy=1us", "1 0", "`latncy`, which is not an option"),
        ("-n 2 --vary latency=1us,5parsecs", "1 0", "5parsecs"),
        ("-n 2 --vary latency=1us --latency 2us", "1 0", "both given"),
        ("-n 2 --report run.json", "1 0", "sets `report` itself"),
        ("-n 2", "{m} 0", "`m` is not"),
        ("-n 2 --output missing/sweep", "1 0", "cannot write missing/sweep.json"),
        ("-n 2 ./absent", "", "cannot read the program ./absent"),
    ] {
        execute(&mut sweep(folder.path(), options, arguments)).expect_status(2).expect_stderr(&[cause]);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0, "{options}");
    }
}

#[test]
fn text_that_looks_like_a_formula_stays_text_in_the_sheet() {
    let folder = tempdir().unwrap();
    execute(&mut sweep(folder.path(), "-n 2 --vary note=@SUM(1),-3", "=1+1 0 0 0 {note}")).expect_status(0);
    assert_eq!(column(folder.path(), "arguments")[0], "'=1+1 0 0 0 @SUM(1)");
    assert_eq!(column(folder.path(), "note"), ["'@SUM(1)", "-3"]);
}
