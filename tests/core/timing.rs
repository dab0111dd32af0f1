//! Virtual times against closed forms.

use throng_testkit::{Program, Run};

fn run(case: &str, ranks: u32) -> Run {
    Program::build("tests/programs/core/timing.c").run(ranks).arg(case)
}

#[test]
fn wildcards_match_in_virtual_time_order() {
    for instances in [1, 2] {
        assert_eq!(run("order", 5000).instances(instances).succeed().stdout, "4999\n");
    }
}

#[test]
fn rooted_collectives_are_not_barriers() {
    assert_eq!(run("rooted", 4).succeed().sorted_lines(), ["0 0 1", "1 1 1", "2 0 0", "3 0 0"]);
}

#[test]
fn a_synchronous_send_ends_one_latency_after_its_match() {
    assert_eq!(run("ssend", 2).option("latency", "5us").succeed().stdout, "2.000005000\n");
}

#[test]
fn a_cancel_succeeds_if_nothing_has_matched_by_then() {
    for instances in [1, 2] {
        assert_eq!(
            run("cancel", 2).instances(instances).succeed().sorted_lines(),
            ["receive 1 0 1 2", "send 1"]
        );
    }
}

#[test]
fn a_rank_that_only_sends_does_not_fill_memory() {
    for (case, instances) in [("flood", 1), ("flood-wild", 1), ("flood-wild", 2)] {
        let outcome = run(case, 2).instances(instances).with_report().succeed();
        let peak = outcome.report()["peak_memory_bytes"].as_u64().unwrap();
        assert!(peak < 1 << 30, "{case} on {instances}: {peak}");
    }
}

#[test]
fn messages_reach_the_stacks_and_globals_of_suspended_ranks() {
    assert_eq!(run("buffers", 100_000).succeed().stdout, "100000\n");
}
