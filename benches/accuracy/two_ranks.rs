//! Calibrates, then compares predicted with real run time under MPICH on two ranks.
//!
//! A virtual machine's cores move, and the time between them changes severalfold when they do. So each round
//! calibrates afresh, and a case's error is the median over the rounds.
//!
//! It needs two idle cores. SimGrid's SMPI gets the same measured one-way times, where it is installed.

use std::path::Path;
use std::process::Command;

use throng_machine::{Description, Machine};
use throng_testkit::{Build, Outcome, execute, median, repository, tempdir, throng};

const SOURCE: &str = "benches/workloads/accuracy.c";
const ROUNDS: usize = 15;

struct Transport {
    name: &'static str,
    environment: &'static [(&'static str, &'static str)],
    /// Shortens the latency-bound cases.
    divisor: &'static str,
}

const TRANSPORTS: [Transport; 2] = [
    Transport { name: "shared memory", environment: &[], divisor: "1" },
    Transport {
        name: "TCP",
        environment: &[
            ("MPIR_CVAR_NOLOCAL", "1"),
            ("UCX_TLS", "tcp,self"),
            ("UCX_NET_DEVICES", "lo"),
            ("FI_PROVIDER", "tcp"),
            ("FI_TCP_IFACE", "lo"),
        ],
        divisor: "12",
    },
];

impl Transport {
    fn mpirun(&self) -> Command {
        let mut command = Command::new("mpirun.mpich");
        command.args(["-bind-to", "core", "-np", "2"]).envs(self.environment.iter().copied());
        command
    }
}

fn succeed(command: &mut Command) -> Outcome {
    execute(command).expect_status(0)
}

/// The program's lines: name, bound and seconds.
fn cases(outcome: &Outcome) -> Vec<Vec<&str>> {
    let lines = outcome.stdout.lines().map(|line| line.split(' ').collect::<Vec<_>>());
    lines.filter(|words| words.len() == 3 && words[2].parse::<f64>().is_ok()).collect()
}

fn seconds(run: &Outcome, case: usize) -> f64 {
    cases(run)[case][2].parse().unwrap()
}

fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_by(f64::total_cmp);
    values
}

/// SMPI's piecewise factors, on a link of 1 us and 1 GB/s, that give the machine's one-way times.
fn smpi_factors(file: &Path) -> [String; 2] {
    let machine = Machine::described(&Description::find(file).unwrap(), 2).unwrap();
    let one_way = |bytes| machine.one_way(0, 1, bytes).seconds();
    let (mut latencies, mut bandwidths) = (Vec::new(), Vec::new());
    for power in 3..24 {
        let (from, to) = (1u64 << power, (2u64 << power) - 1);
        let slope =
            ((one_way(to) - one_way(from)) / (to - from) as f64).clamp(1e-14, one_way(from) / from as f64);
        let above = if power == 3 { 0 } else { from - 1 };
        latencies.push(format!("{above}:{}", ((one_way(from) - slope * from as f64) / 1e-6).max(1e-3)));
        bandwidths.push(format!("{above}:{}", 1e-9 / slope));
    }
    [
        format!("--cfg=smpi/lat-factor:{}", latencies.join(";")),
        format!("--cfg=smpi/bw-factor:{}", bandwidths.join(";")),
    ]
}

const PLATFORM: &str = r#"<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1"><zone id="pair" routing="Full">
  <host id="a" speed="1Gf"/> <host id="b" speed="1Gf"/>
  <link id="wire" bandwidth="1GBps" latency="1us" sharing_policy="SPLITDUPLEX"/>
  <route src="a" dst="b"><link_ctn id="wire" direction="UP"/></route>
</zone></platform>"#;

fn smpi(folder: &Path, machine: &Path, divisor: &str) -> Option<Outcome> {
    let compiled = Command::new("smpicc")
        .current_dir(folder)
        .arg(repository(SOURCE))
        .args(["-O2", "-lm", "-o", "smpi"])
        .output();
    compiled.ok().filter(|output| output.status.success())?;
    std::fs::write(folder.join("pair.xml"), PLATFORM).unwrap();
    std::fs::write(folder.join("hosts"), "a\nb\n").unwrap();
    let settings =
        ["smpi/host-speed:1Gf", "smpi/coll-selector:mpich", "network/crosstraffic:0", "network/TCP-gamma:0"];
    let mut command = Command::new("smpirun");
    command.current_dir(folder).args(["-np", "2", "-platform", "pair.xml", "-hostfile", "hosts"]);
    command.args(settings.map(|setting| format!("--cfg={setting}"))).args(smpi_factors(machine));
    Some(succeed(command.args(["./smpi", divisor])))
}

struct Round {
    real: Outcome,
    predicted: Outcome,
    peer: Option<Outcome>,
}

fn round(transport: &Transport, program: &Path, folder: &Path) -> Round {
    let machine = folder.join("measured.toml");
    succeed(transport.mpirun().arg(throng().get_program()).args(["calibrate", "--output"]).arg(&machine));
    let mut simulation = throng();
    simulation.args(["run", "-n", "2", "--machine"]).arg(&machine).arg(program).arg(transport.divisor);
    Round {
        real: succeed(transport.mpirun().arg(program).arg(transport.divisor)),
        predicted: succeed(&mut simulation),
        peer: smpi(folder, &machine, transport.divisor),
    }
}

/// In per cent of the same round's real time.
fn median_error(rounds: &[Round], case: usize, estimate: fn(&Round) -> Option<&Outcome>) -> Option<f64> {
    let error = |round| Some(100.0 * (seconds(estimate(round)?, case) / seconds(&round.real, case) - 1.0));
    Some(median(rounds.iter().map(error).collect::<Option<Vec<_>>>()?))
}

pub fn beside_mpich() {
    if Command::new("mpirun.mpich").arg("--version").output().is_err() {
        return eprintln!("skipped: mpirun.mpich is not installed");
    }
    let program = Build::new(SOURCE).flag("-O2").for_mpich().finish();
    let folder = tempdir().unwrap();
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    println!("| transport | case | bound by | real (ms) | spread | error | SMPI's error |");
    println!("| --- | --- | --- | ---: | ---: | ---: | ---: |");
    for transport in &TRANSPORTS {
        let rounds: Vec<_> = (0..ROUNDS).map(|_| round(transport, program.path(), folder.path())).collect();
        for (case, words) in cases(&rounds[0].real).iter().enumerate() {
            let times = sorted(rounds.iter().map(|round| seconds(&round.real, case)).collect());
            let usual = median(times.iter().copied());
            let [least, most] = [0, ROUNDS - 1].map(|at| 100.0 * (times[at] / usual - 1.0));
            let error = median_error(&rounds, case, |round| Some(&round.predicted)).unwrap();
            let peer_error = median_error(&rounds, case, |round| round.peer.as_ref());
            println!(
                "| {} | {} | {} | {:.0} | {least:+.0}% to {most:+.0}% | {error:+.1}% | {} |",
                transport.name,
                words[0],
                words[1],
                1e3 * usual,
                peer_error.map_or("not installed".into(), |error| format!("{error:+.1}%")),
            );
            ours.push(error.abs());
            theirs.extend(peer_error.map(f64::abs));
        }
    }
    for (name, errors) in [("Throng", sorted(ours)), ("SMPI", sorted(theirs))] {
        if let Some(worst) = errors.last() {
            println!("{name}: median error {:.1}%, worst {worst:.1}%", median(errors.iter().copied()));
        }
    }
}
