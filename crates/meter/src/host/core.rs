//! Follows the core's clock rate, and whether another hardware thread is using the core.

use super::affinity::move_to_next_processor;
use super::baseline::{Baseline, today};
use super::clocks::timestamp;
use super::kernels::{CHAIN_CYCLES, chain, flood};
use crate::Core;

/// In nanoseconds: how often the clock rate is measured.
const RATE_PERIOD: f64 = 1e6;
/// How long to wait on one processor before trying another.
const STAY: f64 = 15e6;
/// A core that was shared within this time is likely to be so again.
const LATELY: f32 = 100e6;
/// A flood this much slower than the fastest shows a shared core.
const SLOWED: f64 = 1.16;
/// A clock rate this far from the usual one is a new setting of the host, and no drift.
const NEW_RATE: f64 = 1.12;

pub struct CoreWatch {
    ticks_per_nano: f64,
    /// Among several instances, the next processor is probably another's.
    may_move: bool,
    baseline: Baseline,
    stored: Option<Baseline>,
    /// The last two measurements: one alone may have been interrupted.
    ticks_per_cycle: [f64; 2],
    flood_cycles: f64,
    rate_measured_at: u64,
    /// The sum and number of all measurements of `ticks_per_cycle`.
    rates: (f64, u32),
    /// What a span is multiplied by to have it at the usual clock rate.
    to_usual_rate: f32,
    quiet_flood_ticks: u64,
    /// A bit for each look at the core, the latest lowest. It is set if the core was shared.
    shared: u32,
    looked_at: u64,
    shared_at: u64,
}

impl CoreWatch {
    pub fn new(ticks_per_nano: f64, may_move: bool) -> CoreWatch {
        let stored = Baseline::load();
        let now = (0..4).map(|_| chain()).min().unwrap_or(1) as f64 / CHAIN_CYCLES;
        let mut baseline = stored.unwrap_or(Baseline {
            flood_cycles: f64::INFINITY,
            ticks_per_cycle: now,
            since: today(),
            updated: today(),
        });
        baseline.follow(now);
        if now > baseline.ticks_per_cycle * NEW_RATE {
            baseline.ticks_per_cycle = now;
        }
        let mut watch = CoreWatch {
            ticks_per_nano,
            may_move,
            baseline,
            stored,
            ticks_per_cycle: [now; 2],
            flood_cycles: f64::INFINITY,
            rate_measured_at: 0,
            rates: (0.0, 0),
            to_usual_rate: 1.0,
            quiet_flood_ticks: 0,
            shared: 0,
            looked_at: 0,
            shared_at: 0,
        };
        // With nothing stored it looks for longer, to see the core at its best.
        (0..if stored.is_some() { 3 } else { 400 }).for_each(|_| watch.measure_rate());
        (0..3).for_each(|_| watch.look());
        watch
    }

    #[inline]
    pub fn to_usual_rate(&self) -> f32 {
        self.to_usual_rate
    }

    /// The state of the core over the last few looks.
    #[inline]
    pub fn core(&self) -> Core {
        match self.shared {
            shared if shared & 0b111 == 0 => Core::Quiet,
            shared if shared & 0b11 == 0b11 => Core::Shared,
            _ => Core::Mixed,
        }
    }

    pub fn was_shared_lately(&self) -> bool {
        self.age_of(self.shared_at, self.looked_at) < LATELY
    }

    /// The nanoseconds from the last look to the timestamp `now`.
    #[inline]
    pub fn age(&self, now: u64) -> f32 {
        self.age_of(self.looked_at, now)
    }

    #[inline]
    fn age_of(&self, then: u64, now: u64) -> f32 {
        now.wrapping_sub(then) as i64 as f32 / self.ticks_per_nano as f32
    }

    #[inline(never)]
    pub fn look(&mut self) {
        self.shared = self.shared << 1 | u32::from(flood() > self.quiet_flood_ticks);
        self.looked_at = timestamp();
        if self.core() == Core::Shared {
            self.shared_at = self.looked_at;
        }
        if self.looked_at.wrapping_sub(self.rate_measured_at) as f64 > RATE_PERIOD * self.ticks_per_nano {
            self.measure_rate();
        }
    }

    #[cold]
    fn measure_rate(&mut self) {
        const FLOODS: u64 = 6;
        let (before, floods, after) = (chain(), (0..FLOODS).map(|_| flood()).sum::<u64>(), chain());
        let measured = before.min(after) as f64 / CHAIN_CYCLES;
        let [last, _] = self.ticks_per_cycle;
        self.ticks_per_cycle = [measured, last];
        let now = if measured > 1.02 * last { last } else { measured };
        self.rates = (self.rates.0 + now, self.rates.1 + 1);
        let flood_cycles = floods as f64 / FLOODS as f64 / now;
        let twice = flood_cycles.max(std::mem::replace(&mut self.flood_cycles, flood_cycles));
        let baseline = &mut self.baseline;
        baseline.flood_cycles = baseline.flood_cycles.min(twice);
        if measured.max(last) * NEW_RATE < baseline.ticks_per_cycle {
            baseline.ticks_per_cycle = measured.max(last);
        }
        self.to_usual_rate = (baseline.ticks_per_cycle / now) as f32;
        self.quiet_flood_ticks = (SLOWED * baseline.flood_cycles * now) as u64;
        self.rate_measured_at = timestamp();
    }

    /// Looks until the core has been quiet for `steady` nanoseconds, but for no more than `patience`. Gives the
    /// nanoseconds that it took.
    pub fn await_quiet(&mut self, steady: f64, patience: f64) -> f64 {
        let start = timestamp();
        let (mut quiet_since, mut moved_at, ticks_per_nano) = (start, start, self.ticks_per_nano);
        let nanos = |from: u64, to: u64| to.wrapping_sub(from) as f64 / ticks_per_nano;
        loop {
            self.look();
            if self.core() != Core::Quiet {
                if self.may_move && nanos(moved_at, self.looked_at) > STAY {
                    move_to_next_processor();
                    moved_at = timestamp();
                }
                quiet_since = self.looked_at;
            }
            if nanos(quiet_since, self.looked_at) > steady || nanos(start, self.looked_at) > patience {
                return nanos(start, self.looked_at);
            }
        }
    }

    /// Keeps what this run has learnt of the host for the next. Gives how much slower than usual its clock was.
    pub fn finish(&self) -> f64 {
        let mut baseline = self.baseline;
        let mean = self.rates.0 / f64::from(self.rates.1);
        baseline.follow(mean);
        if self.stored.is_none_or(|stored| {
            stored.updated != baseline.updated || stored.flood_cycles > baseline.flood_cycles + 1.0
        }) {
            baseline.store();
        }
        mean / self.baseline.ticks_per_cycle - 1.0
    }
}
