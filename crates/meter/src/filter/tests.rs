//! The filter against a seeded host, whose true work is known.

use fastrand::Rng;

use super::*;

const STEPS: u32 = 24;

/// A core with interrupts, and a sibling thread that comes and goes.
struct Host {
    random: Rng,
    slowdown: f32,
    /// Nanoseconds until the sibling changes its mind.
    until_change: f32,
    shared: bool,
}

impl Host {
    fn measure(&mut self, work: f32) -> Sample {
        let before = self.shared;
        self.until_change -= work;
        if self.until_change < 0.0 {
            (self.shared, self.until_change) = (!before, work * 300.0 * self.random.f32());
        }
        let (core, share) = match (before, self.shared) {
            (false, false) => (Core::Quiet, 0.0),
            (true, true) => (Core::Shared, 0.8 + 0.4 * self.random.f32()),
            _ => (Core::Mixed, self.random.f32()),
        };
        let mut nanos = work * (1.0 + share * (self.slowdown - 1.0)) * (1.0 + 0.015 * self.random.f32());
        for (a_second, least, most) in [(900.0, 1e3, 4e3), (400.0, 16e3, 70e3), (3.0, 70e3, 200e3)] {
            if self.random.f32() < a_second * nanos * 1e-9 {
                nanos += least + (most - least) * self.random.f32();
            }
        }
        Sample { nanos, core, cold: 0.0 }
    }
}

struct Outcome {
    /// The sums over the steps of the longest span: as charged, and in truth.
    charged: f32,
    right: f32,
    doubts: Doubts,
}

impl Outcome {
    fn error(&self) -> f32 {
        self.charged / self.right - 1.0
    }
}

/// Ranks take turns, and wait for a few others when in doubt. `work` is of a rank and a step.
fn run(seed: u64, ranks: u32, slowdown: f32, work: impl Fn(u32, u32) -> f32) -> Outcome {
    let mut host =
        Host { random: Rng::with_seed(seed), slowdown, until_change: 50.0 * work(0, 0), shared: false };
    let mut filter = Filter::new(ranks, ranks, 1);
    let class = filter.class_of(1);
    let (mut charged, mut right) = (0.0, 0.0);
    for step in 0..STEPS {
        let (mut aside, mut longest) = (Vec::new(), 0.0f32);
        for rank in 0..ranks {
            let sample = host.measure(work(rank, step));
            filter.observe(class, rank, sample, 1);
            if host.shared && host.random.bool() && filter.need_for_quiet(class, sample, 0.0) != Need::None {
                host.until_change = 0.0;
            }
            let doubtful = filter.is_doubtful(class, rank, sample);
            aside.push((rank, sample));
            let due = aside.len() == 8 || rank - aside[0].0 > 24 || rank + 1 == ranks;
            let first = if due { 0 } else { aside.len() - usize::from(!doubtful) };
            for (rank, sample) in aside.drain(first..) {
                let key = Key { local_rank: rank, world_rank: rank, progress: step, sites: 1 };
                longest = longest.max(filter.settle(class, key, sample));
            }
        }
        charged += longest;
        right += (0..ranks).map(|rank| work(rank, step)).fold(0.0, f32::max);
    }
    Outcome { charged, right, doubts: filter.doubts() }
}

/// Calls `check` with each number of ranks and length of a span, on a host of its own.
fn at_every_size(check: impl Fn(u64, u32, f32, f32) -> Result<(), f32>) {
    let mut failures = Vec::new();
    let sizes = [2, 64, 4096].into_iter().flat_map(|ranks| [1e3, 10e3, 100e3].map(|nanos| (ranks, nanos)));
    for (seed, (ranks, nanos)) in (0..).zip(sizes) {
        for slowdown in [1.03, 1.6] {
            failures.extend(
                check(seed, ranks, nanos, slowdown).err().map(|error| (ranks, nanos, slowdown, error)),
            );
        }
    }
    assert!(failures.is_empty(), "(ranks, nanoseconds, slowdown, error): {failures:?}");
}

/// `factor` is of a rank, the number of ranks and a step.
fn is_predicted_within(tolerance: f32, factor: impl Fn(u32, u32, u32) -> f32) {
    at_every_size(|seed, ranks, nanos, slowdown| {
        let error = run(seed, ranks, slowdown, |rank, step| nanos * factor(rank, ranks, step)).error();
        if error.abs() < tolerance { Ok(()) } else { Err(error) }
    });
}

#[test]
fn equal_work_is_charged_without_the_noise() {
    is_predicted_within(0.04, |_, _, _| 1.0);
}

#[test]
fn one_slow_rank_is_charged_from_its_first_step() {
    is_predicted_within(0.1, |rank, ranks, _| if rank == ranks * 2 / 3 { 3.0 } else { 1.0 });
}

#[test]
fn many_slow_ranks_delay_each_step_once() {
    is_predicted_within(0.1, |rank, _, _| if rank % 97 == 1 { 3.0 } else { 1.0 });
}

#[test]
fn a_ramp_across_the_ranks_survives() {
    is_predicted_within(0.12, |rank, ranks, _| 1.0 + (rank + 1) as f32 / ranks as f32);
}

