//! Clocks and sleeps, in virtual time.

use std::ffi::{c_int, c_long, c_uint, c_void};
use std::time::{Duration, SystemTime};

use libc::{clockid_t, timespec, timeval};
use throng_base::Time;
use throng_loops::{Output, Reading, Source};

use super::{deadlines, or_minus_one, polling};
use crate::Hooks;
use crate::instance_cell::InstanceCell;
use crate::switch::running::on_rank_thread;
use crate::threads;

/// What the monotonic clock reads at the start. Some programs take zero for "not set".
const UPTIME: Duration = Duration::from_secs(1000);
/// `times` counts in hundredths of a second.
const TICK_MILLIS: u128 = 10;

pub(crate) static HOOKS: InstanceCell<Hooks> = InstanceCell::new(Hooks::TIMELESS);
/// The real date at the start, in whole seconds so that fractions repeat from run to run.
static EPOCH: InstanceCell<Duration> = InstanceCell::new(Duration::ZERO);

pub(super) fn set_up(hooks: Hooks) {
    HOOKS.set(hooks);
    EPOCH.set(Duration::from_secs(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()));
}

pub(crate) fn peek() -> Time {
    (HOOKS.get().peek_clock)()
}

fn span(time: Time) -> Duration {
    Duration::from_nanos(time.picos() / 1000)
}

/// What a clock reads at virtual time zero; `None` for one that stays real.
pub(super) fn origin(clock: clockid_t) -> Option<Duration> {
    use libc::*;
    match clock {
        _ if !on_rank_thread() => None,
        CLOCK_REALTIME | CLOCK_REALTIME_COARSE | CLOCK_TAI => Some(EPOCH.get()),
        CLOCK_MONOTONIC | CLOCK_MONOTONIC_RAW | CLOCK_MONOTONIC_COARSE | CLOCK_BOOTTIME => Some(UPTIME),
        CLOCK_PROCESS_CPUTIME_ID | CLOCK_THREAD_CPUTIME_ID => Some(Duration::ZERO),
        _ => None,
    }
}

/// Clocks differ in what it takes to read them.
#[derive(Clone, Copy)]
pub enum ClockKind {
    Fine,
    Coarse,
    Processor,
}

/// What a function here does, for following a loop that calls it. The fields are those of [`throng_loops::Call`].
#[derive(Clone, Copy)]
pub struct TimeCall {
    /// Its address. It must call one hook, always through the same frames; else this is zero.
    pub function: u64,
    pub arguments: u8,
    pub pointee: u8,
    pub outputs: [Option<Output>; 2],
}

impl TimeCall {
    /// A loop round this is never left out.
    pub const OPAQUE: TimeCall = TimeCall { function: 0, arguments: 0, pointee: 0, outputs: [None; 2] };

    fn of(function: *const (), arguments: u8) -> TimeCall {
        TimeCall { function: function as u64, arguments, ..TimeCall::OPAQUE }
    }

    fn reading_timespec(self) -> TimeCall {
        TimeCall { pointee: size_of::<timespec>() as u8, ..self }
    }

    fn returning(self, clock: clockid_t, nanos: u32) -> TimeCall {
        let origin = origin(clock).unwrap_or_default().as_secs() * (1_000_000_000 / u64::from(nanos));
        TimeCall { outputs: [Some(Output::Returned(Reading::Units { origin, nanos })), None], ..self }
    }

    /// Two `long`s: the seconds, and the rest in units of so many nanoseconds.
    fn storing<T>(self, clock: clockid_t, at: *mut T, nanos: u32) -> TimeCall {
        let field = |offset, reading| {
            Some(Output::Stored { address: at as u64 + offset, width: 8, source: Source::Clock(reading) })
        };
        let origin = origin(clock).unwrap_or_default().as_secs();
        TimeCall {
            outputs: [field(0, Reading::WholeSeconds { origin }), field(8, Reading::Fraction { nanos })],
            ..self
        }
    }
}

#[inline(always)]
fn read(clock: clockid_t, call: TimeCall) -> Duration {
    let kind = match clock {
        libc::CLOCK_PROCESS_CPUTIME_ID | libc::CLOCK_THREAD_CPUTIME_ID => ClockKind::Processor,
        libc::CLOCK_REALTIME_COARSE | libc::CLOCK_MONOTONIC_COARSE => ClockKind::Coarse,
        _ => ClockKind::Fine,
    };
    origin(clock).unwrap_or_default() + span((HOOKS.get().read_clock)(kind, &call))
}

fn used() -> Duration {
    read(libc::CLOCK_PROCESS_CPUTIME_ID, TimeCall::OPAQUE)
}

#[inline(always)]
fn pass(span: Duration, call: TimeCall) -> c_int {
    (HOOKS.get().sleep)(Time::from_nanos(span.as_nanos().try_into().unwrap_or(u64::MAX)), &call);
    0
}

pub(super) fn to_timeval(span: Duration) -> timeval {
    timeval { tv_sec: span.as_secs() as _, tv_usec: span.subsec_micros().into() }
}

pub(super) fn from_timespec(time: timespec) -> Option<Duration> {
    let nanos = u32::try_from(time.tv_nsec).ok().filter(|&nanos| nanos < 1_000_000_000)?;
    Some(Duration::new(time.tv_sec.try_into().ok()?, nanos))
}

