//! C's forms of time, and sleeping in a rank that has threads or signals, where a sleep may be cut short.

use std::ffi::{c_int, c_uint};
use std::time::Duration;

use libc::{clockid_t, timespec, timeval};
use throng_base::Time;

use super::time;
use crate::threads::lifetime::cancellation_point;
use crate::threads::{self, NO_KEY, Woken};

fn virtual_span(span: Duration) -> Time {
    Time::from_nanos(span.as_nanos().try_into().unwrap_or(u64::MAX))
}

pub fn duration(span: Time) -> Duration {
    Duration::from_nanos(span.picos() / 1000)
}

pub fn to_timespec(span: Duration) -> timespec {
    timespec { tv_sec: span.as_secs() as _, tv_nsec: span.subsec_nanos().into() }
}

/// `None` for one that is not valid.
pub fn span_of(span: &timespec) -> Option<Time> {
    time::from_timespec(*span).map(virtual_span)
}

pub fn span_of_timeval(span: &timeval) -> Option<Time> {
    span_of(&timespec { tv_sec: span.tv_sec, tv_nsec: span.tv_usec.checked_mul(1000)? })
}

/// The virtual time at which a clock reads this.
pub fn moment_of(clock: clockid_t, moment: &timespec) -> Option<Time> {
    let moment = time::from_timespec(timespec { tv_sec: moment.tv_sec.max(0), ..*moment })?;
    Some(virtual_span(moment.saturating_sub(time::origin(clock)?)))
}

/// Sleeps until the moment that `end` makes of the time now. If a signal's handler runs first, says what is left.
fn sleep_until(end: impl FnOnce(Time) -> Time) -> Result<(), Time> {
    threads::keep_order();
    let end = end(threads::clock());
    loop {
        cancellation_point();
        match threads::wait(NO_KEY, end) {
            Woken::Signal if threads::clock() < end => return Err(end - threads::clock()),
            Woken::Thread => {}
            _ => return Ok(()),
        }
    }
}

pub fn sleep_seconds(seconds: c_uint) -> c_uint {
    let span = virtual_span(Duration::from_secs(seconds.into()));
    sleep_until(|now| now + span).map_or_else(|left| left.seconds().round() as c_uint, |()| 0)
}

/// As `clock_nanosleep`.
pub unsafe fn sleep(clock: clockid_t, flags: c_int, time: &timespec, left: *mut timespec) -> c_int {
    let is_relative = flags & libc::TIMER_ABSTIME == 0;
    let Some(time) = (if is_relative { span_of(time) } else { moment_of(clock, time) }) else {
        return libc::EINVAL;
    };
    let Err(rest) = sleep_until(|now| if is_relative { now + time } else { time }) else { return 0 };
    // SAFETY: the caller passes room for a time, or null.
    unsafe { left.as_mut() }
        .filter(|_| is_relative)
        .into_iter()
        .for_each(|left| *left = to_timespec(duration(rest)));
    libc::EINTR
}

/// As `nanosleep`.
pub unsafe fn sleep_for(span: &timespec, left: *mut timespec) -> c_int {
    // SAFETY: as the caller promised.
    match unsafe { sleep(libc::CLOCK_MONOTONIC, 0, span, left) } {
        0 => 0,
        error => super::fail(error),
    }
}

pub fn give_way() -> c_int {
    threads::pause(NO_KEY, Time::NEVER);
    0
}
