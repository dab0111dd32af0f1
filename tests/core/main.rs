//! The MPI core from outside: real programs, against real MPICH or a closed form.

mod faults;
mod polling;
mod timing;
mod workloads;

use throng_testkit::{Program, assert_same_as_mpich};

#[test]
fn point_to_point_is_as_in_mpich() {
    assert_same_as_mpich("tests/programs/core/point_to_point.c", 3);
}

#[test]
fn collectives_are_as_in_mpich() {
    assert_same_as_mpich("tests/programs/core/collectives.c", 5);
}

#[test]
fn collectives_are_the_same_through_a_collecting_instance() {
    let program = Program::build("tests/programs/core/collectives.c");
    let alone = program.run(11).with_report().succeed();
    for (instances, placement) in [(3, "cyclic"), (4, "block")] {
        let spread =
            program.run(11).instances(instances).option("placement", placement).with_report().succeed();
        assert_eq!(spread.sorted_lines(), alone.sorted_lines());
        assert_eq!(spread.report()["simulated_seconds"], alone.report()["simulated_seconds"]);
    }
}

#[test]
fn the_corners_of_the_standard_hold() {
    let program = Program::build("tests/programs/core/corners.c");
    for instances in [1, 2] {
        assert_eq!(program.run(2).instances(instances).succeed().stdout, "ok\nok\n");
    }
}
