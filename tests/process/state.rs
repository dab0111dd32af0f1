//! Globals, libraries and the hidden state of the runtimes.

use throng_testkit::Program;

use crate::{assert_holds, assert_repeats_mpich, build, program, under_ulimit};

#[test]
fn the_c_library_keeps_its_state_for_each_rank() {
    assert_repeats_mpich("hidden_state.c");
    let outcome = program("hidden_state.c").run(100).arg("errno").succeed();
    assert_eq!(outcome.stdout.lines().filter(|line| *line == "errno 0 1000").count(), 100, "{outcome}");
}

#[test]
fn every_way_of_linking_gives_the_same() {
    let expected = program("hidden_state.c").run(4).succeed();
    for flags in [["-no-pie", "-fno-pie"], ["-fPIC", "-Wl,-z,now"], ["-O2", "-Wl,-z,norelro"]] {
        let linked = build("hidden_state.c").flag(flags[0]).flag(flags[1]).finish();
        assert_eq!(linked.run(4).succeed().sorted_lines(), expected.sorted_lines(), "{flags:?}");
    }
}

#[test]
fn cpp_objects_exceptions_and_streams_are_private() {
    assert_repeats_mpich("objects.cpp");
}

const ALL_RIGHT: &str = "wrong=0 under_200MiB=1\n";

#[test]
fn messages_reach_a_suspended_rank_and_untouched_arrays_are_free() {
    assert_eq!(program("buffers.c").run(100).succeed().stdout, ALL_RIGHT);
}

#[test]
fn large_arrays_fit_under_a_limit_on_address_space() {
    assert_eq!(program("buffers.c").run(70).memory_limit(2 << 30).succeed().stdout, ALL_RIGHT);
}

#[test]
fn a_limit_that_the_ranks_meet_together_is_named_once() {
    for (ranks, refused) in [(2, 0), (32, 1)] {
        let outcome =
            program("work_buffers.c").run(ranks).option("stack", "64KiB").memory_limit(3 << 30).succeed();
        assert_eq!(outcome.stdout, format!("refused={refused}\n"));
        assert_eq!(outcome.stderr.matches("cannot map 1").count(), refused, "{outcome}");
    }
}

#[test]
fn large_arrays_work_with_more_ranks_than_mappings() {
    let megabyte = build("buffers.c").flag("-DLARGE=1048576").flag("-DTABLE=1000").finish();
    assert_eq!(megabyte.run(70_000).succeed().stdout, ALL_RIGHT);
}

fn library_user() -> Program {
    let library =
        |name: &str| build("library.c").flag("-shared").flag("-fPIC").flag(format!("-DNAME={name}")).finish();
    let (linked, loaded) = (library("linked"), library("loaded"));
    let folder = loaded.path().parent().unwrap().display();
    build("library_user.c").flag(linked.path()).flag(format!("-Wl,-rpath,{folder}")).finish()
}

#[test]
fn libraries_are_private_whether_linked_or_loaded() {
    let outcome = library_user().run(3).succeed();
    let unloaded = [0, 1, 10, 2, 20, 3].map(|value| format!("unloaded with {value}"));
    assert_eq!(
        outcome.sorted_lines()[..3],
        ["0: 101 1001001 1000000", "1: 102 1002002 1010010", "2: 103 1003003 1020020"]
    );
    assert_eq!(outcome.sorted_lines()[3..], unloaded);
}

#[test]
fn a_library_can_be_shared_on_request() {
    let outcome = library_user().run(3).option("shared-library", "library").succeed();
    assert!(outcome.stdout.contains("1: 106 1006006 1010010"), "{outcome}");
    let misspelt = library_user().run(3).option("shared-library", "libnothing").finish();
    misspelt.expect_status(2).expect_stderr(&["libnothing"]);
}

#[test]
fn every_clock_and_sleep_is_virtual() {
    let expected = [0, 3600, 7200].map(|seconds| vec![seconds.to_string(); 8].join(" "));
    assert_eq!(program("clocks.c").run(3).succeed().sorted_lines(), expected);
}

#[test]
fn the_environment_identity_and_settings_are_each_ranks_own() {
    assert_holds(
        || build("own_process.c"),
        &["environment", "identity", "children", "settings", "buffers", "directory"],
    );
}

#[test]
fn file_locks_keep_ranks_apart() {
    for program in [build("own_process.c").for_mpich().finish().run(4), program("own_process.c").run(30)] {
        assert_eq!(program.arg("locks").succeed().stdout, "locks ok\n");
    }
}

#[test]
fn a_larger_ulimit_raises_the_stack() {
    let run = || program("own_process.c").run(3).arg("deep");
    under_ulimit("-s 8192", run()).expect_status(4).expect_stderr(&["stack overflow"]);
    assert_eq!(under_ulimit("-s 65536", run()).expect_status(0).stdout, "deep ok\n");
}

#[test]
fn untouched_stack_and_mpi_memory_are_free() {
    assert_eq!(program("own_process.c").run(2000).arg("untouched").succeed().stdout, "untouched ok\n");
}

#[test]
fn what_ranks_cannot_do_in_one_process_is_refused_and_works_in_isolation() {
    let run = || program("own_process.c").run(5).arg("session");
    run().finish().expect_status(1).expect_stderr(&["signal to another rank", "--isolate"]);
    for instances in [1, 2] {
        assert_eq!(run().instances(instances).option("isolate", "").succeed().stdout, "session ok\n");
    }
}
