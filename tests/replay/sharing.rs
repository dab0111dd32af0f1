//! Ranks that share their large heap blocks.

use throng_testkit::{Program, Run};

use crate::{seconds, warnings};

fn stencil(ranks: u32) -> Run {
    Program::build("tests/programs/replay/stencil.c").run(ranks).arg("64").memory_limit(2 << 30)
}

#[test]
fn shared_blocks_let_a_run_fit_and_void_its_results() {
    for (scale, instances) in [(0, 2), (1, 1)] {
        let run =
            stencil(2048).option("share-allocations", "1MiB").option("cpu-scale", scale).instances(instances);
        let outcome = run.with_report().succeed().expect_stderr(&["results are void"]);
        assert_eq!(outcome.stdout, "ok\n");
        assert!(warnings(outcome.report(), "shared-allocations").contains("1MiB"));
    }
    let [shared, private] =
        [stencil(8).option("share-allocations", "4KiB"), stencil(8)].map(|run| run.with_report().succeed());
    assert_eq!((seconds(shared.report()), &shared.stdout), (seconds(private.report()), &private.stdout));
    stencil(2).option("share-allocations", "100").finish().expect_status(2).expect_stderr(&["4KiB or more"]);
}

#[test]
fn a_run_that_is_short_of_memory_names_the_sites_to_share() {
    for scale in [0, 1] {
        let outcome = stencil(2048).option("cpu-scale", scale).finish();
        assert_ne!(outcome.status, 0);
        outcome.expect_stderr(&["`share-allocations` ", "a rank: allocate at", "stencil.c:12, from main"]);
    }
}
