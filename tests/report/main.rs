//! Reports, traces, sweeps and pages, from outside.

mod causes;
mod commands;
mod endings;
mod files;
mod pages;
mod paths;
mod sweeps;
mod traces;
mod verdicts;

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;
use throng_testkit::{Outcome, Program, execute, repository, throng};

fn program(name: &str) -> Program {
    Program::build(format!("tests/programs/report/{name}"))
}

/// The number of the line that says PLANTED.
fn planted_line(name: &str) -> usize {
    let source = std::fs::read_to_string(repository(format!("tests/programs/report/{name}"))).unwrap();
    1 + source.lines().position(|line| line.contains("PLANTED")).unwrap()
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    let close = found.as_f64().is_some_and(|found| (found - expected).abs() <= tolerance * expected);
    assert!(close, "{found} is not within {tolerance} of {expected}");
}

#[track_caller]
fn assert_exact(found: &Value, expected: f64) {
    assert_near(found, expected, 1e-9);
}

fn read_json(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

fn throng_in(folder: &Path, words: &[&str]) -> Outcome {
    execute(throng().current_dir(folder).args(words))
}

/// Starts a command, sends it SIGINT once its program has made the file `hanging`, and returns its status.
fn interrupt(command: &mut Command, folder: &Path) -> Option<i32> {
    let mut child = command.current_dir(folder).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !folder.join("hanging").exists() {
        assert_eq!(child.try_wait().unwrap(), None, "{command:?} ended before it hung");
        std::thread::sleep(Duration::from_millis(5));
    }
    execute(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())])).expect_status(0);
    child.wait().unwrap().code()
}