interpose! {
    fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int, if origin(clock).is_some() => {
        let now = read(clock, TimeCall::of(clock_gettime as _, 2).storing(clock, time, 1));
        *time = timespec { tv_sec: now.as_secs() as _, tv_nsec: now.subsec_nanos().into() };
        0
    }

    fn timespec_get(time: *mut timespec, base: c_int) -> c_int, if on_rank_thread() && base == 1 => {
        let now = read(libc::CLOCK_REALTIME, TimeCall::OPAQUE);
        *time = timespec { tv_sec: now.as_secs() as _, tv_nsec: now.subsec_nanos().into() };
        base
    }

    fn gettimeofday(time: *mut timeval, zone: *mut c_void) -> c_int, if on_rank_thread() && !time.is_null() => {
        let result = if zone.is_null() { 0 } else { gettimeofday::real(time, zone) };
        let call = TimeCall::of(gettimeofday as _, 2).storing(libc::CLOCK_REALTIME, time, 1000);
        *time = to_timeval(read(libc::CLOCK_REALTIME, call));
        result
    }

    fn time(copy: *mut libc::time_t) -> libc::time_t, if on_rank_thread() => {
        let call = TimeCall::of(time as _, 1).returning(libc::CLOCK_REALTIME, 1_000_000_000);
        let call = if copy.is_null() { call } else { TimeCall::OPAQUE };
        let now = read(libc::CLOCK_REALTIME_COARSE, call).as_secs() as libc::time_t;
        if !copy.is_null() {
            *copy = now;
        }
        now
    }

    fn clock() -> libc::clock_t, if on_rank_thread() => {
        let call = TimeCall::of(clock as _, 0).returning(libc::CLOCK_PROCESS_CPUTIME_ID, 1000);
        read(libc::CLOCK_PROCESS_CPUTIME_ID, call).as_micros() as _
    }

    fn times(usage: *mut libc::tms) -> libc::clock_t, if on_rank_thread() => {
        let ticks = |span: Duration| (span.as_millis() / TICK_MILLIS) as libc::clock_t;
        if !usage.is_null() {
            *usage = libc::tms { tms_utime: ticks(used()), tms_stime: 0, tms_cutime: 0, tms_cstime: 0 };
        }
        ticks(read(libc::CLOCK_MONOTONIC, TimeCall::OPAQUE))
    }

    fn getrusage(who: c_int, usage: *mut libc::rusage) -> c_int, if on_rank_thread() && who != libc::RUSAGE_CHILDREN => {
        // The clock's cost stands for the system call.
        let (used, result) = (used(), crate::sharing::off_the_clock(|| getrusage::real(who, usage)));
        if result == 0 {
            ((*usage).ru_utime, (*usage).ru_stime) = (to_timeval(used), to_timeval(Duration::ZERO));
        }
        result
    }

    fn sleep(seconds: c_uint) -> c_uint, if on_rank_thread() => {
        if threads::active() {
            return deadlines::sleep_seconds(seconds);
        }
        pass(Duration::from_secs(seconds.into()), TimeCall::of(sleep as _, 1)) as c_uint
    }

    fn usleep(micros: c_uint) -> c_int, if on_rank_thread() => {
        if threads::active() {
            return deadlines::sleep_for(&deadlines::to_timespec(Duration::from_micros(micros.into())), std::ptr::null_mut());
        }
        pass(Duration::from_micros(micros.into()), TimeCall::of(usleep as _, 1))
    }

    fn nanosleep(span: *const timespec, left: *mut timespec) -> c_int, if on_rank_thread() && !span.is_null() => {
        if threads::active() {
            return deadlines::sleep_for(&*span, left);
        }
        let pass = |span| pass(span, TimeCall::of(nanosleep as _, 1).reading_timespec());
        or_minus_one(from_timespec(*span).map(pass).ok_or(std::io::Error::from_raw_os_error(libc::EINVAL)))
    }

    fn thrd_sleep(span: *const timespec, left: *mut timespec) -> c_int, if on_rank_thread() && !span.is_null() => {
        if threads::active() {
            return deadlines::sleep_for(&*span, left);
        }
        from_timespec(*span).map_or(-2, |span| pass(span, TimeCall::of(thrd_sleep as _, 1).reading_timespec()))
    }

    fn clock_nanosleep(clock: clockid_t, flags: c_int, time: *const timespec, left: *mut timespec) -> c_int,
        if origin(clock).is_some() && !time.is_null() => {
        if threads::active() {
            return deadlines::sleep(clock, flags, &*time, left);
        }
        let (from, call) = match flags & libc::TIMER_ABSTIME {
            0 => (Duration::ZERO, TimeCall::of(clock_nanosleep as _, 3).reading_timespec()),
            _ => (read(clock, TimeCall::OPAQUE), TimeCall::OPAQUE),
        };
        from_timespec(*time).map_or(libc::EINVAL, |until| pass(until.saturating_sub(from), call))
    }

    // With no descriptors to wait for, these two are ways to sleep.
    fn select(count: c_int, reading: usize, writing: usize, failing: usize, span: *mut timeval) -> c_int,
        if polling::is_virtual() || (on_rank_thread() && count == 0 && !span.is_null() && (*span).tv_sec >= 0 && (*span).tv_usec >= 0) => {
        if polling::is_virtual() {
            return polling::select(count, [reading, writing, failing], span);
        }
        let timeval { tv_sec, tv_usec } = span.replace(to_timeval(Duration::ZERO));
        pass(Duration::from_secs(tv_sec as u64) + Duration::from_micros(tv_usec as u64), TimeCall::OPAQUE)
    }

    fn poll(wanted: usize, count: c_long, millis: c_int) -> c_int, if polling::is_virtual() || (on_rank_thread() && count == 0 && millis > 0) => {
        if polling::is_virtual() {
            return polling::poll(wanted, count, polling::millis(millis));
        }
        pass(Duration::from_millis(millis as u64), TimeCall::of(poll as _, 3))
    }

    fn sched_yield() -> c_int, if on_rank_thread() => {
        if threads::active() {
            return deadlines::give_way();
        }
        pass(Duration::ZERO, TimeCall::of(sched_yield as _, 0))
    }
}
