//! Steps of known work, predicted at each size and held against the kernel's time alone.
//!
//! An error is that of the steps' computation: their predicted time, less their time at `cpu-scale` 0.

use std::time::Duration;

use throng_testkit::{Build, Outcome, Run};

const SOURCE: &str = "benches/workloads/steps.c";
const KERNELS: [&str; 4] = ["float", "integer", "allocate", "cached"];
/// About 1, 10 and 100 us.
const UNITS: [u32; 3] = [10, 100, 1000];
const SIZES: [u32; 3] = [2, 64, 4096];
const LARGEST: u32 = 262_144;

#[derive(Clone, Copy)]
struct Case {
    kernel: &'static str,
    units: u32,
    pattern: &'static str,
    ranks: u32,
    passes: u32,
}

impl Case {
    /// Fewer where the run would be long.
    fn steps(self) -> u32 {
        let least = if self.pattern == "equal" { 2 } else { 8 };
        (20_000_000 / (self.ranks * self.units)).clamp(least, 20)
    }

    fn arguments(self, steps: u32, pattern: &str) -> Vec<String> {
        // So that all ranks fit in memory.
        let kibibytes = if self.ranks == LARGEST { 16 } else { 256 };
        let arguments = format!("{} {} {steps} {pattern} {kibibytes}", self.kernel, self.units);
        arguments.split(' ').map(str::to_owned).collect()
    }

    fn run(self) -> Run {
        let run = Build::new(SOURCE).flag("-O2").finish().run(self.ranks);
        run.args(self.arguments(self.steps(), self.pattern)).timeout(Duration::from_secs(1200))
    }

    /// The seconds of a unit, in a real process.
    fn alone(self) -> f64 {
        let run = Build::new(SOURCE).flag("-O2").for_mpich().finish().run(1);
        figures(&run.args(self.arguments(400_000 / self.units, "alone")).succeed())[0]
    }

    /// The seconds of the steps when computation is free.
    fn communication(self) -> f64 {
        let idle = Case { units: 1, kernel: "float", ..self }.arguments(self.steps(), "equal");
        figures(&Build::new(SOURCE).flag("-O2").finish().run(self.ranks).args(idle).succeed())[0]
    }
}

fn figures(outcome: &Outcome) -> Vec<f64> {
    outcome.stdout.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

struct Prediction {
    case: Case,
    /// The predicted seconds of computation, and the units of work in them.
    seconds: f64,
    units: f64,
    /// How far the stated range reaches below and above the time, and its width over that time.
    below: f64,
    above: f64,
    width: f64,
    is_warned_of: bool,
    /// The seconds of a unit alone, just before and just after.
    alone: [f64; 2],
}

fn predict(case: Case) -> Prediction {
    let run = case.run().option("cpu-scale", 1).option("passes", case.passes);
    let (before, outcome, after) = (case.alone(), run.with_report().succeed(), case.alone());
    let (report, figure) = (outcome.report(), |value: &serde_json::Value| value.as_f64().unwrap());
    let (time, trust) = (figure(&report["simulated_seconds"]), &report["trust"]);
    let (below, above) = (time - figure(&trust["least_seconds"]), figure(&trust["greatest_seconds"]) - time);
    Prediction {
        case,
        seconds: figures(&outcome)[0] - case.communication(),
        units: figures(&outcome)[1],
        below,
        above,
        width: (below + above) / time,
        is_warned_of: !trust["warnings"].as_array().unwrap().is_empty(),
        alone: [before, after],
    }
}

/// The right seconds of each prediction. A timing alone is of a shared core if it is far above the kernel's least.
fn right_seconds(all: &[Prediction]) -> impl Iterator<Item = f64> {
    all.iter().map(move |one| {
        let alike = || {
            all.iter()
                .filter(|other| (other.case.kernel, other.case.units) == (one.case.kernel, one.case.units))
        };
        let least = alike().flat_map(|other| other.alone).fold(f64::INFINITY, f64::min);
        let is_quiet = |seconds: &f64| *seconds < 1.15 * least;
        let mut quiet: Vec<f64> = one.alone.into_iter().filter(is_quiet).collect();
        if quiet.is_empty() {
            quiet.extend(alike().flat_map(|other| other.alone).filter(is_quiet));
        }
        one.units * throng_testkit::median(quiet)
    })
}

/// A row for each kernel, length and pattern, and a column for each size and number of passes.
fn table(rows: impl IntoIterator<Item = (&'static str, u32, &'static str)>, columns: &[(u32, u32)]) {
    let cases = |(kernel, units, pattern)| {
        columns.iter().map(move |&(ranks, passes)| Case { kernel, units, pattern, ranks, passes })
    };
    let headings: String = columns.iter().map(|(ranks, passes)| format!(" {ranks} x {passes} |")).collect();
    println!("Errors by ranks x passes. `w`: the run warned. `!`: the right time is outside its range.");
    println!("| kernel | us | pattern |{headings}\n| --- | ---: | --- |{}", " ---: |".repeat(columns.len()));
    let (mut all, mut within, mut held) = (Vec::new(), 0, 0);
    for row @ (kernel, units, pattern) in rows {
        let earlier = all.len();
        all.extend(cases(row).map(predict));
        print!("| {kernel} | {} | {pattern} |", units / 10);
        for (one, right) in all.iter().zip(right_seconds(&all)).skip(earlier) {
            let error = one.seconds / right - 1.0;
            let is_held = (-one.below..=one.above).contains(&(right - one.seconds));
            within += usize::from(error.abs() <= if one.case.passes == 1 { 0.1 } else { 0.05 });
            held += usize::from(is_held);
            let marks = [if one.is_warned_of { "w" } else { "" }, if is_held { "" } else { "!" }];
            print!(" {:+.0}%{} |", 100.0 * error, marks.concat());
        }
        println!();
    }
    let narrow = all.iter().filter(|one| one.width < 0.25).count();
    println!(
        "of {} runs: {within} within 10% in one pass or 5% in four, {held} ranges hold the right time, {narrow} are \
         narrower than 25%",
        all.len()
    );
}

fn columns(sizes: &[u32]) -> Vec<(u32, u32)> {
    [1, 4].into_iter().flat_map(|passes| sizes.iter().map(move |ranks| (*ranks, passes))).collect()
}

fn equal_rows(units: &'static [u32]) -> impl Iterator<Item = (&'static str, u32, &'static str)> {
    KERNELS.into_iter().flat_map(move |kernel| units.iter().map(move |units| (kernel, *units, "equal")))
}

pub fn equal_work() {
    table(equal_rows(&UNITS), &columns(&SIZES));
}

pub fn imbalance() {
    let patterns = ["slow", "ramp", "growth", "once", "moving"];
    let kinds = [("float", 10), ("float", 100), ("integer", 100)];
    let rows = patterns.into_iter().flat_map(|pattern| kinds.map(|(kernel, units)| (kernel, units, pattern)));
    table(rows, &columns(&[64, 4096]));
}

/// The longer steps take minutes, so only some are run.
pub fn largest() {
    table(equal_rows(&UNITS[..1]).chain([("float", 100, "equal")]), &columns(&[LARGEST]));
    table(equal_rows(&UNITS[1..2]).skip(1).chain([("float", 1000, "equal")]), &[(LARGEST, 1)]);
}
