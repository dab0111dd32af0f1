//! Times a span of a rank's own code by the clock that the user chose.

use std::cell::RefCell;

use perf_event::events::Hardware;
use perf_event::{Builder, Counter};
use throng_machine::{Clock, Measuring};

use super::clocks::{fenced_timestamp, kernel_nanos, nanos_per_timestamp, timestamp};
use super::stalls::Stalls;

/// Leaving one call and entering the next takes up to about this many nanoseconds, which are Throng's own.
const RESOLUTION: f64 = 30.0;
/// The same for a close look, beyond the ticks of an empty span.
const CLOSE_RESOLUTION: f64 = 10.0;

enum Source {
    /// Computation is free.
    None,
    Timestamp,
    ThreadTime,
    Counter(RefCell<Counter>),
}

/// A span as the clock saw it.
#[derive(Clone, Copy, Default)]
pub struct Lap {
    pub nanos: f64,
    /// Further nanoseconds in which the host ran something else.
    pub stalled: f64,
    /// The timestamp at its end.
    pub end: u64,
}

pub struct Stopwatch {
    source: Source,
    started: u64,
    /// Fewer ticks than this count as nothing.
    least_ticks: u64,
    least_close_ticks: u64,
    /// The ticks of a span with nothing in it.
    own_ticks: u64,
    brief_ticks: u64,
    stalls: Stalls,
    nanos_per_tick: f64,
    nanos_per_timestamp: f64,
}

impl Stopwatch {
    /// A span of fewer nanoseconds than `brief` is [brief](Self::was_brief).
    pub fn new(measuring: &Measuring, brief: f32) -> Result<Stopwatch, String> {
        let mut stopwatch = Stopwatch {
            source: Source::None,
            started: 0,
            least_ticks: 0,
            least_close_ticks: 0,
            own_ticks: 0,
            brief_ticks: 0,
            stalls: Stalls::IGNORED,
            nanos_per_tick: 0.0,
            nanos_per_timestamp: 0.0,
        };
        if measuring.scale == 0.0 {
            return Ok(stopwatch);
        }
        stopwatch.nanos_per_timestamp = nanos_per_timestamp();
        (stopwatch.source, stopwatch.nanos_per_tick) = match measuring.clock {
            Clock::Wall => (Source::Timestamp, stopwatch.nanos_per_timestamp),
            Clock::Thread => (Source::ThreadTime, 1.0),
            Clock::Cycles => hardware_counter(measuring, "cycles", Hardware::CPU_CYCLES)?,
            Clock::Instructions => hardware_counter(measuring, "instructions", Hardware::INSTRUCTIONS)?,
        };
        if measuring.clock == Clock::Wall {
            stopwatch.stalls = Stalls::new(stopwatch.nanos_per_tick);
        }
        let glance = least_mean(|| {
            let start = stopwatch.read();
            stopwatch.read().wrapping_sub(start)
        });
        stopwatch.least_ticks = glance + (RESOLUTION / stopwatch.nanos_per_tick) as u64;
        stopwatch.own_ticks = least_mean(|| {
            let start = stopwatch.read();
            stopwatch.confirm(std::hint::black_box(stopwatch.read())).wrapping_sub(start)
        });
        stopwatch.least_close_ticks =
            stopwatch.own_ticks + (CLOSE_RESOLUTION / stopwatch.nanos_per_tick) as u64;
        stopwatch.brief_ticks = stopwatch.own_ticks + (f64::from(brief) / stopwatch.nanos_per_tick) as u64;
        Ok(stopwatch)
    }

    pub fn nanos_per_timestamp(&self) -> f64 {
        self.nanos_per_timestamp
    }

    /// Whether a hypervisor has been seen to take the core away.
    #[inline]
    pub fn was_stolen_from(&self) -> bool {
        self.stalls.was_stolen_from
    }

    #[inline(always)]
    pub fn measures(&self) -> bool {
        !matches!(self.source, Source::None)
    }

    /// Whether starting and stopping take a few instructions and no call.
    #[inline(always)]
    pub fn is_quick(&self) -> bool {
        matches!(self.source, Source::None | Source::Timestamp)
    }

    /// For a stopwatch that [measures](Self::measures), as are the methods below.
    #[inline(always)]
    pub fn start(&mut self) {
        if !matches!(self.source, Source::Timestamp) {
            return self.start_slowly();
        }
        self.started = timestamp();
        if self.stalls.needs_check(self.started) {
            self.start_slowly();
        }
    }

