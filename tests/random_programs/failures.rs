//! Random programs in which ranks fail: at any moment, or in the middle of a collective.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;

fn rank_of(line: &str) -> u32 {
    line.split(['.', ' ']).next().unwrap().parse().unwrap()
}

/// A rank, and a moment between its entering and its leaving some step.
fn failure(random: &mut Rng, lines: &[String], in_a_collective: bool) -> (u32, u64) {
    let is_collective =
        |line: &str| ["barrier", "reduce", "bcast", "split"].iter().any(|name| line.contains(name));
    let is_wanted = |pair: &&[String]| {
        rank_of(&pair[0]) == rank_of(&pair[1]) && (!in_a_collective || is_collective(&pair[1]))
    };
    let steps: Vec<_> = lines.windows(2).filter(is_wanted).collect();
    let step = steps[random.usize(..steps.len())];
    let (entered, left) = (time_of(&step[0]).unwrap(), time_of(&step[1]).unwrap());
    // A split is followed by a long pause.
    (rank_of(&step[0]), random.u64(entered..=left.min(entered + 30_000_000)))
}

/// `build` recovers, or else lets the job abort.
fn check(seed: u64, build: Build, status: i32) {
    let (ranks, mut random) = (few_ranks(seed) + 1 + 20 * u32::from(seed % 5 == 4), Rng::with_seed(seed));
    let (program, Case { machine, script, expected }) = (build.finish(), case(seed, ranks, Cancels::Named));
    let mut failures = vec![failure(&mut random, &expected, seed.is_multiple_of(2))];
    let first = failures[0].1;
    // The second comes while the survivors recover from the first.
    failures.extend(random.bool().then(|| (random.u32(..ranks), first + random.u64(..20_000_000))));
    let detection = random.choice(["0", "3us", "100us"]).unwrap();
    writeln!(machine.as_file(), "\n[failures]\ndetection = '{detection}'").unwrap();
    let fail = failures.iter().map(|(rank, time)| format!("{rank}@{time}ps")).collect::<Vec<_>>().join(",");
    let run = |instances, placement| {
        let run =
            program.run(ranks).instances(instances).option("placement", placement).option("fail", &fail);
        run.option("machine", machine.path().display())
            .arg(script.path())
            .with_report()
            .finish()
            .expect_status(status)
    };
    let alone = run(1, "block");
    let lines_of = |outcome: &Outcome| -> Vec<String> {
        outcome.sorted_lines().into_iter().map(str::to_owned).collect()
    };
    let lines = lines_of(&alone);
    let before =
        |lines: &[String]| Vec::from_iter(lines.iter().filter(|line| time_of(line) < Some(first)).cloned());
    assert_eq!(before(&lines), before(&expected), "seed {seed}: nothing changes before the failure");

    let listed = alone.report()["failures"]["list"].as_array().unwrap();
    let dead: BTreeSet<_> =
        listed.iter().map(|failure| failure["ranks"][0].as_u64().unwrap() as u32).collect();
    for &(rank, time) in failures.iter().filter(|(rank, _)| dead.contains(rank)) {
        let late = lines.iter().find(|line| rank_of(line) == rank && time_of(line) >= Some(time));
        assert_eq!(late, None, "seed {seed}: rank {rank} is dead by then");
    }
    if status == 0 {
        let counts = lines.iter().filter_map(|line| line.split_once(" survives among ")?.1.split(' ').next());
        let counts: Vec<u32> = counts.map(|count| count.parse().unwrap()).collect();
        let least = ranks - dead.len() as u32;
        assert!(
            counts.len() as u32 >= least && counts.iter().all(|count| *count == counts[0]),
            "seed {seed}: {alone}"
        );
        assert!((least..ranks).contains(&counts[0]), "seed {seed}: {alone}");
    }
    for (instances, placement) in [(2, "cyclic"), (3, "block"), (4, "cyclic")] {
        let spread = run(instances, placement);
        assert_eq!(lines_of(&spread), lines, "seed {seed} on {instances} instances");
        for key in ["failures", "simulated_seconds"] {
            assert_eq!(spread.report()[key], alone.report()[key], "seed {seed} on {instances} instances");
        }
    }
}

#[test]
fn survivors_do_the_same_on_any_instances() {
    seeds(12).for_each(|seed| check(seed, Build::new(SOURCE).flag("-DSURVIVE"), 0));
}

#[test]
fn an_abort_is_the_same_on_any_instances() {
    seeds(4).for_each(|seed| check(seed, Build::new(SOURCE), 1));
}
