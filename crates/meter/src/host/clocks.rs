//! The host's clocks, read past libc, whose own tell virtual time.

/// Long enough for an error below 0.1%, short enough not to be noticed at start-up.
const CALIBRATION_NANOS: u64 = 150_000;

pub fn kernel_nanos(clock: libc::clockid_t) -> u64 {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the kernel writes one timespec, and `now` is one.
    unsafe { libc::syscall(libc::SYS_clock_gettime, clock, &raw mut now) };
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}

#[inline(always)]
pub fn timestamp() -> u64 {
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

/// The timestamp once all earlier instructions have finished, and before any later one starts.
#[inline(always)]
pub fn fenced_timestamp() -> u64 {
    // SAFETY: as for `timestamp`.
    let fence = || unsafe { std::arch::x86_64::_mm_lfence() };
    fence();
    let now = timestamp();
    fence();
    now
}

pub fn nanos_per_timestamp() -> f64 {
    // The tightest of a few brackets is one that the host did not interrupt.
    let together = || {
        let bracket = |_| {
            let (before, nanos) = (timestamp(), kernel_nanos(libc::CLOCK_MONOTONIC_RAW));
            (timestamp().wrapping_sub(before), before, nanos)
        };
        let (_, ticks, nanos) = (0..5).map(bracket).min().unwrap_or_default();
        (ticks, nanos)
    };
    let (first_ticks, first_nanos) = together();
    loop {
        let (ticks, nanos) = together();
        if nanos - first_nanos >= CALIBRATION_NANOS {
            return (nanos - first_nanos) as f64 / ticks.wrapping_sub(first_ticks) as f64;
        }
    }
}

/// How often this thread has blocked, and how often the kernel has preempted it.
pub fn switches() -> [i64; 2] {
    // SAFETY: all zeros is a valid `rusage`, and the kernel writes one.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::syscall(libc::SYS_getrusage, libc::RUSAGE_THREAD, &raw mut usage);
        [usage.ru_nvcsw, usage.ru_nivcsw]
    }
}
