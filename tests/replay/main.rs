//! Recording runs, replaying them, and what is built on that.

mod exact;
mod files;
mod foreign;
mod native;
mod otf2;
#[allow(dead_code, reason = "the random programs' own tests use the rest")]
#[path = "../random_programs/script.rs"]
mod script;
mod sharing;
mod studies;

use std::path::{Path, PathBuf};

use serde_json::Value;
use throng_testkit::{Build, Outcome, Program, Run, TempDir, execute, tempdir, throng};

/// A folder in which commands run.
struct Desk(TempDir);

impl Desk {
    fn new() -> Desk {
        Desk(tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&std::fs::read(self.path(name)).unwrap()).unwrap()
    }

    /// The words of `line` are separated by spaces.
    fn throng(&self, line: &str) -> Outcome {
        execute(throng().current_dir(self.0.path()).args(line.split_whitespace()))
    }

    /// Into `run.rec`.
    fn record(&self, run: Run) -> Outcome {
        run.option("record", self.path("run.rec").display()).with_report().finish()
    }

    /// The report of a replay that succeeds.
    #[track_caller]
    fn replay(&self, line: &str) -> Value {
        self.throng(&format!("replay {line} --report replay.json")).expect_status(0);
        self.json("replay.json")
    }
}

fn cases() -> Program {
    Build::new("tests/programs/replay/cases.c").flag("-g").flag("-Wno-unused-result").finish()
}

fn sample(name: &str) -> PathBuf {
    throng_testkit::repository(Path::new("tests/replay/samples").join(name))
}

fn seconds(report: &Value) -> f64 {
    report["simulated_seconds"].as_f64().unwrap()
}

fn nanoseconds(report: &Value) -> u64 {
    (seconds(report) * 1e9).round() as u64
}

/// The text of each warning of this kind.
fn warnings(report: &Value, kind: &str) -> String {
    let all = report["trust"]["warnings"].as_array().unwrap().iter();
    all.filter(|warning| warning["kind"] == kind).map(|warning| warning["text"].as_str().unwrap()).collect()
}
