//! `alarm`, `setitimer` and POSIX timers.

use std::ffi::{c_int, c_uint, c_void};
use std::time::Duration;

use libc::{clockid_t, itimerspec, itimerval};
use throng_base::Time;

use super::{deadlines, fail, time, unsupported};
use crate::switch::running::on_rank_thread;
use crate::threads::signals::Pending;
use crate::threads::timers::{Name, Timer};
use crate::threads::{self, preempt};

/// By `ITIMER_REAL`, `ITIMER_VIRTUAL` and `ITIMER_PROF`. A rank's processor time is its elapsed time.
const INTERVAL_SIGNALS: [c_int; 3] = [libc::SIGALRM, libc::SIGVTALRM, libc::SIGPROF];

/// What is left of a timer, and its period.
type Setting = (Time, Time);

/// When a timer is to expire, from the time now and its clock.
type Expiry<'a> = &'a dyn Fn(Time, clockid_t) -> Time;

/// Sets a timer, if `new` is given. Returns the old setting.
fn exchange(name: Name, new: Option<(Expiry, Time)>) -> Option<Setting> {
    threads::keep_order();
    preempt::start_ticks();
    let now = threads::clock();
    threads::with(|threads| {
        if let (Name::Interval(which), None) = (name, threads.timers.get(name)) {
            let signal = Pending {
                signal: *INTERVAL_SIGNALS.get(which as usize)?,
                code: libc::SI_KERNEL,
                value: 0,
                thread: None,
            };
            threads.timers.insert(name, Timer::new(libc::CLOCK_MONOTONIC, Some(signal)));
        }
        let timer = threads.timers.get(name)?;
        let old = (timer.remaining(now), timer.interval);
        if let Some((expiry, interval)) = new {
            (timer.expiry, timer.interval) = (expiry(now, timer.clock), interval);
        }
        Some(old)
    })
}

fn set_after(name: Name, (delay, interval): Setting) -> Option<Setting> {
    exchange(name, Some((&|now, _| if delay == Time::ZERO { Time::NEVER } else { now + delay }, interval)))
}

fn micros(count: c_uint) -> Time {
    Time::from_nanos(u64::from(count) * 1000)
}

/// Writes a setting in one of the two forms that C has for it.
unsafe fn report<T>(setting: Option<Setting>, into: *mut [T; 2], convert: fn(Duration) -> T) -> c_int {
    let Some((remaining, interval)) = setting else { return fail(libc::EINVAL) };
    if !into.is_null() {
        // SAFETY: the caller passes room for the interval and then the value.
        unsafe { into.write([interval, remaining].map(|span| convert(deadlines::duration(span)))) };
    }
    0
}

rebind! {
    fn alarm(seconds: c_uint) -> c_uint, if on_rank_thread() => {
        let old = set_after(Name::Interval(libc::ITIMER_REAL), (micros(seconds) * 1_000_000, Time::ZERO));
        old.map_or(0, |(left, _)| (left.seconds().round() as c_uint).max((left != Time::ZERO).into()))
    }

    fn ualarm(delay: c_uint, interval: c_uint) -> c_uint, if on_rank_thread() => {
        let old = set_after(Name::Interval(libc::ITIMER_REAL), (micros(delay), micros(interval)));
        old.map_or(0, |(left, _)| deadlines::duration(left).as_micros() as c_uint)
    }

    fn setitimer(which: c_int, new: Option<&itimerval>, old: *mut itimerval) -> c_int, if on_rank_thread() => {
        let new = new.map_or(Some(Setting::default()), |new| deadlines::span_of_timeval(&new.it_value).zip(deadlines::span_of_timeval(&new.it_interval)));
        report(new.and_then(|new| set_after(Name::Interval(which), new)), old.cast(), time::to_timeval)
    }

    fn getitimer(which: c_int, into: *mut itimerval) -> c_int, if on_rank_thread() => {
        report(exchange(Name::Interval(which), None), into.cast(), time::to_timeval)
    }

    fn timer_create(clock: clockid_t, event: Option<&libc::sigevent>, timer: &mut usize) -> c_int, if on_rank_thread() => {
        *timer = threads::with(|threads| threads.timers.new_number());
        let pending = |signal, value: *mut c_void| Some(Pending { signal, code: libc::SI_TIMER, value: value as usize, thread: None });
        let signal = match event {
            None => pending(libc::SIGALRM, *timer as _),
            Some(event) if event.sigev_notify == libc::SIGEV_NONE => None,
            Some(event) if event.sigev_notify == libc::SIGEV_THREAD => {
                unsupported::refuse_always("creates a timer with SIGEV_THREAD, which cannot run in virtual time; have it send a signal")
            }
            Some(event) if (1..=libc::SIGRTMAX()).contains(&event.sigev_signo) => pending(event.sigev_signo, event.sigev_value.sival_ptr),
            Some(_) => return fail(libc::EINVAL),
        };
        threads::with(|threads| threads.timers.insert(Name::Created(*timer), Timer::new(clock, signal)));
        0
    }

    fn timer_settime(timer: usize, flags: c_int, new: &itimerspec, old: *mut itimerspec) -> c_int, if on_rank_thread() => {
        let (name, is_armed) = (Name::Created(timer), new.it_value.tv_sec != 0 || new.it_value.tv_nsec != 0);
        let before = deadlines::span_of(&new.it_value).zip(deadlines::span_of(&new.it_interval)).and_then(|(delay, interval)| {
            let moment = |now: Time, clock| deadlines::moment_of(clock, &new.it_value).map_or(now, |moment| moment.max(now));
            if flags & libc::TIMER_ABSTIME != 0 && is_armed { exchange(name, Some((&moment, interval))) } else { set_after(name, (delay, interval)) }
        });
        report(before, old.cast(), deadlines::to_timespec)
    }

    fn timer_gettime(timer: usize, into: *mut itimerspec) -> c_int, if on_rank_thread() => {
        report(exchange(Name::Created(timer), None), into.cast(), deadlines::to_timespec)
    }

    fn timer_getoverrun(timer: usize) -> c_int, if on_rank_thread() => {
        threads::with(|threads| threads.timers.get(Name::Created(timer)).map(|timer| timer.overruns)).unwrap_or_else(|| fail(libc::EINVAL))
    }

    fn timer_delete(timer: usize) -> c_int, if on_rank_thread() => {
        threads::with(|threads| threads.timers.remove(Name::Created(timer))).map_or_else(|| fail(libc::EINVAL), |_| 0)
    }
}
