//! The timed patterns. Both processes run the same code, and the first one's clock counts.

use std::hint::black_box;
use std::time::{Duration, Instant};

use super::steadiness::{Sample, Steadiness};

const LARGEST: usize = 8 << 20;
/// Each pattern is timed once a pass, so a burst of other work on the host spoils few of its timings.
const PASSES: usize = 11;
/// Sizes with fewer timings than this in the host's usual state are timed again, for a while.
const ENOUGH: usize = 7;
const PATIENCE: Duration = Duration::from_secs(8);
/// A core that has been idle may wake up elsewhere, so pauses show states that a later run may meet.
const PAUSE: Duration = Duration::from_millis(30);
/// Up to this size, and the eager limit, both processes can send twice before either receives.
const LARGEST_BURST: usize = 4096;
const BATCH: Duration = Duration::from_micros(1500);

/// The other process.
pub trait Partner {
    /// True in one of the two processes.
    fn leads(&self) -> bool;
    /// Sends, receives, or does both at once.
    fn transfer(&self, send: Option<&[u8]>, receive: Option<&mut [u8]>);
    /// The library's own allreduce.
    fn sum(&self, mine: &[f64], total: &mut [f64]);
}

/// Seconds for one message, or one call, of this size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub bytes: u64,
    pub one_way: f64,
    pub exchange: f64,
    pub stream: f64,
    /// An exchange of two messages each way.
    pub burst: Option<f64>,
    pub allreduce: f64,
    pub copy: f64,
}

#[derive(Clone, Debug)]
pub struct Measurements {
    /// In rising order of size.
    pub(super) points: Vec<Point>,
    pub(super) eager_limit: Option<u64>,
    pub steadiness: Steadiness,
}

#[derive(Clone, Copy)]
enum Pattern {
    OneWay,
    Exchange,
    Stream,
    Burst,
    Allreduce,
    Copy,
}

const PATTERNS: [Pattern; 6] = {
    use Pattern::*;
    [OneWay, Exchange, Stream, Burst, Allreduce, Copy]
};

/// The timings at one size, by `Pattern`.
struct Size {
    bytes: usize,
    /// None for a pattern that is left out.
    repeats: [Option<u32>; PATTERNS.len()],
    samples: Vec<Sample<[f64; PATTERNS.len()]>>,
}

struct Bench<'a> {
    partner: &'a dyn Partner,
    out: Vec<f64>,
    back: Vec<f64>,
}

/// Takes a few seconds. Both processes get the same figures.
pub fn measure(partner: &dyn Partner) -> Measurements {
    let mut bench = Bench { partner, out: vec![1.0; LARGEST / 8], back: vec![1.0; LARGEST / 8] };
    let eager_limit = bench.eager_limit();
    let mut sizes: Vec<_> = (3..=LARGEST.ilog2()).map(|power| 1 << power).collect();
    sizes.extend(eager_limit.into_iter().flat_map(|limit| [limit.max(8), (limit + 1).max(8)]));
    sizes.sort_unstable();
    sizes.dedup();

    let bursts_up_to = LARGEST_BURST.min(eager_limit.unwrap_or(LARGEST));
    let mut plan: Vec<_> = sizes.into_iter().map(|bytes| bench.plan(bytes, bytes <= bursts_up_to)).collect();
    let steadiness = bench.repeat(&mut plan);
    let point = |size: &Size| {
        let kept = steadiness.kept(&size.samples);
        let usual = |pattern: Pattern| median(kept.iter().map(|timings| timings[pattern as usize]).collect());
        let [one_way, exchange, stream, burst, allreduce, copy] = PATTERNS.map(usual);
        let burst = (size.bytes <= bursts_up_to).then_some(burst);
        Point { bytes: size.bytes as u64, one_way, exchange, stream, burst, allreduce, copy }
    };
    let eager_limit = eager_limit.map(|limit| limit as u64);
    Measurements { points: plan.iter().map(point).collect(), eager_limit, steadiness }
}

pub(super) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

