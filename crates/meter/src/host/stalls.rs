//! Finds the time for which the host took the core away, so that no rank is charged for it.
//!
//! The thread's CPU clock leaves that time out, but costs a system call, so it is read only around long spans.

use super::clocks::{kernel_nanos, switches, timestamp};

/// In nanoseconds. Shorter spans are taken as they are.
const LONG: f64 = 50e3;
/// A span starts at most this long after a check, which bounds the stall that is wrongly put inside it.
const FRESH: f64 = 200e3;
/// Any less is the two clocks' disagreement.
const LEAST_STALL: f64 = 5e3;
/// So much time lost with no switch of threads went to a hypervisor's other guests.
const LEAST_THEFT: f64 = 200e3;

pub(super) struct Stalls {
    /// In ticks of the timestamp counter.
    long: u64,
    fresh: u64,
    nanos_per_tick: f64,
    checked_at: u64,
    cpu_nanos: u64,
    switches: [i64; 2],
    pub was_stolen_from: bool,
}

impl Stalls {
    /// For the clocks that do not run during a stall.
    pub const IGNORED: Stalls = Stalls {
        long: u64::MAX,
        fresh: u64::MAX,
        nanos_per_tick: 0.0,
        checked_at: 0,
        cpu_nanos: 0,
        switches: [0; 2],
        was_stolen_from: false,
    };

    pub fn new(nanos_per_tick: f64) -> Stalls {
        let [long, fresh] = [LONG, FRESH].map(|nanos| (nanos / nanos_per_tick) as u64);
        Stalls { long, fresh, nanos_per_tick, ..Stalls::IGNORED }
    }

    /// Whether [`Self::check`] must come before a span that would start `now`.
    #[inline(always)]
    pub fn needs_check(&self, now: u64) -> bool {
        now.wrapping_sub(self.checked_at) > self.fresh
    }

    /// The ticks lost in a span of `ticks` that has just ended, at `end`.
    #[inline]
    pub fn lost(&mut self, ticks: u64, end: u64) -> u64 {
        if ticks > self.long { self.check(end).min(ticks) } else { 0 }
    }

    /// The ticks lost from the last check until `now`. None if the thread has blocked, as it does for a file: that
    /// time is the program's own.
    ///
    /// The kernel likes to preempt a thread as it returns from reading its CPU clock. So `now` was read before
    /// that call, and the next interval starts after it.
    #[cold]
    #[inline(never)]
    pub fn check(&mut self, now: u64) -> u64 {
        let cpu_nanos = kernel_nanos(libc::CLOCK_THREAD_CPUTIME_ID);
        let elapsed = now.wrapping_sub(self.checked_at) as f64 * self.nanos_per_tick;
        let lost = elapsed - cpu_nanos.saturating_sub(self.cpu_nanos) as f64;
        let stalled = lost >= LEAST_STALL && {
            let before = std::mem::replace(&mut self.switches, switches());
            self.was_stolen_from |= lost >= LEAST_THEFT && before == self.switches;
            before[0] == self.switches[0]
        };
        (self.checked_at, self.cpu_nanos) = (timestamp(), cpu_nanos);
        if stalled { (lost / self.nanos_per_tick) as u64 } else { 0 }
    }
}
