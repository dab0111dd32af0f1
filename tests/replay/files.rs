//! Recordings as files: old, damaged, cut short, and mistaken.

use std::fs;

use crate::{Desk, cases, nanoseconds, sample, seconds, warnings};

#[test]
fn a_recording_of_version_1_replays_as_it_did() {
    let report =
        Desk::new().replay(&format!("{} --cpu-scale 0 --latency 7us", sample("tour-1.rec").display()));
    assert_eq!(
        (nanoseconds(&report), &report["ranks"], &report["messages"]),
        (748_875, &4.into(), &94.into())
    );
}

#[test]
fn damage_is_reported_with_its_place() {
    let desk = Desk::new();
    desk.record(cases().run(2).args(["pingpong", "10000"])).expect_status(0);
    let whole = fs::read(desk.path("run.rec")).unwrap();
    let changed = |at: usize| [&whole[..at], &[whole[at] ^ 4], &whole[at + 1..]].concat();
    let mut newer = whole.clone();
    newer[12] = 2;
    let sum = crc32fast::hash(&newer[..32]);
    newer[32..36].copy_from_slice(&sum.to_le_bytes());
    let as_text: Vec<u8> = whole.iter().copied().filter(|byte| *byte != b'\r').collect();
    let cut = format!("cut short at byte 100000 of {}", whole.len());
    for (bytes, cause) in [
        (whole[..100_000].to_vec(), cut.as_str()),
        (whole[..5].to_vec(), "cut short at byte 5"),
        (changed(20), "its preamble"),
        (changed(100), "where its header is"),
        (changed(70_000), "bytes 65572 to 131108, among the calls of ranks 0 to 0"),
        (changed(whole.len() - 1), "ranks 1 to 1"),
        ([&whole[..], b"more"].concat(), "should end at byte"),
        (as_text, "copied as text"),
        (newer, "version 2"),
        (Vec::new(), "is empty"),
        (b"{\"format\": 1}".to_vec(), "bad.rec:1"),
        (b"\x7fELF\0\0\0\0".to_vec(), "not a text file"),
    ] {
        desk.write("bad.rec", bytes);
        desk.throng("replay bad.rec").expect_status(2).expect_stderr(&["bad.rec", cause]);
    }
    assert_eq!(desk.throng("replay bad.rec -j 3").expect_status(2).stderr.lines().count(), 1);
    desk.throng("replay absent.rec").expect_status(2).expect_stderr(&["cannot read absent.rec"]);
}

#[test]
fn a_run_that_ended_early_replays_as_far_as_it_went() {
    let desk = Desk::new();
    for (case, status, ending) in [("interrupt", 130, "interrupted"), ("deadlock", 3, "deadlock")] {
        let run = desk.record(cases().run(4).arg(case)).expect_status(status);
        let report = desk.replay("run.rec --cpu-scale 0 -j 2");
        assert_eq!((&report["partial"], &report["ending"]), (&true.into(), &ending.into()));
        assert!(seconds(&report) >= 1e-3 && (seconds(run.report()) - seconds(&report)).abs() <= 1.1e-3);
        assert!(warnings(&report, "not-replayed").contains("did not finish"));
    }
}

#[test]
fn a_replay_takes_the_options_of_reports_and_refuses_those_of_programs() {
    let desk = Desk::new();
    desk.record(cases().run(2).args(["pingpong", "10"])).expect_status(0);
    let before = fs::read(desk.path("run.rec")).unwrap();
    desk.throng("replay run.rec --summary full --trace t.json")
        .expect_status(0)
        .expect_stderr(&["MPI_Send at cases.c:"]);
    assert!(
        desk.json("t.json")["traceEvents"]
            .as_array()
            .unwrap()
            .iter()
            .any(|event| event["name"] == "MPI_Recv")
    );
    desk.throng("replay run.rec --time-limit 300us").expect_status(5);
    desk.throng("replay run.rec").expect_stderr(&["holds no measured computation"]);
    for (options, cause) in [
        ("--passes 2", "--passes concerns the program"),
        ("-n 3", "has 2 ranks"),
        ("--report run.rec", "the same file"),
        ("--record copy.rec", "a recording already"),
    ] {
        desk.throng(&format!("replay run.rec {options}")).expect_status(2).expect_stderr(&[cause]);
    }
    assert_eq!(fs::read(desk.path("run.rec")).unwrap(), before);
    cases()
        .run(2)
        .arg("poll")
        .option("record", "/dev/null")
        .finish()
        .expect_status(2)
        .expect_stderr(&["regular file"]);
}
