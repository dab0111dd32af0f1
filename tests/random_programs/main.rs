//! Random programs give the same results and times however they are spread, and as a plain model does.
//!
//! `RANDOM_PROGRAMS=N` tries N seeds instead of the usual few, and `RANDOM_PROGRAMS=A..B` those from A below B.

mod failures;
mod reference;
mod script;

use std::io::Write;

use reference::{Network, Reference};
use script::{Cancels, Features, LARGE, generate};
use tempfile::NamedTempFile;
use throng_base::units::{parse_bandwidth, parse_time};
use throng_machine::{Machine, MachineOptions};
use throng_testkit::{Build, Outcome, Program};

const SOURCE: &str = "tests/programs/core/script.c";
const NETWORKS: [(&str, &str); 4] = [("1us", "10Gbps"), ("0", "inf"), ("0", "10Gbps"), ("10us", "1Gbps")];

fn seeds(usual: u64) -> std::ops::Range<u64> {
    let Ok(given) = std::env::var("RANDOM_PROGRAMS") else { return 0..usual };
    let (first, end) = given.split_once("..").unwrap_or(("0", &given));
    first.parse().expect("a seed")..end.parse().expect("a number of seeds")
}

fn saved(text: &str) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    file
}

fn few_ranks(seed: u64) -> u32 {
    2 + (seed as u32 * 5 + 3) % 8
}

/// A machine, a script, and the lines that the reference prints for them.
struct Case {
    machine: NamedTempFile,
    script: NamedTempFile,
    expected: Vec<String>,
}

fn time_of(line: &str) -> Option<u64> {
    line.rsplit_once("t=").map(|(_, time)| time.parse().unwrap())
}

/// The seed also chooses the network, and whether it has a rendezvous.
fn case(seed: u64, ranks: u32, cancels: Cancels) -> Case {
    let ((latency, bandwidth), rendezvous) = (NETWORKS[seed as usize % 4], !seed.is_multiple_of(3));
    let network = Network {
        latency: parse_time(latency).unwrap(),
        bandwidth: parse_bandwidth(bandwidth).unwrap(),
        eager_limit: rendezvous.then_some(LARGE as u64),
    };
    let limit = network.eager_limit.map_or(String::new(), |limit| format!("eager_limit = {limit}"));
    let machine =
        saved(&format!("format = 1\n[network]\nlatency = '{latency}'\nbandwidth = '{bandwidth}'\n{limit}"));
    let mut options = MachineOptions::default();
    options.machine = Some(machine.path().into());
    let script = generate(seed, ranks as usize, 30, Features { timed: true, rendezvous, cancels });
    let expected = Reference::run(&script, &network, &Machine::new(&options, ranks).unwrap());
    Case { machine, script: saved(&script.text()), expected }
}

fn agree_with_the_reference(seed: u64, ranks: u32, cancels: Cancels, spreads: &[(u32, &str)]) {
    let (program, Case { machine, script: file, expected }) =
        (Program::build(SOURCE), case(seed, ranks, cancels));
    for &(instances, placement) in spreads {
        let run = program.run(ranks).instances(instances).option("placement", placement);
        let outcome = run.option("machine", machine.path().display()).arg(file.path()).succeed();
        let lines = outcome.sorted_lines();
        let differing = lines.iter().zip(&expected).filter(|(got, expected)| *got != expected);
        let first = differing.min_by_key(|(got, expected)| time_of(got).min(time_of(expected)));
        if let Some((got, _)) = first {
            let step = lines.iter().position(|line| line == got).unwrap();
            let history = |lines: &[&str]| lines[step.saturating_sub(24)..=step].join("\n");
            let (got, expected) =
                (history(&lines), history(&Vec::from_iter(expected.iter().map(String::as_str))));
            let script = file.keep().unwrap().1;
            panic!(
                "seed {seed} on {instances} instances, {placement}, {script:?}:\n{got}\nexpected:\n{expected}"
            );
        }
        assert_eq!(lines.len(), expected.len());
    }
}

fn agree_on_one_instance(usual_seeds: u64, cancels: Cancels) {
    seeds(usual_seeds)
        .for_each(|seed| agree_with_the_reference(seed, few_ranks(seed), cancels, &[(1, "block")]));
}

#[test]
fn one_instance_agrees_with_the_reference() {
    agree_on_one_instance(60, Cancels::Named);
}

#[test]
fn cancelled_wildcards_agree_with_the_reference() {
    agree_on_one_instance(30, Cancels::Wildcards);
}

#[test]
fn cancels_among_overtaking_messages_agree_with_the_reference() {
    agree_on_one_instance(30, Cancels::Overtaken);
}

#[test]
#[ignore = "a cancel fails once a waiting sender has been answered, even in the future"]
fn cancels_among_waiting_senders_agree_with_the_reference() {
    agree_on_one_instance(30, Cancels::All);
}

#[test]
fn any_instances_and_placement_agree_with_the_reference() {
    let spreads = [(2, "block"), (2, "cyclic"), (3, "folded"), (3, "cyclic"), (4, "block"), (4, "cyclic")];
    seeds(8).for_each(|seed| agree_with_the_reference(seed, few_ranks(seed), Cancels::Named, &spreads));
}

#[test]
fn tens_of_ranks_agree_with_the_reference() {
    let spreads = [(1, "block"), (3, "cyclic"), (2, "folded")];
    seeds(5).for_each(|seed| {
        agree_with_the_reference(seed, 20 + seed as u32 * 11 % 50, Cancels::Named, &spreads)
    });
}

#[test]
fn programs_without_timing_agree_with_real_mpich() {
    let untimed = || Build::new(SOURCE).flag("-DUNTIMED");
    let (real, simulated) = (untimed().for_mpich().finish(), untimed().finish());
    for seed in seeds(4) {
        let ranks = 2 + seed as u32 % 3;
        let file = saved(&generate(seed, ranks as usize, 30, Features::default()).text());
        let expected = real.run(ranks).arg(file.path()).succeed();
        for instances in [1, 3] {
            let outcome = simulated.run(ranks).instances(instances).arg(file.path()).succeed();
            assert_eq!(outcome.sorted_lines(), expected.sorted_lines(), "seed {seed}");
        }
    }
}
