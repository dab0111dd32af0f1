//! Handlers, masks and timers.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use throng_testkit::execute;

use crate::{assert_holds, assert_holds_anywhere, build, program};

#[test]
fn handlers_and_masks_are_each_ranks_own() {
    assert_holds(|| build("signals.c"), &["handlers"]);
}

#[test]
fn timers_run_in_virtual_time() {
    assert_holds_anywhere(&program("signals.c"), "timers");
}

#[test]
fn a_signal_without_a_handler_kills_its_rank() {
    let outcome = program("signals.c").run(3).arg("unhandled").finish();
    outcome.expect_status(4).expect_stderr(&["rank 1", "killed by signal 14", "unhandled at"]);
}

#[test]
fn a_signal_from_outside_reaches_every_handler() {
    let run = |ranks| program("signals.c").run(ranks).arg("outside");
    for (signal, run) in [("USR2", run(100)), ("TERM", run(100)), ("USR2", run(3).option("isolate", ""))] {
        let mut child = run.command().stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert_eq!(lines.next().unwrap(), "armed");
        execute(Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())])).expect_status(0);
        assert_eq!(lines.next().as_deref(), Some("outside ok"), "{signal}");
        assert!(child.wait().unwrap().success());
    }
}
