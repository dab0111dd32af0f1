//! Switches that swap only the pages in use.

use throng_testkit::Run;

use crate::{build, program};

/// Older kernels cannot trap system calls, and so swap eagerly.
fn expected() -> &'static str {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let version: Vec<u32> = release.split(['.', '-']).map_while(|part| part.parse().ok()).collect();
    if version >= vec![5, 11] { "pages were closed\n" } else { "pages were open\n" }
}

fn assert_right(run: Run) {
    let outcome = run.succeed();
    assert!(!outcome.stdout.contains("wrong"), "{outcome}");
}

#[test]
fn ranks_keep_their_data_while_pages_open_and_close() {
    let remapped = program("working_set.c");
    for scale in ["0", "1"] {
        let run = remapped.run(7).args(["20000", "3000"]).option("cpu-scale", scale);
        assert_eq!(run.succeed().stdout, expected());
    }
    assert_right(remapped.run(7).args(["2000", "30"]));
    assert_right(remapped.run(9).args(["3000", "500"]).instances(2));
    let compared = build("working_set.c").flag("-DZEROS=200000").flag("-fno-pie").flag("-no-pie").finish();
    assert_right(compared.run(5).args(["20000", "300"]));
}

#[test]
fn so_they_do_without_a_mapping_for_each() {
    let sparse = build("working_set.c").flag("-DZEROS=(88<<20)").finish();
    assert_eq!(sparse.run(6).args(["20000", "3000"]).memory_limit(1 << 30).succeed().stdout, expected());
}

#[test]
fn pages_stay_open_on_request_or_if_the_program_protects_one() {
    let run = || {
        build("working_set.c").flag("-DZEROS=200000").flag("-no-pie").finish().run(5).args(["2000", "3000"])
    };
    assert_eq!(run().succeed().stdout, expected());
    assert_eq!(run().option("eager-globals", "").succeed().stdout, "pages were open\n");
    assert_eq!(run().arg("protect").succeed().stdout, "pages were open\n");
}
