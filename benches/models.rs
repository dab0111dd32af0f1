//! The event models' figures, each as a ratio within this run.
//!
//!     cargo bench --bench models [-- phold|la-pdes|migration|dragonfly|queue|prediction]
//!
//! If `ROSS_PHOLD` names ROSS's `phold` executable, built for MPICH, it runs side by side.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::black_box;
use std::process::Command;
use std::time::Instant;

use throng::{Random, Time};
use throng_pdes::{EventKey, EventQueue};
use throng_testkit::median;

/// The last word of the line that has `label`.
fn figure(command: &mut Command, label: &str) -> f64 {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let text = String::from_utf8_lossy(&output.stdout);
    let word = text.lines().find(|line| line.contains(label)).and_then(|line| line.split_whitespace().last());
    word.and_then(|word| word.trim_end_matches(',').parse().ok())
        .unwrap_or_else(|| panic!("no {label} from {command:?}: {output:?}"))
}

fn throng(line: &str, label: &str) -> f64 {
    figure(Command::new(env!("CARGO_BIN_EXE_throng")).args(line.split_whitespace()), label)
}

/// The median of each, with the runs interleaved so that a disturbance touches both.
fn medians(repeats: usize, first: impl Fn() -> f64, second: impl Fn() -> f64) -> (f64, f64) {
    let (firsts, seconds): (Vec<_>, Vec<_>) = (0..repeats).map(|_| (first(), second())).unzip();
    (median(firsts), median(seconds))
}

fn phold() {
    println!(
        "PHOLD, million events a second\n{:>8} {:<13}{:>8}{:>8}{:>8}",
        "LPs", "mode", "Throng", "ROSS", "ratio"
    );
    let modes = [("sequential", 1, 1), ("conservative", 2, 2), ("optimistic", 3, 2)];
    for (lps, end) in [(1024, 100.0), (131_072, 1.0)] {
        for (sync, ross_sync, instances) in modes {
            let shared = format!("--start-events=16 --remote=0.5 --lookahead=0.1 --end={end}");
            let ours = format!("model phold {shared} --lps {lps} --sync {sync} -j {instances}");
            let theirs = format!("{shared} --nlp={} --synch={ross_sync}", lps / instances);
            let ross = |program| {
                let mut command = Command::new("mpirun.mpich");
                command.args(["-np", &instances.to_string()]).arg(program).args(theirs.split(' '));
                figure(&mut command, "Event Rate")
            };
            let (ours, theirs) = medians(
                5,
                || throng(&ours, "events_per_second") / 1e6,
                || std::env::var_os("ROSS_PHOLD").map_or(f64::NAN, ross) / 1e6,
            );
            println!("{lps:>8} {sync:<13}{ours:>8.1}{theirs:>8.2}{:>8.1}", ours / theirs);
        }
    }
}

/// The eight experiments of the paper, shortened.
fn la_pdes() {
    let experiments: [(&str, &[&str]); 8] = [
        ("--n-ent 1000", &["--q-avg 1", "--q-avg 200", "--q-avg 1000"]),
        ("--s-ent 20", &["--ops-ent 100", "--ops-ent 1k", "--ops-ent 10k", "--ops-ent 100k"]),
        ("--scenario memory --s-ent 15 --cache-friendliness", &["0", "0.5", "1"]),
        ("--n-ent 1000", &["-j 1", "-j 2", "-j 4"]),
        ("--scenario load-balance --s-ent 250 --end-time 100", &["-j 1", "-j 2", "-j 2 --migrate"]),
        ("--scenario uneven-ops --s-ent 250 --end-time 100", &["-j 1", "-j 2", "-j 2 --migrate"]),
        ("--n-ent 1000 -j 2 --end-time", &["3", "10", "1000", "100000"]),
        (
            "--scenario agglomerative",
            &["--n-ent 10 --s-ent 10", "--n-ent 30 --s-ent 30", "--n-ent 100 --s-ent 100"],
        ),
    ];
    println!("La-pdes, thousand events a second");
    for (shared, choices) in experiments {
        println!("{shared}");
        for choice in choices {
            let rate = |_| throng(&format!("model la-pdes {shared} {choice}"), "events_per_second") / 1e3;
            println!("    {choice:<26}{:>10.2}", median((0..3).map(rate)));
        }
    }
}

fn migration() {
    println!("La-pdes load-balance on two instances, wall seconds");
    for sync in ["conservative", "optimistic"] {
        let line =
            format!("model la-pdes --scenario load-balance --s-ent 250 --end-time 100 -j 2 --sync {sync}");
        let (fixed, moving) = medians(
            5,
            || throng(&line, "wall_seconds"),
            || throng(&format!("{line} --migrate"), "wall_seconds"),
        );
        println!("{sync:<13} fixed {fixed:.3}, migrating {moving:.3}, speed-up {:.2}", fixed / moving);
    }
}

