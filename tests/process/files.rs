//! Files, and descriptors 0 to 2.

use std::fs;
use std::io::{Read, Write};
use std::process::Stdio;

use crate::{assert_holds, build, program, under_ulimit};

#[test]
fn every_route_to_a_standard_descriptor_is_the_ranks_own() {
    assert_holds(|| build("descriptors.c"), &["routes", "lowest", "variable"]);
}

#[test]
fn ranks_have_more_files_open_than_a_process_may() {
    for mode in ["files", "routes", "variable"] {
        let outcome = under_ulimit("-n 200", program("descriptors.c").run(2000).arg(mode));
        assert_eq!(outcome.expect_status(0).stdout, format!("{mode} ok\n"));
    }
}

#[test]
fn running_out_of_descriptors_is_named_and_leaves_the_report() {
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("report.json");
    let run = program("descriptors.c").run(200).arg("pipes").option("report", report.display());
    under_ulimit("-n 100", run).expect_status(0).expect_stderr(&["out of descriptors", "--isolate"]);
    assert!(fs::read_to_string(report).unwrap().contains("finished"));
}

#[test]
fn an_abort_loses_nothing_that_was_written() {
    let folder = tempfile::tempdir().unwrap();
    program("descriptors.c").run(3).arg("abort_with_data").in_folder(folder.path()).finish().expect_status(9);
    (0..3).for_each(|rank| assert_eq!(fs::read(folder.path().join(format!("log.{rank}"))).unwrap(), b"kept"));
}

#[test]
fn a_prompt_appears_before_its_answer_is_read() {
    for flags in [["-O0", "-g"], ["-O2", "-D_FORTIFY_SOURCE=2"]] {
        let mut command =
            build("descriptors.c").flag(flags[0]).flag(flags[1]).finish().run(4).arg("prompt").command();
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut question = [0; 6];
        child.stdout.as_mut().unwrap().read_exact(&mut question).unwrap();
        assert_eq!(&question, b"size? ");
        child.stdin.take().unwrap().write_all(b"7\n").unwrap();
        assert_eq!(child.wait_with_output().unwrap().stdout, b"prompt ok\n");
    }
}
