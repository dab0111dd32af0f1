//! However a run ends, every instance goes, the status says why, and nothing is left behind.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use throng_testkit::{Outcome, Run, execute, tempdir};

use crate::{LAUNCHERS, program};

const RANKS: u32 = 6;

/// With no launcher, Throng starts the instances.
const STARTERS: [Option<&str>; 3] = [None, Some(LAUNCHERS[0]), Some(LAUNCHERS[1])];

fn ending(way: &str, launcher: Option<&str>) -> Run {
    launcher.into_iter().fold(program("ending").run(RANKS).instances(3), Run::launcher).args(way.split(' '))
}

/// Only a hang exhausts this.
fn eventually<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Each of the run's processes is known by its working folder, which is also its only place for files.
fn finish_cleanly(run: Run, meanwhile: impl FnOnce(&Path) + Send) -> Outcome {
    let scratch = tempdir().unwrap();
    let folder = scratch.path().canonicalize().unwrap();
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| meanwhile(&folder));
        run.in_folder(&folder).finish()
    });
    eventually("the instances to go", || {
        let mut processes = fs::read_dir("/proc").unwrap().flatten();
        let is_ours =
            |process: fs::DirEntry| fs::read_link(process.path().join("cwd")).is_ok_and(|cwd| cwd == folder);
        (!processes.any(is_ours)).then_some(())
    });
    let names = |folder: &Path| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name());
    assert!(names(&folder).all(|name| name == "running"));
    assert!(!names(Path::new("/dev/shm")).any(|name| name.to_string_lossy().contains("throng")));
    outcome
}

#[track_caller]
fn assert_all_output(outcome: &Outcome) {
    assert_eq!(outcome.stdout.matches(" is in ").count(), RANKS as usize, "{outcome}");
}

/// Signals the last instance once the run is under way, or else the launcher at the top of its ancestry.
fn signalled(launcher: Option<&str>, signal: &str, at_launcher: bool) -> Outcome {
    finish_cleanly(ending("never", launcher), |folder| {
        let mut process = eventually("the run to start", || fs::read_to_string(folder.join("running")).ok());
        let parent = |process: &str| {
            let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
            status.lines().find_map(|line| line.strip_prefix("PPid:")).unwrap().trim().to_owned()
        };
        while at_launcher && parent(&process) != std::process::id().to_string() {
            process = parent(&process);
        }
        execute(Command::new("sh").args(["-c", &format!("kill -{signal} {process}")])).expect_status(0);
    })
}

#[test]
fn a_rank_ends_the_run_with_its_own_status() {
    let cases =
        [("abort", 42, "MPI_Abort"), ("crash", 4, "rank 5"), ("deadlock", 3, "deadlock"), ("status", 13, "")];
    for launcher in STARTERS {
        for (way, status, cause) in cases {
            let outcome = finish_cleanly(ending(way, launcher), |_| {});
            assert_all_output(&outcome.expect_status(status).expect_stderr(&[cause]));
        }
    }
}

#[test]
fn an_abort_does_not_wait_for_an_instance_that_is_computing() {
    for launcher in STARTERS {
        finish_cleanly(ending("abort busy", launcher), |_| {})
            .expect_status(42)
            .expect_stderr(&["MPI_Abort"]);
    }
}

#[test]
fn a_killed_instance_ends_the_others() {
    for launcher in STARTERS {
        assert_ne!(signalled(launcher, "KILL", false).status, 0);
    }
}

#[test]
fn a_killed_launcher_leaves_no_instance() {
    for launcher in STARTERS {
        signalled(launcher, "KILL", true).expect_status(137);
    }
}

#[test]
fn ctrl_c_ends_every_instance() {
    for launcher in STARTERS {
        assert_ne!(signalled(launcher, "INT", true).status, 0);
        assert_all_output(&signalled(launcher, "INT", false).expect_status(130));
    }
}

#[test]
fn without_a_launcher_the_status_says_what_happened() {
    signalled(None, "KILL", false).expect_status(4).expect_stderr(&["instance 2 was killed by signal 9"]);
    assert_all_output(&signalled(None, "INT", true).expect_status(130));
    signalled(None, "HUP", true).expect_status(129);
}
