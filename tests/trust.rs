//! Measured computation on default settings, several passes, and what a run says of how far to trust it.
//!
//! The host may be busy with other tests, so the bounds here are far wider than those of the accuracy benchmark.
//! Each would be broken many times over by unfiltered noise.

use serde_json::Value;
use throng_testkit::{Build, Outcome, Run, tempdir};

fn steps(ranks: u32, arguments: &str) -> Run {
    let program = Build::new("benches/workloads/steps.c").flag("-O2").finish();
    program.run(ranks).option("cpu-scale", 1).option("latency", 0).args(arguments.split(' ')).with_report()
}

fn passes(kind: &str, count: u32) -> Run {
    let program = Build::new("tests/programs/passes.c").finish();
    program
        .run(8)
        .option("cpu-scale", 1)
        .option("passes", count)
        .option("patience", 0)
        .arg(kind)
        .with_report()
}

/// The predicted seconds for each unit of work on the critical path.
fn unit(outcome: &Outcome) -> f64 {
    let figures: Vec<f64> = outcome.stdout.split_whitespace().map(|word| word.parse().unwrap()).collect();
    figures[0] / figures[1]
}

fn warnings(outcome: &Outcome) -> Vec<&str> {
    let all = outcome.report()["trust"]["warnings"].as_array().unwrap();
    all.iter().map(|warning| warning["kind"].as_str().unwrap()).collect()
}

/// Asserts that one of a few runs has a unit within 30% of the one on two equal ranks.
///
/// A hypervisor can stall a core for milliseconds, unseen. So after four runs that warn, it takes their advice.
#[track_caller]
fn keeps_its_unit(run: impl Fn() -> Run) {
    let (mut ratios, mut warned) = (Vec::new(), 0);
    for _ in 0..6 {
        let advised = |run: Run| if warned >= 4 { run.option("passes", 4) } else { run };
        let [outcome, pair] = [run(), steps(2, "float 100 40 equal")].map(|run| advised(run).succeed());
        let ratio = unit(&outcome) / unit(&pair);
        if (0.7..1.3).contains(&ratio) {
            return;
        }
        ratios.push(ratio);
        warned += usize::from(!warnings(&outcome).is_empty() || !warnings(&pair).is_empty());
    }
    panic!("{ratios:?}, and {warned} runs warned");
}

#[test]
fn equal_work_takes_as_long_on_thousands_of_ranks() {
    keeps_its_unit(|| steps(4096, "float 100 10 equal"));
}

#[test]
fn planted_imbalance_survives() {
    for pattern in ["slow", "ramp", "growth", "once"] {
        keeps_its_unit(|| steps(1024, &format!("float 100 20 {pattern}")));
    }
}

#[test]
fn passes_find_a_slow_rank_that_moves() {
    for instances in [1, 2] {
        keeps_its_unit(|| steps(1024, "float 100 10 moving").option("passes", 4).instances(instances));
    }
}

#[test]
fn no_rank_pays_for_shrinking_the_heap_of_all() {
    let program = Build::new("tests/programs/shared_heap.c").flag("-O2").finish();
    // The greatest seconds that a rank takes to free its blocks, and to allocate afterwards.
    for blocks in [["1", "100000"], ["500", "64"]] {
        // The allocator's work would recur in every pass, and a stall of the host does not.
        let is_short = |passes: u32| {
            let run = program.run(2048).option("cpu-scale", 1).option("patience", 0).option("passes", passes);
            let outcome = run.args(blocks).succeed();
            outcome.stdout.split_whitespace().all(|seconds| seconds.parse::<f64>().unwrap() < 3e-4)
        };
        assert!([1, 1, 1, 3].into_iter().any(is_short), "{blocks:?}");
    }
}

#[test]
fn the_summary_and_the_report_give_a_range_round_the_time() {
    let outcome = steps(64, "float 100 20 equal").succeed();
    let (report, figure) = (outcome.report(), |value: &Value| value.as_f64().unwrap());
    let (trust, time) = (&report["trust"], figure(&report["simulated_seconds"]));
    assert!(figure(&trust["least_seconds"]) < time && time < figure(&trust["greatest_seconds"]), "{trust}");
    assert!(
        (0.0..figure(&trust["measured_seconds"])).contains(&figure(&trust["set_aside_seconds"])),
        "{trust}"
    );
    assert!(outcome.stderr.contains("likely between") && outcome.stderr.contains("set aside"), "{outcome}");
}

#[test]
fn a_run_that_measures_nothing_is_exact() {
    let outcome = steps(64, "float 1 20 equal").option("latency", "1us").option("cpu-scale", 0).succeed();
    let report = outcome.report();
    assert_eq!(report["trust"]["least_seconds"], report["simulated_seconds"]);
    assert_eq!(report["trust"]["greatest_seconds"], report["simulated_seconds"]);
    assert!(warnings(&outcome).is_empty() && outcome.stderr.contains("repeats exactly"), "{outcome}");
}

