//! What the host does to a prediction: when it is busy, from run to run, and through its memory.

use throng_testkit::{Build, Outcome, Program, Run, execute, median, tempdir, throng};

fn program(source: &str) -> Program {
    Build::new(source).flag("-O2").finish()
}

fn report(run: Run) -> Outcome {
    run.option("cpu-scale", 1).with_report().succeed()
}

fn simulated(run: Run) -> f64 {
    report(run).report()["simulated_seconds"].as_f64().unwrap()
}

/// The greatest over the least, less one, in per cent.
fn spread(values: &[f64]) -> f64 {
    let (least, greatest) =
        values.iter().fold((f64::MAX, 0.0f64), |(low, high), value| (low.min(*value), high.max(*value)));
    100.0 * (greatest / least - 1.0)
}

pub fn three_at_once() {
    let steps = program("benches/workloads/steps.c");
    println!("each rank's computation, on 256 ranks beside two other runs, against the mean of a run alone");
    for arguments in ["float 80000 1 equal", "integer 80000 1 equal", "float 1000 40 equal"] {
        let computation = || {
            let outcome = report(steps.run(256).args(arguments.split(' ')));
            let spread = &outcome.report()["statistics"]["computation_seconds"];
            ["least", "mean", "greatest"].map(|name| spread[name].as_f64().unwrap())
        };
        let [_, alone, _] = computation();
        let together = std::thread::scope(|scope| {
            [(); 3].map(|()| scope.spawn(computation)).map(|run| run.join().unwrap())
        });
        let errors = together.as_flattened().iter().map(|seconds| 100.0 * (seconds / alone - 1.0));
        let (least, greatest) = (errors.clone().fold(f64::MAX, f64::min), errors.fold(f64::MIN, f64::max));
        println!("  {arguments}: {least:+.1}% to {greatest:+.1}%");
    }
}

pub fn repeats() {
    let ring = program("benches/workloads/ring.c");
    let demos = [(); 5].map(|()| 1e6 * simulated(ring.run(1 << 20).arg("10")));
    println!("five runs of the demo: {demos:.2?} us, a spread of {:.1}%", spread(&demos));

    let (pi, sizes) = (program("examples/pi.c"), [1, 4, 16, 64, 256, 1024]);
    for passes in [1, 4] {
        let run =
            |ranks: u32| f64::from(ranks) * simulated(pi.run(ranks).option("passes", passes).arg("2e8"));
        let work = sizes.map(run);
        println!(
            "pi in {passes} passes, seconds x ranks on {sizes:?}: {work:.3?}, a spread of {:.1}%",
            spread(&work)
        );
    }
}

/// Ranks that only sweep arrays should between them draw just what the node has.
pub fn shared_memory_bandwidth() {
    let folder = tempdir().unwrap();
    let file = folder.path().join("memory.toml");
    let calibrated =
        execute(throng().args(["calibrate", "--part", "memory", "--output"]).arg(&file)).expect_status(0);
    print!("{}", calibrated.stderr.lines().next().map(|line| format!("{line}\n")).unwrap_or_default());
    let triad = program("benches/workloads/triad.c");
    for ranks in [2, 8, 32] {
        let run = || {
            triad
                .run(ranks)
                .option("machine", file.display())
                .option("ranks-per-node", ranks)
                .args(["48", "8", "1"])
        };
        let rate = median([(); 3].map(|()| report(run()).stdout.trim().parse::<f64>().unwrap()));
        println!("  {ranks} ranks on a node draw {:.1} GB/s", rate / 1e9);
    }
    let real = Build::new("benches/workloads/triad.c").flag("-O2").for_mpich().finish();
    let rate = median(
        [(); 3].map(|()| real.run(2).args(["48", "8", "1"]).succeed().stdout.trim().parse::<f64>().unwrap()),
    );
    println!("  2 real ranks draw {:.1} GB/s", rate / 1e9);
}
