//! A rank's alarms and interval timers, in virtual time.

use std::ffi::c_int;

use throng_base::Time;

use super::schedule::Threads;
use super::signals::{self, Pending};

#[derive(Clone, Copy)]
pub struct Timer {
    /// [`Time::NEVER`] while it is not armed.
    pub expiry: Time,
    pub interval: Time,
    pub clock: libc::clockid_t,
    /// `None` for a timer that is only read.
    pub signal: Option<Pending>,
    pub overruns: c_int,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Name {
    /// `ITIMER_REAL` and its two relatives.
    Interval(c_int),
    /// From `timer_create`.
    Created(usize),
}

#[derive(Default)]
pub(crate) struct Timers {
    all: Vec<(Name, Timer)>,
    created: usize,
}

impl Timer {
    pub fn new(clock: libc::clockid_t, signal: Option<Pending>) -> Timer {
        Timer { expiry: Time::NEVER, interval: Time::ZERO, clock, signal, overruns: 0 }
    }

    pub fn remaining(&self, now: Time) -> Time {
        if self.expiry == Time::NEVER { Time::ZERO } else { self.expiry.max(now) - now }
    }
}

impl Timers {
    pub fn next_expiry(&self) -> Time {
        self.all.iter().map(|(_, timer)| timer.expiry).min().unwrap_or(Time::NEVER)
    }

    pub fn get(&mut self, name: Name) -> Option<&mut Timer> {
        self.all.iter_mut().find(|(known, _)| *known == name).map(|(_, timer)| timer)
    }

    pub fn remove(&mut self, name: Name) -> Option<Timer> {
        self.all.extract_if(.., |(known, _)| *known == name).next().map(|(_, timer)| timer)
    }

    pub fn insert(&mut self, name: Name, timer: Timer) {
        self.all.push((name, timer));
    }

    pub fn new_number(&mut self) -> usize {
        self.created += 1;
        self.created
    }
}

/// Sends the signal of the timer that expires at `time`.
pub(super) fn expire(threads: &mut Threads, time: Time) {
    let Some(position) = threads.timers.all.iter().position(|(_, timer)| timer.expiry == time) else {
        return;
    };
    let is_new =
        threads.timers.all[position].1.signal.is_none_or(|pending| signals::send(threads, pending, time));
    // The periods that pass while the rank is in one long call make one signal.
    let now = threads.me().clock.max(time);
    let timer = &mut threads.timers.all[position].1;
    let missed = (now - time).picos().checked_div(timer.interval.picos());
    timer.expiry = missed.map_or(Time::NEVER, |missed| time + timer.interval * (missed + 1));
    let missed = missed.unwrap_or(0).try_into().unwrap_or(c_int::MAX);
    timer.overruns = missed.saturating_add(if is_new { 0 } else { timer.overruns.saturating_add(1) });
}