#[test]
fn a_span_that_decides_the_result_is_named_until_passes_confirm_it() {
    let once = steps(64, "float 100 10 once").succeed();
    assert!(
        warnings(&once).contains(&"one-span") && once.stderr.contains("on rank 21, measured once"),
        "{once}"
    );
    let confirmed = steps(64, "float 100 10 once").option("passes", 3).succeed();
    assert!(!warnings(&confirmed).contains(&"one-span"), "{confirmed}");
}

#[test]
fn unfiltered_spans_are_warned_of() {
    let outcome = steps(64, "float 100 10 equal").option("no-filter", "").succeed();
    assert!(warnings(&outcome).contains(&"unfiltered"), "{outcome}");
}

#[test]
fn every_pass_reads_the_input_and_one_prints() {
    for (kind, instances, result) in
        [("same", 1, 6), ("same", 2, 6), ("farm", 1, 820), ("farm", 2, 820), ("polls", 1, 6)]
    {
        let folder = tempdir().unwrap();
        let outcome = passes(kind, 4).instances(instances).in_folder(folder.path()).stdin("1 2 3").succeed();
        assert_eq!(outcome.stdout, format!("result {result}\n"), "{outcome}");
        assert_eq!(outcome.stderr.matches("a word from rank 1").count(), 1, "{outcome}");
        assert_eq!(std::fs::read(folder.path().join("runs")).unwrap(), b"xxxx");
        assert_eq!(outcome.report()["trust"]["passes"], 4);
        let differences = ["other calls", "messages differed", "output differed"];
        assert!(!differences.iter().any(|how| outcome.stderr.contains(how)), "{outcome}");
    }
}

#[test]
fn a_program_that_differs_from_pass_to_pass_is_told_so() {
    for (kind, how) in [("calls", "rank 0 made other calls"), ("output", "its output differed")] {
        let outcome = passes(kind, 3).succeed();
        assert!(warnings(&outcome).contains(&"passes-differ") && outcome.stderr.contains(how), "{outcome}");
    }
}

#[test]
fn a_pass_that_fails_is_shown_and_is_the_last() {
    let folder = tempdir().unwrap();
    let outcome = passes("fails", 4).in_folder(folder.path()).finish().expect_status(7);
    assert!(outcome.stdout == "result 0\n" && outcome.stderr.contains("ended in pass 1"), "{outcome}");
    assert_eq!(std::fs::read(folder.path().join("runs")).unwrap(), b"x");
}

#[test]
fn the_ranks_of_a_node_share_its_memory() {
    let triad = Build::new("benches/workloads/triad.c").flag("-O2").finish();
    let rate = |ranks_per_node: u32, passes: u32, arguments: [&str; 3]| {
        let run =
            triad.run(4).option("cpu-scale", 1).option("patience", 0).option("memory-bandwidth", "1GB/s");
        run.option("ranks-per-node", ranks_per_node)
            .option("passes", passes)
            .args(arguments)
            .succeed()
            .stdout
            .trim()
            .parse::<f64>()
            .unwrap()
            / 1e9
    };
    // Whether a span sweeps its arrays once or often, the ranks draw what their nodes have.
    for (ranks_per_node, sweeps, right) in [(4, "1", 1.0), (4, "4", 1.0), (2, "1", 2.0)] {
        let rates =
            || [1, 2, 4, 4].into_iter().map(|passes| rate(ranks_per_node, passes, ["48", "3", sweeps]));
        assert!(rates().any(|rate| (0.6..1.6).contains(&(rate / right))), "{:?}", Vec::from_iter(rates()));
    }
    assert!(rate(4, 3, ["0.1", "3", "400"]) > 8.0, "data in the caches draws nothing");
}

#[test]
fn measuring_raises_no_floating_point_exception_in_the_program() {
    let program = Build::new("tests/programs/float_traps.c").flag("-lm").finish();
    for how in ["trap", "flags"] {
        program.run(200).option("cpu-scale", 1).option("patience", "0.1s").arg(how).succeed();
    }
}

/// Calls that always follow each other at once are not timed, and these only seem to.
#[test]
fn rare_work_between_calls_that_usually_follow_at_once_is_charged() {
    let program = Build::new("tests/programs/rare_work.c").flag("-O2").finish();
    for kind in ["nothing", "loop", "library", "pointer", "tail-call"] {
        // The filter might take one lone span for a stall of the host.
        let run = || program.run(2).option("cpu-scale", 1).option("no-filter", "").arg(kind);
        let seconds = || run().succeed().stdout.trim().parse::<f64>().unwrap();
        // Noise only adds, so the least of a few runs is the one to judge.
        let least = (0..3).map(|_| seconds()).fold(f64::INFINITY, f64::min);
        assert_eq!(least > 1e-3, kind != "nothing", "{kind}: {least}");
    }
}

#[test]
fn a_stencil_whose_ranks_are_their_own_neighbours_is_told_so() {
    let program = Build::new("benches/workloads/halo3d.c").finish();
    for (ranks, instances, expected) in
        [(2, 1, &["messages-to-self"][..]), (4, 2, &["messages-to-self"]), (8, 1, &[])]
    {
        assert_eq!(warnings(&program.run(ranks).instances(instances).with_report().succeed()), expected);
    }
}
