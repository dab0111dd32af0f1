//! Failures, recovery with ULFM, and restarts, from outside.

mod aborts;
mod interval;
mod ulfm;

use throng_testkit::*;

fn program(name: &str) -> Program {
    Program::build(format!("tests/programs/failures/{name}"))
}

/// Asserts that the lines and the report's figures are the same on 1 to 4 instances, and gives the first outcome.
fn on_any_instances(run: impl Fn() -> Run) -> Outcome {
    let alone = run().with_report().finish();
    for (instances, placement) in [(2, "block"), (3, "cyclic"), (4, "block")] {
        let spread = run().instances(instances).option("placement", placement).with_report().finish();
        assert_eq!((spread.status, spread.sorted_lines()), (alone.status, alone.sorted_lines()), "{spread}");
        for key in ["failures", "simulated_seconds"] {
            assert_eq!(spread.report()[key], alone.report()[key], "{spread}");
        }
    }
    alone
}
