//! The benchmark programs and the examples print their right answers.

use throng_testkit::{Build, Program, assert_same_as_mpich};

fn workload(name: &str) -> Program {
    Build::new(format!("benches/workloads/{name}.c")).flag("-O2").finish()
}

#[test]
fn ring_runs_at_a_million_ranks_in_a_kibibyte_each() {
    let outcome = workload("ring").run(1 << 20).arg("10").option("cpu-scale", 1).with_report().succeed();
    assert_eq!(outcome.stdout, "ring ranks=1048576 correct=1048576\n");
    assert_eq!(outcome.report()["messages"], 10 << 20);
    assert!(outcome.report()["peak_memory_bytes"].as_u64().unwrap() <= 1 << 30);
}

#[test]
fn halo3d_gives_the_checksums_of_other_implementations() {
    for (ranks, checksum) in [(64, 33093747), (1024, 524433385)] {
        let expected = format!("halo3d ranks={ranks} checksum={checksum}\n");
        assert_eq!(workload("halo3d").run(ranks).arg("10").succeed().stdout, expected);
    }
}

#[test]
fn grid_split_and_taskfarm_give_their_sums() {
    let ranks = 20_000u64;
    let expected = format!("grid_split ranks={ranks} sum={}\n", ranks * (ranks - 1) / 2);
    assert_eq!(workload("grid_split").run(ranks as u32).succeed().stdout, expected);
    let tasks = 4 * (ranks - 1);
    for (latency, bandwidth, scale) in [("1us", "100Gbps", 1), ("1us", "100Gbps", 0), ("0", "inf", 0)] {
        let run =
            workload("taskfarm").run(ranks as u32).option("latency", latency).option("bandwidth", bandwidth);
        let printed = run.option("cpu-scale", scale).arg("4").succeed().stdout;
        assert!(printed.contains(&format!(" sum={} ", tasks * (tasks + 1) / 2)), "{printed}");
    }
}

#[test]
fn pingpong_takes_exactly_latency_plus_bytes_over_bandwidth() {
    let networks = [(0, "inf"), (10, "inf"), (100, "inf"), (0, "1Gbps"), (50, "1Gbps")];
    for ((latency, bandwidth), bytes) in
        networks.into_iter().flat_map(|network| [0, 8, 125_000].map(|bytes| (network, bytes)))
    {
        let run = workload("pingpong")
            .run(2)
            .option("latency", format!("{latency}us"))
            .option("bandwidth", bandwidth);
        let micros = f64::from(latency) + if bandwidth == "inf" { 0.0 } else { f64::from(bytes) / 125.0 };
        let printed = run.args([bytes.to_string(), "1".into()]).succeed().stdout;
        assert_eq!(printed, format!("pingpong bytes={bytes} one_way_us={micros:.3}\n"));
    }
}

#[test]
fn workloads_and_examples_print_what_mpich_prints() {
    for source in ["ring", "halo3d", "grid_split"] {
        assert_same_as_mpich(format!("benches/workloads/{source}.c"), 4);
    }
    assert_same_as_mpich("examples/heat.c", 2);
}

#[test]
fn halo3d_gives_the_checksum_of_a_plain_loop_when_its_ranks_run_in_strips() {
    let (side, steps) = (32i64, 3);
    let at = |x: i64, y: i64, z: i64| [z, y, x].iter().fold(0, |at, c| at * side + c.rem_euclid(side));
    let mut checksums = vec![0; side.pow(3) as usize];
    for _ in 0..steps {
        let next = |(rank, checksum): (i64, &i64)| {
            let (x, y, z) = (rank % side, rank / side % side, rank / side / side);
            let peers = [[-1, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0], [0, 0, -1], [0, 0, 1]];
            let peers = peers.map(|[dx, dy, dz]| at(x + dx, y + dy, z + dz));
            let sent = peers.map(|peer| (peer + checksums[peer as usize]) % 1009);
            sent.iter().fold(*checksum, |checksum, sent| (checksum * 31 + 2 * sent) % 1_000_003)
        };
        checksums = (0..).zip(&checksums).map(next).collect();
    }
    let expected = format!("halo3d ranks=32768 checksum={}\n", checksums.iter().sum::<i64>());
    assert_eq!(workload("halo3d").run(32_768).arg(steps.to_string()).succeed().stdout, expected);
}

#[test]
fn large_messages_arrive_whole_and_at_one_time_on_any_number_of_instances() {
    let program = Build::new("tests/programs/core/large_messages.c").finish();
    for words in ["600", "9000"] {
        let [one, three] = [1, 3].map(|count| program.run(100).instances(count).arg(words).succeed().stdout);
        assert!(one.starts_with("wrong=0 ") && one == three, "{one}{three}");
    }
}