    #[cold]
    #[inline(never)]
    fn start_slowly(&mut self) {
        if self.stalls.needs_check(self.started) {
            self.stalls.check(self.started);
        }
        self.started = self.read();
    }

    /// As [`Self::glance`] and [`Self::confirm`], for a span that may be all the work of a short loop. A glance would
    /// overtake that work.
    #[inline(never)]
    pub fn look_closely(&self) -> Option<u64> {
        if !matches!(self.source, Source::Timestamp) {
            return self.glance();
        }
        Some(fenced_timestamp()).filter(|now| self.has_run_for(*now, self.least_close_ticks))
    }

    /// The reading at the end of a span, unless the span is too short to tell from the cost of measuring.
    #[inline(always)]
    pub fn glance(&self) -> Option<u64> {
        Some(self.read()).filter(|now| self.has_run_for(*now, self.least_ticks))
    }

    /// The processor reads the timestamp ahead of the span's last hundred instructions, unless it is held back. This
    /// must follow the glance at once.
    #[inline(always)]
    pub fn confirm(&self, glimpsed: u64) -> u64 {
        if matches!(self.source, Source::Timestamp) { fenced_timestamp() } else { glimpsed }
    }

    /// A difference that wrapped, because the thread moved between cores, counts as nothing.
    #[inline(always)]
    fn has_run_for(&self, now: u64, ticks: u64) -> bool {
        now.wrapping_sub(self.started) as i64 >= ticks as i64
    }

    /// Whether the span that ended at `reading` was brief.
    #[inline(always)]
    pub fn was_brief(&self, reading: u64) -> bool {
        reading.wrapping_sub(self.started) < self.brief_ticks
    }

    pub fn nanos_until(&self, reading: u64) -> f64 {
        reading.wrapping_sub(self.started) as f64 * self.nanos_per_tick
    }

    /// The span that ended at the [confirmed](Self::confirm) `reading`, less the nanoseconds `excused`.
    #[inline]
    pub fn lap(&mut self, reading: u64, excused: u64) -> Lap {
        let ticks = reading.wrapping_sub(self.started).saturating_sub(self.own_ticks);
        let lost = self.stalls.lost(ticks, reading);
        let nanos = |ticks: u64| ticks as i64 as f64 * self.nanos_per_tick;
        let end = if matches!(self.source, Source::Timestamp) { reading } else { timestamp() };
        // A stall may lie in what is excused.
        Lap {
            nanos: (nanos(ticks) - nanos(lost).max(excused as i64 as f64)).max(0.0),
            stalled: nanos(lost),
            end,
        }
    }

    #[inline(always)]
    fn read(&self) -> u64 {
        if matches!(self.source, Source::Timestamp) { timestamp() } else { self.ask_kernel() }
    }

    #[cold]
    fn ask_kernel(&self) -> u64 {
        match &self.source {
            Source::Counter(counter) => counter.borrow_mut().read().expect("the hardware counter was open"),
            _ => kernel_nanos(libc::CLOCK_THREAD_CPUTIME_ID),
        }
    }
}

/// A mean, since some counters tick in coarse steps; the least of several, since the host may interrupt.
fn least_mean(ticks: impl Fn() -> u64) -> u64 {
    const READINGS: u64 = 32;
    (0..5).map(|_| (0..READINGS).map(|_| ticks()).fold(0, u64::saturating_add) / READINGS).min().unwrap_or(0)
}

fn hardware_counter(measuring: &Measuring, name: &str, event: Hardware) -> Result<(Source, f64), String> {
    let opened =
        Builder::new().kind(event).build().and_then(|mut counter| counter.enable().map(|()| counter));
    let counter = opened.map_err(|why| {
        let cause = match why.raw_os_error() {
            Some(libc::EACCES | libc::EPERM) => "does not let you use (see kernel.perf_event_paranoid)",
            _ => "does not have, like most virtual machines",
        };
        format!(
            "the cpu-clock `{name}` needs hardware counters, which this host {cause}: {why}; on a busy host, \
             use the cpu-clock `thread`"
        )
    })?;
    let missing = || format!("the cpu-clock `{name}` needs a cpu-frequency: the target's {name} a second");
    Ok((Source::Counter(RefCell::new(counter)), 1e9 / measuring.frequency.ok_or_else(missing)?))
}
