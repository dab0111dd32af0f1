//! One simulation on several instances.

mod endings;
mod hosts;
mod one_host;

use throng_testkit::{Outcome, Program};

const LAUNCHERS: [&str; 2] = ["mpirun.mpich", "mpirun.openmpi"];

fn program(name: &str) -> Program {
    Program::build(format!("tests/programs/instances/{name}.c"))
}

/// From the output of `where.c`: for each rank, the first rank that has the same word in `column`.
fn grouping(outcome: &Outcome, column: usize) -> Vec<usize> {
    let mut rows: Vec<Vec<&str>> = outcome.stdout.lines().map(|line| line.split(' ').collect()).collect();
    rows.sort_by_key(|row| row[0].parse::<u32>().unwrap());
    rows.iter().map(|row| rows.iter().position(|other| other[column] == row[column]).unwrap()).collect()
}

#[test]
fn both_mpis_and_both_links_make_one_simulation() {
    for launcher in LAUNCHERS {
        for transport in ["shared", "native"] {
            let run =
                program("where").run(6).instances(2).launcher(launcher).env("THRONG_TRANSPORT", transport);
            let outcome = run.with_report().succeed();
            assert_eq!(grouping(&outcome, 1), [0, 0, 0, 3, 3, 3], "{outcome}");
            assert_eq!((&outcome.report()["ranks"], &outcome.report()["instances"]), (&6.into(), &2.into()));
        }
    }
}

#[test]
fn ranks_need_not_divide_among_instances() {
    let place = |ranks, instances, placement| {
        grouping(
            &program("where").run(ranks).instances(instances).option("placement", placement).succeed(),
            1,
        )
    };
    let blocks = place(7, 3, "block");
    let sizes: Vec<_> = blocks.chunk_by(|a, b| a == b).map(<[usize]>::len).collect();
    assert!(sizes.len() == 3 && sizes.iter().all(|&size| size <= 3), "{blocks:?}");
    assert_eq!(place(7, 2, "folded"), [0, 1, 1, 0, 0, 1, 1]);
    assert_eq!(place(32, 2, "auto"), place(32, 2, "folded"));
    assert_eq!(place(7, 3, "cyclic"), [0, 1, 2, 0, 1, 2, 0]);
    assert_eq!(place(2, 4, "block"), [0, 1]);
    assert_eq!(place(1, 3, "cyclic"), [0]);
}

#[test]
fn a_wrong_or_missing_library_never_gives_separate_copies() {
    let cases = [
        ("mpirun.openmpi", "libmpich.so.12", "do not match"),
        ("mpirun.mpich", "libmpi.so.40", "do not match"),
        ("mpirun.mpich", "libabsent.so", "cannot be loaded: libabsent.so"),
        ("mpirun.mpich", "libm.so.6", "libm.so.6 is not an MPI library"),
    ];
    for (launcher, library, cause) in cases {
        let run = program("where").run(4).instances(2).launcher(launcher).env("THRONG_MPI_LIBRARY", library);
        let outcome = run.finish().expect_status(2).expect_stderr(&["started 2 instances", cause]);
        assert!(!outcome.stdout.contains("net:"), "{outcome}");
    }
}

#[test]
fn a_wrong_option_is_reported_once() {
    let outcome =
        program("where").run(4).instances(3).launcher(LAUNCHERS[0]).option("latancy", "1us").finish();
    assert_eq!(outcome.expect_status(2).stderr.matches("did you mean -sim-latency?").count(), 1);
}

/// Checks the output of `lines.c` on 32 ranks.
#[track_caller]
fn assert_whole_lines(outcome: &Outcome) {
    let mut next = [0; 32];
    for line in outcome.stdout.lines() {
        let rank =
            line.split_once(' ').and_then(|(rank, _)| rank.parse::<usize>().ok()).filter(|&rank| rank < 32);
        let rank = rank.unwrap_or_else(|| panic!("torn: {line:.80}"));
        let width = if next[rank] == 100 { 20_000 } else { 1 + next[rank] * 3 };
        assert!(line == format!("{rank} {} {rank:0width$}", next[rank]), "torn or out of order: {line:.80}");
        next[rank] += 1;
    }
    assert_eq!(next, [200; 32]);
}

#[test]
fn lines_are_never_torn_or_lost() {
    for launcher in LAUNCHERS {
        assert_whole_lines(&program("lines").run(32).instances(4).launcher(launcher).succeed());
    }
}

#[test]
fn taskfarm_serves_its_workers_in_one_order() {
    let taskfarm = Program::build("benches/workloads/taskfarm.c");
    for latency in ["1us", "0"] {
        let run = || taskfarm.run(201).arg("4").option("latency", latency);
        let alone = run().succeed().stdout;
        assert!(alone.contains("sum=320400") && alone.contains("order="), "{alone}");
        assert_eq!(run().instances(2).succeed().stdout, alone);
        assert_eq!(run().instances(4).option("placement", "cyclic").succeed().stdout, alone);
        assert_eq!(run().instances(4).env("THRONG_TRANSPORT", "native").succeed().stdout, alone);
    }
}

#[test]
fn a_collective_costs_native_messages_by_instances_not_ranks() {
    const COLLECTIVES: u64 = 30;
    for instances in [2, 4] {
        let outcome = program("collectives").run(20_000).instances(instances).with_report().succeed();
        let messages = outcome.report()["native_messages"].as_u64().unwrap();
        assert!((COLLECTIVES..=COLLECTIVES * 3 * u64::from(instances)).contains(&messages), "{messages}");
    }
}

#[test]
fn a_message_may_exceed_two_gibibytes() {
    for transport in ["shared", "native"] {
        let run = program("huge").run(2).instances(2).env("THRONG_TRANSPORT", transport);
        assert_eq!(run.memory_limit(10 << 30).succeed().stdout, "bytes=2147491648 wrong=0\n");
    }
}
