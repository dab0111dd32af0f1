//! Times against closed forms, to the picosecond.

use super::*;

#[test]
fn the_default_machine_is_latency_plus_size_over_bandwidth() {
    for (options, bytes, arrival) in [
        ("", 0, US),
        ("", 1_000_000, 81 * US),
        ("latency=50us bandwidth=1Gbps", 125_000, 1050 * US),
        ("latency=0 bandwidth=inf", 1_000_000, 0),
        ("latency=0 bandwidth=3GB/s", 2, 667),
        ("machine=default", 125, US + 10 * NS),
    ] {
        assert_eq!(finish_times(2, options, &format!("send 0 1 {bytes} 0")), [0, arrival], "{options}");
    }
}

#[test]
fn messages_follow_loggp_by_size_distance_and_protocol() {
    let machine = format!("machine={}", sample().display());
    let ends = |to: usize, bytes, late| {
        let times = finish_times(24, &machine, &format!("send 0 {to} {bytes} {late}"));
        (times[0], times[to])
    };
    assert_eq!(ends(1, 1000, 0), (0, 300 * NS), "inside a node");
    // Rank 12 is on node 6, three hops away.
    assert_eq!(ends(12, 1000, 0), (400 * NS, (300 + 2300 + 1000 + 500) * NS));
    assert_eq!(ends(12, 10_000, 0), ((400 + 2500) * NS, (300 + 3300 + 5000 + 500 + 1000) * NS));
    let (request, data, receiving) = ((300 + 3300) * NS, (3300 + 10_000) * NS, (500 + 2000) * NS);
    assert_eq!(ends(12, 20_000, 0), (request + data, request + data + 3300 * NS + receiving));
    assert_eq!(ends(12, 20_000, 100), (100 * US + data, 100 * US + data + 3300 * NS + receiving));
    assert_eq!(ends(12, 1000, 100), (400 * NS, 100 * US + 500 * NS), "an eager send does not wait");
}

#[test]
fn placement_decides_who_shares_a_node() {
    let file = machine_file("nodes = 4\nranks_per_node = 2\nplacement = 'cyclic'\n[node]\nlatency = '7ns'");
    assert_eq!(finish_times(8, &format!("machine={file}"), "send 0 4 0 0")[4], 7 * NS);
    assert_eq!(finish_times(8, &format!("machine={file}"), "send 0 1 0 0")[1], US);
}

#[test]
fn the_command_line_beats_the_environment_which_beats_the_file() {
    let file = machine_file("latency = '5us'\nbandwidth = '1GB/s'");
    let run = || pattern_run(2, &format!("machine={file}"), "send 0 1 1000 0");
    let arrival = |run: Run| run.succeed().sorted_lines()[1].to_owned();
    assert_eq!(arrival(run()), "1 6000000");
    assert_eq!(arrival(run().env("THRONG_LATENCY", "7us")), "1 8000000");
    assert_eq!(arrival(run().env("THRONG_LATENCY", "7us").option("latency", "9us")), "1 10000000");
}

/// When the last rank finishes, in units of one message's 10 us on the wire, less the latency.
fn slowdown(ranks: u32, options: &str, pattern: &str) -> f64 {
    let times = finish_times(ranks, &format!("bandwidth=1GB/s {options}"), &format!("{pattern} 10000"));
    (times.iter().max().unwrap() - US) as f64 / (10 * US) as f64
}

#[test]
fn an_incast_queues_at_the_interface() {
    assert_eq!(slowdown(33, "contention=off", "incast"), 1.0);
    assert_eq!(slowdown(33, "contention=interface", "incast"), 32.0);
    assert_eq!(slowdown(32, "contention=links topology=torus", "incast"), 31.0);
    assert_eq!(slowdown(32, "contention=interface", "shift 5"), 1.0, "a permutation meets no queue");
    assert_eq!(slowdown(32, "contention=interface ranks-per-node=4", "shift 4"), 4.0);
    assert_eq!(slowdown(2, "contention=interface", "stream 6"), 6.0);

    let wide = machine_file("[network]\ncontention = 'interface'\ninterface_bandwidth = '4GB/s'");
    assert_eq!(slowdown(33, &format!("machine={wide}"), "incast"), 8.0);
    let gap = machine_file("[network]\ncontention = 'interface'\ngap = '3us'");
    assert_eq!(finish_times(2, &format!("machine={gap}"), "stream 5 0")[1], US + 4 * 3 * US);
}