#[test]
fn work_that_grows_survives() {
    is_predicted_within(0.1, |_, _, step| 1.0 + 2.0 * step as f32 / STEPS as f32);
}

#[test]
fn phases_between_the_same_sites_are_kept_apart() {
    is_predicted_within(0.1, |_, _, step| [16.0, 4.0, 1.0][step as usize % 3]);
}

#[test]
fn one_long_span_is_charged_and_named() {
    at_every_size(|seed, ranks, nanos, slowdown| {
        let work = |rank, step| if (rank, step) == (ranks / 2, 0) { 20e6 } else { nanos };
        let outcome = run(seed, ranks, slowdown.min(1.03), work);
        let is_named = outcome.doubts.lone.is_some_and(|span| span.rank == ranks / 2);
        if outcome.error().abs() < 0.1 && is_named { Ok(()) } else { Err(outcome.error()) }
    });
}

#[test]
fn a_slow_rank_that_moves_is_charged_or_in_doubt() {
    at_every_size(|seed, ranks, nanos, slowdown| {
        let work = |rank, step| if rank == (step + 1) * 7919 % ranks { 3.0 * nanos } else { nanos };
        let outcome = run(seed, ranks, slowdown, work);
        let in_doubt = outcome.doubts.unexplained_delay as f32 > 0.05 * outcome.charged
            || outcome.doubts.undecidable > 0.0;
        if outcome.error().abs() < 0.12 || in_doubt { Ok(()) } else { Err(outcome.error()) }
    });
}

#[test]
fn a_rank_whose_place_costs_a_few_misses_is_not_slow() {
    let outcome =
        run(1, 4096, 1.03, |rank, step| if rank == 0 || (rank + step) % 9 == 0 { 1.4e3 } else { 1e3 });
    assert!((outcome.charged / (1e3 * STEPS as f32) - 1.0).abs() < 0.05, "{}", outcome.charged);
}

#[test]
fn where_a_hypervisor_stalls_a_long_span_is_set_aside_and_in_doubt() {
    for (stalls, right) in [(false, 1e6), (true, 1e3)] {
        let mut filter = Filter::new(4096, 4096, 1);
        let class = filter.class_of(1);
        filter.expect_stalls(stalls);
        let charge = |rank| {
            let sample = Sample { nanos: if rank == 3000 { 1e6 } else { 1e3 }, ..Sample::NOTHING };
            filter.observe(class, rank, sample, 1);
            filter.settle(class, Key { local_rank: rank, world_rank: rank, progress: 0, sites: 1 }, sample)
        };
        assert_eq!((0..4096).map(charge).fold(0.0, f32::max), right);
        assert_eq!(filter.doubts().unexplained_delay > 0.9e6, stalls);
    }
}

#[test]
fn interrupts_among_spans_that_are_sampled_make_no_run() {
    let mut filter = Filter::new(1 << 20, 1 << 20, 1);
    let class = filter.class_of(1);
    for rank in 0..20_000 {
        let (nanos, spans) =
            if rank % 1000 == 999 { (30e3, 1) } else { (0.0, if rank < 100 { 1 } else { 63 }) };
        let sample = Sample { nanos, ..Sample::NOTHING };
        filter.observe(class, rank, sample, spans);
        let key = Key { local_rank: rank, world_rank: rank, progress: 0, sites: 1 };
        assert_eq!(filter.settle(class, key, sample), 0.0, "span {rank}");
    }
}

#[test]
fn a_burst_of_short_disturbances_is_not_a_kind_of_rank() {
    let in_burst = |rank, step| (step * 997..step * 997 + 300).contains(&rank) && rank % 3 == 0;
    let outcome =
        run(2, 32_768, 1.03, |rank, step| if step > 0 && in_burst(rank, step) { 2.8e3 } else { 1e3 });
    assert!(outcome.charged < 1.1e3 * STEPS as f32, "{}", outcome.charged);
}

#[test]
fn a_step_that_a_shared_core_lengthens_is_in_doubt() {
    for (core, doubt) in [(Core::Quiet, 0.0), (Core::Shared, 14e3)] {
        let mut filter = Filter::new(4096, 4096, 1);
        let class = filter.class_of(1);
        for rank in 0..4096 {
            let (nanos, core) = if rank < 3000 { (10e3, Core::Quiet) } else { (24e3, core) };
            let sample = Sample { nanos, core, cold: 0.0 };
            filter.observe(class, rank, sample, 1);
            filter.settle(class, Key { local_rank: rank, world_rank: rank, progress: 0, sites: 1 }, sample);
        }
        let found = filter.doubts().shared_peaks;
        assert!((found - doubt).abs() <= 0.75 * doubt, "{found}");
    }
}

#[test]
fn noise_alone_is_seldom_in_doubt() {
    let in_doubt = |seed: &u64| {
        let outcome = run(*seed, 1024, 1.6, |_, _| [1e3, 10e3, 100e3][*seed as usize % 3]);
        outcome.doubts.unexplained_delay as f32 > 0.05 * outcome.charged
    };
    let count = (0..30).filter(in_doubt).count();
    assert!(count <= 3, "{count} of 30");
}
