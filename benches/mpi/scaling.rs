//! Throng against itself: more ranks, more instances, and the cost of a bare switch.

use std::process::Command;

use throng_testkit::{Build, Run};

use crate::measure::{Measured, fastest, medians, throng};

const RING_STEPS: f64 = 10.0;

fn ring(ranks: u32) -> Run {
    throng("ring", ranks, "10")
}

/// The ring with a barrier before it, so that every rank is alive and suspended at once.
fn live_ring(ranks: u32) -> Run {
    let program =
        Build::new("benches/workloads/ring.c").source("benches/mpi/barrier_first.c").flag("-O2").finish();
    program.run(ranks).option("cpu-scale", 1).arg("10")
}

fn nanos_a_ring_message(run: &Measured, ranks: u32) -> f64 {
    assert!(run.stdout.contains(&format!("correct={ranks}")), "{}", run.stdout);
    run.seconds * 1e9 / (f64::from(ranks) * RING_STEPS)
}

fn round_trip_nanos() -> f64 {
    let example = ["run", "--quiet", "--release", "--package", "throng-process", "--example", "round_trip"];
    let output = Command::new(env!("CARGO")).args(example).output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    text.lines()
        .find_map(|line| line.strip_prefix("round_trip_shared_stack ")?.parse().ok())
        .unwrap_or_else(|| panic!("no figure: {output:?}"))
}

pub fn near_the_limit() {
    let (round_trip, rounds) = (round_trip_nanos(), 2_000_000.0);
    let [pingpong, free, rings, live] = fastest(
        5,
        [
            throng("pingpong", 2, "8 2000000"),
            throng("pingpong", 2, "8 2000000").option("cpu-scale", 0),
            ring(1 << 20),
            live_ring(1 << 20),
        ],
    );
    println!("A message against a bare coroutine round trip of {round_trip:.1} ns");
    for (name, nanos) in [
        ("pingpong", pingpong.seconds * 1e9 / (2.0 * rounds)),
        ("pingpong, cpu-scale 0", free.seconds * 1e9 / (2.0 * rounds)),
        ("ring, 2^20 ranks", nanos_a_ring_message(&rings, 1 << 20)),
        ("ring, 2^20 ranks, all live", nanos_a_ring_message(&live, 1 << 20)),
    ] {
        println!("{name:<28}{nanos:>7.0} ns{:>7.1} round trips", nanos / round_trip);
    }
}

pub fn growth() {
    println!("Ten times the ranks\n{:<12}{:>12}{:>12}{:>8}", "workload", "25,600 s", "256,000 s", "ratio");
    // The workloads factor the number of ranks, so the smaller run keeps the larger one's shape.
    for (name, arguments) in [("ring", "10"), ("halo3d", "10"), ("grid_split", ""), ("taskfarm", "4")] {
        let [few, many] = medians(3, [throng(name, 25_600, arguments), throng(name, 256_000, arguments)]);
        println!("{name:<12}{:>12.3}{:>12.3}{:>8.1}", few.seconds, many.seconds, many.seconds / few.seconds);
    }
}

fn ring_rows(powers: &[u32], repeats: usize) {
    println!(
        "{:<8}{:>14}{:>14}{:>22}{:>14}",
        "ring", "ns a message", "bytes a rank", "all live: ns", "bytes a rank"
    );
    for ranks in powers.iter().map(|power| 1 << power) {
        let [plain, live] = medians(repeats, [ring(ranks), live_ring(ranks)])
            .map(|run| (nanos_a_ring_message(&run, ranks), run.bytes / f64::from(ranks)));
        println!("2^{:<6}{:>14.0}{:>14.0}{:>22.0}{:>14.0}", ranks.ilog2(), plain.0, plain.1, live.0, live.1);
    }
}

pub fn memory() {
    ring_rows(&[17, 20], 3);
    ring_rows(&[23], 1);
}

pub fn largest() {
    for ranks in [1 << 23, 1 << 27] {
        let [run] = medians(1, [throng("ring", ranks, "2")]);
        assert!(run.stdout.contains(&format!("correct={ranks}")), "{}", run.stdout);
        println!(
            "ring 2 at {ranks} ranks: {:.1} s, {:.1} bytes each",
            run.seconds,
            run.bytes / f64::from(ranks)
        );
    }
}

pub fn beside_a_plain_loop() {
    let halo = |instances| throng("halo3d", 262_144, "10").instances(instances);
    let plain = Build::new("benches/workloads/halo3d_plain.c").flag("-O2").for_mpich().finish().run(1);
    let [plain, one, two] = medians(3, [plain, halo(1), halo(2)]);
    assert!(plain.stdout == one.stdout && plain.stdout == two.stdout, "{}{}", plain.stdout, one.stdout);
    println!("halo3d 10 at 262,144 ranks, over the same copies in a plain loop of {:.2} s", plain.seconds);
    let speed_up = one.seconds / two.seconds;
    for (name, run) in [("one instance", one), ("two instances", two)] {
        println!("{name:<16}{:>7.2} s{:>7.2}", run.seconds, run.seconds / plain.seconds);
    }
    println!("a speed-up of {speed_up:.2}");
}

pub fn instances() {
    println!("Two instances against one, start-up included");
    println!("{:<40}{:>9}{:>9}{:>10}", "workload", "one s", "two s", "speed-up");
    let row = |name: &str, repeats, run: &dyn Fn() -> Run| {
        let [one, two] = medians(repeats, [1, 2].map(|count| run().instances(count))).map(|run| run.seconds);
        println!("{name:<40}{one:>9.3}{two:>9.3}{:>10.2}", one / two);
    };
    for (name, ranks, arguments, repeats) in [
        ("ring", 262_144, "10", 15),
        ("taskfarm", 262_144, "4", 7),
        ("pi", 1024, "4e9", 3),
        ("steps", 1024, "float 1000 20 ramp", 3),
    ] {
        row(&format!("{name} {arguments} at {ranks}"), repeats, &|| throng(name, ranks, arguments));
    }
    let contended =
        || throng("halo3d", 262_144, "10").option("machine", "torus").option("contention", "links");
    row("halo3d 10 at 262144, link contention", 1, &contended);
}

pub fn compute_bound() {
    let real = Build::new("examples/pi.c").flag("-O2").for_mpich().finish().run(2).arg("2e9");
    let [real, simulated] = medians(3, [real, throng("pi", 64, "2e9").instances(2)]);
    let (real, simulated) = (real.seconds, simulated.seconds);
    println!(
        "pi: 2 real ranks {real:.2} s, 64 virtual ranks on 2 instances {simulated:.2} s, ratio {:.2}",
        simulated / real
    );
}