impl Bench<'_> {
    /// The leader's figure, in both processes. Neither returns before the other has called.
    fn agree(&self, mine: f64) -> f64 {
        let mut theirs = [0; 8];
        self.partner.transfer(Some(&mine.to_le_bytes()), Some(&mut theirs));
        if self.partner.leads() { mine } else { f64::from_le_bytes(theirs) }
    }

    fn plan(&mut self, bytes: usize, with_burst: bool) -> Size {
        let is_timed = |pattern| with_burst || !matches!(pattern, Pattern::Burst);
        let repeats = PATTERNS.map(|pattern| is_timed(pattern).then(|| self.repeats(pattern, bytes)));
        Size { bytes, repeats, samples: Vec::new() }
    }

    /// Both processes decide alike, because every figure is the leader's.
    fn repeat(&mut self, plan: &mut [Size]) -> Steadiness {
        let (start, mut probes) = (Instant::now(), Vec::new());
        let round_trips = (self.repeats(Pattern::OneWay, 8) / 16).clamp(3, 200);
        let has_time = |bench: &Self| bench.agree(start.elapsed().as_secs_f64()) < PATIENCE.as_secs_f64();
        for pass in 0..PASSES {
            if pass >= 3 && !has_time(self) {
                break;
            }
            probes.extend(self.pass(plan.iter_mut(), round_trips));
        }
        // Settled here: the passes that follow seek this state out, and are no fair sample.
        let steadiness = Steadiness::of(&probes);
        let lacks = |size: &Size| size.samples.iter().filter(|it| steadiness.is_usual(it)).count() < ENOUGH;
        while plan.iter().any(lacks) && has_time(self) {
            self.pass(plan.iter_mut().filter(|size| lacks(size)), round_trips);
        }
        steadiness
    }

    /// Gives its probes.
    fn pass<'s>(&mut self, sizes: impl Iterator<Item = &'s mut Size>, round_trips: u32) -> Vec<f64> {
        std::thread::sleep(PAUSE);
        let mut probes = vec![self.probe(round_trips)];
        for Size { bytes, repeats, samples } in sizes {
            let timings =
                PATTERNS.map(|it| repeats[it as usize].map_or(0.0, |repeats| self.time(it, *bytes, repeats)));
            let around = [probes[probes.len() - 1], self.probe(round_trips)];
            probes.push(around[1]);
            samples.push(Sample { probes: around, timings });
        }
        probes
    }

    /// The median, which an interrupt does not move, of a few batches of small messages.
    fn probe(&mut self, round_trips: u32) -> f64 {
        let batch = round_trips.div_ceil(7);
        let mut time = |_| {
            let start = Instant::now();
            (0..batch).for_each(|_| self.run(Pattern::OneWay, 8));
            start.elapsed().as_secs_f64() / f64::from(2 * batch)
        };
        let times = (0..round_trips / batch).map(&mut time).collect();
        self.agree(median(times))
    }

    fn repeats(&mut self, pattern: Pattern, bytes: usize) -> u32 {
        let once = self.time(pattern, bytes, 2).min(self.time(pattern, bytes, 2));
        ((BATCH.as_secs_f64() / once) as u32).clamp(2, 4000)
    }

    fn time(&mut self, pattern: Pattern, bytes: usize, repeats: u32) -> f64 {
        self.run(pattern, bytes);
        self.agree(0.0);
        let start = Instant::now();
        (0..repeats).for_each(|_| self.run(pattern, bytes));
        if let Pattern::Stream = pattern {
            self.agree(0.0);
        }
        let messages = if let Pattern::OneWay = pattern { 2 * repeats } else { repeats };
        self.agree(start.elapsed().as_secs_f64() / f64::from(messages))
    }

    /// What was received is sent on. Programs send data that they have just written, and between caches that
    /// can take twice as long as sending one unchanged buffer again.
    fn run(&mut self, pattern: Pattern, bytes: usize) {
        let (partner, doubles) = (self.partner, bytes / 8);
        let out = &mut bytemuck::cast_slice_mut::<_, u8>(&mut self.out)[..bytes];
        let back = &mut bytemuck::cast_slice_mut::<_, u8>(&mut self.back)[..bytes];
        match (pattern, partner.leads()) {
            (Pattern::OneWay, true) => {
                partner.transfer(Some(out), None);
                partner.transfer(None, Some(out));
            }
            (Pattern::OneWay, false) => {
                partner.transfer(None, Some(out));
                partner.transfer(Some(out), None);
            }
            (Pattern::Exchange, _) => {
                partner.transfer(Some(out), Some(back));
                std::mem::swap(&mut self.out, &mut self.back);
            }
            (Pattern::Burst, _) => {
                (0..2).for_each(|_| partner.transfer(Some(out), None));
                (0..2).for_each(|_| partner.transfer(None, Some(back)));
                std::mem::swap(&mut self.out, &mut self.back);
            }
            (Pattern::Stream, true) => partner.transfer(Some(out), None),
            (Pattern::Stream, false) => partner.transfer(None, Some(out)),
            (Pattern::Allreduce, _) => partner.sum(&self.out[..doubles], &mut self.back),
            (Pattern::Copy, _) => black_box(back).copy_from_slice(out),
        }
    }

    /// The largest message whose send ends before its receive begins, unless all do.
    fn eager_limit(&mut self) -> Option<usize> {
        let mut waits = (3..=LARGEST.ilog2()).map(|power| 1 << power).find(|&bytes| !self.is_eager(bytes))?;
        let mut eager = waits / 2;
        while waits - eager > 1 {
            let middle = eager.midpoint(waits);
            *if self.is_eager(middle) { &mut eager } else { &mut waits } = middle;
        }
        Some(eager)
    }

    fn is_eager(&mut self, bytes: usize) -> bool {
        let usual = median((0..3).map(|_| self.time(Pattern::OneWay, bytes, 1)).collect());
        let delay = Duration::from_secs_f64(4.0 * usual) + Duration::from_micros(500);
        let trial = |_| {
            self.agree(0.0);
            let start = Instant::now();
            while !self.partner.leads() && start.elapsed() < delay {}
            self.run(Pattern::Stream, bytes);
            self.agree(start.elapsed().as_secs_f64())
        };
        median((0..5).map(trial).collect()) < delay.as_secs_f64() / 2.0
    }
}