#[test]
fn a_shift_by_half_is_limited_by_the_bisection() {
    let across = |machine: &str| slowdown(64, &format!("contention=links {machine}"), "shift 32");
    // 32 messages cross the middle each way, over this many links.
    for (topology, links) in
        [("mesh:64", 1), ("ring", 2), ("mesh:8x8", 8), ("torus:8x8", 16), ("fat-tree:4x4x4", 32)]
    {
        assert_eq!(across(&format!("topology={topology}")), 32.0 / f64::from(links), "{topology}");
    }
    let tapered = machine_file("[topology]\nkind = 'fat-tree'\ndown = [8, 8]\nup = [2]");
    assert_eq!(across(&format!("machine={tapered}")), 4.0);
    assert_eq!(across("topology=dragonfly:8x4x2x2"), 8.0, "a group's 8 nodes share a global link");
    assert_eq!(slowdown(64, "contention=interface topology=ring", "shift 32"), 1.0);

    let thin = machine_file("topology = 'ring'\n[network]\nlink_bandwidth = '0.5GB/s'");
    assert_eq!(across(&format!("machine={thin}")), 32.0);
    assert_eq!(slowdown(64, &format!("machine={thin}"), "shift 32"), 2.0);
}

#[test]
fn nodes_have_their_own_speeds() {
    let times = finish_times(16, &format!("machine={}", sample().display()), "compute 2 1");
    let by_node = [2, 1, 2, 1, 8, 8, 2, 1];
    assert_eq!(times, by_node.iter().flat_map(|seconds| [seconds * SECOND; 2]).collect::<Vec<_>>());
}

#[test]
fn noise_takes_its_share_however_the_work_is_cut() {
    let noisy = |noise, pattern| finish_times(32, &format!("noise={noise}"), pattern);
    let times = noisy("70us/1ms/1", "compute 1 1");
    let expected = SECOND as f64 / 0.93;
    assert!(times.iter().all(|&time| (time as f64 - expected).abs() <= (70 * US) as f64), "{times:?}");
    assert!(times.iter().any(|&time| time != times[0]), "ranks are interrupted at different moments");
    assert_eq!(noisy("70us/1ms/1", "compute 1 1000"), times);
    assert_ne!(noisy("70us/1ms/2", "compute 1 1"), times);
}

#[test]
fn other_clocks_measure_or_say_why_not() {
    let run =
        |clock| program("marks.c").run(1).option("cpu-scale", 1).option("cpu-clock", clock).arg("measured");
    let measures = |outcome: &Outcome| {
        let seconds: f64 = outcome.stdout.split_whitespace().nth(1).unwrap().parse().unwrap();
        assert!(seconds > 20e-6, "a million turns of a loop take longer: {outcome}");
    };
    measures(&run("thread").succeed());
    let counted = run("instructions").option("cpu-frequency", "1GHz").finish();
    match counted.status {
        0 => measures(&counted),
        _ => drop(counted.expect_status(2).expect_stderr(&["hardware counters", "thread"])),
    }
}

#[test]
fn a_rank_is_charged_for_blocking_but_not_for_being_preempted() {
    let outcome = program("stalls.c").run(1).option("cpu-scale", 1).option("no-filter", "").succeed();
    let seconds: Vec<f64> = outcome.stdout.split_whitespace().map(|word| word.parse().unwrap()).collect();
    assert!((0.08..0.12).contains(&seconds[0]) && seconds[1] > 0.099, "{outcome}");
}