fn dragonfly() {
    let line = "model dragonfly --routers 80 --terminals 40 --global-links 40 --end 1us";
    let mut capped = Command::new("/usr/bin/time");
    capped.args(["-f", "%M KiB at the peak", "prlimit", "--data=23000000000", env!("CARGO_BIN_EXE_throng")]);
    println!("The dragonfly with 10,243,200 terminals: {line}");
    assert!(capped.args(line.split(' ')).status().expect("GNU time is installed").success());
}

/// Each prediction has a profile of its own, from a run with another seed than the real one. The machine
/// is this host, as calibrated.
fn prediction() {
    println!("Prediction against real runs");
    let profile = concat!(env!("CARGO_TARGET_TMPDIR"), "/profile.json");
    let machine = concat!(env!("CARGO_TARGET_TMPDIR"), "/host.toml");
    let mut calibrate = Command::new("mpirun.mpich");
    calibrate.args(["-np", "2", env!("CARGO_BIN_EXE_throng"), "calibrate", "--output", machine]);
    assert!(calibrate.output().expect("MPICH is installed").status.success());
    let predict = |options: &str, label| {
        throng(&format!("predict {profile} --machine {machine} --report /dev/stdout {options}"), label)
    };
    let (phold, cells) = ("phold --end 400 --lps", "cells --end 300 --cells");
    let cases = [
        (phold, 1024, 1, 1),
        (phold, 1024, 2, 2),
        (cells, 512, 1, 1),
        (cells, 512, 2, 2),
        (cells, 512, 2, 1),
    ];
    for (model, size, cpus, copies) in cases {
        let real = format!("model {model} {} --sync conservative -j {cpus}", size * copies);
        let options = format!("--cpus {cpus} --copies {copies}");
        let record = || throng(&format!("model {model} {size} --seed 2 --profile {profile}"), "wall_seconds");
        let (measured, predicted) = medians(
            31,
            || throng(&real, "wall_seconds"),
            || (record(), predict(&options, "predicted_seconds")).1,
        );
        let events = predict(&options, "\"events\"") / throng(&real, "committed_events");
        let (wall_error, event_error) = (100.0 * (predicted / measured - 1.0), 100.0 * (events - 1.0));
        println!(
            "{real}: {measured:.3} s, predicted {predicted:.3} s ({wall_error:+.1}%), events {event_error:+.2}%"
        );
    }
    for cpus in [512, 65_536] {
        let (began, simulated) = (Instant::now(), predict(&format!("--cpus {cpus}"), "simulated_windows"));
        println!("{cpus} CPUs: {simulated} windows simulated in {:.1?}", began.elapsed());
    }
}

/// Nanoseconds to replace the first of `len` entries by a later one. `hold` pushes, or pops if given nothing.
fn hold_time(len: u64, delay: fn(&mut Random) -> u64, mut hold: impl FnMut(Option<EventKey>) -> Time) -> f64 {
    const HOLDS: u64 = 2_000_000;
    let mut random = Random::new(1, 0);
    let mut key = |now: Time, sequence| {
        Some(EventKey {
            time: now + Time::from_picos(delay(&mut random)),
            source: random.below(1000),
            sequence,
        })
    };
    (0..len).for_each(|sequence| _ = hold(key(Time::ZERO, sequence)));
    let began = Instant::now();
    for sequence in len..len + HOLDS {
        let now = black_box(hold(None));
        hold(key(now, sequence));
    }
    began.elapsed().as_nanos() as f64 / HOLDS as f64
}

fn queue() {
    println!("Event queue, nanoseconds for a pop and a push");
    type Delay = fn(&mut Random) -> u64;
    let shapes: [(&str, Delay); 3] = [
        ("exponential", |random| random.exponential(1e9) as u64),
        ("one time", |_| 1000),
        ("12 decades", |random| random.bits() >> (24 + random.below(40))),
    ];
    for (shape, delay) in shapes {
        for len in [4, 1000, 1_000_000] {
            let (mut queue, mut heap) = (EventQueue::new(), BinaryHeap::new());
            let ours = hold_time(len, delay, |key| match key {
                Some(key) => (queue.push(key, 0u32), key.time).1,
                None => queue.pop().map_or(Time::ZERO, |(key, _)| key.time),
            });
            let plain = hold_time(len, delay, |key| match key {
                Some(key) => (heap.push(Reverse((key, 0u32))), key.time).1,
                None => heap.pop().map_or(Time::ZERO, |Reverse((key, _))| key.time),
            });
            println!(
                "{shape:<12}{len:>8} entries {ours:>6.1}, binary heap {plain:>6.1}, ratio {:.1}",
                plain / ours
            );
        }
    }
}

fn main() {
    throng_testkit::run_sections(&[
        ("phold", phold),
        ("la-pdes", la_pdes),
        ("migration", migration),
        ("dragonfly", dragonfly),
        ("queue", queue),
        ("prediction", prediction),
    ]);
}
