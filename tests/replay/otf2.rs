//! Traces in OTF2, read back by that format's own tools.

use std::process::Command;

use throng_testkit::{Program, execute};

use crate::{Desk, cases, seconds};

/// Each event, as the words of its line.
fn events(desk: &Desk, name: &str) -> Vec<Vec<String>> {
    let printed =
        execute(Command::new("otf2-print").arg("--warnings-as-errors").arg(desk.path(name))).expect_status(0);
    assert_eq!(printed.stderr, "");
    let lines = printed
        .stdout
        .lines()
        .filter(|line| ["ENTER", "LEAVE", "MPI_"].iter().any(|it| line.starts_with(it)));
    lines.map(|line| line.split_whitespace().map(str::to_owned).collect()).collect()
}

fn count(events: &[Vec<String>], kind: &str) -> usize {
    events.iter().filter(|event| event[0] == kind).count()
}

#[test]
fn calls_and_messages_have_their_times_and_sizes() {
    let desk = Desk::new();
    // Enough to fill several chunks.
    let run =
        cases().run(2).instances(2).args(["pingpong", "4000"]).option("trace", desk.path("t.otf2").display());
    let run = desk.record(run).expect_status(0);
    let direct = events(&desk, "t.otf2");
    assert_eq!((count(&direct, "MPI_SEND"), count(&direct, "MPI_RECV")), (8000, 8000));
    assert_eq!(count(&direct, "ENTER"), count(&direct, "LEAVE"));
    let receive = direct.iter().find(|event| event[0] == "MPI_RECV").unwrap();
    assert_eq!(
        [&receive[1], &receive[2], &receive[4], receive.last().unwrap()],
        ["1", "101080000", "0", "1000"]
    );
    assert_eq!(direct.last().unwrap()[2], format!("{:.0}", seconds(run.report()) * 1e12));

    desk.throng("replay run.rec --cpu-scale 0 --trace t.otf2").expect_status(0);
    let messages = |events: Vec<Vec<String>>| {
        Vec::from_iter(events.into_iter().filter(|event| event[0].starts_with("MPI_")))
    };
    assert_eq!(messages(events(&desk, "t.otf2")), messages(direct));
}

#[test]
fn every_kind_of_call_makes_a_sound_archive_and_nothing_else_is_replaced() {
    let (desk, program) = (Desk::new(), Program::build("tests/programs/replay/tour.c"));
    let run = || program.run(6).option("trace", desk.path("t.otf2").display());
    run().succeed();
    let all = events(&desk, "t.otf2");
    assert!(
        count(&all, "MPI_COLLECTIVE_END") >= 6 * 16 && count(&all, "MPI_COLLECTIVE_END").is_multiple_of(6)
    );
    run().option("trace-ranks", "1,2,5").succeed();
    let some = events(&desk, "t.otf2");
    assert!(count(&some, "MPI_SEND") > 0 && count(&some, "MPI_SEND") == count(&some, "MPI_RECV"));
    desk.write("t/notes.txt", "mine");
    run().finish().expect_status(2).expect_stderr(&["also needs the name"]);
    assert!(desk.path("t/notes.txt").exists());
}
